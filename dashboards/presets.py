"""Tumours to start from."""

from dataclasses import replace

from recon_core.inverse.cases import paper_tumour
from recon_core.model.shapes import Ellipse, Polygon, Shape
from recon_core.solver.numerics import SIDE

_TUMOURS = {
    "The paper's ellipse": paper_tumour(),
    "Tilted and off centre": Shape((Ellipse(1650, 1400, 230, 130, 35),)),
    "Lobed": Shape((Ellipse(1500, 1500, 200, 180, 20, ((3, 0.2, 0.0), (5, 0.05, 1.0))),)),
    "Two foci": Shape((Ellipse(1250, 1620, 150, 115, 60), Ellipse(1760, 1380, 125, 165, 0))),
}


def preset_tumours(side: float) -> dict[str, Shape]:
    return {title: recentred(shape, SIDE, side) for title, shape in _TUMOURS.items()}


def recentred(shape: Shape, old_side: float, new_side: float) -> Shape:
    """The shape as far from the middle of a new patch as it was from that of the old one."""
    shift = (new_side - old_side) / 2
    return Shape(
        tuple(
            Polygon(tuple((x + shift, y + shift) for x, y in focus.points))
            if isinstance(focus, Polygon)
            else replace(focus, x=focus.x + shift, y=focus.y + shift)
            for focus in shape.foci
        )
    )
