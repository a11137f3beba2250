"""The components that run in the browser. Their code is in static/."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import panel as pn
import param
from panel.custom import JSComponent

STATIC = Path(__file__).parent.parent / "static"
TEXT_STYLE = (STATIC / "text.css").read_text(encoding="utf-8")
WIDGET_STYLE = TEXT_STYLE + (STATIC / "widgets.css").read_text(encoding="utf-8")
_MOST_UNANSWERED = 8


class Bridge(JSComponent):
    """Joins the server to the plain HTML around the widgets: texts, buttons, tabs and files."""

    view = param.String(doc="The tab on show. Only the server sets it.")
    choices_heard = param.Integer(0, doc="How many of the visitor's choices of a tab it follows.")
    theme = param.String("light", doc="light or dark.")

    _esm = STATIC / "bridge.js"

    def __init__(self, **params: Any) -> None:
        super().__init__(**params)
        self._unanswered: dict[str, dict[str, Any]] = {}
        self._handlers: dict[str, Callable[[dict[str, Any]], object]] = {}
        self._state: dict[tuple[str, str], Any] = {}
        self._unsent: dict[str, dict[str, Any]] = {}

    def update(self, part: str, /, **values: Any) -> None:
        """Change a part of the page with the next `flush`.

        texts     HTML, by the id of its element
        enabled   whether a button can be pressed, by its data-action
        values    what a menu shows, by its id
        flags     data attributes of <body>, for the stylesheet
        address   the query, and what the tab remembers of its visit
        """
        for name, value in values.items():
            if self._state.get((part, name)) != value:
                self._state[part, name] = self._unsent.setdefault(part, {})[name] = value

    def flush(self) -> None:
        if self._unsent:
            changes, self._unsent = self._unsent, {}
            self.send("update", **changes)

    def send(self, kind: str, **content: Any) -> None:
        self._send_msg({"kind": kind, **content})

    def tell(self, text: str, *, error: bool = True) -> None:
        """Show a message above the work, as plain text."""
        self.send("message", text=text, error=error)

    def answer(self, kind: str, handler: Callable[[dict[str, Any]], object]) -> None:
        """A button is on the page before its view is built, and a press must not be lost."""
        self._handlers[kind] = handler
        message = self._unanswered.pop(kind, None)
        if message:
            pn.state.execute(partial(self._handle_msg, message), schedule=True)

    def forget_handlers(self) -> None:
        self._handlers.clear()

    def _handle_msg(self, data: Any) -> None:
        handler = self._handlers.get(data.get("kind"))
        if handler:
            handler(data)
        elif len(self._unanswered) < _MOST_UNANSWERED:
            self._unanswered[data.get("kind")] = data


class Editor(JSComponent):
    """Tools that draw, move, resize and turn outlines on a Bokeh plot."""

    foci = param.List([], doc="As in `Shape.to_json`.")
    plot = param.String(doc="The id of the plot.")
    subject = param.String(doc="What is drawn, for labels.")
    slot = param.String(doc="The id of the element that holds the plot.")
    unit_name = param.String("µm")
    unit = param.Number(1.0, doc="Length on the axes of 1 µm on the patch.")
    side = param.Number(0.0)
    live = param.Boolean(False, doc="Report during a drag too, and offer numeric fields.")
    pace = param.Integer(50, doc="Milliseconds between the reports during a drag.")
    quiet = param.Boolean(False, doc="Show the outlines only under the pointer or the focus.")
    locked = param.String("", doc="Why nothing can be drawn just now.")

    _esm = STATIC / "editor.js"
    _stylesheets = [WIDGET_STYLE]  # noqa: RUF012


class DoseTimeline(JSComponent):
    """Courses of doses to drag and to edit. A change comes back as a message with all of them."""

    courses = param.List([], doc="The fields of each `Course`, with its lane, on the axis' days.")
    lanes = param.List([], doc="The name, title and colour of each schedule. The first is given.")
    units = param.Dict({}, doc="Of a dose of each kind.")
    axis = param.Dict({"start": 0, "scan": 1, "end": 1})
    scans = param.List([], doc="The days of the earlier scans.")
    pace = param.Integer(50, doc="Milliseconds between the reports during a drag.")
    refused = param.Integer(0, doc="Counts the changes that were not taken, to have them undone.")

    _esm = STATIC / "doses.js"
    _stylesheets = [WIDGET_STYLE]  # noqa: RUF012


class Slider(JSComponent):
    """A labelled slider from 0 to `end`, with a button that plays it."""

    label = param.String()
    text = param.String(doc="The value in words.")
    value = param.Integer(0)
    end = param.Integer(0)
    brief = param.Boolean(False, doc="The text is short, and so is the room.")
    backwards = param.Boolean(False, doc="Play from the end to the start.")

    _esm = STATIC / "slider.js"
    _stylesheets = [WIDGET_STYLE]  # noqa: RUF012
