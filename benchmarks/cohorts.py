"""What the benchmarks on real series share: masks become a cohort for `hindcast validate`."""

import argparse
import csv
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import recon_core as hindcast
from benchmarks.common import machine, table
from recon_core.model.catalogue import DEFAULT_MODEL, MODELS
from recon_core.studies.validation import wording


class Series(NamedTuple):
    name: str
    masks: dict[int, np.ndarray]
    """By day, in order."""
    organ: np.ndarray | None = None


def parser_for(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path, help="for the cohorts and their reports")
    parser.add_argument("--model", choices=MODELS, default=DEFAULT_MODEL)
    return parser


def _write_cohort(cohort: Iterable[Series], table_file: Path, skipped: Collection[int]) -> None:
    """`skipped` are the positions, in each series, of scans to leave out."""
    lines = [("subject", "file", "day", "organ")]
    for name, masks, organ in cohort:
        organ_file = ""
        if organ is not None:
            organ_file = f"{name}-organ.npy"
            np.save(table_file.parent / organ_file, organ)
        for position, (day, mask) in enumerate(masks.items()):
            if position not in skipped:
                np.save(table_file.parent / f"{name}-{day}.npy", mask)
                lines.append((name, f"{name}-{day}.npy", str(day), organ_file))
    with table_file.open("w", newline="") as file:
        csv.writer(file).writerows(lines)


def report(cohort: list[Series], out: Path, model: str, **settings: Any) -> None:
    """With all scans, and without the second, which makes the way back longer."""
    print(machine())
    out.mkdir(parents=True, exist_ok=True)
    for name, skipped in (("all-scans", ()), ("without-the-second", (1,))):
        _write_cohort(cohort, out / f"{name}.csv", skipped)
        validation = hindcast.validate(out / f"{name}.csv", out / name, model=model, **settings)
        for which, summary in validation.summary.items():
            print(f"\n{name}. {wording.HEADINGS[which]}. {summary['failed']} failed.\n")
            print(table(wording.COLUMNS, wording.table(summary)))
            print(*wording.band_sentences(summary), *wording.map_sentences(summary), flush=True)
