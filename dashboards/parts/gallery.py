"""A small map of each of several runs, side by side."""

from collections.abc import Mapping

import numpy as np
import panel as pn

from dashboards.parts.controls import text, widget
from dashboards.parts.maps import Map, Viewport
from dashboards.parts.style import BORDERS
from recon_core import Run

PICTURES = {"Origin φ₀": "phi_0", "First adjoint q₀": "q_0"}
_NARROWEST = 500.0


class _Tile:
    def __init__(self, name: str, touch: bool) -> None:
        self.viewport, self.caption = (
            Viewport(touch),
            text(height=20, styles={"overflow": "visible"}),
        )
        self.map = Map(name, self.viewport)
        self.map.figure.axis.visible = False
        self.map.figure.update(min_border_left=0, min_border_top=6, min_border_bottom=6)
        width = f"calc(var(--tile) + {BORDERS['min_border_right']}px)"
        size = {"flex": "none", "width": width, "height": "calc(var(--tile) + 32px)"}
        plot = pn.pane.Bokeh(self.map.figure, sizing_mode="stretch_both", margin=0)
        self.pane = pn.Column(self.caption, plot, margin=0, styles=size)


class Gallery:
    def __init__(self, touch: bool) -> None:
        self._touch = touch
        self._tiles: list[_Tile] = []
        self.pane = widget(pn.FlexBox, gap="4px 16px")

    def show(self, runs: Mapping[str, Run], picture: str, theme: str) -> None:
        """`runs` are keyed by their captions, in HTML. `picture` is one of `PICTURES`."""
        while len(self._tiles) < len(runs):
            self._tiles.append(_Tile(f"compared_{len(self._tiles)}", self._touch))
        tumours: dict[object, list[np.ndarray]] = {}
        for run in runs.values():
            tumours.setdefault(_patch(run), []).extend(_outlined(run))
        frames = {patch: np.max(pictures, axis=0) for patch, pictures in tumours.items()}
        for tile, (caption, run) in zip(self._tiles, runs.items(), strict=False):
            origin, reference = _outlined(run)
            tile.viewport.set_domain(run.domain)
            tile.viewport.show_tumour(frames[_patch(run)], narrowest=_NARROWEST)
            tile.caption.object = caption
            if picture == "q_0":
                tile.map.show_signed(run.maps(0)["q_0"], theme)
            else:
                tile.map.show(run.maps(-1)["phi_0"])
            tile.map.outline("found", origin)
            tile.map.outline("reference", reference)
        if len(self.pane.objects) != len(runs):
            self.pane.objects = [tile.pane for tile in self._tiles[: len(runs)]]


def _outlined(run: Run) -> tuple[np.ndarray, np.ndarray]:
    assert run.last is not None
    scene = run.last.scene
    reference = scene.measurement if scene.truth_0 is None else scene.truth_0
    return run.outlined(run.last.phi_0), run.outlined(reference)


def _patch(run: Run) -> object:
    return run.domain.lengths, run.scale, run.experiment.pixels
