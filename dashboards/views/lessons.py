"""The list of lessons."""

from functools import partial

import panel as pn

from dashboards.lessons import PAPER_EXPERIMENTS, TOPICS, Lesson
from dashboards.parts.controls import column, text, widget
from dashboards.views import View


class LessonsView(View):
    def build(self) -> None:
        topics = (
            _line(self._button(key, lesson), text(lesson.question, styles={"flex": "1 1 230px"}))
            for key, lesson in TOPICS.items()
        )
        buttons = [self._button(key, lesson) for key, lesson in PAPER_EXPERIMENTS.items()]
        self.slots = {
            "lesson_list": column(*topics, gap="14px"),
            "paper_list": column(*map(_line, buttons[::2], buttons[1::2]), gap="14px"),
        }

    def _button(self, key: str, lesson: Lesson) -> pn.widgets.Button:
        begin = partial(self._begin, key)
        return self.controls.button(lesson.title, begin, styles={"width": "18.5em"})

    def _begin(self, key: str) -> None:
        self.opening.set_aside()
        self.opening.guide.end()
        self.lessons.begin(key)
        self.bridge.view = "reconstruct"


def _line(*items: object) -> pn.FlexBox:
    return widget(pn.FlexBox, objects=list(items), gap="4px 12px", align_items="center")
