"""A sweep at a glance: each result against each setting that varies."""

import io
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from recon_core.model.drawing import saved_figure
from recon_core.studies.sweeps.folder import Row

_RESULTS = {
    "dice_0": "Dice at t = 0",
    "dice_T": "Dice at t = T",
    "area_0_mm2": "area at t = 0 (mm²)",
    "volume_0_mm3": "volume at t = 0 (mm³)",
    "seconds": "seconds",
}
_MOST_COLUMNS = 6
_MOST_TICKS = 12
_MOST_COLOURS = 8


def summary_plots(rows: Sequence[Row], settings: Sequence[str]) -> bytes:
    """A PNG with a dot for each case and a bar at each median."""
    done = [row for row in rows if row["status"] == "done"]
    levels = {name: _levels(rows, name) for name in settings}
    varied = [name for name in settings if len(levels[name]) > 1 and name != "seed"]
    columns = varied[:_MOST_COLUMNS] or ["seed" if len(levels["seed"]) > 1 else "tumour"]
    results = [name for name in _RESULTS if any(row.get(name) is not None for row in done)]
    colour = next((n for n in ("method", *varied) if 1 < len(levels[n]) <= _MOST_COLOURS), "")
    groups = levels[colour] if colour else [None]

    size = (max(3.4 * len(columns) + 0.6, 6), 2.3 * len(results) + 1)
    caption = f"{len(done)} cases done, {len(rows) - len(done)} failed. Bars: medians."
    png = io.BytesIO()
    with saved_figure(png, size, caption) as figure:
        if done:
            grid = figure.subplots(len(results), len(columns), sharex="col", sharey="row")
            grid = np.reshape(grid, (len(results), len(columns)))
            for line, result in zip(grid, results, strict=True):
                line[0].set_ylabel(_RESULTS[result])
                for axes, name in zip(line, columns, strict=True):
                    for index, group in enumerate(groups):
                        own = [row for row in done if row.get(colour) == group]
                        _draw(axes, own, name, levels[name], result, index, len(groups))
            for axes, name in zip(grid[-1], columns, strict=True):
                _label(axes, name, levels[name])
            if colour:
                handles, names = grid[0, 0].lines, [_text(group) for group in groups]
                figure.legend(handles, names, title=colour, loc="outside lower center", ncols=4)
    return png.getvalue()


def _levels(rows: Sequence[Row], name: str) -> list[Any]:
    values = list(dict.fromkeys(row[name] for row in rows))
    return values if any(isinstance(value, str) for value in values) else sorted(values)


def _draw(
    axes: Any, rows: list[Row], name: str, levels: list[Any], result: str, group: int, groups: int
) -> None:
    """One colour's cases, in a lane of their own beside each tick."""
    lane = 0.7 / groups
    places = {level: i + (group - (groups - 1) / 2) * lane for i, level in enumerate(levels)}
    known = [row for row in rows if row[result] is not None]
    x, y = np.array([places[row[name]] for row in known]), np.array([r[result] for r in known])
    axes.plot(x, y, "o", color=f"C{group}", alpha=0.55, markersize=4)
    used = np.unique(x)
    medians = [np.median(y[x == place]) for place in used]
    axes.hlines(medians, used - 0.45 * lane, used + 0.45 * lane, color=f"C{group}")
    axes.grid(axis="y", alpha=0.25)
    axes.ticklabel_format(axis="y", useOffset=False)


def _label(axes: Any, name: str, levels: list[Any]) -> None:
    ticks = range(0, len(levels), math.ceil(len(levels) / _MOST_TICKS))
    labels = [_text(levels[tick]) for tick in ticks]
    if sum(map(len, labels)) > 30:
        axes.set_xticks(ticks, labels, rotation=35, ha="right")
    else:
        axes.set_xticks(ticks, labels)
    axes.set(xlabel=name, xlim=(-0.5, len(levels) - 0.5))


def _text(value: Any) -> str:
    """Short, and never read as a formula."""
    text = f"{value:g}" if isinstance(value, float) else str(value)
    return (text if len(text) <= 24 else f"…{text[-23:]}").replace("$", r"\$")
