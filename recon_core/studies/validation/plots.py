"""The chart of all checks that hid the same scan."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from recon_core.model.drawing import BLUE, ORANGE, saved_figure
from recon_core.studies.sweeps.folder import Row
from recon_core.studies.validation.predictors import BASELINES, column


def chart(rows: Sequence[Row], summary: Mapping[str, Any]) -> bytes:
    file = io.BytesIO()
    with saved_figure(file, (12, 4)) as figure:
        left, middle, right = figure.subplots(1, 3)
        _dice(left, rows, max(BASELINES, key=summary["dice"].get))
        _sizes(middle, rows)
        _reliability(right, summary["reliability"])
        for axes in (left, middle, right):
            axes.grid(True, color="0.92")
            axes.set_axisbelow(True)
    return file.getvalue()


def _dice(axes: Axes, rows: Sequence[Row], baseline: str) -> None:
    pairs = np.array([(row[column("dice", baseline)], row["dice"]) for row in rows])
    ends = max(pairs.min() - 0.05, 0), 1
    axes.plot(ends, ends, color="0.6", linewidth=1)
    axes.plot(*pairs.T, "o", color=BLUE, alpha=0.7)
    axes.set(xlim=ends, ylim=ends, title="Dice of each subject", ylabel="Hindcast")
    axes.set_xlabel(f"the best baseline: {BASELINES[baseline]}")


def _sizes(axes: Axes, rows: Sequence[Row]) -> None:
    """Each band as multiples of the hidden size, in order."""
    power = 3 if rows[0].get("hidden_mm3") else 2
    names = ("predicted", "low", "high")
    ratios = [[row[f"{n}_mm{power}"] / row[f"hidden_mm{power}"] for n in names] for row in rows]
    predicted, low, high = np.array(sorted(ratios)).T
    places, held = np.arange(1, len(rows) + 1), (low <= 1) & (high >= 1)
    for chosen, colour, marker, label in (
        (held, BLUE, "o", "holds it"),
        (~held, ORANGE, "x", "misses it"),
    ):
        axes.vlines(places[chosen], low[chosen], high[chosen], color=colour, alpha=0.5)
        axes.plot(
            places[chosen], predicted[chosen], marker, color=colour, markersize=4, label=label
        )
    axes.axhline(1, color="0.3", linewidth=1)
    axes.set(title="Size, with its 90% band", xlabel="subjects", xticks=[])
    axes.set(ylabel="predicted / hidden", ylim=(0, min(1.1 * high.max(), 5)))
    axes.legend(frameon=False, loc="upper left")


def _reliability(axes: Axes, curves: Mapping[str, Mapping[str, list[float]]]) -> None:
    axes.plot([0, 1], [0, 1], color="0.6", linewidth=1)
    styles = {"hindcast": ("Hindcast", BLUE, "o-"), "blurred": ("blurred baseline", ORANGE, "s--")}
    for name, (label, colour, style) in styles.items():
        axes.plot(curves[name]["expected"], curves[name]["seen"], style, color=colour, label=label)
    axes.set(title="Calibration of the maps", xlabel="probability given", xlim=(0, 1), ylim=(0, 1))
    axes.set_ylabel("share that was tumour")
    axes.legend(frameon=False)
