"""The paper's kinds of figure, as PNG and SVG. No pyplot: this runs in server threads."""

import io
import textwrap
import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.image import AxesImage
from matplotlib.layout_engine import ConstrainedLayoutEngine

from recon_core.inverse.catalogue import METHODS
from recon_core.results.exports import plots
from recon_core.results.run import MAPS, Run
from recon_core.results.summary import outcome, scale_meaning

DRAWING = threading.Lock()
"""Matplotlib's formula parser is shared by all threads, and is not safe among them."""
_WIDTH = 12.0


def _comparison(figure: SubFigure, run: Run) -> None:
    left, middle, right = figure.subplots(1, 3)
    plots.outlines(left, run, "0")
    plots.outlines(middle, run, "T")
    plots.misfit(right, run)


def _curves(figure: SubFigure, run: Run) -> None:
    left, middle, right = figure.subplots(1, 3)
    plots.metric_curves(left, run, "0")
    plots.metric_curves(middle, run, "T")
    plots.convergence(right, run)


def _iterations(figure: SubFigure, run: Run) -> None:
    chosen = spread(len(run), 4)
    maps = [run.maps(position) for position in chosen]
    grid = figure.subplots(len(MAPS), len(chosen), squeeze=False, sharex="row", sharey="row")
    for name, row in zip(MAPS, grid, strict=True):
        view = view_at(run, name[-1], maps)
        for position, pictures, axes in zip(chosen, maps, row, strict=True):
            image = plots.field(axes, view, run, name, pictures[name])
            add_colour_bar(axes, image)
            axes.set_title(f"{plots.SYMBOLS[name]},  j = {run.rows[position]['index']}")
        row[0].set_ylabel(f"y ({view.unit})")
    for axes in grid[-1]:
        axes.set_xlabel(f"x ({view.unit})")


class Part(NamedTuple):
    draw: Callable[[SubFigure, Run], None]
    height: float
    caption: str


PARTS = {
    "comparison": Part(_comparison, 4.3, "The outlines φ = ½, and the misfit."),
    "curves": Part(_curves, 4.4, "The metrics at each iteration, and the convergence fit."),
    "iterations": Part(
        _iterations,
        9.6,
        "The tumour φ and its adjoint q at several iterations. "
        "The dashed line is the true or measured outline.",
    ),
}


def spread(length: int, count: int) -> list[int]:
    """At most `count` positions from first to last, closer at first, when most changes."""
    if length <= count:
        return list(range(length))
    extra = (length - count) * np.linspace(0, 1, count) ** 2
    return (np.arange(count) + extra.round().astype(int)).tolist()


def view_at(run: Run, time: str, maps: Sequence[dict[str, np.ndarray]]) -> plots.View:
    tumours = (pictures[f"phi_{time}"] for pictures in maps)
    return plots.View.around(run, plots.reference(run, time)[1], *tumours)


def add_colour_bar(axes: Axes, image: AxesImage) -> None:
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), format="%.2g")
    bar.ax.tick_params(labelsize="x-small")
    bar.ax.locator_params(nbins=4)


def heading(run: Run) -> str:
    experiment = run.experiment
    title = f"{METHODS[experiment.method].title}, T = {experiment.days:g} days"
    if experiment.noise:
        title += f", {100 * experiment.noise:g}% noise"
    if experiment.coupling != 1:
        title += f", coupling {experiment.coupling:g}"
    return title


def draw(run: Run, file_format: str, parts: Sequence[str] = tuple(PARTS), title: str = "") -> bytes:
    """The named `PARTS`, one below the other, in any format that Matplotlib writes."""
    heights = [PARTS[name].height for name in parts]
    buffer = io.BytesIO()
    with DRAWING:
        size = (_WIDTH, sum(heights) + 0.25 * len(title.splitlines()))
        figure = Figure(size, layout=ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.06))
        rows = figure.subfigures(len(parts), 1, height_ratios=heights, squeeze=False)
        for name, row in zip(parts, rows.flat, strict=True):
            PARTS[name].draw(row, run)
        if title:
            figure.suptitle(title, parse_math=False)
        figure.savefig(buffer, format=file_format, dpi=120)
    return buffer.getvalue()


def _sheet(run: Run, file_format: str) -> bytes:
    lines = [f"{heading(run)}. {outcome(run)}"]
    if run.scale != 1:
        lines.append(scale_meaning(run.scale))
    return draw(run, file_format, title="\n".join(textwrap.fill(line, 120) for line in lines))


def png(run: Run) -> bytes:
    return _sheet(run, "png")


def svg(run: Run) -> bytes:
    return _sheet(run, "svg")
