"""Pictures of the patch, with outlines on top. They are Bokeh figures, updated in place."""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from bokeh import palettes
from bokeh.core.properties import field, validate
from bokeh.models import (
    ColumnDataSource,
    CustomJSTickFormatter,
    FixedTicker,
    LinearColorMapper,
    PanTool,
    Range1d,
    WheelZoomTool,
    glyphs,
)
from bokeh.models.annotations.legends import ColorBar

from dashboards.parts.anatomy import Anatomy, line_data
from dashboards.parts.style import BORDERS, COLOUR_BAR, FOUND, GUESS, REFERENCE, new_plot
from recon_core.model import SIDE, Domain, outline_level
from recon_core.model.drawing import opacities
from recon_core.model.sections import cut, position, section
from recon_core.results.past import DatedOutline

NARROWEST_VIEW, VIEW_MARGIN = 1200.0, 1.6
"""A map frames a tumour with this many µm at least, or so many times its extent."""

_SEQUENTIAL = palettes.interp_palette(("#0d1b33", "#1d4e7a", "#2492a3", "#8fd8c4"), 255)
_DIVERGING = {
    "light": palettes.interp_palette(palettes.RdBu[11], 255),
    "dark": palettes.interp_palette(("#b5dcff", "#3b82c8", "#1b1f27", "#c8553b", "#ffc9b0"), 255),
}
_HALO = "#10141c8c"
_PLACE = ("image", "x", "y", "dw", "dh")
_SHORT_NUMBER = """
const size = Math.abs(tick)
return size == 0 || (size >= 0.01 && size < 1000)
  ? String(+tick.toPrecision(2)) : tick.toExponential(0).replace("+", "")
"""


class Viewport:
    """The part of the patch that linked maps show, and the unit of their axes."""

    def __init__(self, touch: bool = False, name: str = "preview") -> None:
        self._name = name
        self.touch = touch
        """Whether a finger on a map should scroll the page, rather than pan the map."""
        self.x, self.y = Range1d(start=0, end=SIDE), Range1d(start=0, end=SIDE)
        self.whole = self.domain = Domain.square()
        """`domain` is flat: of a volume, the plane on show."""
        self.unit, self.unit_name = self.domain.unit
        self._framed = self._limits()
        self._maps: list[Map] = []
        self._anatomy: Anatomy | None = None

    def add(self, each: "Map") -> None:
        self._maps.append(each)
        self._place_maps()

    def _place_maps(self) -> None:
        """The synthetic patch needs none of this, and its page is the quicker for it."""
        domain = self.domain
        if (
            self._anatomy
            or self.whole is not domain
            or domain.grid
            or domain.organ
            or domain.mri
            or domain.unit[1] == "mm"
        ):
            self._anatomy = self._anatomy or Anatomy(self._name)
            self._anatomy.show(domain, {each.figure: each.marked for each in self._maps})
            for each in self._maps:
                each.recolour()

    def set_domain(self, domain: Domain, unit: tuple[float, str] | None = None) -> None:
        """By default, a file that was fitted to the patch is shown in its own millimetres."""
        before = self.domain.lengths, self.unit, self.unit_name
        old, (self.unit, self.unit_name) = self.whole, unit or domain.unit
        if domain != old or domain.mri is not old.mri or domain.plane != old.plane:
            self.whole, self.domain = domain, section(domain)
            self._place_maps()
            for each in self._maps if domain.plane != old.plane else ():
                each.cut_again()
        if before != (self.domain.lengths, self.unit, self.unit_name):
            self.show_patch()
            self._framed = self._limits()

    def fits(self, picture: np.ndarray | None) -> bool:
        """A view that is not on show may still hold a picture of earlier data."""
        return picture is not None and picture.ndim == self.whole.dimensions

    def outlines(self, picture: np.ndarray | None, level: float = 0.5) -> list[np.ndarray]:
        if picture is None or not self.fits(picture):
            return []
        return self.domain.outlines(cut(self.whole, picture), level)

    def show_patch(self) -> None:
        self._show(np.divide(self.domain.lengths[::-1], 2), self.domain.longest)

    def show_tumour(
        self, picture: np.ndarray, *, gently: bool = False, narrowest: float = NARROWEST_VIEW
    ) -> None:
        """Frame the tumour. `gently` leaves alone a view that is the user's, or good enough."""
        if not self.fits(picture):
            return
        if picture.ndim == 3:
            picture = picture.max(axis=(self.whole.plane or (0,))[0], keepdims=True)
        box = self.domain.bounds(cut(self.whole, picture))
        if box is None or (gently and self._limits() != self._framed):
            return
        extent = np.ptp(box, axis=0).max()
        widest = np.clip(1.1 * extent, min(self.domain.lengths), self.domain.longest)
        span = min(widest, max(narrowest, VIEW_MARGIN * extent))
        low, high = np.reshape(self._limits(), (2, 2)).T / self.unit
        inside = (low <= box).all() and (box <= high).all()
        if not (gently and inside and 0.75 * span <= (high - low)[0] <= 1.4 * span):
            sides = np.array(self.domain.lengths[::-1])
            half = np.minimum(span, sides) / 2
            self._show(np.clip(box.mean(axis=0), half, sides - half), span)
            self._framed = self._limits()

    def _limits(self) -> tuple[Any, ...]:
        return self.x.start, self.x.end, self.y.start, self.y.end

    def _show(self, centre: np.ndarray, span: float) -> None:
        for axis, middle in zip((self.x, self.y), centre, strict=True):
            axis.update(start=(middle - span / 2) * self.unit, end=(middle + span / 2) * self.unit)


class Image:
    """A figure of values in colour, with their scale. `name` identifies it in the document."""

    def __init__(self, name: str, x: Range1d, y: Range1d) -> None:
        self._palette = _SEQUENTIAL
        self._image = ColumnDataSource(dict.fromkeys(_PLACE, ()), name=f"{name}.image")
        with validate(False):  # Checking each colour of a palette takes a tenth of a page's time.
            self._levels = LinearColorMapper(palette=_SEQUENTIAL, low=0, high=254)
            self._values = LinearColorMapper(palette=_SEQUENTIAL, low=0, high=1)
        self._values.name = f"{name}.colours"
        self._ticks = FixedTicker(ticks=[0, 0.5, 1])
        self.figure = plot = new_plot(name, x, y, **BORDERS)
        glyph = glyphs.Image(
            image="image", x="x", y="y", dw="dw", dh="dh", color_mapper=self._levels
        )
        plot.add_glyph(self._image, glyph)
        self._dots: ColumnDataSource | None = None
        numbers = CustomJSTickFormatter(code=_SHORT_NUMBER)
        bar = ColorBar(
            color_mapper=self._values, ticker=self._ticks, formatter=numbers, **COLOUR_BAR
        )
        plot.add_layout(bar, "right")

    def label(self, x: str, y: str) -> None:
        self.figure.below[0].axis_label, self.figure.left[0].axis_label = x, y

    def paint(
        self,
        picture: np.ndarray | None,
        limits: tuple[float, float],
        box: tuple[float, float, float, float],
        palette: Any = _SEQUENTIAL,
    ) -> None:
        """`box` is the picture's left, bottom, width and height on the axes. Row 0 is on top."""
        low, high = limits
        self._colour(palette)
        self._values.update(low=low, high=high)
        self._ticks.ticks = [low, (low + high) / 2, high]
        if picture is None:
            self._image.data = {column: [] for column in _PLACE}
            return
        # A byte for each pixel is all that a palette can show.
        levels = np.clip(np.nan_to_num((picture[::-1] - low) / (high - low)), 0, 1) * 254
        row = np.rint(levels).astype(np.uint8), *map(float, box)
        self._image.data = {column: [value] for column, value in zip(_PLACE, row, strict=True)}

    def _colour(self, palette: Any) -> None:
        if palette is not self._palette:
            with validate(False):
                self._palette = self._levels.palette = self._values.palette = palette

    def mark(self, points: Any, size: float = 5, colour: str = GUESS) -> None:
        """Dots at points (x, y) on the axes."""
        if self._dots is None:
            self._dots = ColumnDataSource({"x": [], "y": []}, name=f"{self.figure.name}.dots")
            dot = glyphs.Scatter(size=size, fill_color=colour, line_color="black", line_width=0.5)
            self.figure.add_glyph(self._dots, dot)
        x, y = np.reshape(points, (-1, 2)).T
        self._dots.data = {"x": x.tolist(), "y": y.tolist()}


class Map(Image):
    """One field on the patch. A `bare` one has no axes or colour bar, and one that is not `marked`
    no directions or scale bar."""

    def __init__(
        self, name: str, viewport: Viewport, bare: bool = False, marked: bool = True
    ) -> None:
        super().__init__(name, viewport.x, viewport.y)
        self._viewport, self.marked, plot = viewport, marked, self.figure
        self._in_plane: dict[str, Callable[[], None]] = {}
        if bare:
            plot.update(below=[], left=[], right=[], **dict.fromkeys(BORDERS, 0))
        zoom = WheelZoomTool(zoom_on_axis=False)
        plot.toolbar.update(
            tools=[zoom] if viewport.touch else [PanTool(), zoom], active_scroll=zoom
        )
        self._lines = {}
        for role, colour, dash in (("found", FOUND, "solid"), ("reference", REFERENCE, [5, 4])):
            source = ColumnDataSource({"xs": [], "ys": []}, name=f"{name}.{role}")
            for ink, width in ((_HALO, 3.2), (colour, 1.8)):
                line = glyphs.MultiLine(line_color=ink, line_width=width, line_dash=dash)
                plot.add_glyph(source, line)
            self._lines[role] = source
        self._past: ColumnDataSource | None = None
        self.show(None)
        viewport.add(self)

    def show(self, picture: np.ndarray | None, low: float = 0.0, high: float = 1.0) -> None:
        self._paint(picture, low, high, "other field" if low else "phi", _SEQUENTIAL)

    def show_tumour(self, picture: np.ndarray | None, may_be_faint: bool) -> None:
        """A faint density is shown up to its own peak."""
        is_scaled = may_be_faint and picture is not None
        self.show(picture, high=2 * outline_level(np.asarray(picture)) if is_scaled else 1.0)

    def show_signed(self, picture: np.ndarray | None, theme: str) -> None:
        """On a diverging scale centred on zero."""
        limit = 1.0 if picture is None else float(np.abs(picture).max()) or 1.0
        self._paint(picture, -limit, limit, "q", _DIVERGING.get(theme, _DIVERGING["light"]))

    def outline(self, role: str, picture: np.ndarray | None, level: float = 0.5) -> None:
        """`role` is "reference" for what is true or measured, and "found" for what is computed."""
        self._remember(role, self.outline, role, picture, level)
        self.trace(role, self._viewport.outlines(picture, level))

    def trace(self, role: str, lines: Sequence[np.ndarray]) -> None:
        """Draw lines of points (x, y), given in µm on the patch."""
        self._lines[role].data = line_data(list(lines), self._viewport.unit)

    def show_past(self, outlines: Sequence[DatedOutline]) -> None:
        self._remember("past", self.show_past, outlines)
        viewport, plot = self._viewport, self.figure
        drawn = [(line, each) for each in outlines for line in viewport.outlines(each.phi)]
        data = line_data([line for line, _ in drawn], self._viewport.unit)
        data["colour"] = [each.colour for _, each in drawn]
        data["width"] = [each.width for _, each in drawn]
        data["dash"] = [[round(each.width * part) for part in each.dash] for _, each in drawn]
        data["halo"] = [1.9 * width for width in data["width"]]
        if self._past is not None:
            self._past.data = data
        elif drawn:
            self._past = ColumnDataSource(data, name=f"{plot.name}.past")
            for ink, width in ((_HALO, "halo"), ("colour", "width")):
                line = glyphs.MultiLine(line_color=ink, line_width=width, line_dash=field("dash"))
                plot.add_glyph(self._past, line)

    def cut_again(self) -> None:
        """Show the same volumes in the viewport's new plane."""
        for draw in list(self._in_plane.values()):
            draw()

    def _remember(self, part: str, draw: Callable[..., None], *arguments: Any) -> None:
        self._in_plane.pop(part, None)
        if self._viewport.whole.dimensions == 3:
            self._in_plane[part] = partial(draw, *arguments)

    def recolour(self) -> None:
        """Over an MRI the colours are translucent."""
        kind, palette = self._scale
        self._colour(_translucent(kind, palette) if self._viewport.domain.mri else palette)

    def _paint(
        self, picture: np.ndarray | None, low: float, high: float, kind: str, palette: Any
    ) -> None:
        self._remember("picture", self._paint, picture, low, high, kind, palette)
        viewport, where = self._viewport, ""
        height, width = np.multiply(viewport.domain.lengths, viewport.unit)
        picture = (
            cut(viewport.whole, picture) if picture is not None and viewport.fits(picture) else None
        )
        if viewport.whole.dimensions == 3:
            across, distance = position(viewport.whole)
            where = f", at {across} = {viewport.unit * distance:.3g}"
        if self.figure.below:
            self.label(f"x ({viewport.unit_name}){where}", f"y ({viewport.unit_name})")
        self._scale = kind, palette
        self.recolour()
        self.paint(picture, (low, high), (0, 0, width, height), self._palette)


@cache
def _translucent(kind: str, palette: tuple[str, ...]) -> tuple[str, ...]:
    pairs = zip(palette, opacities(kind, len(palette)), strict=True)
    return tuple(f"{colour}{round(255 * opacity):02x}" for colour, opacity in pairs)
