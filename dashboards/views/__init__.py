"""The page's views. Each fills some slots of static/page.html, and is built when first shown."""

from dataclasses import dataclass
from typing import Any

from dashboards.parts.browser import Bridge
from dashboards.parts.controls import Controls
from dashboards.parts.maps import Viewport
from dashboards.work.lesson_runner import LessonRunner
from dashboards.work.opening import Opening
from dashboards.work.workspace import Workspace

VIEWS = {
    "reconstruct": "Reconstruct",
    "guess": "Guess",
    "time": "Time",
    "compare": "Compare",
    "certainty": "Certainty",
    "model": "Model",
    "lessons": "Lessons",
    "open": "Open",
    "save": "Save",
}
"""The tabs. The view "guess" is the class `GuessView` in the module `guess`."""

_COMPARED_BY_VALUE = (str, int, float, tuple)


@dataclass(frozen=True)
class PageState:
    """What one visitor's views share."""

    workspace: Workspace
    bridge: Bridge
    controls: Controls
    viewport: Viewport
    lessons: LessonRunner
    opening: Opening


class View:
    slots: dict[str, Any]
    """The plots and widgets, by the id of their place in the template."""

    def __init__(self, state: PageState) -> None:
        self.state, self.workspace, self.controls = state, state.workspace, state.controls
        self.settings, self.viewport = state.workspace.settings, state.viewport
        self._seen: dict[str, tuple[Any, ...]] = {}

    def refresh(self) -> None:
        """Draw the latest state. Called while on show, after an action or status from a job."""

    def write(self, **texts: str) -> None:
        """Put HTML into the template's elements of these ids."""
        self.state.bridge.update("texts", **texts)

    def changed(self, topic: str, *values: Any) -> bool:
        """Whether `values` differ from the last call's for this topic. Snapshots go by identity."""
        before, self._seen[topic] = self._seen.get(topic), values
        return before is None or not all(
            a is b or (type(a) in _COMPARED_BY_VALUE and type(a) is type(b) and a == b)
            for a, b in zip(before, values, strict=True)
        )
