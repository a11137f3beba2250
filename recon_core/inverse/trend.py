"""How a series of scans changes in size, and how well that is known. It needs no solve.

The radius of each scan's equal disc, or ball, is taken to be

    a + b (exp(κ t) − 1) / κ + a random walk + the scan's own error

So the speed is steady if κ = 0. It falls if κ < 0, and with κ > 0 it rises as it does when growth
is in proportion to size. The random walk is the model's error. Predictions are by kriging, averaged
over κ by how well each value explains the scans.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from recon_core.inverse.observations import Observation
from recon_core.inverse.tuning import SERIES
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
"""The relative error of a front's speed."""


class Prediction(NamedTuple):
    """Radii on some days."""

    mean: np.ndarray
    deviation: np.ndarray
    """That of a scan taken on the day."""
    estimate: np.ndarray
    """The mean, but beyond the scans held back towards the nearest where the model errs."""


class _Kriged(NamedTuple):
    law: np.ndarray
    """The term in b alone, and never falling."""
    mean: np.ndarray
    variance: np.ndarray


@dataclass(frozen=True, eq=False)
class Trend:
    days: np.ndarray
    """Rising, and 0 at the last scan."""
    radii: np.ndarray
    error: float
    """The standard error of one radius."""
    to_radius: float
    """What the radius gains when the free edge advances by 1."""
    dimensions: int
    scatter: float = 0.0
    """What the model's error adds to the variance of one radius."""
    walk: float = 0.0
    """The variance that the random walk gains from the first scan to the last."""
    model_weight: float = 1.0
    """As in `ModelError`."""
    is_treated: bool = False
    """Doses tie the model to the calendar, so its speed is then steady."""

    @classmethod
    def of(cls, scans: Sequence[Observation], space: Space, width: float) -> "Trend":
        """`scans` are in rising order, and count in the patient's days."""
        dimensions = space.domain.dimensions
        regions = [coverage(space.picture(each.values)) for each in scans]
        sizes = np.array([space.domain.size * each.mean() for each in regions])
        radii = radius_of(sizes, dimensions)
        edges = [each.edge(space, width) for each in scans]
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

    def with_model_error(self, variance: float, model_weight: float) -> "Trend":
        """`variance` is what the place of the outline gains over the series, in µm²."""
        of_radius = variance * self.to_radius**2
        return replace(
            self,
            scatter=SERIES.scan_error**2 * of_radius,
            walk=SERIES.size_error**2 * of_radius,
            model_weight=model_weight,
        )

    @property
    def span(self) -> float:
        return -float(self.days[0])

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
        """The relative change of the volume, from the first scan to the last."""
        return float((self.radii[-1] / self.radii[0]) ** 3 - 1)

    @property
    def least_change(self) -> float:
        """The smallest such change that would stand above the noise."""
        least_gain = DEVIATIONS * self.error * self.span / self._spread
        return (1 + least_gain / self.radii[0]) ** 3 - 1

    def interval(self, doubling_days: float) -> tuple[float, float]:
        """It has no upper end if the lesion may not be growing."""
        of_scans = math.sqrt(self.error**2 + self.scatter) / self._spread
        slope_error = math.hypot(
            of_scans, math.sqrt(self.walk) / self.span, _SOLVER_ERROR * self.slope
        )
        share = DEVIATIONS * slope_error / abs(self.slope)
        longest = doubling_days / (1 - share) if share < 1 else math.inf
        return doubling_days / (1 + share), longest

    def predict(self, days: np.ndarray) -> Prediction:
        nearest = self._krige(days.clip(self.days[0], 0)).mean
        kriged = self._krige(days)
        change = kriged.mean - nearest
        doubt = 1 - self.model_weight
        variance = kriged.variance + np.square(change) * (
            _SOLVER_ERROR**2 + (doubt * SERIES.speed_error) ** 2
        )
        change *= change**2 / (change**2 + doubt * SERIES.damping * variance + 1e-30)
        # A line soon reaches 0, where a real tumour changes in proportion to its size.
        loss = np.maximum(-change, 0) / np.maximum(nearest, self.error)
        estimate = np.maximum(nearest + change + doubt * nearest * (np.expm1(-loss) + loss), 0)
        deviation = np.sqrt(variance)
        if self.direction > 0:
            # However far back, a tumour that grows was no larger than at its largest scan.
            room = (self.radii.max() - kriged.mean.clip(0)) / DEVIATIONS
            at_scans = self._krige(self.days).variance.max() ** 0.5
            deviation = np.where(
                days < 0, np.minimum(deviation, room.clip(0) + at_scans), deviation
            )
        return Prediction(kriged.mean, deviation, estimate)

    def steady_days(self, days: np.ndarray) -> np.ndarray:
        """For each day, the one on which growth at the series' mean speed is as far along.

        The first scan's day and the last's stay as they are, and so do all if the speed is steady.
        """
        first, last = self._krige(np.array([self.days[0], 0.0])).law
        if last <= first or self.is_treated:
            return days
        within = days.clip(self.days[0], 0)
        beyond = self.predict(days).estimate - self.predict(within).estimate
        # The model cannot run backwards, even where the sizes do.
        beyond = np.where(beyond * (days - within) > 0, beyond, 0)
        by_size = (self._krige(within).law + beyond - last) * self.span / (last - first)
        return by_size + SERIES.min_speed * (1 - self.model_weight) * (days - by_size)

    @property
    def speed_change(self) -> float:
        """The speed at the last scan, over that at the first."""
        step = 1e-3 * self.span
        days = np.array([self.days[0], self.days[0] + step, -step, 0])
        early, _, late = np.diff(self.steady_days(days))
        return float(late / early)

    def band(self, days: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """The low and the high size that a scan on these days might show, around these sizes."""
        predicted, radii = self.predict(days), radius_of(sizes, self.dimensions)
        middle = radii + (1 - self.model_weight) * (predicted.mean - predicted.estimate)
        low = np.minimum(middle - DEVIATIONS * predicted.deviation, radii)
        high = np.maximum(middle + DEVIATIONS * predicted.deviation, radii)
        return size_of(np.array([low.clip(0), high]), self.dimensions)

    def _krige(self, days: np.ndarray) -> _Kriged:
        """Averaged over κ. Two scans cannot show a change of speed, so theirs is steady."""
        rates, prior = np.zeros(1), np.ones(1)
        if len(self.days) > 2:
            rates = np.linspace(-4, 4, 65) * SERIES.speed_change
            prior = np.exp(-((rates / SERIES.speed_change) ** 2) / 2)
            prior *= (1 - SERIES.chance_of_steady) / prior.sum()
            prior[rates == 0] += SERIES.chance_of_steady
        fits, likelihoods = zip(*(self._krige_at(rate, days) for rate in rates), strict=True)
        weights = prior * likelihoods / np.dot(prior, likelihoods)
        laws, means, variances = np.swapaxes(fits, 0, 1)
        mean = weights @ means
        return _Kriged(weights @ laws, mean, weights @ (variances + (means - mean) ** 2))

    def _krige_at(self, rate: float, days: np.ndarray) -> tuple[_Kriged, float]:
        """For one κ, in units of the series' length, and the likelihood of that κ."""
        seen, wanted = self.days / self.span + 1, days / self.span + 1
        own_variance = self.error**2 + self.scatter
        precision = np.linalg.inv(
            self._walk_covariance(seen[:, None], seen) + own_variance * np.eye(len(seen))
        )
        at_scans, at_days = _design(rate, seen), _design(rate, wanted)
        covariance = np.linalg.inv(at_scans.T @ precision @ at_scans)
        coefficients = covariance @ at_scans.T @ precision @ self.radii
        residuals = self.radii - at_scans @ coefficients

        with_scans = self._walk_covariance(wanted[:, None], seen)
        gains = with_scans @ precision
        unexplained = at_days - gains @ at_scans
        variance = (
            own_variance
            + self._walk_covariance(wanted, wanted)
            - np.sum(gains * with_scans, axis=1)
            + np.sum(unexplained @ covariance * unexplained, axis=1)
        )
        # The errors' own size is uncertain too, and the residuals correct it: Student's t.
        freedom = SERIES.error_freedom + len(seen) - 2
        scale = (SERIES.error_freedom + residuals @ precision @ residuals) / freedom
        law = max(coefficients[1], 0) * at_days[:, 1]
        kriged = _Kriged(law, at_days @ coefficients + gains @ residuals, scale * variance)
        return kriged, scale ** (-freedom / 2)

    def _walk_covariance(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.walk * (np.abs(first) + np.abs(second) - np.abs(first - second)) / 2


def _design(rate: float, times: np.ndarray) -> np.ndarray:
    """The factors of a and b. Far from the scans the speed stops changing."""
    near = times.clip(-SERIES.change_reach, 1 + SERIES.change_reach)
    advance = near * special.exprel(rate * near) + (times - near) * np.exp(rate * near)
    return np.column_stack([np.ones(len(times)), advance / special.exprel(rate)])


def radius_of(sizes: np.ndarray, dimensions: int) -> np.ndarray:
    return (sizes / BALL[dimensions]) ** (1 / dimensions)


def size_of(radii: np.ndarray, dimensions: int) -> np.ndarray:
    return BALL[dimensions] * radii**dimensions
