"""Pictures of the patch, with outlines on top. They are Bokeh figures, updated in place."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from bokeh import palettes
from bokeh.models import (
    BasicTicker,
    ColumnDataSource,
    CustomJSTickFormatter,
    FixedTicker,
    Image,
    LinearColorMapper,
    MultiLine,
    PanTool,
    Range1d,
    WheelZoomTool,
)
from bokeh.models.annotations.legends import ColorBar
from bokeh.plotting import figure
from contourpy import contour_generator

from dashboards.parts.style import BORDERS, COLOUR_BAR, FOUND, GUESS, REFERENCE, restyle
from recon_core.numerics import SIDE

_SEQUENTIAL = palettes.interp_palette(("#0d1b33", "#1d4e7a", "#2492a3", "#8fd8c4"), 255)
_DIVERGING = {
    "light": palettes.interp_palette(palettes.RdBu[11], 255),
    "dark": palettes.interp_palette(("#b5dcff", "#3b82c8", "#1b1f27", "#c8553b", "#ffc9b0"), 255),
}
_SHORT_NUMBER = """
const size = Math.abs(tick)
return size == 0 || (size >= 0.01 && size < 1000)
  ? String(+tick.toPrecision(2)) : tick.toExponential(0).replace("+", "")
"""


def outlines(picture: np.ndarray, side: float, level: float = 0.5) -> list[np.ndarray]:
    """The closed curves on which a picture of the patch equals `level`, as points (x, y)."""
    centres = (np.arange(-1, len(picture) + 1) + 0.5) * side / len(picture)
    lines: Any = contour_generator(centres, centres, np.pad(picture[::-1], 1)).lines(level)
    return lines


class Viewport:
    """The part of the patch that linked maps show, and the unit of their axes."""

    def __init__(self) -> None:
        self.x, self.y = Range1d(start=0, end=SIDE), Range1d(start=0, end=SIDE)
        self.side, self.unit, self.unit_name = SIDE, 1.0, "µm"
        """The patch's side in µm, and the length on the axes of one such µm."""
        self._framed = self._limits()

    def set_patch(self, side: float, scale: float) -> None:
        """A file that was fitted to the patch is shown in its own millimetres."""
        self.set_extent(side, *((1.0, "µm") if scale == 1 else (scale / 1000, "mm")))

    def set_extent(self, side: float, unit: float, unit_name: str) -> None:
        if (side, unit, unit_name) != (self.side, self.unit, self.unit_name):
            self.side, self.unit, self.unit_name = side, unit, unit_name
            self.show_patch()
            self._framed = self._limits()

    def show_patch(self) -> None:
        self._show(self.side / 2, self.side / 2, self.side)

    def show_tumour(
        self, picture: np.ndarray, *, gently: bool = False, narrowest: float = 1200.0
    ) -> None:
        """Frame the tumour. `gently` leaves alone a view that is the user's, or good enough."""
        rows, columns = np.nonzero(picture[::-1] > 0.5)
        if not rows.size or (gently and self._limits() != self._framed):
            return
        pixel = self.side / len(picture)
        left, right = columns.min() * pixel, (columns.max() + 1) * pixel
        bottom, top = rows.min() * pixel, (rows.max() + 1) * pixel
        span = min(self.side, max(narrowest, 1.6 * (right - left), 1.6 * (top - bottom)))
        x0, x1, y0, y1 = np.array(self._limits()) / self.unit
        inside = x0 <= left and right <= x1 and y0 <= bottom and top <= y1
        if not (gently and inside and 0.75 * span <= x1 - x0 <= 1.4 * span):
            middle = np.clip([left + right, bottom + top], span, 2 * self.side - span) / 2
            self._show(middle[0], middle[1], span)
            self._framed = self._limits()

    def _limits(self) -> tuple[Any, ...]:
        return self.x.start, self.x.end, self.y.start, self.y.end

    def _show(self, x: float, y: float, span: float) -> None:
        for axis, middle in ((self.x, x), (self.y, y)):
            axis.update(start=(middle - span / 2) * self.unit, end=(middle + span / 2) * self.unit)


class Map:
    """One field. `name` identifies the figure in the document."""

    def __init__(self, name: str, viewport: Viewport) -> None:
        self._viewport, self._palette = viewport, _SEQUENTIAL
        self._image = ColumnDataSource({"image": [], "side": []}, name=f"{name}.image")
        self._levels = LinearColorMapper(palette=_SEQUENTIAL, low=0, high=254)
        self._values = LinearColorMapper(palette=_SEQUENTIAL, low=0, high=1, name=f"{name}.colours")
        self._ticks = FixedTicker(ticks=[0, 0.5, 1])
        zoom = WheelZoomTool(zoom_on_axis=False)
        self.figure = plot = figure(
            name=name, x_range=viewport.x, y_range=viewport.y, tools=[PanTool(), zoom], **BORDERS
        )
        plot.toolbar.active_scroll = zoom
        # Bare glyphs: the figure's own methods add two more for selection, which slows each visit.
        image = Image(image="image", x=0, y=0, dw="side", dh="side", color_mapper=self._levels)
        plot.add_glyph(self._image, image)
        self._dots: ColumnDataSource | None = None
        self._lines = {}
        for role, colour, dash in (("found", FOUND, "solid"), ("reference", REFERENCE, [5, 4])):
            source = ColumnDataSource({"xs": [], "ys": []}, name=f"{name}.{role}")
            for ink, width in (("#10141c8c", 3.2), (colour, 1.8)):
                plot.add_glyph(source, MultiLine(line_color=ink, line_width=width, line_dash=dash))
            self._lines[role] = source
        numbers = CustomJSTickFormatter(code=_SHORT_NUMBER)
        bar = ColorBar(
            color_mapper=self._values, ticker=self._ticks, formatter=numbers, **COLOUR_BAR
        )
        plot.add_layout(bar, "right")
        restyle(plot)
        plot.grid.visible = False
        plot.axis.ticker = BasicTicker(desired_num_ticks=4, num_minor_ticks=0)
        self._label_axes()

    def show(self, picture: np.ndarray | None, low: float = 0.0, high: float = 1.0) -> None:
        self._paint(picture, low, high, _SEQUENTIAL)

    def show_signed(self, picture: np.ndarray | None, theme: str) -> None:
        """On a diverging scale centred on zero."""
        limit = 1.0 if picture is None else float(np.abs(picture).max()) or 1.0
        self._paint(picture, -limit, limit, _DIVERGING.get(theme, _DIVERGING["light"]))

    def outline(self, role: str, picture: np.ndarray | None, level: float = 0.5) -> None:
        """`role` is "reference" for what is true or measured, and "found" for what is computed."""
        self.trace(role, [] if picture is None else outlines(picture, self._viewport.side, level))

    def trace(self, role: str, lines: Sequence[np.ndarray]) -> None:
        """Draw lines of points (x, y), given in µm on the patch."""
        scaled = [(line * self._viewport.unit).astype(np.float32) for line in lines]
        self._lines[role].data = {
            "xs": [line[:, 0].copy() for line in scaled],
            "ys": [line[:, 1].copy() for line in scaled],
        }

    def dots(self, points: Sequence[tuple[float, float]]) -> None:
        if self._dots is None:
            self._dots = ColumnDataSource({"x": [], "y": []}, name=f"{self.figure.name}.dots")
            self.figure.scatter(
                "x", "y", source=self._dots, size=5, color=GUESS, line_color="black"
            )
        x, y = np.reshape(points, (-1, 2)).T * self._viewport.unit
        self._dots.data = {"x": x.tolist(), "y": y.tolist()}

    def _paint(self, picture: np.ndarray | None, low: float, high: float, palette: Any) -> None:
        self._label_axes()
        if palette is not self._palette:
            self._palette = self._levels.palette = self._values.palette = palette
        self._values.update(low=low, high=high)
        self._ticks.ticks = [low, (low + high) / 2, high]
        if picture is None:
            self._image.data = {"image": [], "side": []}
            return
        # A byte for each pixel is all that a palette can show.
        levels = np.clip(np.nan_to_num((picture[::-1] - low) / (high - low)), 0, 1) * 254
        side = self._viewport.side * self._viewport.unit
        self._image.data = {"image": [np.rint(levels).astype(np.uint8)], "side": [side]}

    def _label_axes(self) -> None:
        self.figure.xaxis.axis_label = f"x ({self._viewport.unit_name})"
        self.figure.yaxis.axis_label = f"y ({self._viewport.unit_name})"
