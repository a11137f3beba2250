"""A cheap surrogate for the linearised solves of a volume, of which a Jacobian needs dozens.

A quarter of the mobility M and twice the proliferation m leave a front's speed, and the effect of
its curvature, as they are. But the interface is twice as wide, so elements and steps may be twice
as long, and a solve costs a sixteenth. What is taken from it is how far the surface moves. The
misfit itself always comes from the model, and Broyden's updates correct the difference.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError, SolverError
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.observations import PHI
from recon_core.inverse.outlines.forward import ForwardMap, Outline
from recon_core.inverse.problem import Problem
from recon_core.inverse.tuning import JACOBIAN
from recon_core.model import interface_width
from recon_core.model.phase_field import with_wider_front
from recon_core.solver.solver import Solver, shared_solver
from recon_core.solver.trajectory import ByDay

_LEAST_SLOPE = 1e-3
"""Of the steepest slope: below this there is no surface near."""


class Surrogate:
    """The derivative of the tumour at a point of a problem, through the wider model."""

    def __init__(self, at: Evaluation, solver: Solver, origin: np.ndarray) -> None:
        self.solver = solver
        self._at = at
        self._space = solver.spaces[PHI]
        phi_0 = self._space.project(origin).clip(0, self._space.ones)
        initial = solver.initial_fields(phi_0)
        self._trajectory = solver.forward(initial, at.problem.days, at.progress)
        self._own_slopes = {
            day: _smoothed(advance_of(solver, fields[PHI]))
            for day, fields in self._trajectory.fields.items()
        }
        self._model_slopes = {
            day: advance_of(at.problem.solver, fields[PHI])
            for day, fields in at.trajectory.fields.items()
        }

    @property
    def grows_like_the_model(self) -> bool:
        problem, factor = self._at.problem, JACOBIAN.surrogate_size_factor
        own_size = self._space.integral(self._trajectory.fields[problem.latest.day][PHI])
        model_size = problem.space.integral(self._at.phi_T)
        return model_size / factor < own_size < model_size * factor

    def linearised(self, change: np.ndarray) -> ByDay:
        """The model's φ changes by about this, for a change of the surrogate's origin."""
        initial = self.solver.initial_change(self._space.project(change))
        fields = self.solver.linearised(
            self._trajectory, initial, self._at.progress, local=True, slack=JACOBIAN.slack
        )
        found = {}
        for day, slope in self._own_slopes.items():
            advance = _smoothed(fields[day][PHI]) / (slope + _LEAST_SLOPE * slope.max())
            on_model_mesh = self._space.values(advance, self._at.problem.space.shape)
            found[day] = (self._model_slopes[day] * on_model_mesh,)
        return found


def advance_of(solver: Solver, phi: np.ndarray) -> np.ndarray:
    """What φ gains when its surface advances by 1 µm."""
    ones = solver.spaces[PHI].ones
    share = np.divide(phi, ones, out=np.zeros(phi.shape), where=ones > 0).clip(0, 1)
    return 2 * ones * share * (1 - share) / interface_width(solver.parameters)


def _smoothed(array: np.ndarray) -> np.ndarray:
    """The two surfaces do not quite coincide."""
    return ndimage.gaussian_filter(array, 1, truncate=3)


def surrogate_at(forward: ForwardMap, outline: Outline, at: Evaluation) -> Surrogate | None:
    """None if there is no need, or none that can be trusted."""
    sees_only_tumour = all(each.field == PHI for each in at.problem.observations)
    if at.problem.domain.dimensions == 2 or not sees_only_tumour:
        return None
    try:
        solver = _wider_solver(at.problem)
        if solver is None:
            return None
        surrogate = Surrogate(at, solver, forward.picture(outline, solver))
    except (InputError, SolverError):
        return None
    return surrogate if surrogate.grows_like_the_model else None


def _wider_solver(problem: Problem) -> Solver | None:
    """None if the model has no wider form, or if that is unstable or its mesh too small."""
    mesh, factor = problem.solver.mesh, JACOBIAN.surrogate_widening
    parameters = with_wider_front(problem.solver.parameters, factor)
    if parameters is None:
        return None
    elements = tuple(2 * round(count / factor / 2) for count in mesh.elements)
    if min(elements) < JACOBIAN.surrogate_min_elements or not parameters.front.has_stable_tail:
        return None
    coarsening = min(mesh.coarsening, 2)
    mesh = replace(mesh, elements=elements, coarsening=coarsening, step=factor * mesh.step)
    return shared_solver(parameters, mesh, with_all_fields=False, coupling=problem.solver.coupling)
