"""Changes of a flat tumour whose growth is known without a solve.

Away from walls the model is the same everywhere, in every direction and on every day. So a tumour
that is shifted, turned or a little older on one day is shifted, turned or older on any later one.
A treatment makes the days differ, which leaves only the shifts and the turn.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from recon_core.inverse.observations import PHI
from recon_core.inverse.problem import Problem
from recon_core.solver.trajectory import ByDay, Trajectory

_DERIVATIVE = np.array([-1, 8, 0, -8, 1]) / 12
"""Central differences of fourth order, since a front is only a few elements wide."""


def has_symmetries(problem: Problem) -> bool:
    sees_only_tumour = all(each.field == PHI for each in problem.observations)
    return sees_only_tumour and problem.domain.organ is None


@dataclass(frozen=True)
class Symmetries:
    """A shift along each axis, a turn and a delay, which each move one tumour's edge by about an
    element."""

    centre: tuple[float, float]
    """Of the turn, in elements."""
    angle: float
    days: float | None
    """None under treatment."""

    @classmethod
    def about(cls, problem: Problem, phi: np.ndarray) -> "Symmetries":
        radius = math.sqrt(max(phi.sum(), 1) / math.pi)
        days = problem.space.spacing / problem.solver.parameters.front.advance
        return cls(
            ndimage.center_of_mass(phi + 1e-12), 1 / radius, None if problem.is_treated else days
        )

    def changes(self, trajectory: Trajectory) -> list[ByDay]:
        """For each symmetry, the change of φ on the trajectory's days."""
        by_day = {
            day: self._of(fields[PHI].astype(float), trajectory.rates[day][PHI])
            for day, fields in trajectory.fields.items()
        }
        count = 3 if self.days is None else 4
        return [{day: (each[n],) for day, each in by_day.items()} for n in range(count)]

    def _of(self, phi: np.ndarray, rate: np.ndarray) -> list[np.ndarray]:
        down = ndimage.convolve1d(phi, _DERIVATIVE, axis=0, mode="nearest")
        across = ndimage.convolve1d(phi, _DERIVATIVE, axis=1, mode="nearest")
        rows, columns = np.indices(phi.shape)
        turned = (columns - self.centre[1]) * down - (rows - self.centre[0]) * across
        return [down, across, self.angle * turned, (self.days or 0) * rate]
