"""The paper's three experiments, and seeded random tumours."""

import numpy as np

from recon_core._checks import check_choice
from recon_core.experiment import Experiment
from recon_core.numerics import SIDE, Numerics
from recon_core.shapes import Ellipse, Shape

CASES = {"paper-15": 15.0, "paper-90": 90.0, "paper-365": 365.0}


def paper_tumour(side: float = SIDE) -> Shape:
    """The paper's upright ellipse, in the middle of the patch."""
    return Shape((Ellipse(side / 2, side / 2, 150, 200),))


def paper_case(name: str, method: str = "auto", side: float = SIDE) -> Experiment:
    """The paper's tumour at one of its horizons.

    At one year the paper's own methods get its chosen guess and looser tolerance.
    """
    check_choice("case", name, CASES)
    helped = name == "paper-365" and method in ("landweber", "adaptive", "fixed")
    return Experiment(
        days=CASES[name],
        truth=paper_tumour(side),
        method=method,
        numerics=Numerics(side=side),
        guess=Shape((Ellipse(side / 2, side / 2, 100, 150),)) if helped else None,
        tolerance=0.1 if helped else 1e-4,
    )


def random_tumour(seed: int) -> Shape:
    """An off-centre, rotated, lobed tumour. Every fourth seed has two foci."""
    random = np.random.default_rng(seed)

    def focus(centre: complex, radius: float) -> Ellipse:
        stretch = np.sqrt(random.uniform(1.1, 1.5))
        lobes = tuple((k, random.uniform(0, 0.3 / k), random.uniform(0, 2 * np.pi)) for k in (3, 4))
        angle = random.uniform(0, 180)
        return Ellipse(centre.real, centre.imag, radius * stretch, radius / stretch, angle, lobes)

    centre = complex(*random.uniform(SIDE / 2 - 250, SIDE / 2 + 250, 2))
    if seed % 4 != 3:
        return Shape((focus(centre, random.uniform(140, 220)),))
    offset = random.uniform(280, 400) * np.exp(2j * np.pi * random.uniform())
    return Shape(tuple(focus(centre + s * offset, random.uniform(120, 160)) for s in (1, -1)))
