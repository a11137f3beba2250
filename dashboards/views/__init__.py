"""The page's views. Each fills some slots of static/page.html, and is built when first shown."""

from typing import Any, TypeVar

from dashboards.parts.browser import Bridge
from dashboards.parts.controls import Controls
from dashboards.parts.maps import Viewport
from dashboards.work.visits import Visit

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

Part = TypeVar("Part", bound="View")
_COMPARED_BY_VALUE = (str, int, float, tuple)


class View:
    slots: dict[str, Any]
    """The plots and widgets, by the id of their place in the template."""

    def __init__(
        self, visit: Visit, bridge: Bridge, controls: Controls, viewport: Viewport
    ) -> None:
        self._visit = visit
        self.workspace, self.lessons, self.opening = visit.workspace, visit.lessons, visit.opening
        self.bridge, self.controls, self.viewport = bridge, controls, viewport
        self.settings, self.jobs = visit.workspace.settings, visit.workspace.jobs
        self._seen: dict[str, tuple[Any, ...]] = {}

    def build(self) -> None:
        """Make the plots and widgets, and set `slots`."""

    def refresh(self) -> None:
        """Draw the latest state. Called while on show, after an action or status from a job."""

    def part(self, kind: type[Part]) -> Part:
        """A view within this one, which is to refresh it and to hand on its slots."""
        view = kind(self._visit, self.bridge, self.controls, self.viewport)
        view.build()
        return view

    def write(self, **texts: str) -> None:
        """Put HTML into the template's elements of these ids."""
        self.bridge.update("texts", **texts)

    def changed(self, topic: str, *values: Any) -> bool:
        """Whether `values` differ from the last call's for this topic. Snapshots go by identity."""
        before, self._seen[topic] = self._seen.get(topic), values
        return before is None or not all(
            a is b or (type(a) in _COMPARED_BY_VALUE and type(a) is type(b) and a == b)
            for a, b in zip(before, values, strict=True)
        )
