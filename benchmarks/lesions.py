"""The wall against its exact answer, and real lesions from file to report.

python -m benchmarks.lesions [FOLDER]

FOLDER holds pairs of masks named NAME_lesion.nii.gz and NAME_gland.nii.gz.
"""

import argparse
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

import recon_core as hindcast
from benchmarks import baseline, commands
from benchmarks.common import machine, table, timed, warm_up
from recon_core.inverse.metrics import dice
from recon_core.model import Domain

DAYS = 60
SEEDS = range(1300, 1312)
DOUBLING_DAYS = 900
DAYS_BACK = 730
SPEED = ("--days", str(DAYS_BACK), "--doubling-days", str(DOUBLING_DAYS))


def halved(seed: int) -> tuple[float, hindcast.Shape, np.ndarray]:
    """An angle, a lobed tumour that is symmetric about it, and the half-plane on one side."""
    random = np.random.default_rng(seed)
    x, y = random.uniform(1350, 1650, 2)
    a, b = random.uniform(140, 210, 2)
    angle = (15 * seed + random.uniform(0, 15)) % 180
    lobes = tuple((k, random.uniform(-0.25, 0.25) / k, 0.0) for k in (3, 4))
    across, up = Domain.square().centres((256, 256))
    organ = (up - y) * np.cos(np.radians(angle)) > (across - x) * np.sin(np.radians(angle))
    return angle, hindcast.Shape((hindcast.Ellipse(x, y, a, b, angle, lobes),)), organ


def mirror(seed: int) -> list[float]:
    """The angle; error and DSC₀ with the wall, and without; and the cost of a solve."""
    angle, whole, organ = halved(seed)
    known = hindcast.simulate(whole, DAYS, numerics=hindcast.Numerics(elements=512, step=0.5))
    start, end = known.phi_0 * organ, known.phi_T * organ
    errors, dices = [], []
    for wall in (organ, None):
        grown = hindcast.simulate(start, DAYS, organ=wall).phi_T
        errors.append(float(np.linalg.norm(grown - end) / np.linalg.norm(end)))
        *_, last = hindcast.reconstruct(hindcast.Experiment(days=DAYS, measurement=end, organ=wall))
        dices.append(dice(start, last.phi_0))
    walled, free = (
        timed(partial(hindcast.simulate, phi, DAYS, organ=wall), repeats=3)[0]
        for phi, wall in ((start, organ), (known.phi_0, None))
    )
    return [angle, errors[0], errors[1], dices[0], dices[1], walled / free]


def lesion_files(folder: Path) -> list[tuple[str, Path, Path]]:
    """The name, the lesion and the gland of each pair in the folder."""
    found = []
    for lesion in sorted(folder.resolve().glob("*_lesion.nii.gz")):
        name = lesion.name.removesuffix("_lesion.nii.gz")
        gland = lesion.with_name(f"{name}_gland.nii.gz")
        if gland.exists():
            found.append((name, lesion, gland))
    return found


def lesions(folder: Path) -> Iterator[list[str]]:
    for name, lesion, gland in lesion_files(folder):
        labels = hindcast.describe(hindcast.read_scan(lesion))["labels"]
        for label, with_gland in product(labels, [True, False]):
            words = [str(lesion), f"--label={label}", *SPEED]
            if with_gland:
                words += ["--organ", str(gland)]
            times = []
            for _ in range(5):
                b, _phi = baseline.timed_solve(repeats=1)
                done = commands.reconstruct(words)
                times.append((done.seconds, done.seconds / b))
            seconds, in_b = np.median(times, axis=0)
            metrics = done.run.metrics
            ratio = (metrics["area_T"] / metrics["area_0"]) ** 1.5
            figures = f"{ratio:.2f} {metrics['dice_T']:.3f} {seconds:.1f} {in_b:.1f}".split()
            yield [f"{name}, {label}", "yes" if with_gland else "no", *figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path)
    folder = parser.parse_args().folder
    warm_up()
    print(machine(), "\n")
    rows = np.array(sorted(map(mirror, SEEDS)))
    header = "angle", "error", "without the wall", "DSC₀", "without the wall", "cost"
    summary = [
        [name, *each(rows, axis=0)[1:].round(4)]
        for name, each in (("median", np.median), ("least", np.min), ("most", np.max))
    ]
    print(table(header, [*rows.round(4).tolist(), *summary]), flush=True)
    if folder:
        print(f"The ratio of volumes should be {2 ** (DAYS_BACK / DOUBLING_DAYS):.2f}.\n")
        print(table(("lesion", "gland", "ratio", "Dice at T", "seconds", "B"), lesions(folder)))


if __name__ == "__main__":
    main()
