"""The three components that run in the browser. Their code is in static/."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import param
from panel.custom import JSComponent

STATIC = Path(__file__).parent.parent / "static"
WIDGET_STYLE = (STATIC / "widgets.css").read_text(encoding="utf-8")


class Bridge(JSComponent):
    """Joins the server to the page around the widgets: tabs, theme, address, messages and files."""

    view = param.String(doc="The tab on show.")
    theme = param.String("", doc="light or dark; empty until the page has loaded.")
    query = param.String("", doc="Shown in the address bar.")
    flags = param.Dict({}, doc="Set as data attributes of <body>, for the stylesheet.")

    _esm = STATIC / "bridge.js"

    def __init__(self, **params: Any) -> None:
        super().__init__(**params)
        self.handlers: dict[str, Callable[[dict[str, Any]], None]] = {}

    def send(self, kind: str, **content: Any) -> None:
        self._send_msg({"kind": kind, **content})

    def tell(self, text: str, *, error: bool = True) -> None:
        """Show a message above the work, as plain text."""
        self.send("message", text=text, error=error)

    def _handle_msg(self, data: Any) -> None:
        if handler := self.handlers.get(data.get("kind")):
            handler(data)


class Editor(JSComponent):
    """Tools that draw, move, resize and turn outlines on a Bokeh plot."""

    foci = param.List([], doc="As in `Shape.to_json`.")
    plot = param.String(doc="The id of the plot.")
    subject = param.String(doc="What is drawn, for labels.")
    unit = param.Number(1.0, doc="Length on the axes of 1 µm on the patch.")
    side = param.Number(0.0)
    live = param.Boolean(False, doc="Report during a drag, and not only at its end.")
    quiet = param.Boolean(False, doc="Show the outlines only under the pointer or the focus.")
    locked = param.String("", doc="Why nothing can be drawn just now.")

    _esm = STATIC / "editor.js"
    _stylesheets = [WIDGET_STYLE]  # noqa: RUF012


class Slider(JSComponent):
    """A labelled slider from 0 to `end`, with a button that plays it."""

    label = param.String()
    text = param.String(doc="The value in words.")
    value = param.Integer(0)
    end = param.Integer(0)
    backwards = param.Boolean(False, doc="Play from the end to the start.")

    _esm = STATIC / "slider.js"
    _stylesheets = [WIDGET_STYLE]  # noqa: RUF012
