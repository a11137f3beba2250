"""Gauss–Newton in a trust region on the coefficients of an outline."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Proposal, Task
from recon_core.inverse.methods.curves import Curves
from recon_core.inverse.methods.outline import Outline
from recon_core.inverse.methods.relay import (
    JACOBIAN_SLACK,
    FirstLeg,
    Relay,
    RelayedModel,
    is_long,
    rounding_days,
)
from recon_core.inverse.methods.residuals import Residuals
from recon_core.inverse.methods.surrogate import Surrogate, surrogate_at
from recon_core.inverse.methods.trust_region import Family, LocalModel
from recon_core.inverse.problem import dot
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
_RELAYED_TRIALS = 8
_RELAY_REACH = 0.6
"""In interface widths: how far from where it was made a relay stays good."""
_SHARPER = 0.4
"""A relay's round ends early once the fit deserves this share of its blur."""
_DYNAMICS_NUDGE = 5e-3
MOST_ROUNDS = 12
ROUND = 2.5
"""A rougher focus has tips or bays, on which its harmonics would make ripples."""


@dataclass(frozen=True)
class Fit:
    """Where a fit stands between two Jacobians."""

    outline: Family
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
        order = 0 if isinstance(self.outline, Curves) else self.order
        head = [order, self.radius, self.probing, self.rounds, self.finished]
        return np.concatenate([head, self.outline.to_array()])

    @classmethod
    def from_array(cls, array: np.ndarray, dimensions: int) -> "Fit":
        order, radius, probing, rounds, finished = array[:5]
        outline = (
            Outline.from_vector(array[5:], dimensions) if order else Curves.from_array(array[5:])
        )
        return cls(
            outline, int(order or 1), float(radius), bool(probing), int(rounds), bool(finished)
        )


class Fitter:
    """`edge` multiplies the width of φ₀'s interface. `preferred` is the roughness that the cost
    prefers to none."""

    def __init__(self, task: Task, edge: float = 1.0, preferred: np.ndarray | float = 0.0) -> None:
        self.edge, self._preferred = edge, preferred
        self.task, self.problem = task, task.problem
        self.residuals = Residuals(task.problem)
        self.width = self.residuals.width
        self._latest: tuple[bytes, Evaluation] | None = None
        self._at_rest: tuple[Evaluation, Relay] | None = None

    def restored(self, array: np.ndarray) -> Fit:
        return Fit.from_array(array, self.problem.domain.dimensions)

    def picture(self, outline: Family, solver: Solver | None = None) -> np.ndarray:
        """A pixel for each element, and the interface, of the problem's solver or of another."""
        solver = solver or self.problem.solver
        width = self.edge * interface_width(solver.parameters)
        return outline.picture(solver.mesh.domain, solver.mesh.elements, width)

    def evaluate(self, outline: Family) -> Evaluation:
        if self._latest and self._latest[0] == outline.to_array().tobytes():
            return self._latest[1]
        return self.task.start_from(self.picture(outline), outline.extras)

    def keep(self, outline: Family, evaluation: Evaluation) -> None:
        """Spare the next round from growing this outline again."""
        self._latest = outline.to_array().tobytes(), evaluation

    def close_enough(self, misfit: float) -> bool:
        """Whether a closer fit would be one to the errors of the measured outline."""
        return self.task.discrepancy is not False and misfit < self.problem.outline_misfit

    def residual(self, evaluation: Evaluation, blur: float) -> np.ndarray:
        return self.residuals.of(evaluation.problem.differences(evaluation.trajectory.fields), blur)

    def relay(
        self, outline: Family, at: Evaluation, active: np.ndarray, blur: float
    ) -> Relay | None:
        """The Jacobian in two legs, if the growth is long."""
        if not is_long(self.problem):
            return None
        if self._at_rest and self._at_rest[0] is at and blur == self.width:
            return self._at_rest[1].of(outline, active)
        solver, width = self.problem.solver, self.edge * self.width
        first = FirstLeg(solver, width, rounding_days(outline, solver), blur, self.task.progress)
        return Relay.at(first, outline, active, partial(self.response, at, blur=blur))

    def jacobian(
        self, outline: Family, at: Evaluation, active: np.ndarray, blur: float
    ) -> np.ndarray:
        """A row for each active coefficient: the residual's change per µm that it moves."""
        if relay := self.relay(outline, at, active, blur):
            return relay.jacobian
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
    def solver_variance(self) -> float:
        """What the discretisation adds to the variance of the data's error."""
        return self.residuals.per_change(2 * _SOLVER_ERROR**2 * self.problem.empty_misfit)

    def weighed(self, outlines: Sequence[Family]) -> np.ndarray:
        """Each one's |r|², in units of the variance of the data's error."""
        residuals = (self.residual(self.evaluate(each), self.width) for each in outlines)
        squares = [dot(each, each) for each in residuals]
        alpha = self.residuals.error_variance(min(squares), self.width) + self.solver_variance
        return np.divide(squares, alpha)

    def begin(self, outline: Family) -> Fit:
        """Long growth amplifies one more order, which the size would otherwise stand in for."""
        return Fit(outline, _FIRST_ORDER + is_long(self.problem))

    def _blur(self, at: Evaluation) -> float:
        return self.residuals.blur(self.problem.excess(at.misfit))

    def _linearise(self, fit: Fit, at: Evaluation, blur: float) -> LocalModel:
        """The local model, with finer harmonics if they were to be probed and promise enough."""
        outline, radius = fit.outline, fit.radius * self.width
        order = min(fit.order + _ORDERS_PROBED * fit.probing, outline.highest_order)
        relay = self.relay(outline, at, active := outline.orders <= order, blur)
        jacobian = relay.jacobian if relay else self.jacobian(outline, at, active, blur)
        residual = self.residual(at, blur)
        # What no outline nearby could remove is error.
        free = LocalModel(outline, order, jacobian, residual, 0.0)
        alpha = self.residuals.error_variance(max(free.cost - free.step(radius)[1], 0.0), blur)
        model = LocalModel(outline, order, jacobian, residual, alpha, self._preferred)
        if order > fit.order:
            coarse = model.up_to(fit.order)
            if model.step(radius)[1] - coarse.step(radius)[1] <= _WORTH_DETAIL * alpha:
                model = coarse
        return RelayedModel(model, relay) if relay else model

    def _try(
        self, model: LocalModel, radius: float, waiting: list[Proposal]
    ) -> tuple[np.ndarray, float, Evaluation | None]:
        """The next step, its promise and, if it is worth one, its trial. The adjoints of the
        iterates that are `waiting` are only for show, so they are solved alongside."""

        def attempt() -> tuple[np.ndarray, float, Evaluation | None]:
            step, promised = model.step(radius)
            if not model.is_worth(promised) or np.linalg.norm(step) < 1e-3 * self.width:
                return step, promised, None
            (trial := self.evaluate(model.moved(step))).trajectory  # noqa: B018
            return step, promised, trial

        if not (waiting and self.task.pixels):
            return attempt()
        jobs: list[Any] = [attempt, lambda: waiting[0].evaluation.adjoint_fields]
        return side_by_side(lambda job: job(), jobs)[0]

    def round(self, fit: Fit) -> Generator[Proposal, None, Fit]:
        """One Jacobian, and as many steps as Broyden's updates of it can carry."""
        current = self.evaluate(fit.outline)
        fit = replace(fit, outline=(outline := replace(fit.outline, extras=current.problem.extras)))
        model = self._linearise(fit, current, blur := self._blur(current))
        radius, first_cost, order = fit.radius * self.width, model.cost, model.order
        faded = outline.dimensions == 3 and model.response(order) < _FADED * model.response(2)
        note = f"Fitting {outline.description}{harmonics_of(outline, order)}."
        failures, waiting, relayed = 0, list[Proposal](), isinstance(model, RelayedModel)
        for _ in range(_RELAYED_TRIALS if relayed else _TRIALS_PER_JACOBIAN):
            step, promised, trial = self._try(model, radius, waiting)
            yield from waiting
            length, waiting = float(np.linalg.norm(step)), []
            if trial is None:
                break
            gained = -np.inf if trial.vanished else model.learn(step, self.residual(trial, blur))
            if gained > 0:
                current = trial
                waiting = [Proposal(current, "shape", {}, length, note)]
            if gained < 0.1 * promised:
                # The first failure may be the Jacobian's fault, which it has now learnt from.
                radius, failures = 0.6 * (length if failures else radius), failures + 1
            elif gained > 0.5 * promised:
                radius = min(max(radius, 2 * length), 3 * self.width)
            if failures == 3 or (relayed and self._blur(current) < _SHARPER * blur):
                break
        yield from waiting
        self.keep(model.outline, current)
        moved = float(np.linalg.norm((model.outline.vector - outline.vector) * outline.reach))
        # After a short way the Jacobian is still good, so a new one would find nothing new.
        settled = failures < 3 and moved < (_RELAY_REACH if relayed else 0.25) * self.width
        if isinstance(model, RelayedModel):
            settled = settled and blur == self.width and trial is None
            self._at_rest = (current, model.relay) if settled else None
        stalled = settled or model.cost > (1 - _WORTH_A_ROUND) * first_cost
        exact = model.cost < 2 * _SOLVER_ERROR**2 * self.problem.empty_misfit
        near = self.problem.excess(current.misfit) < _FAR
        will_do = stalled if self.problem.has_model_error else self.close_enough(current.misfit)
        finest = order == outline.highest_order or faded
        exhausted = finest or (fit.probing and order == fit.order)
        finished = bool(exact or will_do or (stalled and exhausted))
        return replace(
            fit,
            outline=model.outline if finished else model.outline.settled(),
            order=order,
            radius=max(radius / self.width, 0.25),
            probing=(near or stalled) and not finest,
            rounds=fit.rounds + 1,
            finished=finished,
        )


def roughness_of(outline: Family) -> float:
    return float(np.sum(outline.roughness() ** 2))


def harmonics_of(outline: Family, order: int) -> str:
    return "" if isinstance(outline, Curves) else f" with harmonics up to {order}"
