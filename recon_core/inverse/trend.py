"""How a series of scans changes in size, and how well that is known. It needs no model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from recon_core.inverse.edges import free_edge
from recon_core.inverse.observations import Observation
from recon_core.model import coverage
from recon_core.model.domain import BALL
from recon_core.solver.space import Space

LEVEL = 0.9
DEVIATIONS = float(special.ndtri((1 + LEVEL) / 2))
"""A normal variable lies within this many deviations of its mean with the chance `LEVEL`."""
# The error of a scan's mean outline, as a share of each cause.
_OF_PIXEL, _OF_OUTLINE_ERROR, _OF_ELEMENT = 0.1, 0.4, 0.03
_OF_MISMATCH = 0.4
"""Where two outlines cross, they stray to one side in about six independent stretches."""
_SOLVER_ERROR = 0.015
"""Of the speed of a front."""


@dataclass(frozen=True, eq=False)
class Trend:
    """A straight line through the radius of the disc, or the ball, of each scan's size."""

    days: np.ndarray
    """Rising, and 0 at the last scan."""
    radii: np.ndarray
    error: float
    """The standard error of one radius."""
    to_radius: float
    """What the radius gains when the free edge advances by 1."""
    dimensions: int

    @classmethod
    def of(cls, scans: Sequence[Observation], space: Space, width: float) -> "Trend":
        """`scans` are in rising order, and count in the patient's days."""
        dimensions = space.domain.dimensions
        regions = [coverage(space.picture(each.values)) for each in scans]
        sizes = np.array([space.domain.size * each.mean() for each in regions])
        radii = _radius(sizes, dimensions)
        edges = [free_edge(space, each.values, width) for each in scans]
        edge = max(np.mean(edges), width ** (dimensions - 1))
        to_radius = float(edge * radii.mean() / (dimensions * sizes.mean()))
        # A tumour that only grows, or only shrinks, would not both gain and lose ground.
        gained = (regions[-1] - regions[0]).clip(0).mean()
        lost = (regions[0] - regions[-1]).clip(0).mean()
        mismatch = space.domain.size * min(gained, lost)
        error = math.hypot(
            _OF_PIXEL * max(each.mask_pixel for each in scans),
            _OF_OUTLINE_ERROR * max(each.outline_error for each in scans),
            _OF_ELEMENT * space.spacing,
            _OF_MISMATCH * mismatch / edge,
        )
        days = np.array([each.day - scans[-1].day for each in scans])
        return cls(days, radii, error * to_radius, to_radius, dimensions)

    @property
    def slope(self) -> float:
        return float(np.polyfit(self.days, self.radii, 1)[0])

    @property
    def _spread(self) -> float:
        return float(np.sqrt(len(self.days)) * self.days.std())

    @property
    def direction(self) -> int:
        """1 if the series grows, −1 if it shrinks, and 0 if that is within its noise."""
        is_significant = abs(self.slope) * self._spread > DEVIATIONS * self.error
        return int(np.sign(self.slope)) if is_significant else 0

    @property
    def change(self) -> float:
        """Of the volume, from the first scan to the last, as a share."""
        return float((self.radii[-1] / self.radii[0]) ** 3 - 1)

    @property
    def least_change(self) -> float:
        """The smallest such change that would stand above the noise."""
        least_gain = DEVIATIONS * self.error * np.ptp(self.days) / self._spread
        return (1 + least_gain / self.radii[0]) ** 3 - 1

    def with_model(
        self, scans: Sequence[Observation], fitted: Sequence[np.ndarray], space: Space, width: float
    ) -> "Trend":
        """With the errors that a fit shows: of its sizes, and of its outlines' places."""
        sizes, apart = [], []
        for scan, phi in zip(scans, fitted, strict=True):
            seen = space.domain.size * coverage(space.picture(scan.values))
            grown = space.domain.size * coverage(space.picture(phi))
            edge = max(free_edge(space, scan.values, width), width)
            sizes.append(grown.mean())
            apart.append(np.abs(seen - grown).mean() / edge)
        squares = (_radius(np.array(sizes), self.dimensions) - self.radii) ** 2
        scatter = math.sqrt(squares.sum() / max(len(scans) - 2, 1))
        mismatch = _OF_MISMATCH * self.to_radius * math.sqrt(np.mean(np.square(apart)))
        return replace(self, error=max(self.error, math.hypot(scatter, mismatch)))

    @property
    def _slope_error(self) -> float:
        return math.hypot(self.error / self._spread, _SOLVER_ERROR * self.slope)

    def interval(self, doubling_days: float) -> tuple[float, float]:
        """It has no upper end if the lesion may not be growing."""
        share = DEVIATIONS * self._slope_error / abs(self.slope)
        longest = doubling_days / (1 - share) if share < 1 else math.inf
        return doubling_days / (1 + share), longest

    def band(self, days: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The low and the high size that a scan on these days might show."""
        drift = (days - self.days.mean()) * self._slope_error
        error = np.sqrt(self.error**2 * (1 + 1 / len(self.days)) + drift**2)
        radii = _radius(sizes, self.dimensions) + DEVIATIONS * np.outer([-1, 1], error)
        return BALL[self.dimensions] * radii.clip(0) ** self.dimensions


def _radius(sizes: np.ndarray, dimensions: int) -> np.ndarray:
    return (sizes / BALL[dimensions]) ** (1 / dimensions)
