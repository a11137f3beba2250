"""Curves that grow while a run goes on, on axes that move only by whole steps."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from bokeh.core.properties import field
from bokeh.models import (
    ColumnDataSource,
    CustomJSTickFormatter,
    Grid,
    MultiLine,
    Range1d,
    Scatter,
    VSpan,
)
from bokeh.models.glyphs import Patches

from dashboards.parts.style import BLUE, GREY, ORANGE, new_plot
from recon_core import Run

VISIBLE_NOISE = 0.005
"""A noise level below this is not drawn."""

_POWER_OF_TEN = """
if (ticks.some((each) => each % 1)) {
  const value = 10 ** tick
  if (tick > -2 && tick < 4) return String(+value.toPrecision(2))
  return value.toExponential(1).replace("+", "")
}
const raised = [...String(Math.round(tick))].map((c) => c == "-" ? "⁻" : "⁰¹²³⁴⁵⁶⁷⁸⁹"[c])
return "10" + raised.join("")
"""
_MOST_DOTS = 60


class Curve(NamedTuple):
    x: Sequence[float] | np.ndarray
    y: Sequence[float | None] | np.ndarray
    colour: str = BLUE
    dashed: bool = False
    """For what a curve is to be read beside, such as a truth."""
    dash: Sequence[int] = ()
    """In widths, to tell the other curves apart without colour."""


class Band(NamedTuple):
    x: np.ndarray
    low: np.ndarray
    high: np.ndarray
    colour: str = BLUE


class Curves:
    """With `log`, the y axis holds log₁₀ of the values, so any range has readable ticks."""

    def __init__(self, name: str, x_label: str, *, log: bool = False, whole: bool = True) -> None:
        self._x, self._y = Range1d(start=0, end=10), Range1d(start=0, end=1)
        borders = {"min_border_left": 44, "min_border_right": 12, "min_border_top": 7}
        self.figure = plot = new_plot(name, self._x, self._y, **borders)
        self._across, self._up = plot.below[0], plot.left[0]
        self._plain_numbers = self._up.formatter
        plot.add_layout(Grid(dimension=1, axis=self._up))
        self._lines = {}
        for dashed in (False, True):
            source = ColumnDataSource({"xs": [], "ys": [], "colour": [], "dash": []})
            source.name = f"{name}.{'dashed' if dashed else 'lines'}"
            dash: Any = [7, 7] if dashed else field("dash")
            plot.add_glyph(source, MultiLine(line_color="colour", line_width=2, line_dash=dash))
            self._lines[dashed] = source
        self._dots = ColumnDataSource({"x": [], "y": [], "colour": []})
        plot.add_glyph(self._dots, Scatter(fill_color="colour", line_color=None, size=5))
        self._mark = ColumnDataSource({"x": []}, name=f"{name}.mark")
        plot.add_glyph(self._mark, VSpan(line_color=GREY, line_width=1.5))
        self._scans: ColumnDataSource | None = None
        self._bands: ColumnDataSource | None = None
        self.scale_y(log=log)
        self.label_x(x_label, whole=whole)

    def scale_y(self, *, log: bool) -> None:
        """Takes effect with the next `show`."""
        self._log = log
        self._up.formatter = (
            CustomJSTickFormatter(code=_POWER_OF_TEN) if log else self._plain_numbers
        )

    def label_x(self, label: str, *, whole: bool) -> None:
        self._across.axis_label = label
        self._across.ticker.update(desired_num_ticks=5, min_interval=int(whole))

    def mark(self, x: float | None) -> None:
        marks = [] if x is None else [x]
        if marks != self._mark.data["x"]:
            self._mark.data = {"x": marks}

    def show(
        self,
        curves: Sequence[Curve],
        *,
        x_start: float = 0.0,
        x_end: float | None = None,
        including: Any = (),
    ) -> None:
        """The axes also make room for the heights `including`."""
        drawn = [Curve(np.asarray(c.x, float), self._heights(c.y), *c[2:]) for c in curves]
        for dashed, source in self._lines.items():
            chosen = [curve for curve in drawn if curve.dashed == dashed]
            if not chosen and not source.data["xs"]:
                continue
            source.data = {
                "xs": [curve.x for curve in chosen],
                "ys": [curve.y for curve in chosen],
                "colour": [curve.colour for curve in chosen],
                "dash": [[2 * part for part in curve.dash] for curve in chosen],
            }
        dotted = [c for c in drawn if not c.dashed and len(c.x) <= _MOST_DOTS and x_end is None]
        self._dots.data = {
            "x": np.concatenate([[], *(curve.x for curve in dotted)]),
            "y": np.concatenate([[], *(curve.y for curve in dotted)]),
            "colour": [curve.colour for curve in dotted for _ in curve.x],
        }
        end = (
            x_end
            if x_end is not None
            else _round_up(max((max(curve.x, default=0) for curve in drawn), default=0))
        )
        margin = 0.02 * (end - x_start)
        self._x.update(start=x_start - margin, end=end + margin)
        heights = np.concatenate([including, *(np.asarray(curve.y) for curve in drawn)])
        self._frame(heights[np.isfinite(heights)])

    def show_measured(self, points: Sequence[tuple[float, float]]) -> None:
        """Dots for what was measured."""
        if self._scans is None and points:
            self._scans = ColumnDataSource({"x": [], "y": []}, name=f"{self.figure.name}.scans")
            self.figure.add_glyph(self._scans, Scatter(fill_color=ORANGE, line_color=None, size=9))
        if self._scans:
            self._scans.data = {"x": [x for x, _ in points], "y": [y for _, y in points]}

    def show_bands(self, bands: Sequence[Band]) -> None:
        if self._bands is None and bands:
            empty: dict[str, Any] = {"xs": [], "ys": [], "colour": []}
            self._bands = ColumnDataSource(empty, name=f"{self.figure.name}.bands")
            patches = Patches(fill_color="colour", fill_alpha=0.2, line_color=None)
            self.figure.add_glyph(self._bands, patches, level="underlay")
        if self._bands:
            self._bands.data = {
                "xs": [np.r_[band.x, band.x[::-1]] for band in bands],
                "ys": [np.r_[band.low, band.high[::-1]] for band in bands],
                "colour": [band.colour for band in bands],
            }

    def _heights(self, values: Any) -> np.ndarray:
        heights = np.array(values, float)
        return np.log10(np.where(heights > 0, heights, np.nan)) if self._log else heights

    def _frame(self, heights: np.ndarray) -> None:
        low, high = (heights.min(), heights.max()) if heights.size else (0, 1)
        span = high - low or abs(high) or 1
        decades = self._log and (span >= 1 or high == low)
        step = 1 if decades else 0.1 if self._log else 10 ** math.floor(math.log10(span)) / 2
        self._up.ticker.min_interval = int(decades)
        low = step * math.floor(low / step)
        high = max(step * math.ceil(high / step), low + step)
        self._y.update(start=low - 0.05 * (high - low), end=high + 0.05 * (high - low))


def _round_up(value: float) -> float:
    if value <= 0:
        return 10
    decade = 10 ** math.floor(math.log10(value))
    return next(m * decade for m in (1, 2, 3, 5, 7.5, 10) if m * decade >= value)


def noise_levels(runs: Iterable[Run], end: float) -> list[Curve]:
    levels = {
        run.last.scene.noise_misfit * run.domain.square_unit[0]
        for run in runs
        if run.last and run.last.scene.noise_level > VISIBLE_NOISE
    }
    return [Curve([0, end], [level] * 2, GREY, dashed=True) for level in sorted(levels)]
