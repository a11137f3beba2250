"""The map of the misfit over two numbers of the guess. A click on it chooses a guess."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.models import ColumnDataSource, Range1d, Scatter
from bokeh.palettes import Cividis256

from dashboards.parts.maps import Image, Viewport
from dashboards.parts.style import GUESS
from dashboards.work.misfit_map import MisfitMap
from recon_core.model import Ellipse, Shape

_AXES = {"a": "half-width", "b": "half-height", "x": "centre x", "y": "centre y", "angle": "angle"}
_MARGIN = 0.02


class MisfitPlot(Image):
    def __init__(self, name: str, viewport: Viewport, choose: Callable[[Shape], None]) -> None:
        self._ranges = Range1d(start=0, end=1), Range1d(start=0, end=1)
        super().__init__(name, *self._ranges)
        self._viewport, self._choose = viewport, choose
        self._grid: MisfitMap | None = None
        self.mark([], size=3, colour="white")
        self._cross = ColumnDataSource({"x": [], "y": []})
        self.figure.add_glyph(
            self._cross, Scatter(marker="x", size=14, line_width=3, line_color=GUESS)
        )
        self.figure.on_event(Tap, self._tap)

    def _units(self, grid: MisfitMap) -> np.ndarray:
        return np.array([1.0 if name == "angle" else self._viewport.unit for name in grid.names])

    def show(self, grid: MisfitMap | None) -> None:
        self._grid = grid
        if grid is None:
            return
        units, unit_name = self._units(grid), self._viewport.unit_name
        self.label(*(f"{_AXES[n]} ({'°' if n == 'angle' else unit_name})" for n in grid.names))
        low, high = (units * (grid.across[end], grid.up[end]) for end in (0, -1))
        for axis, start, end in zip(self._ranges, low, high, strict=True):
            axis.update(start=start - _MARGIN * (end - start), end=end + _MARGIN * (end - start))
        heights = np.log10(grid.filled() * self._viewport.unit**2)
        pixel = (high - low) / (len(heights) - 1)
        (left, bottom), (width, height) = low - pixel / 2, high - low + pixel
        limits = float(heights.min()), float(heights.max()) + 0.01
        self.paint(heights[::-1], limits, (left, bottom, width, height), Cividis256)
        rows, columns = np.nonzero(np.isfinite(grid.misfits))
        self.mark(units * np.column_stack([grid.across[columns], grid.up[rows]]))

    def point_at(self, ellipse: Ellipse | None) -> None:
        x, y = [], []
        grid = self._grid
        if ellipse and grid:
            x, y = ([at] for at in self._units(grid) * [getattr(ellipse, n) for n in grid.names])
        place = {"x": x, "y": y}
        if place != self._cross.data:
            self._cross.data = place

    def _tap(self, event: Any) -> None:
        grid = self._grid
        if grid:
            self._choose(grid.guess_at(*(event.x, event.y) / self._units(grid)))
