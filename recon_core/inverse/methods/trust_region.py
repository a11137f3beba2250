"""The cost of an outline, linearised, and its best step within a trust region.

The cost is |r|² + α |roughness|². The second term prefers round foci where the data cannot tell:
α is the variance of the data's error along one smooth change of the outline. Steps are in µm of
outline moved.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from recon_core.inverse.outlines.curves import Curves
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.problem import dot

Outline = Foci | Curves
_NUDGE = 1e-3


def trust_region_step(hessian: np.ndarray, gradient: np.ndarray, radius: float) -> np.ndarray:
    """The s with |s| ≤ radius that minimises 2 gradient · s + s · hessian · s."""
    values, vectors = np.linalg.eigh(hessian)
    values, components = values.clip(1e-12 * max(values[-1], 1e-100)), vectors.T @ gradient

    def overshoot(damping: float) -> float:
        return float(np.linalg.norm(components / (values + damping))) - radius

    enough = 2 * float(np.linalg.norm(components)) / radius
    damping = optimize.brentq(overshoot, 0, enough, xtol=1e-300) if overshoot(0) > 0 else 0.0
    return -vectors @ (components / (values + damping))


def broyden(rows: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The Jacobian nearest to `rows` by which this step makes this change."""
    surprise = change - np.einsum("i,ij", step, rows)
    return rows + np.outer(step / max(step @ step, 1e-300), surprise)


@dataclass(eq=False)
class LocalModel:
    """`jacobian` has a row for each coefficient up to `order`. `preferred` is a roughness."""

    outline: Outline
    order: int
    jacobian: np.ndarray
    residual: np.ndarray
    alpha: float
    preferred: np.ndarray | float = 0.0
    least_gain: float = 0.01

    def __post_init__(self) -> None:
        self._active = self.outline.orders <= self.order
        self._reach = self.outline.reach[self._active]
        self.cost = self._cost(self.outline, self.residual)

    def up_to(self, order: int) -> "LocalModel":
        rows = self.jacobian[self.outline.orders[self._active] <= order]
        return replace(self, order=order, jacobian=rows)

    def with_slope(self, jacobian: np.ndarray, residual: np.ndarray) -> "LocalModel":
        return LocalModel(self.outline, self.order, jacobian, residual, self.alpha, self.preferred)

    def reweigh(self, alpha: float) -> None:
        self.alpha = alpha
        self.cost = self._cost(self.outline, self.residual)

    def is_worth(self, promised: float) -> bool:
        """Whether a step that promises this is worth a solve."""
        return promised >= self.least_gain * self.cost

    def has_settled(self, step: np.ndarray, promised: float, width: float) -> bool:
        """Whether this step promises too little, or is too short beside the interface's width."""
        return not self.is_worth(promised) or bool(np.linalg.norm(step) < 1e-3 * width)

    def response(self, order: int) -> float:
        """The mean |r|² that a harmonic of this order causes by moving the outline 1 µm."""
        rows = self.jacobian[self.outline.orders[self._active] == order]
        return dot(rows, rows) / len(rows)

    def _cost(self, outline: Outline, residual: np.ndarray) -> float:
        rough = outline.roughness() - self.preferred
        return dot(residual, residual) + self.alpha * dot(rough, rough)

    def roughness_rows(self) -> np.ndarray:
        """Its change for each µm that a coefficient moves the outline."""
        rough, nudges = self.outline.roughness(), _NUDGE * np.eye(len(self._reach))
        return np.array([self.moved(each).roughness() - rough for each in nudges]) / _NUDGE

    def step(self, radius: float) -> tuple[np.ndarray, float]:
        """The best step within the radius, and the fall in cost that it promises."""
        hessian, gradient = (
            self.jacobian @ self.jacobian.T,
            np.einsum("ij,j", self.jacobian, self.residual),
        )
        if self.alpha:
            rows = self.roughness_rows()
            hessian += self.alpha * rows @ rows.T
            gradient += self.alpha * rows @ (self.outline.roughness() - self.preferred)
        step = trust_region_step(hessian, gradient, radius)
        return step, float(-2 * gradient @ step - step @ hessian @ step)

    def moved(self, step: np.ndarray) -> Outline:
        change = np.zeros(len(self._active))
        change[self._active] = step / self._reach
        return self.outline.moved(change)

    def learn(self, step: np.ndarray, residual: np.ndarray) -> float:
        """Make Broyden's update, take the step if it lowers the cost, and return by how much."""
        self.jacobian = broyden(self.jacobian, step, residual - self.residual)
        outline = self.moved(step)
        gained = self.cost - self._cost(outline, residual)
        if gained > 0:
            self.outline, self.residual, self.cost = outline, residual, self.cost - gained
        return gained
