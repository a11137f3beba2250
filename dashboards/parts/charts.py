"""HoloViews charts of the studies. Each is a DynamicMap fed by a pipe, so it updates in place."""

import time
from collections.abc import Callable
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # Registers the backend, without a notebook's set-up.
import panel as pn

from dashboards.parts.controls import text
from dashboards.parts.style import restyle

hv.Store.set_current_backend("bokeh")

_REST_SECONDS = 0.5
_FILL: dict[str, Any] = {"sizing_mode": "stretch_both", "margin": 0}


class Chart:
    """`draw(data)` returns an overlay with the same layers each time.

    The axes span the layers, with `padding` as a share of their extent.
    """

    def __init__(
        self,
        name: str,
        draw: Callable[[Any], Any],
        placeholder: str,
        padding: float = 0.08,
        **figure_options: Any,
    ) -> None:
        self._name, self._draw, self._padding = name, draw, padding
        self._figure_options = figure_options
        self._pipe = hv.streams.Pipe(data=None)
        self._drawn_at = 0.0
        self._empty = text(placeholder, css_classes=["empty"], sizing_mode="stretch_both")
        self.pane = pn.Column(self._empty, **_FILL)

    @property
    def rested(self) -> bool:
        """A redraw is costly, so data that stream in should wait for this."""
        return time.monotonic() - self._drawn_at > _REST_SECONDS

    def show(self, data: Any) -> None:
        """Draw `data`, or nothing for None."""
        if data is None:
            self.pane.objects = [self._empty]
            return
        if self.pane[0] is self._empty:
            self._pipe = hv.streams.Pipe(data=data)
            plot = hv.DynamicMap(self._overlay, streams=[self._pipe])
            self.pane.objects = [pn.pane.HoloViews(plot, linked_axes=False, **_FILL)]
        else:
            self._pipe.send(data)
        self._drawn_at = time.monotonic()

    def _overlay(self, data: Any) -> Any:
        return self._draw(data).opts(
            responsive=True,
            shared_axes=False,
            show_legend=False,
            active_tools=[],
            hooks=[self._finish],
            title="",
        )

    def _finish(self, plot: Any, overlay: Any) -> None:
        figure = plot.state
        if figure.name != self._name:
            figure.update(name=self._name, tools=[], **self._figure_options)
        restyle(figure)
        # HoloViews would keep the ranges of the first frame.
        for dimension, axis in enumerate((figure.x_range, figure.y_range)):
            ends = [end for layer in overlay if len(layer) for end in layer.range(dimension)]
            low, high = min(ends, default=0), max(ends, default=1)
            margin = self._padding * (high - low or abs(high) or 1)
            axis.update(start=low - margin, end=high + margin)
