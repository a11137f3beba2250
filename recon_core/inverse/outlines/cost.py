"""The cost of an outline, with its residual r linearised.

The cost is |r|² + α |roughness|². The second term prefers round foci where the data cannot tell:
α is the variance of the data's error along one smooth change of the outline. Steps are in µm of
outline moved.
"""

from dataclasses import dataclass

import numpy as np

from recon_core.inverse.outlines.forward import Outline
from recon_core.inverse.problem import dot
from recon_core.inverse.trust_region import Step, best_step

_DIFFERENCE = 1e-3
"""In µm, for the derivative of the roughness."""


@dataclass(frozen=True, eq=False)
class Prior:
    """What the cost expects of the roughness."""

    variance: float = 0.0
    """α."""
    mean: np.ndarray | float = 0.0
    """The roughness that it prefers. An ensemble's members each draw their own."""

    def cost(self, outline: Outline, residual: np.ndarray) -> float:
        roughness = outline.roughness() - self.mean
        return dot(residual, residual) + self.variance * dot(roughness, roughness)


@dataclass(frozen=True, eq=False)
class Coordinates:
    """What the entries of a step mean."""

    active: np.ndarray
    """Which of the outline's coefficients they move."""
    scales: np.ndarray
    """The µm that a unit of each of those stands for."""

    @classmethod
    def of(cls, outline: Outline, active: np.ndarray) -> "Coordinates":
        return cls(active, outline.scales[active])

    def moved(self, outline: Outline, step: np.ndarray) -> Outline:
        change = np.zeros(len(self.active))
        change[self.active] = step / self.scales
        return outline.moved(change)

    def roughness_derivative(self, outline: Outline) -> np.ndarray:
        """As [active coefficient, roughness]."""
        roughness = outline.roughness()
        steps = _DIFFERENCE * np.eye(len(self.scales))
        changes = [self.moved(outline, step).roughness() - roughness for step in steps]
        return np.array(changes) / _DIFFERENCE


@dataclass(frozen=True, eq=False)
class LinearisedCost:
    outline: Outline
    coordinates: Coordinates
    residual: np.ndarray
    matrix: np.ndarray
    """The residual's derivative, as [active coefficient, residual]."""
    prior: Prior
    damping: float = 0.0
    """Adds this times a step's squared length to its cost, as Levenberg's method does."""

    @property
    def value(self) -> float:
        return self.prior.cost(self.outline, self.residual)

    def moved(self, step: Step) -> Outline:
        return self.coordinates.moved(self.outline, step.vector)

    def best_step(self, radius: float) -> Step:
        """The Gauss–Newton step, held within the radius."""
        hessian = self.matrix @ self.matrix.T
        hessian += self.damping * np.eye(len(hessian))
        gradient = np.einsum("ij,j", self.matrix, self.residual)
        if self.prior.variance:
            rows = self.coordinates.roughness_derivative(self.outline)
            hessian += self.prior.variance * rows @ rows.T
            gradient += self.prior.variance * rows @ (self.outline.roughness() - self.prior.mean)
        return best_step(hessian, gradient, radius)
