"""Tune the initial guess by hand, and map the misfit around it."""

from functools import partial
from typing import Any

import panel as pn

from dashboards.parts.controls import figures, number, widget
from dashboards.parts.drawing import Drawing, circle_within
from dashboards.parts.maps import Map
from dashboards.parts.misfit_plot import MisfitPlot
from dashboards.settings import NO_SHAPE
from dashboards.views import View
from dashboards.work.live_preview import guess_preview
from dashboards.work.misfit_map import PAIRS, POINTS, MisfitMap, map_misfit
from recon_core import InputError
from recon_core.model import Ellipse, Shape

_ABOUT_THE_MAP = (
    "Each point of this map is an elliptical guess, grown to time T and compared with the "
    "measurement. Along a valley, many origins fit about equally."
)


class GuessView(View):
    def build(self) -> None:
        controls = self.controls
        self._map = Map("guess", self.viewport)
        self._drawing = Drawing(
            self._map, "guess_map", controls, self._store, subject="guess", live=True
        )
        self._preview, self._suggestion = guess_preview(self.workspace), NO_SHAPE
        self._pair = widget(pn.widgets.Select, label="Vary", options=PAIRS, css_classes=["compact"])
        self._misfit_plot = MisfitPlot("misfit_map", self.viewport, controls.guarded(self._store))
        controls.on_press("map_misfit", self._map_misfit)
        controls.on_press("best", self._take_best)
        self.slots = {
            "guess_map": self._map.figure,
            "guess_tools": self._drawing.editor,
            "misfit_map_tools": self._pair,
            "misfit_map": self._misfit_plot.figure,
        }

    @property
    def _shape(self) -> Shape:
        return self._suggestion if self.workspace.data.guess is None else self.settings.guess

    def refresh(self) -> None:
        workspace, scene = self.workspace, self.workspace.scene
        if self.changed("data", workspace.data.experiment, scene is None):
            self._map.show(scene.measurement if scene else None)
            self._suggestion = self._circle()
        self._drawing.show(self._shape, self.viewport, pace=self._preview.pace)
        self._show_growth()
        grid = self.jobs.result("misfit_map")
        if self.changed("misfit_map", grid):
            self._misfit_plot.show(grid)
        if self.changed("cross", grid, self._shape):
            self._misfit_plot.point_at(self._ellipse())
        self.bridge.update("enabled", best=grid is not None)
        self.bridge.update("flags", misfit_map=grid is not None)
        self.write(
            misfit_map_advice=f"{grid.grown} of {POINTS**2} guesses grown, at the dots. "
            "Dark is a low misfit, and the cross is your guess. <b>Click the map to move it.</b>"
            if grid
            else _ABOUT_THE_MAP
        )

    def _show_growth(self) -> None:
        workspace = self.workspace
        guess = self._shape if workspace.data.guess is None else workspace.data.guess
        drawn = isinstance(guess, Shape)
        ready = workspace.scene is not None and (not isinstance(guess, Shape) or bool(guess.foci))
        self._preview.follow(guess if ready else None)
        grown = self._preview.latest
        lagging = ready and (grown is None or grown.subject is not guess)
        trial = grown.outcome if grown else None
        if self.changed("grown", trial):
            self._map.outline("found", trial.phi_T if trial else None)
        if self.changed("grown from", trial, lagging):
            self._map.outline(
                "reference", trial.phi_0 if trial and (lagging or not drawn) else None
            )
        factor, unit = workspace.domain.square_unit
        values = {f"Misfit J ({unit})": "–", "Dice with the measurement": "–"}
        if trial:
            values = dict(
                zip(values, (number(factor * trial.misfit), f"{trial.dice:.3f}"), strict=True)
            )
        if lagging and not self._preview.busy:
            words = '<span class="warning">This guess was not grown. Move it to try again.</span>'
        elif lagging and trial:
            words = '<span class="warning">Catching up:</span> these are for the dashed guess.'
        elif lagging or (workspace.scene is None and self.jobs.active("problem")):
            words = "Growing…"
        elif workspace.data.guess is not None:
            words = "Runs start from this guess."
        elif self._shape.foci:
            words = "This circle is only a suggestion. Move it, and runs will start from it."
        else:
            words = "Draw a guess. Without one, the method finds its own start."
        self.bridge.update("flags", lagging=lagging)
        self.write(guess_score=f"{figures(values)}<small>{words}</small>")

    def _circle(self) -> Shape:
        scene = self.workspace.scene
        return circle_within(scene.measurement, self.workspace.domain) if scene else NO_SHAPE

    def _ellipse(self) -> Ellipse | None:
        return next((focus for focus in self._shape.foci if isinstance(focus, Ellipse)), None)

    def _store(self, shape: Shape) -> None:
        self._suggestion = NO_SHAPE
        self.workspace.use_guess(shape)

    def _map_misfit(self) -> None:
        problem, shape = self.workspace.data.problem(), self._shape
        ellipse: Any = self._ellipse()
        if ellipse is None:
            shape = self._circle()
            if not shape.foci:
                raise InputError("The map varies an ellipse. Draw one with the Ellipse tool.")
            ellipse = shape.foci[0]
        grid = MisfitMap.around(shape, ellipse, self._pair.value)
        self.jobs.start("misfit_map", partial(map_misfit, problem=problem, grid=grid), problem)

    def _take_best(self) -> None:
        grid = self.jobs.result("misfit_map")
        if grid:
            self._store(grid.best())
