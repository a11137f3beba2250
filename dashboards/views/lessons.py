"""The list of lessons."""

from functools import partial

from dashboards.lessons import LESSONS
from dashboards.parts.controls import column, row, text
from dashboards.views import Desk, View


class LessonsView(View):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        lines = (
            row(
                self.controls.button(lesson.title, partial(self._begin, key), width=250),
                text(lesson.question),
                align="center",
                gap="16px",
            )
            for key, lesson in LESSONS.items()
        )
        self.slots = {"lesson_list": column(*lines, gap="14px")}

    def _begin(self, key: str) -> None:
        self.desk.tutor.begin(key)
        self.desk.bridge.view = "reconstruct"
