"""The paper's kinds of figure, as PNG and SVG."""

import io
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import SubFigure

from recon_core.exports import plots
from recon_core.inverse.catalogue import method_info
from recon_core.inverse.iterate import MAPS
from recon_core.model.catalogue import DEFAULT_MODEL
from recon_core.model.drawing import SYMBOLS, saved_figure
from recon_core.results import past
from recon_core.results.run import Run
from recon_core.results.summary import outcome, scale_meaning, speed_of

_WIDTH = 12.0
_ROW = {"left": 0.06, "right": 0.975, "bottom": 0.27, "top": 0.92, "wspace": 0.27}
_GRID = {"left": 0.05, "right": 0.94, "bottom": 0.06, "top": 0.96, "wspace": 0.4, "hspace": 0.32}


def _lesion(figure: SubFigure, run: Run) -> None:
    speeds, when = past.other_speeds(run), past.time_before(run.experiment.days)
    columns = 3 if speeds else 2
    whole, years, *rest = figure.subplots(1, columns, gridspec_kw=_ROW | {"wspace": 0.2})
    plots.whole_patch(whole, run)
    plots.origin_among(years, run, "Its past", past.earlier_years(run), when)
    if speeds:
        assumed = f"doubling in {run.domain.doubling_days:g} days"
        plots.origin_among(rest[0], run, f"{when}, at other speeds", speeds, assumed)


def _series(figure: SubFigure, run: Run) -> None:
    left, right = figure.subplots(1, 2, width_ratios=(1, 1.6), gridspec_kw=_ROW)
    outlines = [*past.earlier_scans(run), *past.forecast(run)]
    plots.origin_among(left, run, "The scans", outlines, "origin")
    plots.size_against_time(right, run)


def _probabilities(figure: SubFigure, run: Run) -> None:
    maps = past.probability_maps(run)
    margins = {"left": 0.15, "right": 0.85, "wspace": 0.45}
    (row,) = figure.subplots(1, len(maps), squeeze=False, gridspec_kw=_ROW | margins)
    for axes, name in zip(row, maps, strict=True):
        plots.probability(axes, run, name)


def _planes(figure: SubFigure, run: Run) -> None:
    for axis, axes in enumerate(figure.subplots(1, 3, gridspec_kw=_ROW)):
        plots.in_plane(axes, run, axis)


def _comparison(figure: SubFigure, run: Run) -> None:
    left, middle, right = figure.subplots(1, 3, gridspec_kw=_ROW)
    plots.outlines(left, run, "0")
    plots.outlines(middle, run, "T")
    plots.misfit(right, run)


def _resolution(figure: SubFigure, run: Run) -> None:
    left, right = figure.subplots(1, 2, gridspec_kw=_ROW | {"left": 0.15, "right": 0.85})
    plots.resolution_band(left, run)
    plots.resolution_along(right, run)


def _curves(figure: SubFigure, run: Run) -> None:
    left, middle, right = figure.subplots(1, 3, gridspec_kw=_ROW | {"top": 0.82, "bottom": 0.25})
    plots.metric_curves(left, run, "0")
    plots.metric_curves(middle, run, "T")
    plots.convergence(right, run)


def _iterations(figure: SubFigure, run: Run) -> None:
    chosen = spread(len(run), 4)
    maps = [run.maps(position) for position in chosen]
    grid = figure.subplots(
        len(MAPS), len(chosen), squeeze=False, sharex="row", sharey="row", gridspec_kw=_GRID
    )
    for name, row in zip(MAPS, grid, strict=True):
        for shown, (position, axes) in enumerate(zip(chosen, row, strict=True)):
            plots.map_of(axes, run, name, maps, shown)
            axes.set_title(f"{SYMBOLS[name]},  j = {run.rows[position]['index']}")
            axes.xaxis.label.set_visible(name == MAPS[-1])
            axes.yaxis.label.set_visible(not shown)


class FigureRow(NamedTuple):
    draw: Callable[[SubFigure, Run], None]
    height: float
    caption: str


ROWS = {
    "lesion": FigureRow(_lesion, 5.2, "The lesion where it lies, and its outlines in the past."),
    "series": FigureRow(
        _series, 5.2, "The scans of the series, and the lesion's size through them."
    ),
    "probability": FigureRow(
        _probabilities,
        4.7,
        "The chance of tumour, with the model's error. The dashed line is the nearest scan.",
    ),
    "planes": FigureRow(_planes, 4.7, "The origin inside the lesion, in three planes through it."),
    "comparison": FigureRow(_comparison, 4.7, "The outlines φ = ½, and the misfit."),
    "resolution": FigureRow(
        _resolution,
        4.9,
        "How far the origin's outline could move without the measurement noticing.",
    ),
    "curves": FigureRow(_curves, 4.8, "The metrics at each iteration, and the convergence fit."),
    "iterations": FigureRow(
        _iterations,
        9.6,
        "The tumour φ and its adjoint q at several iterations. "
        "The dashed line is the true or measured outline.",
    ),
}


def rows_of(run: Run) -> list[str]:
    """The first four are for a patient's lesion, a series and a volume."""
    domain, series = run.domain, run.last and run.last.series
    wanted = {
        "lesion": domain.assumption or domain.organ or domain.mri,
        "series": series,
        "probability": past.probability_maps(run),
        "planes": domain.dimensions == 3,
        "resolution": domain.dimensions == 2 and run.last and run.last.resolution and not series,
    }
    return [name for name in ROWS if wanted.get(name, True)]


def spread(length: int, count: int) -> list[int]:
    """At most `count` positions from first to last, closer at first, when most changes."""
    if length <= count:
        return list(range(length))
    extra = (length - count) * np.linspace(0, 1, count) ** 2
    return (np.arange(count) + extra.round().astype(int)).tolist()


def heading(run: Run) -> str:
    experiment = run.experiment
    title = f"{method_info(experiment.method).title}, T = {experiment.days:g} days"
    if experiment.parameters.model_name != DEFAULT_MODEL:
        title = f"{experiment.parameters.model_title}: {title}"
    if experiment.noise:
        title += f", {100 * experiment.noise:g}% noise"
    if experiment.coupling != 1:
        title += f", coupling {experiment.coupling:g}"
    return title


def draw(run: Run, file_format: str, names: Sequence[str] = (), title: str = "") -> bytes:
    """The named `ROWS`, one below the other, in any format that Matplotlib writes."""
    names = names or rows_of(run)
    heights = [ROWS[name].height for name in names]
    file = io.BytesIO()
    with saved_figure(file, (_WIDTH, sum(heights)), title, file_format, False) as figure:
        caption = max(figure.get_figheight() - sum(heights), 1e-3)
        rows = figure.subfigures(
            len(names) + 1, 1, height_ratios=[caption, *heights], squeeze=False
        )
        for name, row in zip(names, rows[1:, 0], strict=True):
            ROWS[name].draw(row, run)
    return file.getvalue()


def sheet(run: Run, file_format: str) -> bytes:
    scale = "" if run.scale == 1 else scale_meaning(run.scale)
    lines = [f"{heading(run)}. {outcome(run)}", scale, speed_of(run)]
    return draw(run, file_format, title="\n".join(lines))
