"""Real series: rat gliomas on MRI, against the skull, beside two plain baselines.

python -m benchmarks.rats FOLDER [NAME ...]

FOLDER/NAME holds tumor_tD.mat, the cell counts on day D, and skull_out.mat, the skull's outline
as (x, y) in pixels counted from 1.
"""

import argparse
import time
from pathlib import Path

import numpy as np
from matplotlib.path import Path as Outline
from scipy import ndimage
from scipy.io import loadmat

import recon_core as hindcast
from benchmarks.common import machine, table, warm_up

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


def dice(first: np.ndarray, second: np.ndarray) -> float:
    return float(2 * (first & second).sum() / (first.sum() + second.sum()))


def on_a_line(seen: Masks, skull: np.ndarray, day: int) -> np.ndarray:
    """The nearest scan, moved at its free edge to the area on a straight line through √area."""
    nearest = seen[min(seen, key=lambda each: abs(each - day))]
    line = np.polyfit(list(seen), [mask.sum() ** 0.5 for mask in seen.values()], 1)
    area = round(max(float(np.polyval(line, day)), 1) ** 2)
    room = np.any([skull, *seen.values()], axis=0)
    inside = ndimage.distance_transform_edt(nearest | ~room)
    outside = ndimage.distance_transform_edt(~nearest)
    depth = inside - outside
    ranks = np.argsort(np.where(room, -depth, np.inf), axis=None, kind="stable").argsort()
    return ranks.reshape(room.shape) < area


def fitted(seen: Masks, skull: np.ndarray, day: int) -> tuple[np.ndarray, list[float]]:
    """Hindcast's tumour on that day, and the low and the high end of its band, in pixels."""
    first, *_, last = seen
    *_, result = hindcast.reconstruct(
        hindcast.Experiment(
            days=last - min(first, day),
            measurement=seen[last],
            earlier=tuple(
                hindcast.Earlier(mask, last - d) for d, mask in seen.items() if d != last
            ),
            organ=skull,
            forecast_days=max(day - last, 0),
            pixels=len(skull),
        )
    )
    series = result.series
    assert series is not None
    picture, end = (result.phi_0, 0) if series.forecast is None else (series.forecast, -1)
    per_mm2 = skull.size / (hindcast.Numerics().side / 1000) ** 2
    return picture > 0.5, [per_mm2 * series.low[end], per_mm2 * series.high[end]]


def trial(masks: Masks, skull: np.ndarray, back: bool) -> list[float]:
    days = list(masks)
    day, given = (days[0], days[2:]) if back else (days[-1], days[:-1])
    seen = {each: masks[each] for each in given}
    start = time.perf_counter()
    found, band = fitted(seen, skull, day)
    guesses = found, on_a_line(seen, skull, day), masks[given[0 if back else -1]]
    scores = [dice(guess, masks[day]) for guess in guesses]
    return [*scores, masks[day].sum(), found.sum(), *band, time.perf_counter() - start]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=["rat01", "rat05", "rat09"])
    arguments = parser.parse_args()
    warm_up()
    print(machine(), "\n")
    rats = {name: read(arguments.folder / name) for name in arguments.names}
    for task, back in (("the first scan", True), ("the last scan", False)):
        rows = {name: trial(*rat, back) for name, rat in rats.items()}
        rows["mean"] = np.mean(list(rows.values()), axis=0).tolist()
        header = task, "Dice", "on a line", "no change", "area", "ours", "low", "high", "seconds"
        lines = (
            [name, *(f"{x:.3f}" for x in row[:3]), *map(round, row[3:])]
            for name, row in rows.items()
        )
        print(table(header, lines), flush=True)


if __name__ == "__main__":
    main()
