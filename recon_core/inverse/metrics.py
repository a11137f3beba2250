"""The paper's four metrics on pictures, and the fit of the rate of convergence."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from recon_core.model import coverage

_FALL_FITTED = (0.02, 0.9)
"""The shares of the whole fall between which the line is fitted."""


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
        squared = np.sum((reference - picture) ** 2) / np.sum(reference**2)
        metrics["l2_error"] = float(squared) ** 0.5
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
        """The c of the paper's theorem, which bounds e² by (1 − c)ʲ."""
        return 1 - 10 ** (2 * self.slope)


def fit_convergence(
    errors: Sequence[float] | np.ndarray, ends: tuple[int, int] | None = None
) -> ConvergenceFit | None:
    """A line through log₁₀ e between `ends`, by default over its main fall."""
    values = np.asarray(errors, float)
    usable = np.isfinite(values) & (values > 0)
    if not usable.all():
        values = values[: usable.argmin()]
    logs = np.log10(values)
    first, last = ends or _main_fall(logs)
    last = min(last, len(logs) - 1)
    if last <= first:
        return None
    x, y = np.arange(first, last + 1), logs[first : last + 1]
    slope, intercept = map(float, np.polyfit(x, y, 1))
    r_squared = min(slope**2 * x.var() / y.var(), 1.0) if y.var() else 1.0
    return ConvergenceFit(slope, intercept, first, last, float(r_squared))


def _main_fall(logs: np.ndarray) -> tuple[int, int]:
    """The ends of the largest fall, without the level stretches before and after it."""
    falls = np.maximum.accumulate(logs) - logs
    if not (falls > 0).any():
        return 0, 0
    top = int(logs[: falls.argmax()].argmax())
    done = (logs[top] - logs[top:]) / falls.max()
    steps = int(np.argmax(done >= _FALL_FITTED[1]))
    return top + int(np.flatnonzero(done[:steps] <= _FALL_FITTED[0])[-1]), top + steps
