"""Tune the initial guess by hand, and map the misfit around it."""

from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
import panel as pn

from dashboards.parts.charts import Chart
from dashboards.parts.controls import figures, row, text, widget
from dashboards.parts.drawing import Drawing, circle_within
from dashboards.parts.maps import Map
from dashboards.parts.style import BORDERS, COLOUR_BAR, GUESS, pane
from dashboards.settings import NO_SHAPE
from dashboards.views import Desk, View
from dashboards.work import solves
from dashboards.work.valley import PAIRS, POINTS, Valley, survey
from recon_core.errors import InputError
from recon_core.shapes import Ellipse, Shape

_AXES = {"a": "half-width", "b": "half-height", "x": "centre x", "y": "centre y", "angle": "angle"}


class GuessView(View):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        controls = self.controls
        self._map = Map("guess", self.viewport)
        self._drawing = Drawing(self._map, controls, self._store, subject="guess", live=True)
        self._suggestion = NO_SHAPE
        self._trial: Any = None
        self._score, self._advice = text(), text()
        self._pair = widget(pn.widgets.Select, label="Vary", options=PAIRS, width=150)
        self._pair.css_classes = ["compact"]
        self._best = controls.button("Take the best", self._take_best)
        survey_button = controls.button("Map the misfit", self._survey)
        self._best.css_classes = survey_button.css_classes = ["compact"]
        self._chart = Chart(
            "valley",
            self._draw_valley,
            "Press Map the misfit.",
            0,
            controls.guarded(self._take),
            **BORDERS,
        )
        self.slots = {
            "guess_tools": self._drawing.editor,
            "guess_map": pane(self._map.figure),
            "guess_score": self._score,
            "valley_tools": row(self._pair, survey_button, self._best),
            "valley": self._chart.pane,
            "valley_advice": self._advice,
        }

    @property
    def _shape(self) -> Shape:
        return self._suggestion if self.bench.guess is None else self.settings.guess

    def refresh(self) -> None:
        bench, scene = self.bench, self.bench.scene
        if self.changed("data", bench.data, scene is None):
            self._map.show(scene.measurement if scene else None)
            self._suggestion = (
                circle_within(scene.measurement, self.settings.side) if scene else NO_SHAPE
            )
            self._trial = None
        self._drawing.show(self._shape, self.viewport)
        tumour = self._shape if bench.guess is None else bench.guess
        if self.changed("guess", tumour, bench.data, scene is None):
            self._map.outline("reference", None if isinstance(tumour, Shape) else tumour)
            bench.jobs.drop("trial")
            if scene and (not isinstance(tumour, Shape) or tumour.foci):
                problem = bench.problem()
                work = partial(solves.try_guess, problem=problem, guess=tumour)
                bench.jobs.start("trial", work, after=problem)
        if not (stale := bench.jobs.active("trial")):
            self._trial = bench.jobs.result("trial")
        if self.changed("trial", self._trial):
            self._map.outline("found", self._trial.phi_T if self._trial else None)
        self._show_score(stale)
        valley = bench.jobs.result("valley")
        if self._chart.rested and self.changed("valley", valley, self._shape):
            self._chart.show(valley)
            self._best.disabled = valley is None
            self._advice.object = (
                f"<p>{valley.grown} of {POINTS**2} guesses grown. Dark is a low misfit, and the "
                "cross is your guess. <b>Click the map to move it.</b></p>"
                if valley
                else "<p>Each point of this map is an elliptical guess, grown to time T and "
                "compared with the measurement. Along a valley, many origins fit about equally.</p>"
            )

    def _show_score(self, stale: bool) -> None:
        trial = self._trial
        values = {"Misfit J (µm²)": "–", "Dice with the measurement": "–"}
        if trial:
            values = dict(zip(values, (f"{trial.misfit:,.0f}", f"{trial.dice:.3f}"), strict=True))
        if stale:
            words = "Growing the guess…"
        elif self.bench.guess is not None:
            words = "Runs start from this guess."
        elif self._shape.foci:
            words = "This circle is only a suggestion. Move it, and runs will start from it."
        else:
            words = "Draw a guess. Without one, the method finds its own start."
        self._score.object = f"{figures(values)}<small>{words}</small>"

    def _unit(self, name: str) -> float:
        return 1.0 if name == "angle" else self.viewport.unit

    def _draw_valley(self, valley: Valley) -> Any:
        names, heights = valley.names, np.log10(np.maximum(valley.filled(), 1e-3))
        axes = valley.across * self._unit(names[0]), valley.up * self._unit(names[1])
        image = hv.Image((*axes, heights), ["across", "up"], "misfit", rtol=0.01).opts(
            cmap="cividis",
            clim=(heights.min(), heights.max() + 0.01),
            colorbar=True,
            colorbar_opts=dict(COLOUR_BAR),
            clabel="",
        )
        marks = []
        if ellipse := self._ellipse():
            place = [getattr(ellipse, name) * self._unit(name) for name in names]
            if all(axis[0] <= at <= axis[-1] for at, axis in zip(place, axes, strict=True)):
                marks = [place]
        cross = hv.Points(marks, ["across", "up"])
        labels = [f"{_AXES[n]} ({'°' if n == 'angle' else self.viewport.unit_name})" for n in names]
        overlay = image * cross.opts(marker="x", size=14, line_width=3, color=GUESS)
        return overlay.opts(xlabel=labels[0], ylabel=labels[1])

    def _ellipse(self) -> Ellipse | None:
        return next((focus for focus in self._shape.foci if isinstance(focus, Ellipse)), None)

    def _store(self, shape: Shape) -> None:
        self._suggestion = NO_SHAPE
        self.bench.use_guess(shape)

    def _survey(self) -> None:
        problem, shape, scene = self.bench.problem(), self._shape, self.bench.scene
        ellipse: Any = self._ellipse()
        if ellipse is None:
            shape = circle_within(scene.measurement, self.settings.side) if scene else NO_SHAPE
            if not shape.foci:
                raise InputError("The map varies an ellipse. Draw one with the Ellipse tool.")
            ellipse = shape.foci[0]
        valley = Valley.around(shape, ellipse, self._pair.value)
        self.bench.jobs.start("valley", partial(survey, problem=problem, valley=valley), problem)

    def _take(self, across: float, up: float) -> None:
        if valley := self.bench.jobs.result("valley"):
            first, second = map(self._unit, valley.names)
            self._store(valley.guess_at(across / first, up / second))

    def _take_best(self) -> None:
        if valley := self.bench.jobs.result("valley"):
            self._store(valley.best())
