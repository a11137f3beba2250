"""The paper's four metrics on pictures, and the fit of the rate of convergence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_SHORTEST_FIT = 3


def coverage(picture: np.ndarray) -> np.ndarray:
    """The share of each pixel where φ > 0.5, from the value and the slope there."""
    picture = np.asarray(picture, float)
    down, across = np.gradient(picture)
    slope = np.sqrt(down**2 + across**2)
    return np.clip(0.5 + (picture - 0.5) / (slope + 1e-12), 0, 1)


def area(picture: np.ndarray, side: float) -> float:
    """The area of φ > 0.5 in mm², on a patch whose side is in µm."""
    return float(coverage(picture).mean()) * (side / 1000) ** 2


def _overlap(first: np.ndarray, second: np.ndarray) -> float:
    both = first.sum() + second.sum()
    return float(2 * np.minimum(first, second).sum() / both) if both else 1.0


def dice(first: np.ndarray, second: np.ndarray) -> float:
    """2 |A ∩ B| / (|A| + |B|) of the regions φ > 0.5."""
    return _overlap(coverage(first), coverage(second))


def _concordance(first: np.ndarray, second: np.ndarray) -> float:
    if not first.size:
        return 1.0
    spread = first.var() + second.var() + (first.mean() - second.mean()) ** 2
    covariance = np.mean((first - first.mean()) * (second - second.mean()))
    return float(2 * covariance / spread) if spread else 1.0


def compare(reference: np.ndarray, picture: np.ndarray) -> dict[str, float]:
    """volume_error, dice, l2_error and ccc. An error relative to an empty reference is left out.

    The volume error is (V_ref − V) / V_ref. The CCC is over the union of the regions φ > 0.5.
    """
    reference, picture = np.asarray(reference, float), np.asarray(picture, float)
    inside_reference, inside = coverage(reference), coverage(picture)
    union = (reference > 0.5) | (picture > 0.5)
    metrics = {
        "dice": _overlap(inside_reference, inside),
        "ccc": _concordance(reference[union], picture[union]),
    }
    if inside_reference.any():
        metrics["volume_error"] = float(1 - inside.sum() / inside_reference.sum())
        metrics["l2_error"] = (
            float(np.sum((reference - picture) ** 2) / np.sum(reference**2)) ** 0.5
        )
    return metrics


@dataclass(frozen=True)
class ConvergenceFit:
    """log₁₀ e ≈ intercept + slope × j for first ≤ j ≤ last."""

    slope: float
    intercept: float
    first: int
    last: int
    r_squared: float

    @property
    def c(self) -> float:
        """The c of the paper's theorem, which bounds the squared error by (1 − c)ʲ."""
        return 1 - 10 ** (2 * self.slope)

    @property
    def c_paper(self) -> float:
        """c as the paper's figures compute it, from the error itself."""
        return 1 - 10**self.slope


def fit_convergence(errors: Sequence[float]) -> ConvergenceFit | None:
    """The straight stretch of log₁₀ e that falls the most, over three points or more.

    Straight means R² ≥ 0.98, or R² ≥ 0.9 if no stretch is that good.
    """
    values = np.asarray(errors, float)
    usable = np.isfinite(values) & (values > 0)
    logs = np.log10(values[: len(values) if usable.all() else usable.argmin()])
    return _steepest_stretch(logs, 0.98) or _steepest_stretch(logs, 0.9)


def _steepest_stretch(logs: np.ndarray, straightness: float) -> ConvergenceFit | None:
    best, best_fall = None, 0.0
    for first in range(len(logs) - _SHORTEST_FIT + 1):
        y = logs[first:] - logs[first]
        x = np.arange(len(y), dtype=float)
        count = x + 1
        mean_y = y.cumsum() / count
        xx = np.maximum(count * (count**2 - 1) / 12, 1e-300)
        xy = (x * y).cumsum() - count * x / 2 * mean_y
        yy = (y * y).cumsum() - count * mean_y**2
        slope = xy / xx
        r_squared = slope * xy / np.maximum(yy, 1e-20)
        fall = np.where((count >= _SHORTEST_FIT) & (r_squared >= straightness), -slope * x, 0)
        end = int(fall.argmax())
        if fall[end] > best_fall:
            best_fall = fall[end]
            intercept = logs[first] + mean_y[end] - slope[end] * (first + end / 2)
            quality = min(float(r_squared[end]), 1.0)
            best = ConvergenceFit(float(slope[end]), float(intercept), first, first + end, quality)
    return best
