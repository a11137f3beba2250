"""The cost of an outline, linearised, and its best step within a trust region.

The cost is |r|² + α Σ (k² cₖ)² over the harmonics k ≥ 2. The second term prefers round foci
where the data cannot tell: α is the variance of the data's error along one smooth change of the
outline, and 1 / k² the size that a harmonic is expected to have. Steps are in µm of outline moved.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from recon_core.inverse.methods.outline import Outline
from recon_core.inverse.problem import dot


def trust_region_step(hessian: np.ndarray, gradient: np.ndarray, radius: float) -> np.ndarray:
    """The s with |s| ≤ radius that minimises 2 gradient · s + s · hessian · s."""
    values, vectors = np.linalg.eigh(hessian)
    values, components = values.clip(1e-12 * max(values[-1], 1e-100)), vectors.T @ gradient

    def overshoot(damping: float) -> float:
        return float(np.linalg.norm(components / (values + damping))) - radius

    enough = 2 * float(np.linalg.norm(components)) / radius
    damping = optimize.brentq(overshoot, 0, enough, xtol=1e-300) if overshoot(0) > 0 else 0.0
    return -vectors @ (components / (values + damping))


@dataclass(eq=False)
class LocalModel:
    """`jacobian` has a row for each coefficient up to `order`. cₖ counts from `preferred`."""

    outline: Outline
    order: int
    jacobian: np.ndarray
    residual: np.ndarray
    alpha: float
    preferred: Outline | None

    def __post_init__(self) -> None:
        outline, order = self.outline, self.order
        self._active = outline.orders <= order
        self._reach, orders = outline.reach[self._active], outline.orders[self._active]
        self._penalty = self.alpha * (np.where(orders >= 2, orders**2, 0) / self._reach) ** 2
        self.cost = self._cost(outline, self.residual)

    def up_to(self, order: int) -> "LocalModel":
        rows = self.jacobian[self.outline.orders[self._active] <= order]
        return replace(self, order=order, jacobian=rows)

    def response(self, order: int) -> float:
        """The mean |r|² that a harmonic of this order causes by moving the outline 1 µm."""
        rows = self.jacobian[self.outline.orders[self._active] == order]
        return dot(rows, rows) / len(rows)

    def _position(self, outline: Outline) -> np.ndarray:
        centre = 0.0 if self.preferred is None else self.preferred.vector
        return (outline.vector - centre)[self._active] * self._reach

    def _cost(self, outline: Outline, residual: np.ndarray) -> float:
        return dot(residual, residual) + dot(self._penalty, self._position(outline) ** 2)

    def step(self, radius: float) -> tuple[np.ndarray, float]:
        """The best step within the radius, and the fall in cost that it promises."""
        hessian = self.jacobian @ self.jacobian.T + np.diag(self._penalty)
        gradient = np.einsum("ij,j", self.jacobian, self.residual)
        gradient += self._penalty * self._position(self.outline)
        step = trust_region_step(hessian, gradient, radius)
        return step, float(-2 * gradient @ step - step @ hessian @ step)

    def moved(self, step: np.ndarray) -> Outline:
        change = np.zeros(len(self._active))
        change[self._active] = step / self._reach
        return self.outline.moved(change)

    def learn(self, step: np.ndarray, residual: np.ndarray) -> float:
        """Make Broyden's update, take the step if it lowers the cost, and return by how much."""
        surprise = residual - self.residual - np.einsum("i,ij", step, self.jacobian)
        self.jacobian = self.jacobian + np.outer(step / (step @ step), surprise)
        outline = self.moved(step)
        gained = self.cost - self._cost(outline, residual)
        if gained > 0:
            self.outline, self.residual, self.cost = outline, residual, self.cost - gained
        return gained
