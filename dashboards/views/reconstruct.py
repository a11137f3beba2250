"""The four maps of the run, and the tools that draw the tumour."""

import math
from typing import Any

import numpy as np

from dashboards.parts.drawing import Drawing
from dashboards.parts.maps import Map
from dashboards.parts.style import FOUND, line_key
from dashboards.views import View
from recon_core.inverse.iterate import MAPS
from recon_core.model import Shape, draw
from recon_core.model.drawing import WALL
from recon_core.results import past
from recon_core.results.past import Dash


class ReconstructView(View):
    def build(self) -> None:
        maps = {name: Map(name, self.viewport) for name in MAPS}
        self._maps = {name: [each] for name, each in maps.items()}
        self._drawing = Drawing(
            maps["phi_0"], "phi_0", self.controls, self._store, subject="tumour"
        )
        self.slots = {name: each.figure for name, each in maps.items()}
        self.slots["tumour_tools"] = self._drawing.editor

    def refresh(self) -> None:
        workspace = self.workspace
        from_file = workspace.files.main is not None
        locked = "Close the file to draw a tumour." if from_file else ""
        subject, shape = "tumour", self.settings.tumour
        on_wall = self.opening.guide.drawing_wall
        if on_wall:
            subject, shape = "wall", self.settings.organ
            locked = "The wall comes from a file." if "organ" in workspace.files else ""
        quiet = bool(workspace.runner.run) and not on_wall
        self._drawing.show(shape, self.viewport, subject=subject, quiet=quiet, locked=locked)
        shown = (
            workspace.data.experiment,
            workspace.scene,
            workspace.runner.run,
            workspace.runner.shown,
        )
        if self.changed("maps", *shown, self.bridge.theme):
            self._draw_maps()
            self._draw_past()

    @property
    def _measured(self) -> np.ndarray | None:
        scene = self.workspace.scene
        return scene.measurement if scene else self._picture("measurement")

    def _draw_maps(self) -> dict[str, Any]:
        """Returns the pictures."""
        workspace, scene, measured = self.workspace, self.workspace.scene, self._measured
        truth = scene.truth_0 if scene else self._picture("truth")
        pictures: dict[str, Any] = {"phi_0": truth, "phi_T": measured}
        run, shown = workspace.runner.run, workspace.runner.shown
        iterating, may_be_faint = shown is not None, not self.settings.parameters().has_sharp_front
        if run and shown is not None:
            pictures = run.maps(shown)
        # With no truth, the origin is seen inside the tumour that it grew into.
        for time, reference in (("0", measured if truth is None else truth), ("T", measured)):
            outdated = self.changed(f"outline {time}", reference, iterating)
            for phi, q in zip(self._maps[f"phi_{time}"], self._maps[f"q_{time}"], strict=True):
                phi.show_tumour(pictures[f"phi_{time}"], may_be_faint)
                q.show_signed(pictures.get(f"q_{time}"), self.bridge.theme)
                if outdated:
                    phi.outline("reference", reference)
                    q.outline("reference", reference if iterating else None)
        return pictures

    def _draw_past(self) -> None:
        run, domain = self.workspace.runner.run, self.workspace.domain
        years, speeds, band = [], [], []
        if run and run.finished and run.last and self.workspace.runner.shown == len(run) - 1:
            band = past.resolution_band(run)
            if domain.time_scale not in (1, math.inf):
                origin = past.DatedOutline(
                    past.time_before(run.experiment.days), run.outlined(run.last.phi_0), FOUND, 0
                )
                years, speeds = [*past.earlier_years(run), origin], past.other_speeds(run)
        for name, outlines in (("phi_T", years), ("phi_0", band + speeds)):
            for each in self._maps[name]:
                each.show_past(outlines)
        keys = [_key(WALL, "wall")] if domain.organ else []
        for speed in speeds:
            title = f"{speed.title}: none" if speed.phi is None else speed.title
            keys.append(_key(speed.colour, title, speed.dash))
        if years:
            keys.append("<b>On φ<sub>T</sub></b>")
            keys += [_key(each.colour, each.title, each.dash) for each in years]
        self.write(map_keys="".join(keys))

    def _picture(self, role: str) -> np.ndarray | None:
        """What can be shown before the solver has seen the data."""
        tumour = getattr(self.workspace.data.experiment, role, None)
        return (
            draw(tumour, self.workspace.domain, 256 if tumour.dimensions == 2 else 64)
            if isinstance(tumour, Shape)
            else tumour
        )

    def _store(self, shape: Shape) -> None:
        self.opening.set_aside()
        setattr(self.settings, "organ" if self.opening.guide.drawing_wall else "tumour", shape)


def _key(colour: str, title: str, dash: Dash = ()) -> str:
    return f'<span class="legend">{line_key(colour, dash, is_edged=True)}{title}</span>'
