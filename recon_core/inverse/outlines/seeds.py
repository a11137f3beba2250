"""The origin of a density as a few numbers: Gaussian seeds, whose sum is capped at 1.

A seed's row of coefficients is

    the centre, log peak, log of its width over the usual one, the stretch (two numbers, or five)

A faint seed's usual width is that over which a point spreads while it grows by a factor e. A strong
one stands for a tumour that has been growing, so its usual width gives its edge the slope of a
front. A mask hardly tells peak from width, so there the fit keeps to the usual one.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
from scipy import special

from recon_core.inverse.outlines.foci import derivative_by_differences, unstretching
from recon_core.inverse.outlines.harmonics import harmonics
from recon_core.inverse.tuning import SEEDS
from recon_core.model import Domain
from recon_core.model.domain import BALL

_SIZE, _CENTRE, _STRETCH = 0, 1, 2
"""The orders of the harmonics by which these move an outline."""
_NEGLIGIBLE = 30.0
"""A seed is drawn until it has fallen by this exponent."""


@cache
def _row_orders(dimensions: int) -> np.ndarray:
    stretches = len(harmonics(dimensions).stretches)
    return np.array([_CENTRE] * dimensions + [_SIZE] * 2 + [_STRETCH] * stretches)


def usual_width(log_peak: np.ndarray | float, front: float) -> np.ndarray:
    """The standard deviation, for a model whose front is this wide."""
    return front * np.sqrt(2 + 32 * np.logaddexp(0, log_peak - SEEDS.plateau_log_peak))


@dataclass(frozen=True, eq=False)
class Seeds:
    rows: np.ndarray
    """As [seed, coefficient]."""
    front: float
    """The width of the model's front, in µm."""
    extras: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """Those of the problem's dynamics, which are fitted along."""
    pace: float = 1.0
    """The factor on the model's days that keeps them to a doubling time: see `pace.py`."""

    highest_order = _STRETCH

    @classmethod
    def round_ones(cls, centres: np.ndarray, log_peaks: np.ndarray, front: float) -> "Seeds":
        count, dimensions = centres.shape
        usual = np.zeros((count, len(_row_orders(dimensions)) - dimensions - 1))
        return cls(np.column_stack([centres, log_peaks, usual]), front)

    @property
    def count(self) -> int:
        return len(self.rows)

    @property
    def dimensions(self) -> int:
        return 2 if self.rows.shape[1] == len(_row_orders(2)) else 3

    @property
    def vector(self) -> np.ndarray:
        return np.concatenate([self.rows.ravel(), self.extras])

    @property
    def orders(self) -> np.ndarray:
        return np.pad(np.tile(_row_orders(self.dimensions), self.count), (0, len(self.extras)))

    @property
    def centres(self) -> np.ndarray:
        return self.rows[:, : self.dimensions]

    @property
    def log_peaks(self) -> np.ndarray:
        return self.rows[:, self.dimensions]

    @property
    def widths(self) -> np.ndarray:
        """Their standard deviations, in µm."""
        return usual_width(self.log_peaks, self.front) * np.exp(self.rows[:, self.dimensions + 1])

    @property
    def radii(self) -> np.ndarray:
        """At which each has fallen to half its greatest density."""
        return self.widths * np.sqrt(2 * (self.log_peaks.clip(0) + np.log(2)))

    @property
    def size(self) -> float:
        return BALL[self.dimensions] * float(np.sum(self.radii**self.dimensions))

    @property
    def scales(self) -> np.ndarray:
        """About how far a unit of each coefficient moves the grown tumour's outline, in µm."""
        dimensions = self.dimensions
        scales = np.repeat(self.radii[:, None] / 2**0.5, self.rows.shape[1], axis=1)
        scales[:, :dimensions] = dimensions**-0.5
        scales[:, dimensions] = self.front * (1 + 7 * special.expit(self.log_peaks))
        scales[:, dimensions + 1] = self.radii + dimensions * self.front
        return np.concatenate([scales.ravel(), np.ones_like(self.extras)])

    @property
    def description(self) -> str:
        return "one Gaussian seed" if self.count == 1 else f"{self.count} Gaussian seeds"

    def same_as(self, other: object) -> bool:
        if not isinstance(other, Seeds):
            return False
        return self.pace == other.pace and np.array_equal(self.vector, other.vector)

    def roughness(self) -> np.ndarray:
        """How far the widths and the stretches are from the usual, each expected to be about 1."""
        return self.rows[:, self.dimensions + 1 :].ravel() / SEEDS.spread

    def resampled(self) -> "Seeds":
        return self

    def moved(self, change: np.ndarray) -> "Seeds":
        rows, extras = np.split(self.vector + change, [self.rows.size])
        return replace(self, rows=rows.reshape(self.rows.shape), extras=extras)

    def weakened(self, exponent: float) -> "Seeds":
        """As they were before a faint tumour grew by this exponent. A plateau's changes less."""
        rows = self.rows.copy()
        rows[:, self.dimensions] -= exponent * self.front / self.scales[self.dimensions]
        return replace(self, rows=rows)

    def picture_derivative(
        self, domain: Domain, shape: tuple[int, ...], width: float
    ) -> Callable[[int], np.ndarray]:
        return derivative_by_differences(self, domain, shape, width)

    def picture(self, domain: Domain, shape: tuple[int, ...], width: float) -> np.ndarray:
        """A seed has no interface, so `width` does not matter."""
        total, dimensions = np.zeros(shape), self.dimensions
        lines = [x.ravel() for x in domain.centres(shape)]
        for row, deviation in zip(self.rows, self.widths, strict=True):
            to_round = unstretching(row[dimensions + 2 :], dimensions) / deviation
            log_peak = row[dimensions]
            reach = np.sqrt(2 * (_NEGLIGIBLE + max(log_peak, 0))) / np.linalg.eigvalsh(to_round)[0]
            offsets = [x - at for x, at in zip(lines, row, strict=False)]
            box = np.ix_(*(np.abs(each) < reach for each in reversed(offsets)))
            near = [each[part] for each, part in zip(offsets, reversed(box), strict=True)]
            squared = sum(sum(map(np.multiply, weights, near)) ** 2 for weights in to_round)
            total[box] += np.exp(np.minimum(log_peak - squared / 2, 0))
        return np.minimum(total, 1)
