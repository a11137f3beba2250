"""Tune the initial guess by hand, and map the misfit around it."""

from functools import partial
from typing import Any

import panel as pn

from dashboards.parts.controls import figures, widget
from dashboards.parts.drawing import Drawing, circle_within
from dashboards.parts.maps import Map
from dashboards.parts.style import pane
from dashboards.parts.valley import ValleyMap
from dashboards.settings import NO_SHAPE
from dashboards.views import Desk, View
from dashboards.work.following import Follower
from dashboards.work.valley import PAIRS, POINTS, Valley, survey
from recon_core.errors import InputError
from recon_core.shapes import Ellipse, Shape

_ABOUT_THE_MAP = (
    "Each point of this map is an elliptical guess, grown to time T and compared with the "
    "measurement. Along a valley, many origins fit about equally."
)


class GuessView(View):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        controls = self.controls
        self._map = Map("guess", self.viewport)
        self._drawing = Drawing(
            self._map, "guess_map", controls, self._store, subject="guess", live=True
        )
        self._follower, self._suggestion = Follower(self.bench), NO_SHAPE
        self._pair = widget(pn.widgets.Select, label="Vary", options=PAIRS, css_classes=["compact"])
        self._valley = ValleyMap("valley", self.viewport, controls.guarded(self._store))
        controls.on_press("survey", self._survey)
        controls.on_press("best", self._take_best)
        self.slots = {
            "guess_map": pane(self._map.figure),
            "guess_tools": self._drawing.editor,
            "valley_tools": self._pair,
            "valley": pane(self._valley.figure),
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
        self._drawing.show(self._shape, self.viewport, pace=self._follower.pace)
        self._show_growth()
        valley = bench.jobs.result("valley")
        if self.changed("valley", valley):
            self._valley.show(valley)
        if self.changed("cross", valley, self._shape):
            self._valley.point_at(self._ellipse())
        self.desk.bridge.update("enabled", best=valley is not None)
        self.desk.bridge.update("flags", valley=valley is not None)
        self.write(
            valley_advice=f"{valley.grown} of {POINTS**2} guesses grown, at the dots. Dark is a "
            "low misfit, and the cross is your guess. <b>Click the map to move it.</b>"
            if valley
            else _ABOUT_THE_MAP
        )

    def _show_growth(self) -> None:
        bench = self.bench
        guess = self._shape if bench.guess is None else bench.guess
        drawn = isinstance(guess, Shape)
        ready = bench.scene is not None and (not isinstance(guess, Shape) or bool(guess.foci))
        self._follower.follow(guess if ready else None)
        grown = self._follower.grown
        lagging = ready and (grown is None or grown.guess is not guess)
        trial = grown.trial if grown else None
        if self.changed("grown", trial):
            self._map.outline("found", trial.phi_T if trial else None)
        if self.changed("grown from", trial, lagging):
            self._map.outline(
                "reference", trial.phi_0 if trial and (lagging or not drawn) else None
            )
        values = {"Misfit J (µm²)": "–", "Dice with the measurement": "–"}
        if trial:
            values = dict(zip(values, (f"{trial.misfit:,.0f}", f"{trial.dice:.3f}"), strict=True))
        if lagging and not self._follower.busy:
            words = '<span class="warning">This guess was not grown. Move it to try again.</span>'
        elif lagging and trial:
            words = '<span class="warning">Catching up:</span> these are for the dashed guess.'
        elif lagging or (bench.scene is None and bench.jobs.active("problem")):
            words = "Growing…"
        elif bench.guess is not None:
            words = "Runs start from this guess."
        elif self._shape.foci:
            words = "This circle is only a suggestion. Move it, and runs will start from it."
        else:
            words = "Draw a guess. Without one, the method finds its own start."
        self.desk.bridge.update("flags", lagging=lagging)
        self.write(guess_score=f"{figures(values)}<small>{words}</small>")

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

    def _take_best(self) -> None:
        if valley := self.bench.jobs.result("valley"):
            self._store(valley.best())
