"""A run in 3D: the four maps in three linked planes, and the surfaces."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.models import ColumnDataSource, glyphs

from dashboards.parts.browser import Slider
from dashboards.parts.controls import widget
from dashboards.parts.maps import Map, Viewport
from dashboards.parts.solid import Solid, surface_in_patient
from dashboards.views.reconstruct import ReconstructView
from recon_core.inverse.iterate import MAPS
from recon_core.model.sections import position

_STEPS = 96
"""Of a slider through the box."""


class VolumeView(ReconstructView):
    def build(self) -> None:
        touch = self.viewport.touch
        self.viewports = [self.viewport, Viewport(touch, "across_y"), Viewport(touch, "across_x")]
        self._crosses = [ColumnDataSource({"xs": [], "ys": []}) for _ in self.viewports]
        self._sliders = [
            widget(Slider, label=f"Plane {x}", end=_STEPS - 1, brief=True) for x in "zyx"
        ]
        self._maps = {name: [self._map(name, axis) for axis in range(3)] for name in MAPS}
        self._solid = Solid()
        self.slots = {"solid": self._solid}
        for axis, slider in enumerate(self._sliders):
            slider.param.watch(self.controls.guarded(partial(self._slide, axis)), "value")
            self.slots[f"plane_{axis}"] = slider
            for maps in self._maps.values():
                self.slots[maps[axis].figure.name] = maps[axis].figure

    def _map(self, name: str, axis: int) -> Map:
        each = Map(f"{name}_{axis}", self.viewports[axis], bare=True, marked=name == MAPS[0])
        line = glyphs.MultiLine(line_color="#9aa4b2", line_alpha=0.6, line_width=0.8)
        each.figure.add_glyph(self._crosses[axis], line)
        each.figure.on_event(Tap, self.controls.guarded(partial(self._tap, axis)))
        return each

    def refresh(self) -> None:
        workspace, domain = self.workspace, self.workspace.domain
        if self.changed(
            "planes",
            workspace.crosshair.point,
            domain.mri,
            workspace.data.experiment,
            workspace.scene,
        ):
            self._move_planes()
        shown = (
            workspace.data.experiment,
            workspace.scene,
            workspace.runner.run,
            workspace.runner.shown,
        )
        if self.changed("maps", *shown, self.bridge.theme):
            pictures = self._draw_maps()
            self._draw_past()
            self._draw_solid(pictures["phi_0"])
            self.write(**{f"{q}_range": _range(pictures.get(q)) for q in ("q_0", "q_T")})

    def _move_planes(self) -> None:
        domain, point = self.workspace.domain, self.workspace.crosshair.point
        z, y, x = (position(replace(domain, plane=plane)) for plane in enumerate(point))
        unit, name = domain.unit
        for axis, (viewport, (letter, at)) in enumerate(
            zip(self.viewports, (z, y, x), strict=True)
        ):
            viewport.set_domain(replace(domain, plane=(axis, point[axis])))
            right, up = (unit * each[1] for each in ((x, y), (x, z), (y, z))[axis])
            height, width = unit * np.array(viewport.domain.lengths)
            self._crosses[axis].data = {
                "xs": [[0, width], [right] * 2],
                "ys": [[up] * 2, [0, height]],
            }
            step = int(_STEPS * at / domain.lengths[axis])
            text = f"{letter} = {unit * at:{'.0f' if unit == 1 else '.1f'}} {name}"
            self._sliders[axis].param.update(value=min(step, _STEPS - 1), text=text)
        measured = self._measured
        if self.changed("framed", measured) and measured is not None:
            for viewport in self.viewports[1:]:
                viewport.show_tumour(measured, gently=True)

    def _draw_solid(self, origin: np.ndarray | None) -> None:
        workspace, domain, scene = self.workspace, self.workspace.domain, self.workspace.scene
        measured, whole = self._measured, workspace.files.organ_surface
        if self.changed("around", measured, whole):
            gland = whole or surface_in_patient(domain, scene.organ if scene else None)
            self._solid.surround(domain, surface_in_patient(domain, measured), gland)
            self.bridge.update("flags", gland=gland is not None)
        if workspace.runner.run and origin is not None:
            origin = workspace.runner.run.outlined(origin)
        self._solid.show_origin(surface_in_patient(domain, origin))

    def _slide(self, axis: int, event: Any) -> None:
        share = (event.new + 0.5) / _STEPS
        share = 1 - share if axis == 1 else share
        if abs(share - self.workspace.crosshair.point[axis]) > 0.51 / _STEPS:
            self.workspace.crosshair.move({axis: share})

    def _tap(self, axis: int, event: Any) -> None:
        viewport = self.viewports[axis]
        up, right = np.divide([event.y, event.x], viewport.domain.lengths) / viewport.unit
        shares = ({1: 1 - up, 2: right}, {0: up, 2: right}, {0: up, 1: 1 - right})[axis]
        self.workspace.crosshair.move(shares)


def _range(q: np.ndarray | None) -> str:
    return "" if q is None else f"±{np.abs(q).max():.2g}"
