"""A cohort of real lesions in 3D, each from its file to its report.

python -m benchmarks.volume_lesions FOLDER

FOLDER holds pairs of masks named NAME_lesion.nii.gz and NAME_gland.nii.gz. Of a file with several
labels the first is taken. At the end, the first lesion is run alone and then twice at once.
"""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import recon_core as hindcast
from benchmarks import baseline, commands
from benchmarks.common import machine, table, warm_up
from benchmarks.lesions import DAYS_BACK, DOUBLING_DAYS, SPEED, lesion_files

_B3_EVERY = 4
"""Lesions between two measurements of B₃, which drifts on a shared machine."""
_HEADER = (
    "lesion",
    "cc",
    "Dice with the scan",
    "of the eroded scan",
    "growth",
    "explained",
    "iterates",
    "first picture (s)",
    "in B₃",
    "seconds",
    "in B₃",
    "GB",
)


def _words(lesion: Path, gland: Path) -> list[str]:
    label, *_ = hindcast.describe(hindcast.read_scan(lesion))["labels"]
    return [str(lesion), f"--label={label}", "--organ", str(gland), "--3d", *SPEED]


def _figures(timed: commands.Timed, b3: float) -> list[float]:
    metrics = timed.run.metrics
    return [
        metrics["volume_T"] / 1000,
        metrics["dice_T"],
        timed.run.rows[0]["dice_T"],
        metrics["volume_T"] / metrics["volume_0"],
        timed.result["explained"],
        len(timed.run),
        timed.first_iterate,
        timed.first_iterate / b3,
        timed.seconds,
        timed.seconds / b3,
        timed.gigabytes,
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    files = lesion_files(parser.parse_args().folder)
    warm_up()
    print(machine(), f"\nThe volume should grow {2 ** (DAYS_BACK / DOUBLING_DAYS):.2f}-fold.\n")
    rows = {}
    for index, (name, lesion, gland) in enumerate(files):
        if index % _B3_EVERY == 0:
            b3, _ = baseline.timed_egg(repeats=1)
            print(f"B₃ = {b3:.1f} s", flush=True)
        try:
            rows[name] = _figures(commands.reconstruct(_words(lesion, gland)), b3)
            print(name, *np.round(rows[name], 3), flush=True)
        except hindcast.InputError as refusal:
            print(name, refusal, flush=True)
    print(f"\n{len(files) - len(rows)} of {len(files)} were refused.\n")
    figures = np.array(list(rows.values()))
    picks = (np.median, np.mean, np.min, np.max)
    print(table(_HEADER, [[pick.__name__, *pick(figures, axis=0).round(3)] for pick in picks]))

    words = _words(*files[0][1:])
    alone = commands.reconstruct(words).seconds
    with ThreadPoolExecutor(2) as pool:
        both = max(each.seconds for each in pool.map(commands.reconstruct, [words] * 2))
    print(f"One run alone took {alone:.1f} s, and two at once {both:.1f} s.")


if __name__ == "__main__":
    main()
