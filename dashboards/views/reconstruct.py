"""The four maps of the run, and the tools that draw the tumour."""

from typing import Any

import numpy as np

from dashboards.parts.drawing import Drawing
from dashboards.parts.maps import Map
from dashboards.parts.style import pane
from dashboards.views import View
from recon_core.inverse.iterate import MAPS
from recon_core.model import Shape, draw


class ReconstructView(View):
    def build(self) -> None:
        self._maps = maps = {name: Map(name, self.viewport) for name in MAPS}
        self._drawing = Drawing(
            maps["phi_0"], "phi_0", self.controls, self._store, subject="tumour"
        )
        self.slots = {name: pane(each.figure) for name, each in maps.items()}
        self.slots["tumour_tools"] = self._drawing.editor

    def refresh(self) -> None:
        workspace = self.workspace
        from_file = "measurement" in workspace.files or "truth" in workspace.files
        locked = "Close the file to draw a tumour." if from_file else ""
        self._drawing.show(
            self.settings.tumour, self.viewport, quiet=bool(workspace.run), locked=locked
        )
        shown = workspace.data, workspace.scene, workspace.run, workspace.shown
        if self.changed("maps", *shown, self.bridge.theme):
            self._draw_maps()

    def _draw_maps(self) -> None:
        workspace, scene, maps = self.workspace, self.workspace.scene, self._maps
        truth = scene.truth_0 if scene else self._picture("truth")
        measured = scene.measurement if scene else self._picture("measurement")
        pictures: dict[str, Any] = {"phi_0": truth, "phi_T": measured}
        if iterating := workspace.run and workspace.shown is not None:
            pictures = workspace.run.maps(workspace.shown)
        # With no truth, the origin is seen inside the tumour that it grew into.
        for time, reference in (("0", measured if truth is None else truth), ("T", measured)):
            phi, q = maps[f"phi_{time}"], maps[f"q_{time}"]
            phi.show(pictures[f"phi_{time}"])
            q.show_signed(pictures.get(f"q_{time}"), self.bridge.theme)
            if self.changed(f"outline {time}", reference, bool(iterating)):
                phi.outline("reference", reference)
                q.outline("reference", reference if iterating else None)

    def _picture(self, role: str) -> np.ndarray | None:
        """What can be shown before the solver has seen the data."""
        tumour = getattr(self.workspace.data, role, None)
        return draw(tumour, self.workspace.domain, 256) if isinstance(tumour, Shape) else tumour

    def _store(self, shape: Shape) -> None:
        self.opening.set_aside()
        self.settings.tumour = shape
