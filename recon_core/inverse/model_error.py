"""How far the model is from following a series of scans, and so how much it is to be believed.

In data assimilation's terms the model is a weak constraint: its error is a random walk of the
outline, whose variance the series itself shows. Outlines are compared at equal sizes, since a wrong
size is a matter of the speed. Under treatment the speed is steady, and a wrong size counts too.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from recon_core.inverse.depth import at_size, depth_of
from recon_core.inverse.observations import Observation
from recon_core.inverse.problem import Problem
from recon_core.inverse.tuning import SERIES
from recon_core.model import coverage


@dataclass(frozen=True)
class ModelError:
    """Variances of the outline's place, in µm². The last two build up over the whole series."""

    of_scans: float
    """What pixels and the mesh cause, even if the model is right."""
    of_model: float
    """The model's error beyond that. Infinite if it cannot grow the scans."""
    of_plain_growth: float
    """The same for moving the edge by one distance all round."""

    @classmethod
    def of(cls, problem: Problem, grown: Sequence[np.ndarray] | None) -> "ModelError":
        """`grown` is what the model makes of the first scan at each later one, if it can."""
        first, *later = scans = problem.scans
        pixel = max(problem.space.spacing, *(scan.mask_pixel for scan in scans))
        floor = (SERIES.pixel_error * pixel) ** 2

        def variance(phi: np.ndarray, scan: Observation, as_sized: bool = False) -> float:
            return max(_distance(problem, phi, scan, as_sized) ** 2 - floor, 0.0)

        plain = sum(variance(before.values, after) for before, after in pairwise(scans))
        if grown is None:
            return cls(floor, np.inf, plain)
        shares = [(scan.day - first.day) / (later[-1].day - first.day) for scan in later]
        shown = [scan.shown(problem.space, phi) for scan, phi in zip(later, grown, strict=False)]
        pairs = zip(shown, later, strict=True)
        of_model = sum(variance(phi, scan, problem.is_treated) for phi, scan in pairs)
        return cls(floor, of_model / sum(shares), plain)

    def weight_after(self, share: float) -> float:
        """From 1 to 0: what the model is worth after this share of the series' length."""
        return self.of_scans / (self.of_scans + share * self.of_model) if share else 1.0

    @property
    def weight(self) -> float:
        """The model's share in a past or a forecast. Plain growth has the rest."""
        return self.weight_after(1)

    @property
    def variance(self) -> float:
        """That of such a mixture, which is no worse than the better of its parts."""
        return min(self.of_model, self.of_plain_growth)


def _distance(problem: Problem, phi: np.ndarray, scan: Observation, as_sized: bool) -> float:
    """The mean distance between the scan's outline and that of φ. Unless φ is taken `as_sized`, it
    is first moved to the scan's size."""
    space, domain = problem.space, problem.domain
    picture, seen = space.picture(phi), coverage(space.picture(scan.values))
    if picture.max() <= 0.5:
        return np.inf
    depth = depth_of(domain, picture)
    if not as_sized:
        depth = at_size(domain, depth, domain.size * seen.mean())
    moved = domain.inside(depth) * np.clip(0.5 + depth / domain.pixel(depth), 0, 1)
    width = problem.solver.edge_width
    edge = max(scan.edge(space, width), width ** (domain.dimensions - 1))
    return float(domain.size * np.abs(moved - seen).mean() / edge)
