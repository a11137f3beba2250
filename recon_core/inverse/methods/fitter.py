"""An outline in a problem: its picture, its growth, its residual and their derivatives."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Task
from recon_core.inverse.methods.relay import (
    JACOBIAN_SLACK,
    FirstLeg,
    Relay,
    is_long,
    rounding_days,
)
from recon_core.inverse.methods.trust_region import Outline
from recon_core.inverse.outlines.residuals import Residuals
from recon_core.inverse.outlines.surrogate import Surrogate, surrogate_at
from recon_core.inverse.problem import dot
from recon_core.model import interface_width
from recon_core.solver.cores import side_by_side
from recon_core.solver.solver import Solver

_SOLVER_ERROR = 1e-3
"""A closer fit than this would fit the discretisation."""
_DYNAMICS_NUDGE = 5e-3


class Fitter:
    """`edge` multiplies the width of φ₀'s interface. `preferred` is the roughness that the cost
    prefers to none."""

    def __init__(self, task: Task, edge: float = 1.0, preferred: np.ndarray | float = 0.0) -> None:
        self.edge, self.preferred = edge, preferred
        self.task, self.problem = task, task.problem
        self.residuals = Residuals(task.problem)
        self.width = self.residuals.width
        self._latest: tuple[bytes, Evaluation] | None = None
        self.at_rest: tuple[Evaluation, Relay] | None = None
        """Where a fit has come to rest, if its relay is still good there."""

    def picture(self, outline: Outline, solver: Solver | None = None) -> np.ndarray:
        """A pixel for each element, and the interface, of the problem's solver or of another."""
        solver = solver or self.problem.solver
        width = self.edge * interface_width(solver.parameters)
        return outline.picture(solver.mesh.domain, solver.mesh.elements, width)

    def evaluate(self, outline: Outline) -> Evaluation:
        if self._latest and self._latest[0] == outline.to_array().tobytes():
            return self._latest[1]
        return self.task.start_from(self.picture(outline), outline.extras)

    def keep(self, outline: Outline, evaluation: Evaluation) -> None:
        """Spare the next round from growing this outline again."""
        self._latest = outline.to_array().tobytes(), evaluation

    def close_enough(self, misfit: float) -> bool:
        """Whether a closer fit would be one to the errors of the measured outline."""
        return self.task.discrepancy is not False and misfit < self.problem.outline_misfit

    def residual(self, evaluation: Evaluation, blur: float) -> np.ndarray:
        return self.residuals.of(evaluation.problem.differences(evaluation.trajectory.fields), blur)

    def relay(
        self, outline: Outline, at: Evaluation, active: np.ndarray, blur: float
    ) -> Relay | None:
        """The Jacobian in two legs, if the growth is long."""
        if not is_long(self.problem):
            return None
        if self.at_rest and self.at_rest[0] is at and blur == self.width:
            return self.at_rest[1].of(outline, active)
        solver, width = self.problem.solver, self.edge * self.width
        first = FirstLeg(solver, width, rounding_days(outline, solver), blur, self.task.progress)
        return Relay.at(first, outline, active, partial(self.response, at, blur=blur))

    def jacobian(
        self, outline: Outline, at: Evaluation, active: np.ndarray, blur: float
    ) -> np.ndarray:
        """A row for each active coefficient: the residual's change per µm that it moves."""
        problem = at.problem
        surrogate = surrogate_at(at, lambda on: on.spaces[0].project(self.picture(outline, on)))
        solver = surrogate.solver if surrogate else problem.solver
        width = self.edge * interface_width(solver.parameters)
        change_of = outline.changes(problem.domain, solver.mesh.elements, width)

        def row(index: int) -> np.ndarray:
            if (extra := index - len(outline.vector) + len(outline.extras)) < 0:
                return self.response(at, change_of(index), blur, surrogate)
            other, move = problem.nudged(extra, _DYNAMICS_NUDGE)
            moved = Evaluation(other, other.unknowns(at.phi_0), at.progress)
            return (self.residual(moved, blur) - self.residual(at, blur)) / move

        return np.array(side_by_side(row, np.flatnonzero(active).tolist()))

    def response(
        self, at: Evaluation, change: np.ndarray, blur: float, surrogate: Surrogate | None = None
    ) -> np.ndarray:
        """The residual's change for one of the origin's picture."""
        solver = surrogate.solver if surrogate else at.problem.solver
        change = solver.spaces[0].project(change)
        if surrogate:
            end = surrogate.linearised(change, JACOBIAN_SLACK)
        else:
            start = solver.initial_change(change)
            end = solver.linearised(at.trajectory, start, at.progress, True, JACOBIAN_SLACK)
        return self.residuals.of(at.problem.seen(end), blur)

    @property
    def solver_cost(self) -> float:
        """The |r|² that the discretisation alone may leave."""
        return 2 * _SOLVER_ERROR**2 * self.problem.empty_misfit

    def variance(self, squared: float) -> float:
        """Of the data's error and the discretisation's, where |r|² is this at the least blur."""
        by_solver = self.residuals.per_change(self.solver_cost)
        return self.residuals.error_variance(squared, self.width) + by_solver

    def weighed(self, outlines: Sequence[Outline]) -> np.ndarray:
        """Each one's |r|², in units of the variance of the data's error."""
        residuals = (self.residual(self.evaluate(each), self.width) for each in outlines)
        squares = [dot(each, each) for each in residuals]
        return np.divide(squares, self.variance(min(squares)))
