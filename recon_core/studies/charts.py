"""The studies' results as PNG. Lengths and areas are the file's: `scale` is its k."""

import io
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from recon_core.results.exports.figures import DRAWING
from recon_core.results.exports.plots import BLUE, ORANGE
from recon_core.studies.ages import AgeScan
from recon_core.studies.ensemble import Ensemble
from recon_core.studies.sensitivity import RANKING, Sensitivity


@contextmanager
def _chart(png: io.BytesIO, caption: str, height: float = 4.6) -> Iterator[Figure]:
    with DRAWING:
        figure = Figure((10, height), layout=ConstrainedLayoutEngine(w_pad=0.15, compress=True))
        figure.suptitle(textwrap.fill(caption, 125), fontsize="medium")
        yield figure
        figure.savefig(png, format="png", dpi=120)


def ages_chart(scan: AgeScan, scale: float) -> bytes:
    days = np.array([fit.days for fit in scan.fits])
    plausible = np.isin(days, scan.plausible)
    panels = {
        "misfit J (patch µm²)": np.array([fit.misfit for fit in scan.fits]),
        "area at t = 0 (mm²)": np.array([fit.area * scale**2 for fit in scan.fits]),
    }
    with _chart(png := io.BytesIO(), scan.describe(scale)) as figure:
        left, right = figure.subplots(1, 2, sharex=True)
        for axes, (title, values) in zip((left, right), panels.items(), strict=True):
            axes.plot(days, values, color="0.7")
            axes.plot(days[plausible], values[plausible], "o", color=BLUE, label="fits")
            axes.plot(days[~plausible], values[~plausible], "x", color=ORANGE, label="does not fit")
            axes.set(xlabel="age T (days)", ylabel=title)
        left.axhline(scan.limit, color="0.3", linestyle="--", label="limit of a fit")
        if scan.noise_misfit:
            left.axhline(scan.noise_misfit, color="0.3", linestyle=":", label="noise alone")
        left.set_yscale("log")
        left.legend()
        right.set_ylim(bottom=0)
    return png.getvalue()


def sensitivity_chart(rows: Sequence[Sensitivity]) -> bytes:
    rows = [row for row in rows if row.effect or row.gradient][::-1]
    panels = {
        "effect: % more tumour at T for 1% more θ": [row.effect for row in rows],
        "θ ∂J/∂θ (patch µm²)": [row.scaled_gradient for row in rows],
    }
    with _chart(png := io.BytesIO(), RANKING, 1.6 + 0.25 * len(rows)) as figure:
        pair = figure.subplots(1, 2, sharey=True)
        for axes, (title, values) in zip(pair, panels.items(), strict=True):
            colours = [BLUE if value > 0 else ORANGE for value in values]
            axes.barh([row.symbol for row in rows], values, color=colours)
            axes.axvline(0, color="0.3", linewidth=0.8)
            axes.set_xlabel(title)
    return png.getvalue()


def ensemble_chart(result: Ensemble, side: float, scale: float) -> bytes:
    with _chart(png := io.BytesIO(), result.describe(scale), 5) as figure:
        if result.probability is not None:
            left, right = figure.subplots(1, 2)
            _probability(left, result.probability, side * scale / 1000)
            centres = np.array([member.centre for member in result.kept]) * scale / 1000
            left.plot(*centres.T, ".", color=ORANGE, markersize=4, label="centres")
            left.legend()
            _areas(right, result, scale)
    return png.getvalue()


def _probability(axes: Axes, picture: np.ndarray, side: float) -> None:
    image = axes.imshow(picture, "Blues", vmin=0, vmax=1, extent=(0, side, 0, side))
    axes.figure.colorbar(image, label="probability of tumour at t = 0")
    axes.set(xlabel="x (mm)", ylabel="y (mm)")
    if len(cells := (np.argwhere(picture[::-1]) + 0.5) * side / len(picture)):
        half = 0.7 * np.ptp(cells, axis=0).max() + side / 100
        y, x = (cells.min(axis=0) + cells.max(axis=0)) / 2
        axes.set(xlim=(x - half, x + half), ylim=(y - half, y + half))


def _areas(axes: Axes, result: Ensemble, scale: float) -> None:
    axes.hist([member.area * scale**2 for member in result.kept], color=BLUE)
    if result.area_interval:
        low, high = np.multiply(result.area_interval, scale**2)
        axes.axvspan(low, high, color="0.88", zorder=0, label="90% interval")
        axes.legend()
    axes.set(xlabel="area at t = 0 (mm²)", ylabel="members")
    axes.margins(y=0.15)
    axes.locator_params(nbins=5)
    axes.locator_params("y", integer=True)
