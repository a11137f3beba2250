"""The page's views. Each fills some slots of static/page.html, and is built when first shown."""

from dataclasses import dataclass
from typing import Any

from dashboards.parts.browser import Bridge
from dashboards.parts.controls import Controls
from dashboards.parts.maps import Viewport
from dashboards.work.bench import Workbench
from dashboards.work.opening import Opening
from dashboards.work.tutor import Tutor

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

VISIBLE_NOISE = 0.005
"""A noise level below this is not drawn."""

_COMPARED_BY_VALUE = (str, int, float, tuple)


@dataclass(frozen=True)
class Desk:
    """What one visitor's views share."""

    bench: Workbench
    bridge: Bridge
    controls: Controls
    viewport: Viewport
    tutor: Tutor
    opening: Opening


class View:
    slots: dict[str, Any]
    """The plots and widgets, by the id of their place in the template."""

    def __init__(self, desk: Desk) -> None:
        self.desk, self.bench, self.controls = desk, desk.bench, desk.controls
        self.settings, self.viewport = desk.bench.settings, desk.viewport
        self._seen: dict[str, tuple[Any, ...]] = {}

    def refresh(self) -> None:
        """Draw the latest state. Called while on show, after an action or news from a job."""

    def write(self, **texts: str) -> None:
        """Put HTML into the template's elements of these ids."""
        self.desk.bridge.update("texts", **texts)

    def changed(self, topic: str, *values: Any) -> bool:
        """Whether `values` differ from the last call's for this topic. Snapshots go by identity."""
        before, self._seen[topic] = self._seen.get(topic), values
        return before is None or not all(
            a is b or (type(a) in _COMPARED_BY_VALUE and type(a) is type(b) and a == b)
            for a, b in zip(before, values, strict=True)
        )
