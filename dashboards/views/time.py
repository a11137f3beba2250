"""Growth from 0 to T, the truth beside the reconstruction, and the adjoint on its way back."""

from functools import partial

import numpy as np
import panel as pn

from dashboards.parts.browser import Slider
from dashboards.parts.controls import widget
from dashboards.parts.curves import Curve, Curves
from dashboards.parts.maps import Map
from dashboards.parts.style import BLUE, ORANGE, pane
from dashboards.views import Desk, View
from dashboards.work.solves import FRAMES, Film, shoot_film

_FIELDS = {
    "Tumour φ": "phi",
    "Nutrient σ (g/L)": "sigma",
    "Tissue PSA p (ng/mL/cc)": "p",
    "Adjoint q, backwards": "q",
}


class TimeView(View):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        self._field = widget(pn.widgets.Select, label="Field", options=_FIELDS)
        self._field.css_classes = ["compact"]
        self._time = widget(Slider, label="Time", end=FRAMES - 1)
        self._field.param.watch(self.controls.guarded(self._choose_field), "value")
        self._time.param.watch(self.controls.guarded(lambda _event: None), "value")
        self._true, self._found = (
            Map("true_growth", self.viewport),
            Map("found_growth", self.viewport),
        )
        self._curves = {name: Curves(name, "day", whole=False) for name in ("area", "psa")}
        self._filmed: int | None = None
        self.slots = {
            "time_field": self._field,
            "time_tools": self._time,
            "true_growth": pane(self._true.figure),
            "found_growth": pane(self._found.figure),
            **{name: pane(curves.figure) for name, curves in self._curves.items()},
        }

    def refresh(self) -> None:
        bench = self.bench
        # A running reconstruction changes too fast to film each iterate: keep the film there is.
        running = bench.phase == "running" and bench.jobs.get("film") and self._filmed is not None
        if not running and self.changed("subject", bench.data, bench.run, bench.shown):
            self._shoot()
        film = bench.jobs.result("film") or Film()
        if self.changed("film", film.true, film.found):
            for name, curves in self._curves.items():
                curves.show(
                    [
                        Curve(growth.times, getattr(growth, name) * bench.scale**2, *style)
                        for growth, *style in ((film.found, BLUE), (film.true, ORANGE, True))
                        if growth
                    ],
                    x_end=self.settings.days,
                )
        state = self._field.value, self._time.value, self.desk.bridge.theme, bench.scene is None
        if self.changed("frame", *film, bench.data, self._filmed, state):
            self._draw(film, self._field.value, self._time.value)

    def _shoot(self) -> None:
        bench = self.bench
        bench.jobs.drop("film")
        self._filmed = shown = bench.shown
        if bench.data is not None:
            initial = bench.run.maps(shown)["phi_0"] if bench.run and shown is not None else None
            problem = bench.problem()
            coupling = bench.run.experiment.coupling if bench.run else 1.0
            work = partial(shoot_film, problem=problem, initial=initial, coupling=coupling)
            bench.jobs.start("film", work, problem)

    def _draw(self, film: Film, field: str, frame: int) -> None:
        day = self.settings.days * frame / (FRAMES - 1)
        self._time.text = f"day {day:.4g} of {self.settings.days:g}"
        for curves in self._curves.values():
            curves.mark(day)
        name = "phi" if field == "q" else field
        stacks = [getattr(growth, name) for growth in (film.true, film.found) if growth]
        low, high = 0.0, 1.0
        if name != "phi" and stacks:
            low, high = float(min(map(np.min, stacks))), float(max(map(np.max, stacks))) + 1e-6
        scene = self.bench.scene
        measured = scene.measurement if scene and "measurement" in self.bench.files else None
        reference = film.true.phi[frame] if film.true else measured

        if film.true:
            self._true.show(getattr(film.true, name)[frame], low, high)
        else:
            self._true.show(measured)
        if field == "q":
            q = None if film.adjoint is None else film.adjoint[frame]
            self._found.show_signed(q, self.desk.bridge.theme)
        else:
            self._found.show(getattr(film.found, name)[frame] if film.found else None, low, high)
        self._true.outline("reference", reference)
        self._found.outline("reference", reference if film.found else None)

        left = "<b>Truth</b>" if measured is None else "<b>Measurement</b> at time T"
        right = "<b>Reconstruction</b>: none yet"
        if self._filmed is not None:
            what = "Adjoint q" if field == "q" else "Reconstruction"
            right = f"<b>{what}</b> of iterate {self._filmed}"
        self.write(true_title=left, found_title=right)

    def _choose_field(self, _event: object) -> None:
        backwards = self._field.value == "q"
        self._time.param.update(
            backwards=backwards, value=FRAMES - 1 if backwards else self._time.value
        )
