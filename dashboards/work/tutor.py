"""Runs a lesson on a workbench."""

from typing import Any

from dashboards.lessons import LESSONS, Lesson
from dashboards.work.bench import Workbench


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
        self.key, self.finding = key, ""
        self._bench.use({}, **self._settings(0))
        self._start(0)
        self._bench.lesson_runs = ()

    def leave(self) -> None:
        self.key, self.finding, self._bench.lesson_runs = "", "", ()

    def advance(self) -> str:
        """Start the next run if it is time. Returns the view to turn to, if any."""
        bench, lesson = self._bench, self.lesson
        if lesson is None:
            return ""
        ends = ("paused", "finished") if lesson.single_step else ("finished",)
        if bench.files or any(getattr(bench.settings, n) != v for n, v in self._expected.items()):
            self.leave()
        elif not self.finding and bench.phase in ends and bench.run:
            bench.lesson_runs += (bench.run,)
            if len(bench.lesson_runs) == len(lesson.runs):
                self.finding = lesson.finding(bench.lesson_runs)
                return lesson.view
            self._start(len(bench.lesson_runs))
        return ""

    def _settings(self, position: int) -> dict[str, Any]:
        return {**self._bench.settings.defaults(), **LESSONS[self.key].runs[position]}

    def _start(self, position: int) -> None:
        """Runs on the same data share the truth that was grown for the first."""
        self._expected = self._settings(position)
        self._bench.settings.param.update(self._expected)
        self._bench.start(LESSONS[self.key].single_step)
