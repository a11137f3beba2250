"""Growth from 0 to T, the truth beside the reconstruction, and the adjoint on its way back."""

from functools import partial
from typing import Any

import numpy as np
import panel as pn

from dashboards.parts.browser import Slider
from dashboards.parts.controls import widget
from dashboards.parts.curves import Curve, Curves
from dashboards.parts.maps import Map
from dashboards.parts.style import BLUE, ORANGE, pane
from dashboards.views import View
from dashboards.work.solves import FRAMES, TimeCourse, compute_time_course

_JOB = "time course"
_FIELDS = {
    "Tumour φ": "phi",
    "Nutrient σ (g/L)": "sigma",
    "Tissue PSA p (ng/mL/cc)": "p",
    "Adjoint q, backwards": "q",
}


class TimeView(View):
    def build(self) -> None:
        self._field = widget(pn.widgets.Select, label="Field", options=_FIELDS)
        self._field.css_classes = ["compact"]
        self._time = widget(Slider, label="Time", end=FRAMES - 1)
        self._field.param.watch(self.controls.guarded(self._choose_field), "value")
        self.controls.redraw_on_change(self._time)
        self._true = Map("true_growth", self.viewport)
        self._found = Map("found_growth", self.viewport)
        self._curves = {name: Curves(name, "day", whole=False) for name in ("area", "psa")}
        self._iterate_shown: int | None = None
        self.slots = {
            "time_field": self._field,
            "time_tools": self._time,
            "true_growth": pane(self._true.figure),
            "found_growth": pane(self._found.figure),
            **{name: pane(curves.figure) for name, curves in self._curves.items()},
        }

    def refresh(self) -> None:
        workspace = self.workspace
        # A running reconstruction changes too fast to grow each iterate: keep the last.
        kept = self.jobs.get(_JOB) and self._iterate_shown is not None
        subject = workspace.data, workspace.run, workspace.shown
        if not (kept and workspace.phase == "running") and self.changed("subject", *subject):
            self._compute()
        course = self.jobs.result(_JOB) or TimeCourse()
        if self.changed("curves", course.true, course.found):
            styles: Any = (course.found, BLUE, False), (course.true, ORANGE, True)
            for name, curves in self._curves.items():
                factor = workspace.domain.size_factor
                lines = [Curve(g.times, factor * getattr(g, name), *s) for g, *s in styles if g]
                curves.show(lines, x_end=self.settings.days)
        state = self._field.value, self._time.value, self.bridge.theme, workspace.scene is None
        if self.changed("frame", *course, workspace.data, self._iterate_shown, state):
            self._draw(course, self._field.value, self._time.value)

    def _compute(self) -> None:
        workspace, run = self.workspace, self.workspace.run
        self.jobs.drop(_JOB)
        self._iterate_shown = shown = workspace.shown
        if workspace.data is not None:
            initial = run.maps(shown)["phi_0"] if run and shown is not None else None
            problem, coupling = workspace.problem(), run.experiment.coupling if run else 1.0
            work = partial(compute_time_course, problem=problem, initial=initial, coupling=coupling)
            self.jobs.start(_JOB, work, problem)

    def _draw(self, course: TimeCourse, field: str, frame: int) -> None:
        day = self.settings.days * frame / (FRAMES - 1)
        self._time.text = f"day {day:.4g} of {self.settings.days:g}"
        for curves in self._curves.values():
            curves.mark(day)
        name = "phi" if field == "q" else field
        stacks = [getattr(growth, name) for growth in (course.true, course.found) if growth]
        low, high = 0.0, 1.0
        if name != "phi" and stacks:
            low, high = float(min(map(np.min, stacks))), float(max(map(np.max, stacks))) + 1e-6
        scene = self.workspace.scene
        measured = scene.measurement if scene and "measurement" in self.workspace.files else None
        reference = course.true.phi[frame] if course.true else measured

        if course.true:
            self._true.show(getattr(course.true, name)[frame], low, high)
        else:
            self._true.show(measured)
        if field == "q":
            q = None if course.adjoint is None else course.adjoint[frame]
            self._found.show_signed(q, self.bridge.theme)
        else:
            self._found.show(
                getattr(course.found, name)[frame] if course.found else None, low, high
            )
        self._true.outline("reference", reference)
        self._found.outline("reference", reference if course.found else None)

        left = "<b>Truth</b>" if measured is None else "<b>Measurement</b> at time T"
        right = "<b>Reconstruction</b>: none yet"
        if self._iterate_shown is not None:
            what = "Adjoint q" if field == "q" else "Reconstruction"
            right = f"<b>{what}</b> of iterate {self._iterate_shown}"
        self.write(true_title=left, found_title=right)

    def _choose_field(self, _event: object) -> None:
        backwards = self._field.value == "q"
        self._time.param.update(
            backwards=backwards, value=FRAMES - 1 if backwards else self._time.value
        )
