"""Real series: tumour organoids on days 0, 1, 3 and 6, beside plain baselines.

python -m benchmarks.organoids FOLDER OUT [--well R2C3] [--half {1,2} | --sample N] [--model NAME]
    [--dosed-on DAY [--calibrate NAME]]

FOLDER is a checkout of github.com/ErasmusMC-Bioinformatics/OrganoTrack.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from PIL import Image
from scipy import ndimage, signal

from benchmarks.cohorts import Series, parser_for, report

_MASKS = "experiment-cisplatin-drug-screen/export/Harmony-segmented/images"
_FIELDS = (1, 2)
_DAYS = (0, 1, 3, 6)
_MOST_DRIFT = 30
_LEAST_AREA = 150
_MARGIN = 40
"""These three are in pixels."""


def _whole_organoids(file: Path) -> np.ndarray:
    """Filled, and without those that the picture's border cuts."""
    filled = ndimage.binary_fill_holes(np.asarray(Image.open(file).getchannel(0)))
    border = np.pad(np.zeros(np.subtract(filled.shape, 2), bool), 1, constant_values=True)
    return filled & ~ndimage.binary_propagation(border & filled, mask=filled)


def _without_drift(mask: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Moved by the whole pixels that make it overlap the day before most."""
    padded = np.pad(before, _MOST_DRIFT).astype(np.float32)
    overlaps = signal.correlate(padded, mask.astype(np.float32), "valid", "fft")
    best = np.unravel_index(overlaps.argmax(), overlaps.shape)
    return ndimage.shift(mask, np.subtract(best, _MOST_DRIFT), order=0)


def read(folder: Path, well: str, field: int) -> Iterator[Series]:
    """A series is what hangs together in space and time through all four days."""
    masks: list[np.ndarray] = []
    for visit in range(len(_DAYS)):
        (file,) = (folder / _MASKS).glob(f"{well}_F{field}P1T{visit}_*mask.png")
        mask = _whole_organoids(file)
        masks.append(_without_drift(mask, masks[-1]) if masks else mask)
    labels, _ = ndimage.label(masks)
    for number, box in enumerate(ndimage.find_objects(labels), 1):
        own = labels[box] == number
        days, rows, columns = own.shape
        if days == len(_DAYS) and own[0].sum() >= _LEAST_AREA:
            side = max(rows, columns) + 2 * _MARGIN
            square = np.zeros((days, side, side), bool)
            square[:, _MARGIN : _MARGIN + rows, _MARGIN : _MARGIN + columns] = own
            yield Series(f"field{field}-{number}", dict(zip(_DAYS, square, strict=True)))


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("--well", default="R2C2", help="R2C2 is untreated, and R2C3 had cisplatin")
    part = parser.add_mutually_exclusive_group()
    part.add_argument("--half", type=int, choices=(1, 2), help="every second series, from this one")
    part.add_argument("--sample", type=int, metavar="N", help="this many, drawn at random")
    parser.add_argument("--dosed-on", type=float, metavar="DAY", help="assume one cytotoxic dose")
    parser.add_argument("--calibrate", action="append", metavar="NAME", help="such as beta_c")
    arguments = parser.parse_args()
    folder, well = arguments.folder, arguments.well
    cohort = [series for field in _FIELDS for series in read(folder, well, field)]
    if arguments.half:
        cohort = cohort[arguments.half - 1 :: 2]
    if arguments.sample:
        drawn = np.random.default_rng(0).choice(len(cohort), arguments.sample, replace=False)
        cohort = [cohort[index] for index in drawn]
    treatment = None
    if arguments.dosed_on is not None:
        # The amount is nominal: only its product with the strength matters.
        treatment = [{"day": arguments.dosed_on, "kind": "cytotoxic", "dose": 75}]
    report(
        cohort, arguments.out, arguments.model, treatment=treatment, calibrate=arguments.calibrate
    )


if __name__ == "__main__":
    main()
