"""Runs a lesson on a workspace."""

from typing import Any

from dashboards.lessons import LESSONS, Lesson
from dashboards.work.examples import example_files
from dashboards.work.files import NO_FILES
from dashboards.work.workspace import Workspace


class LessonRunner:
    """Takes one visitor through a lesson's runs. Changing a setting ends the lesson."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.key = self.finding = ""
        self._expected: dict[str, Any] = {}
        self._files = NO_FILES

    @property
    def lesson(self) -> Lesson | None:
        return LESSONS.get(self.key)

    def begin(self, key: str) -> None:
        self.key, self.finding = key, ""
        self._files = example_files() if LESSONS[key].on_example else NO_FILES
        self._workspace.use(self._files, **self._settings(0))
        self._start(0)
        self._workspace.kept.of_lesson = ()

    def leave(self) -> None:
        self.key, self.finding, self._workspace.kept.of_lesson = "", "", ()

    def advance(self) -> str:
        """Start the next run if it is time. Returns the view to show, if any."""
        workspace, lesson = self._workspace, self.lesson
        if lesson is None:
            return ""
        ends = ("paused", "finished") if lesson.single_step else ("finished",)
        changed = any(getattr(workspace.settings, n) != v for n, v in self._expected.items())
        other_files = any(
            workspace.files.get(role) is not self._files.get(role)
            for role in {*workspace.files, *self._files} - {"mri"}
        )
        if other_files or changed:
            self.leave()
        elif not self.finding and workspace.runner.phase in ends and workspace.runner.run:
            workspace.kept.of_lesson += (workspace.runner.run,)
            if len(workspace.kept.of_lesson) == len(lesson.runs):
                self.finding = lesson.finding(workspace.kept.of_lesson)
                return lesson.view
            self._start(len(workspace.kept.of_lesson))
        return ""

    def _settings(self, position: int) -> dict[str, Any]:
        return {**self._workspace.settings.afresh(), **LESSONS[self.key].runs[position]}

    def _start(self, position: int) -> None:
        """Runs on the same data share the truth that was grown for the first."""
        self._expected = self._settings(position)
        self._workspace.settings.param.update(self._expected)
        self._workspace.runner.start(LESSONS[self.key].single_step)
