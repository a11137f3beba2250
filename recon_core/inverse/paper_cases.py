"""The paper's three experiments, and seeded random tumours."""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from recon_core.errors import check_choice
from recon_core.inverse.experiment import Experiment
from recon_core.model import SIDE, Ellipse, Ellipsoid, GrowthModel, Parameters, Shape
from recon_core.model.shapes import magnified
from recon_core.solver.numerics import Numerics

PUBLISHED_COUPLING = 1 / Parameters().M
"""The paper's figures come out with this. That its code lacked a factor M is our inference."""
PAPER_NOISE = 0.1
_PUBLISHED_NUMERICS = Numerics(precision="double", quadrature="gauss")


class PaperCase(NamedTuple):
    """One of the paper's experiments, and what the paper reports of it."""

    days: float
    method: str
    iterations: int
    iterations_with_noise: int
    median_step: float
    """Without noise. The paper gives none with it."""


CASES = {
    "paper-15": PaperCase(15.0, "landweber", 33, 37, 3.53e-2),
    "paper-90": PaperCase(90.0, "adaptive", 13, 14, 1.51e-6),
    "paper-365": PaperCase(365.0, "adaptive", 6, 6, 1.02e-25),
}


def paper_tumour(side: float = SIDE, dimensions: int = 2) -> Shape:
    """The paper's upright ellipse, in the middle of the patch. In 3D it needs more size to live."""
    if dimensions == 3:
        return Shape((Ellipsoid(side / 2, side / 2, side / 2, 210, 280, 240),))
    return Shape((Ellipse(side / 2, side / 2, 150, 200),))


def usual_tumour(model: GrowthModel, side: float, dimensions: int = 2) -> Shape:
    """The paper's tumour. Without a sharp front it is the same share of the patch, whatever its
    size."""
    if model.has_sharp_front:
        return paper_tumour(side, dimensions)
    return magnified(paper_tumour(SIDE, dimensions), side / SIDE)


def paper_case(
    name: str, method: str = "auto", side: float = SIDE, *, as_published: bool = False
) -> Experiment:
    """The paper's tumour at one of its horizons: "paper-15", "paper-90" or "paper-365".

    At one year the paper's own methods get its chosen guess and looser tolerance.
    `as_published` gives the run that reproduces the paper's figures: its method in place of
    "auto", its quadrature, double precision, and a coupling of 1/M: not the exact gradient.
    """
    check_choice("case", name, CASES)
    if as_published and method == "auto":
        method = CASES[name].method
    helped = name == "paper-365" and method in ("landweber", "adaptive", "fixed")
    return Experiment(
        days=CASES[name].days,
        truth=paper_tumour(side),
        method=method,
        numerics=replace(_PUBLISHED_NUMERICS if as_published else Numerics(), side=side),
        guess=Shape((Ellipse(side / 2, side / 2, 100, 150),)) if helped else None,
        tolerance=0.1 if helped else 1e-4,
        coupling=PUBLISHED_COUPLING if as_published else 1.0,
    )


def published_case(experiment: Experiment) -> str | None:
    """The name of the paper's experiment that this is, as published, with or without its noise."""
    if experiment.coupling != PUBLISHED_COUPLING:
        return None
    noise = PAPER_NOISE if experiment.noise else 0.0
    free = {name: getattr(experiment, name) for name in ("seed", "pixels", "max_iterations")}
    # The figures come out with either quadrature.
    free["numerics"] = replace(_PUBLISHED_NUMERICS, quadrature=experiment.numerics.quadrature)
    for name in CASES:
        case = replace(paper_case(name, as_published=True), noise=noise, **free)
        pairs = ((getattr(experiment, f.name), getattr(case, f.name)) for f in fields(case))
        if all(not isinstance(own, np.ndarray) and own == usual for own, usual in pairs):
            return name
    return None


def random_tumour(seed: int, orders: tuple[int, ...] = (3, 4)) -> Shape:
    """An off-centre, rotated tumour with lobes of these orders. Every fourth seed has two foci."""
    random = np.random.default_rng(seed)

    def focus(centre: complex, radius: float) -> Ellipse:
        stretch = np.sqrt(random.uniform(1.1, 1.5))
        lobes = tuple((k, random.uniform(0, 0.3 / k), random.uniform(0, 2 * np.pi)) for k in orders)
        angle = random.uniform(0, 180)
        return Ellipse(centre.real, centre.imag, radius * stretch, radius / stretch, angle, lobes)

    centre = complex(*random.uniform(SIDE / 2 - 250, SIDE / 2 + 250, 2))
    if seed % 4 != 3:
        return Shape((focus(centre, random.uniform(140, 220)),))
    offset = random.uniform(280, 400) * np.exp(2j * np.pi * random.uniform())
    return Shape(tuple(focus(centre + s * offset, random.uniform(120, 160)) for s in (1, -1)))
