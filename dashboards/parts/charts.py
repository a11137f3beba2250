"""HoloViews charts of the studies. Each is a DynamicMap fed by a pipe, so it updates in place."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # Registers the backend, without a notebook's set-up.
import panel as pn

from dashboards.parts.style import restyle

hv.Store.set_current_backend("bokeh")


class Chart:
    """`draw(data)` returns the same kinds of element each time, and takes None for no data."""

    def __init__(self, name: str, draw: Callable[[Any], Any], **figure_options: Any) -> None:
        def finish(plot: Any, _element: Any) -> None:
            restyle(plot.state)
            plot.state.update(name=name, **figure_options)

        def styled(data: Any) -> Any:
            return draw(data).opts(
                responsive=True, framewise=True, shared_axes=False, hooks=[finish], title=""
            )

        self._pipe = hv.streams.Pipe(data=None)
        self.plot = hv.DynamicMap(styled, streams=[self._pipe])
        self.pane = pn.pane.HoloViews(
            self.plot, sizing_mode="stretch_both", margin=0, linked_axes=False
        )

    def show(self, data: Any) -> None:
        self._pipe.send(data)
