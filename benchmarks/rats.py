"""Real series: rat gliomas on MRI, against the skull, beside plain baselines.

python -m benchmarks.rats FOLDER OUT [NAME ...]

FOLDER/NAME holds tumor_tD.mat, the cell counts on day D, and skull_out.mat, the skull's outline
as (x, y) in pixels counted from 1.
"""

from pathlib import Path

import numpy as np
from matplotlib.path import Path as Outline
from scipy.io import loadmat

from benchmarks.cohorts import Series, parser_for, report

Masks = dict[int, np.ndarray]
_MARGIN = 3
"""Pixels around the pictures, whose edge some tumours touch."""


def _array(file: Path) -> np.ndarray:
    (values,) = (value for name, value in loadmat(file).items() if not name.startswith("__"))
    return values


def read(folder: Path) -> tuple[Masks, np.ndarray]:
    """The tumour by day and the skull's inside, each in the middle of a square."""
    masks = {
        int(f.stem.removeprefix("tumor_t")): _array(f) > 0 for f in folder.glob("tumor_t*.mat")
    }
    shape = masks[0].shape
    rows, columns = np.indices(shape)
    outline = Outline(_array(folder / "skull_out.mat") - 1.0)
    skull = outline.contains_points(np.c_[columns.ravel(), rows.ravel()]).reshape(shape)
    gaps = [max(shape) + 2 * _MARGIN - n for n in shape]
    pads = [(gap // 2, gap - gap // 2) for gap in gaps]
    return {day: np.pad(masks[day], pads) for day in sorted(masks)}, np.pad(skull, pads)


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("names", nargs="*", default=["rat01", "rat05", "rat09"])
    arguments = parser.parse_args()
    cohort = [Series(name, *read(arguments.folder / name)) for name in arguments.names]
    report(cohort, arguments.out, arguments.model)


if __name__ == "__main__":
    main()
