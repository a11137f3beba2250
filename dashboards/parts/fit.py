"""The curve that the rate of convergence is fitted to, with the line and a range to drag."""

from collections.abc import Callable
from typing import Any

import numpy as np
from bokeh.events import Pan, PanStart
from bokeh.models import ColumnDataSource, Line, Scatter, VSpan, VStrip

from dashboards.parts.curves import Curve, Curves
from dashboards.parts.style import FIT
from recon_core.results.summary import Convergence

Ends = tuple[int, int]


class FitChart(Curves):
    """A drag anywhere on it moves the nearer end of the range, which suits a finger too."""

    def __init__(self, name: str, choose: Callable[[Ends], None]) -> None:
        super().__init__(name, "", log=True)
        self._choose, self._ends, self._count, self._dragged = choose, (0, 1), 0, 1
        plot = self.figure
        self._band = ColumnDataSource({"x0": [], "x1": []})
        self._line = ColumnDataSource({"x": [], "y": []}, name=f"{name}.fit")
        plot.add_glyph(self._band, VStrip(fill_color=FIT, fill_alpha=0.09, line_color=None))
        plot.add_glyph(self._line, VSpan(line_color=FIT, line_alpha=0.5))
        plot.add_glyph(self._line, Line(line_color=FIT, line_width=2.5))
        plot.add_glyph(
            self._line, Scatter(size=9, fill_color="white", line_color=FIT, line_width=2)
        )
        plot.on_event(PanStart, self._grab)
        plot.on_event(Pan, self._drag)

    def show_fit(self, found: Convergence | None) -> None:
        self._count = len(found.values) if found else 0
        curves = [Curve(range(self._count), found.values)] if found else []
        ends = heights = np.zeros(0)
        if found and found.fit:
            self._ends = found.fit.first, found.fit.last
            ends = np.array(self._ends, float)
            heights = np.log10(found.fitted(ends))
        self.show(curves, including=heights)
        self._line.data = {"x": ends, "y": heights}
        self._band.data = {"x0": ends[:1], "x1": ends[1:]}

    def nudge(self, end: int, steps: int) -> None:
        """Move the first end (0) or the last (1)."""
        self._move(end, self._ends[end] + steps)

    def _grab(self, event: Any) -> None:
        self._dragged = int(event.x is None or event.x > sum(self._ends) / 2)

    def _drag(self, event: Any) -> None:
        if event.x is not None:
            self._move(self._dragged, round(event.x))

    def _move(self, end: int, to: int) -> None:
        if self._count < 2:
            return
        first, last = (min(each, self._count - 2 + place) for place, each in enumerate(self._ends))
        if end:
            last = min(max(to, first + 1), self._count - 1)
        else:
            first = max(min(to, last - 1), 0)
        self._choose((first, last))
