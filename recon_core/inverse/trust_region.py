"""The trust-region loop, which fits outlines, ensemble members and parameters.

A local model proposes its best step within a radius, and tries it. The radius then shrinks or
grows, by how the gain compares with what the model promised.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize


@dataclass(frozen=True, eq=False)
class Step:
    vector: np.ndarray
    promised: float
    """The fall in cost that the model predicts."""

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.vector))


class LocalModel(Protocol):
    """A cost, and its approximation around the best point so far."""

    @property
    def cost(self) -> float:
        """At the best point so far."""

    def propose(self, radius: float, min_gain: float) -> Step:
        """The best step within the radius. One that promises under `min_gain` will not be tried."""

    def try_step(self, step: Step) -> float:
        """Solve at the step's end, move there if the cost is lower, and return its fall."""


@dataclass(frozen=True, kw_only=True)
class TrustRegionSettings:
    """Lengths are in the `unit` that the loop is given."""

    max_radius: float
    min_step: float
    """The fit is at rest when the next step is shorter than this."""
    min_gain: float = 0.0
    """It is also at rest when that step promises less than this share of the cost."""
    poor_ratio: float = 0.0
    """A step fails if it gains no more than this share of its promise."""
    good_ratio: float = 0.0
    """After a step that gains more than this share, the radius is at least twice its length."""
    shrink: float = 1 / 3
    """After a failure, the radius is this share of the step's length."""
    spare_first_failure: bool = False
    """The first failure shrinks the radius itself, however short the step. It may be the fault of
    a Jacobian that has since been updated."""
    max_attempts: float = math.inf
    max_failures: float = math.inf


class Attempt(NamedTuple):
    step: Step
    accepted: bool


class TrustRegion:
    """One run of the loop. Its attributes say how that ended."""

    def __init__(
        self, model: LocalModel, settings: TrustRegionSettings, radius: float, unit: float = 1.0
    ) -> None:
        self._model = model
        self._settings = settings
        self._unit = unit
        self.radius = radius
        self.failures = 0
        self.at_rest = False
        """Whether the next step was not worth trying."""

    @property
    def gave_up(self) -> bool:
        return self.failures >= self._settings.max_failures

    def attempts(self) -> Iterator[Attempt]:
        """Try steps, and yield each, until the fit is at rest or a limit is reached."""
        settings, count = self._settings, 0
        while count < settings.max_attempts and not self.gave_up:
            min_gain = settings.min_gain * self._model.cost
            step = self._model.propose(self.radius, min_gain)
            if step.promised < min_gain or step.length < settings.min_step * self._unit:
                self.at_rest = True
                return
            gain = self._model.try_step(step)
            self._resize(step, gain)
            count += 1
            yield Attempt(step, accepted=gain > 0)

    def _resize(self, step: Step, gain: float) -> None:
        settings = self._settings
        if gain <= settings.poor_ratio * step.promised:
            is_spared = settings.spare_first_failure and self.failures == 0
            self.radius = settings.shrink * (self.radius if is_spared else step.length)
            self.failures += 1
        elif gain > settings.good_ratio * step.promised:
            wanted = max(self.radius, 2 * step.length)
            self.radius = min(wanted, settings.max_radius * self._unit)


def best_step(hessian: np.ndarray, gradient: np.ndarray, radius: float) -> Step:
    """The s with |s| ≤ radius that minimises 2 gradient · s + s · hessian · s."""
    values, vectors = np.linalg.eigh(hessian)
    values = values.clip(1e-12 * max(values[-1], 1e-100))
    components = vectors.T @ gradient

    def overshoot(damping: float) -> float:
        return float(np.linalg.norm(components / (values + damping))) - radius

    # Levenberg–Marquardt: damp the Gauss–Newton step until it ends on the region's boundary.
    damping = 0.0
    if overshoot(0) > 0:
        enough = 2 * float(np.linalg.norm(components)) / radius
        damping = optimize.brentq(overshoot, 0, enough, xtol=1e-300)
    step = -vectors @ (components / (values + damping))
    return Step(step, promised=float(-2 * gradient @ step - step @ hessian @ step))
