"""Tumours to start from."""

from recon_core.cases.courses import Clock, Course
from recon_core.inverse.paper_cases import paper_tumour
from recon_core.model import SIDE, Domain, Ellipse, GrowthModel, Shape, recentred
from recon_core.model.shapes import magnified

_TUMOURS = {
    "The paper's ellipse": paper_tumour(),
    "Tilted and off centre": Shape((Ellipse(1650, 1400, 230, 130, 35),)),
    "Lobed": Shape((Ellipse(1500, 1500, 200, 180, 20, ((3, 0.2, 0.0), (5, 0.05, 1.0))),)),
    "Two foci": Shape((Ellipse(1250, 1620, 150, 115, 60), Ellipse(1760, 1380, 125, 165, 0))),
}
UNDER_TREATMENT = {
    "tumour": Shape((Ellipse(1500, 1500, 330, 260, 25, ((3, 0.1, 0.0),)),)),
    "days": 60,
    "treatment": (Course("cytotoxic", 75, 10, every=21, number=3),),
    "what_if_1": (Course("cytotoxic", 75, 13, Clock.SCAN, every=21, number=3),),
    "what_if_2": (Course("antiangiogenic", 15, 3, Clock.SCAN, every=21, number=3),),
}
"""The settings of the example: three rounds of a drug, and two ways to go on."""


def preset_tumours(domain: Domain, model: GrowthModel) -> dict[str, Shape]:
    """They fill the same share of every model's usual patch."""
    usual = Domain.square(model.default_side)
    return {
        title: recentred(magnified(shape, model.default_side / SIDE), usual, domain)
        for title, shape in _TUMOURS.items()
    }
