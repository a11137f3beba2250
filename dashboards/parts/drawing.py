"""Joins the drawing tools to a map and to a shape, and turns pictures back into shapes."""

from collections.abc import Callable

import numpy as np

from dashboards.parts.browser import Editor
from dashboards.parts.controls import Controls
from dashboards.parts.maps import NARROWEST_VIEW, VIEW_MARGIN, Map, Viewport
from recon_core.model import Domain, Ellipse, Polygon, Shape

_MOST_FOCI, _MOST_POINTS = 16, 60


class Drawing:
    """`editor` looks its map up as it starts, so its slot must be filled after the map's."""

    def __init__(
        self,
        canvas: Map,
        slot: str,
        controls: Controls,
        store: Callable[[Shape], None],
        **options: object,
    ) -> None:
        self.editor = Editor(
            plot=canvas.figure.id, slot=slot, margin=0, sizing_mode="stretch_width", **options
        )
        self._shape: Shape | None = None

        def drawn(_event: object) -> None:
            shape = Shape.from_json(self.editor.foci)
            if shape != self._shape:
                self._shape = shape
                store(shape)

        self.editor.param.watch(controls.guarded(drawn), "foci")

    def show(self, shape: Shape, viewport: Viewport, **state: object) -> None:
        if shape != self._shape or state.get("subject", self.editor.subject) != self.editor.subject:
            self._shape, state["foci"] = shape, shape.to_json()
        self.editor.param.update(
            unit=viewport.unit, unit_name=viewport.unit_name, side=viewport.domain.longest, **state
        )


def sketch(shape: Shape) -> str:
    """The shape as SVG, framed as a map will frame it. It needs no script to be seen."""
    if not shape.foci:
        return ""
    lines = [focus.outline() * (1, -1) for focus in shape.foci]
    low, high = np.concatenate(lines).min(axis=0), np.concatenate(lines).max(axis=0)
    span = max(NARROWEST_VIEW, VIEW_MARGIN * (high - low).max())
    x, y = (low + high - span) / 2
    points = (" ".join(f"{value:.0f}" for value in line.flat) for line in lines)
    polygons = "".join(f'<polygon points="{each}"/>' for each in points)
    return f'<svg id="sketch" viewBox="{x:.0f} {y:.0f} {span:.0f} {span:.0f}">{polygons}</svg>'


def traced(picture: np.ndarray, domain: Domain) -> Shape:
    """The longest outlines of φ = ½, with few enough points to go into a link."""
    longest = sorted(domain.outlines(picture), key=len, reverse=True)[:_MOST_FOCI]
    kept = (line[: -1 : -(-len(line) // _MOST_POINTS)] for line in longest if len(line) > 8)
    return Shape(tuple(Polygon(tuple(map(tuple, line.round()))) for line in kept))


def circle_within(picture: np.ndarray, domain: Domain) -> Shape:
    """Something to drag: a circle in the middle of the tumour, well inside it."""
    inside = picture > 0.5
    if not inside.any():
        return Shape(())
    radius = max(80, round(0.5 * np.sqrt(domain.size * inside.mean() / np.pi)))
    x, y = map(round, domain.centroid(inside))
    return Shape((Ellipse(x, y, radius, radius),))
