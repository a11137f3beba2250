"""A cheap stand-in for the linearised solves of a volume, of which a Jacobian needs dozens.

A quarter of the mobility M and twice the proliferation m leave a front's speed, and the effect of
its curvature, as they are. But the interface is twice as wide, so elements and steps may be twice
as long, and a solve costs a sixteenth. What is taken from it is how far the surface moves. The
misfit itself always comes from the model, and Broyden's updates correct the difference.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError, SolverError
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.observations import PHI
from recon_core.model import interface_width
from recon_core.model.parameters import tilt_range
from recon_core.solver.numerics import STABLE_TILT
from recon_core.solver.solver import Solver, shared_solver
from recon_core.solver.trajectory import ByDay

WIDER = 2
_FEWEST_ELEMENTS = 12
_ALIKE = 1.6
"""The stand-in serves while its tumour's size is within this factor of the model's."""
_FAINT = 1e-3
"""Of the steepest slope: below this there is no surface near."""


class Surrogate:
    """The derivative of the tumour at a point of a problem, through the wider model."""

    def __init__(self, at: Evaluation, solver: Solver, phi_0: np.ndarray) -> None:
        self.solver, self._at, self._fine = solver, at, at.problem.space
        initial = solver.initial_fields(phi_0.clip(0, solver.spaces[PHI].ones))
        self._trajectory = solver.forward(initial, at.problem.days, at.progress)
        self._slopes = {
            day: (_spread(_slope(solver, fields[PHI])), _slope(at.problem.solver, own[PHI]))
            for (day, fields), own in zip(
                self._trajectory.fields.items(), at.trajectory.fields.values(), strict=True
            )
        }

    @property
    def is_alike(self) -> bool:
        phi_T = self._trajectory.fields[self._at.problem.latest.day][PHI]
        own, true = self.solver.spaces[PHI].integral(phi_T), self._fine.integral(self._at.phi_T)
        return true / _ALIKE < own < true * _ALIKE

    def linearised(self, change: np.ndarray, slack: float) -> ByDay:
        """The model's φ changes by about this, for a change of the stand-in's φ₀."""
        solver, found = self.solver, {}
        start = solver.initial_change(change)
        ends = solver.linearised(self._trajectory, start, self._at.progress, True, slack)
        for day, (wide, narrow) in self._slopes.items():
            moved = _spread(ends[day][PHI]) / (wide + _FAINT * wide.max())
            found[day] = (narrow * solver.spaces[PHI].values(moved, self._fine.shape),)
        return found


def _slope(solver: Solver, phi: np.ndarray) -> np.ndarray:
    """What φ gains when its surface advances by 1 µm."""
    ones = solver.spaces[PHI].ones
    share = np.divide(phi, ones, out=np.zeros(phi.shape), where=ones > 0).clip(0, 1)
    return 2 * ones * share * (1 - share) / interface_width(solver.parameters)


def _spread(array: np.ndarray) -> np.ndarray:
    """The two surfaces do not quite coincide."""
    return ndimage.gaussian_filter(array, 1, truncate=3)


def surrogate_at(at: Evaluation, origin: Callable[[Solver], np.ndarray]) -> Surrogate | None:
    """None if there is no need, or none that can be trusted. `origin` draws φ₀ for a solver."""
    problem, mesh, given = at.problem, at.problem.solver.mesh, at.problem.solver.parameters
    elements = tuple(2 * round(n / WIDER / 2) for n in mesh.elements)
    only_tumour = all(each.field == PHI for each in problem.observations)
    if len(elements) == 2 or min(elements) < _FEWEST_ELEMENTS or not only_tumour:
        return None
    try:
        parameters = replace(given, M=given.M / WIDER**2, m_ref=WIDER * given.m_ref)
        if tilt_range(parameters)[1] >= STABLE_TILT:
            return None
        coarsening = min(mesh.coarsening, 2)
        mesh = replace(mesh, elements=elements, coarsening=coarsening, step=WIDER * mesh.step)
        solver = shared_solver(parameters, mesh, False, problem.solver.coupling)
        surrogate = Surrogate(at, solver, origin(solver))
    except (InputError, SolverError):
        return None
    return surrogate if surrogate.is_alike else None
