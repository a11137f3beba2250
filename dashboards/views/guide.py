"""The strip that leads from an opened lesion to its first reconstruction."""

from functools import partial

from dashboards.parts.controls import wrapping_row
from dashboards.views import View
from dashboards.work.guide import STEPS

_WORDS = {
    "organ": "Its edge becomes a wall that nothing crosses. Open or drop its mask, or draw it.",
    "mri": "The maps will lie over it. Open or drop the image that the lesion was outlined on.",
    "speed": "One scan cannot tell the speed, so these only illustrate. Put in your own, or add "
    "an earlier scan in the Time tab.",
}
_DRAWING = "Trace the gland's edge on the first map, around the lesion. Then press Next."


class GuideView(View):
    def build(self) -> None:
        guide, controls = self.opening.guide, self.controls
        controls.on_press("next", guide.advance)
        controls.on_press("end_guide", guide.end)
        controls.on_press("draw_gland", self._draw)
        for step in STEPS:
            controls.on_press(f"to_{step}", partial(guide.go_to, step))
        names = ("doubling_days", "doubling_low", "doubling_high", "days")
        fields = (controls.setting(name, description=None, width=126) for name in names)
        self.slots = {"guide_fields": wrapping_row(*fields)}

    def refresh(self) -> None:
        step = self.opening.guide.step
        if not step:
            return
        drawing = self.opening.guide.drawing_wall and step == "organ"
        given = step in self.workspace.files or (step == "organ" and self.settings.organ.foci)
        words = _DRAWING if drawing else _WORDS[step]
        self.write(
            guide_words=words.replace(", or draw it", "") if self.workspace.files.in_3d else words,
            next="Next" if given else "Skip",
        )

    def _draw(self) -> None:
        self.opening.guide.drawing_wall, self.bridge.view = True, "reconstruct"
        self.viewport.show_patch()
