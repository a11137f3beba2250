"""Lessons: settings to run live, a text to read meanwhile, and a finding made from the results."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from dashboards.work.bench import Workbench
from recon_core.run import Run
from recon_core.shapes import Ellipse, Shape


class Lesson(NamedTuple):
    title: str
    question: str
    text: str
    runs: tuple[dict[str, Any], ...]
    """For each run, the settings that differ from the defaults."""
    finding: Callable[[Sequence[Run]], str]
    view: str = "reconstruct"
    """Where the lesson ends."""


LESSONS: dict[str, Lesson] = {}


class Tutor:
    """Takes one visitor through a lesson's runs. Changing a setting ends the lesson."""

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.key = self.finding = ""
        self._expected: dict[str, Any] = {}

    @property
    def lesson(self) -> Lesson | None:
        return LESSONS.get(self.key)

    def begin(self, key: str) -> None:
        self.key, self.finding, self._bench.lesson_runs = key, "", ()
        self._start(LESSONS[key].runs[0])

    def leave(self) -> None:
        self.key = self.finding = ""

    def advance(self) -> str:
        """Start the next run if it is time. Returns the view to turn to, if any."""
        bench, lesson = self._bench, self.lesson
        if lesson is None:
            return ""
        if bench.files or any(getattr(bench.settings, n) != v for n, v in self._expected.items()):
            self.leave()
        elif not self.finding and bench.phase == "finished" and bench.run:
            bench.lesson_runs += (bench.run,)
            if len(bench.lesson_runs) == len(lesson.runs):
                self.finding = lesson.finding(bench.lesson_runs)
                return lesson.view
            self._start(lesson.runs[len(bench.lesson_runs)])
        return ""

    def _start(self, values: dict[str, Any]) -> None:
        self._expected = self._bench.settings.defaults() | values
        self._bench.use({}, **self._expected)
        self._bench.start()
