"""Gauss–Newton in a trust region on the coefficients of an outline."""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Proposal, Task
from recon_core.inverse.methods.outline import Outline
from recon_core.inverse.methods.residuals import Residuals
from recon_core.inverse.methods.surrogate import surrogate_at
from recon_core.inverse.methods.trust_region import LocalModel
from recon_core.model import interface_width
from recon_core.solver.cores import side_by_side
from recon_core.solver.solver import Solver

_FIRST_ORDER = 3
_ORDERS_PROBED = 2
_WORTH_DETAIL = 5.0
"""The fall in cost that finer harmonics must promise, in units of what one error explains."""
_WORTH_A_ROUND = 0.1
_SOLVER_ERROR = 1e-3
"""A closer fit than this would fit the discretisation."""
_FAR = 0.2
"""Beyond this relative distance, detail is tried only when the fit has stalled."""
_FADED = 0.01
"""Once an order shows so little beside the stretch, finer ones show less still. In 3D they are
too many to try all the same."""
_TRIALS_PER_JACOBIAN = 6
_JACOBIAN_SLACK = 30.0
_DYNAMICS_NUDGE = 5e-3
MOST_ROUNDS = 12


@dataclass(frozen=True)
class Fit:
    """Where a fit stands between two Jacobians."""

    outline: Outline
    order: int = _FIRST_ORDER
    radius: float = 1.0
    """Of the trust region, in interface widths."""
    probing: bool = False
    rounds: int = 0
    finished: bool = False
    """Whether it has converged."""

    @property
    def ended(self) -> bool:
        return self.finished or self.rounds >= MOST_ROUNDS

    def to_array(self) -> np.ndarray:
        head = [self.order, self.radius, self.probing, self.rounds, self.finished]
        return np.concatenate([head, self.outline.vector])

    @classmethod
    def from_array(cls, array: np.ndarray, dimensions: int) -> "Fit":
        order, radius, probing, rounds, finished = array[:5]
        outline = Outline.from_vector(array[5:], dimensions)
        return cls(outline, int(order), float(radius), bool(probing), int(rounds), bool(finished))


class Fitter:
    """`edge` multiplies the width of φ₀'s interface. `preferred` replaces round foci as what
    the cost prefers: its harmonics count, and it has as many foci as the outlines to fit."""

    def __init__(self, task: Task, edge: float = 1.0, preferred: Outline | None = None) -> None:
        self._edge, self._preferred = edge, preferred
        self.task, self.problem = task, task.problem
        self.residuals = Residuals(task.problem)
        self.width = self.residuals.width
        self._latest: tuple[bytes, Evaluation] | None = None

    def restored(self, array: np.ndarray) -> Fit:
        return Fit.from_array(array, self.problem.domain.dimensions)

    def picture(self, outline: Outline, solver: Solver | None = None) -> np.ndarray:
        """A pixel for each element, and the interface, of the problem's solver or of another."""
        solver = solver or self.problem.solver
        width = self._edge * interface_width(solver.parameters)
        return outline.picture(solver.mesh.domain, solver.mesh.elements, width)

    def evaluate(self, outline: Outline) -> Evaluation:
        if self._latest and self._latest[0] == outline.vector.tobytes():
            return self._latest[1]
        return self.task.start_from(self.picture(outline), outline.extras)

    def keep(self, outline: Outline, evaluation: Evaluation) -> None:
        """Spare the next round from growing this outline again."""
        self._latest = outline.vector.tobytes(), evaluation

    def close_enough(self, misfit: float) -> bool:
        """Whether a closer fit would be one to the errors of the measured outline."""
        return self.task.discrepancy is not False and misfit < self.problem.outline_misfit

    def residual(self, evaluation: Evaluation, blur: float) -> np.ndarray:
        return self.residuals.of(evaluation.problem.differences(evaluation.trajectory.fields), blur)

    def jacobian(
        self, outline: Outline, at: Evaluation, active: np.ndarray, blur: float
    ) -> np.ndarray:
        """A row for each active coefficient: the residual's change per µm that it moves."""
        problem, nudge = at.problem, 1e-3
        surrogate = surrogate_at(at, lambda on: on.spaces[0].project(self.picture(outline, on)))
        solver, drawn_for = problem.solver, surrogate.solver if surrogate else None

        def row(index: int) -> np.ndarray:
            if index >= outline.foci.size:
                other, move = problem.nudged(index - outline.foci.size, _DYNAMICS_NUDGE)
                moved = Evaluation(other, other.unknowns(at.phi_0), at.progress)
                return (self.residual(moved, blur) - self.residual(at, blur)) / move
            change = np.zeros(len(outline.vector))
            change[index] = nudge / outline.reach[index]
            ahead, behind = (self.picture(outline.moved(s * change), drawn_for) for s in (1, -1))
            change = (drawn_for or solver).spaces[0].project((ahead - behind) / (2 * nudge))
            if surrogate:
                end = surrogate.linearised(change, _JACOBIAN_SLACK)
            else:
                start = solver.initial_change(change)
                end = solver.linearised(at.trajectory, start, at.progress, True, _JACOBIAN_SLACK)
            return self.residuals.of(problem.seen(end), blur)

        return np.array(side_by_side(row, np.flatnonzero(active).tolist()))

    def _linearise(self, fit: Fit, at: Evaluation, blur: float) -> LocalModel:
        """The local model, with finer harmonics if they were to be probed and promise enough."""
        order = min(fit.order + _ORDERS_PROBED * fit.probing, fit.outline.highest_order)
        jacobian = self.jacobian(fit.outline, at, fit.outline.orders <= order, blur)
        residual = self.residual(at, blur)
        radius = fit.radius * self.width
        # What no outline nearby could remove is error.
        free = LocalModel(fit.outline, order, jacobian, residual, 0.0, None)
        alpha = self.residuals.error_variance(max(free.cost - free.step(radius)[1], 0.0), blur)
        fine = LocalModel(fit.outline, order, jacobian, residual, alpha, self._preferred)
        coarse = fine.up_to(fit.order)
        extra = fine.step(radius)[1] - coarse.step(radius)[1]
        return fine if extra > _WORTH_DETAIL * alpha else coarse

    def round(self, fit: Fit) -> Generator[Proposal, None, Fit]:
        """One Jacobian, and as many steps as Broyden's updates of it can carry."""
        current = self.evaluate(fit.outline)
        fit = replace(fit, outline=(outline := replace(fit.outline, extras=current.problem.extras)))
        blur = self.residuals.blur(self.problem.excess(current.misfit))
        model = self._linearise(fit, current, blur)
        radius, first_cost, order = fit.radius * self.width, model.cost, model.order
        faded = outline.dimensions == 3 and model.response(order) < _FADED * model.response(2)
        note = f"Fitting {describe(outline)} with harmonics up to {order}."
        failures = 0
        for _ in range(_TRIALS_PER_JACOBIAN):
            step, promised = model.step(radius)
            length = float(np.linalg.norm(step))
            if promised < 0.01 * model.cost or length < 1e-3 * self.width:
                break
            trial = self.evaluate(model.moved(step))
            gained = -np.inf if trial.vanished else model.learn(step, self.residual(trial, blur))
            if gained > 0:
                current = trial
                yield Proposal(current, "shape", {}, length, note)
            if gained < 0.1 * promised:
                # The first failure may be the Jacobian's fault, which it has now learnt from.
                radius, failures = 0.6 * (length if failures else radius), failures + 1
            elif gained > 0.5 * promised:
                radius = min(max(radius, 2 * length), 3 * self.width)
            if failures == 3:
                break
        self.keep(model.outline, current)
        moved = np.linalg.norm((model.outline.vector - outline.vector) * outline.reach)
        # After a short way the Jacobian is still good, so a new one would find nothing new.
        settled = failures < 3 and moved < 0.25 * self.width
        stalled = settled or model.cost > (1 - _WORTH_A_ROUND) * first_cost
        exact = model.cost < 2 * _SOLVER_ERROR**2 * self.problem.empty_misfit
        near = self.problem.excess(current.misfit) < _FAR
        will_do = stalled if self.problem.has_model_error else self.close_enough(current.misfit)
        finest = order == outline.highest_order or faded
        exhausted = finest or (fit.probing and order == fit.order)
        return replace(
            fit,
            outline=model.outline,
            order=order,
            radius=max(radius / self.width, 0.25),
            probing=(near or stalled) and not finest,
            rounds=fit.rounds + 1,
            finished=bool(exact or will_do or (stalled and exhausted)),
        )


def describe(outline: Outline) -> str:
    count = len(outline.foci)
    return "one focus" if count == 1 else f"{count} foci"
