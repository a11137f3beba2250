"""Gauss–Newton in a trust region on the coefficients of an outline.

The cost is |r|² + α Σ (k² cₖ)². r is the residual after a blur that narrows as the fit
improves. The second term prefers round foci where the data cannot tell, and fades with |r|².
"""

from collections.abc import Generator
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from recon_core.cores import side_by_side
from recon_core.inverse.method import Proposal, Task
from recon_core.inverse.outline import HIGHEST_ORDER, Outline
from recon_core.inverse.problem import Evaluation, dot
from recon_core.model import interface_width

_INDEPENDENT_RESIDUALS = 60
"""About how many independent numbers a smooth residual holds; α is |r|² over this."""
_FIRST_ORDER = 3
_ORDERS_PROBED = 2
_WORTH_DETAIL = 0.08
"""The share of the cost that finer harmonics must promise to remove."""
_WORTH_A_ROUND = 0.1
_SOLVER_ERROR = 1e-3
"""A closer fit than this would fit the discretisation."""
_FAR = 0.2
"""Beyond this relative distance, detail is tried only when the fit has stalled."""
_TRIALS_PER_JACOBIAN = 6
_JACOBIAN_SLACK = 30.0
_MOST_ROUNDS = 12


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

    def to_array(self) -> np.ndarray:
        head = [self.order, self.radius, self.probing, self.rounds, self.finished]
        return np.concatenate([head, self.outline.vector])

    @classmethod
    def from_array(cls, array: np.ndarray) -> "Fit":
        order, radius, probing, rounds, finished = array[:5]
        outline = Outline.from_vector(array[5:])
        return cls(outline, int(order), float(radius), bool(probing), int(rounds), bool(finished))


def trust_region_step(hessian: np.ndarray, gradient: np.ndarray, radius: float) -> np.ndarray:
    """The s with |s| ≤ radius that minimises 2 gradient · s + s · hessian · s."""
    values, vectors = np.linalg.eigh(hessian)
    values, components = values.clip(1e-12 * max(values[-1], 1e-100)), vectors.T @ gradient

    def overshoot(damping: float) -> float:
        return float(np.linalg.norm(components / (values + damping))) - radius

    enough = 2 * float(np.linalg.norm(components)) / radius
    damping = optimize.brentq(overshoot, 0, enough, xtol=1e-300) if overshoot(0) > 0 else 0.0
    return -vectors @ (components / (values + damping))


class Fitter:
    def __init__(self, task: Task) -> None:
        self.task, self.problem = task, task.problem
        self.side = task.problem.solver.mesh.side
        self.width = interface_width(task.problem.solver.parameters)
        self._latest: tuple[bytes, Evaluation] | None = None

    def _picture(self, outline: Outline) -> np.ndarray:
        mesh = self.problem.solver.mesh
        return outline.picture(mesh.elements, mesh.side, self.width)

    def evaluate(self, outline: Outline) -> Evaluation:
        if self._latest and self._latest[0] == outline.vector.tobytes():
            return self._latest[1]
        phi = self.problem.space.project(self._picture(outline))
        return self.task.evaluate(self.problem.unknowns(phi))

    def keep(self, outline: Outline, evaluation: Evaluation) -> None:
        """Spare the next round from growing this outline again."""
        self._latest = outline.vector.tobytes(), evaluation

    def blur(self, excess: float) -> float:
        return self.width * float(np.clip(13 * excess, 1, 6.5))

    def residual(self, evaluation: Evaluation, blur: float) -> np.ndarray:
        return self.problem.blurred_residual(blur, evaluation.trajectory.final)

    def _jacobian(
        self, outline: Outline, at: Evaluation, active: np.ndarray, blur: float
    ) -> np.ndarray:
        """A row for each active coefficient: the residual's change per µm that it moves."""
        problem, solver, nudge = self.problem, self.problem.solver, 1e-3

        def row(index: int) -> np.ndarray:
            change = np.zeros(len(outline.vector))
            change[index] = nudge / outline.reach[index]
            ahead, behind = (self._picture(outline.moved(s * change)) for s in (1, -1))
            start = solver.initial_change(problem.space.project((ahead - behind) / (2 * nudge)))
            end = solver.linearised(at.trajectory, start, at.progress, True, _JACOBIAN_SLACK)
            return problem.blurred(blur, end)

        return np.array(side_by_side(row, np.flatnonzero(active)))

    def round(self, fit: Fit) -> Generator[Proposal, None, Fit]:
        """One Jacobian, and as many steps as Broyden's updates of it can carry."""
        outline, current = fit.outline, self.evaluate(fit.outline)
        blur = self.blur(self.problem.excess(current.misfit))
        residual = self.residual(current, blur)
        order = min(fit.order + _ORDERS_PROBED * fit.probing, HIGHEST_ORDER)
        active = outline.orders <= order
        jacobian = self._jacobian(outline, current, active, blur)
        model = _Model(outline, active, jacobian, residual)
        radius, first_cost = fit.radius * self.width, model.cost
        coarse = outline.orders[active] <= fit.order
        detailed = (
            model.best_gain(radius) - model.best_gain(radius, coarse) > _WORTH_DETAIL * model.cost
        )
        if not detailed:
            model, order = (
                _Model(outline, outline.orders <= fit.order, jacobian[coarse], residual),
                fit.order,
            )
        note = f"Fitting {describe(outline)} with harmonics up to {order}."
        failures = 0
        for _ in range(_TRIALS_PER_JACOBIAN):
            step, promised = model.step(radius)
            length = float(np.linalg.norm(step))
            if promised < 0.01 * model.cost or length < 1e-3 * self.width:
                break
            trial = self.evaluate(model.moved(step))
            gained = model.learn(step, self.residual(trial, blur), trial.vanished)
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
        exhausted = order == HIGHEST_ORDER or (fit.probing and not detailed)
        return replace(
            fit,
            outline=model.outline,
            order=order,
            radius=max(radius / self.width, 0.25),
            probing=(near or stalled) and order < HIGHEST_ORDER,
            rounds=fit.rounds + 1,
            finished=bool(exact or (stalled and exhausted)) or fit.rounds + 1 >= _MOST_ROUNDS,
        )


class _Model:
    """The cost, linearised at an outline. Steps are in µm of outline moved."""

    def __init__(
        self, outline: Outline, active: np.ndarray, jacobian: np.ndarray, residual: np.ndarray
    ) -> None:
        self.outline, self._active = outline, active
        self._jacobian, self._residual = jacobian, residual
        self._reach, orders = outline.reach[active], outline.orders[active]
        alpha = dot(residual, residual) / _INDEPENDENT_RESIDUALS
        self._penalty = alpha * (np.where(orders >= 2, orders**2, 0) / self._reach) ** 2
        self.cost = self._cost(outline, residual)

    def _position(self, outline: Outline) -> np.ndarray:
        return outline.vector[self._active] * self._reach

    def _cost(self, outline: Outline, residual: np.ndarray) -> float:
        return dot(residual, residual) + dot(self._penalty, self._position(outline) ** 2)

    def step(
        self, radius: float, among: np.ndarray | slice = slice(None)
    ) -> tuple[np.ndarray, float]:
        """The best step within the radius, and the fall in cost that it promises."""
        rows, penalty = self._jacobian[among], self._penalty[among]
        hessian = rows @ rows.T + np.diag(penalty)
        gradient = np.einsum("ij,j", rows, self._residual)
        gradient += penalty * self._position(self.outline)[among]
        step = trust_region_step(hessian, gradient, radius)
        return step, float(-2 * gradient @ step - step @ hessian @ step)

    def best_gain(self, radius: float, among: np.ndarray | slice = slice(None)) -> float:
        return self.step(radius, among)[1]

    def moved(self, step: np.ndarray) -> Outline:
        change = np.zeros(len(self._active))
        change[self._active] = step / self._reach
        return self.outline.moved(change)

    def learn(self, step: np.ndarray, residual: np.ndarray, vanished: bool) -> float:
        """Take the step if it lowers the cost, and return by how much it does."""
        if vanished:
            return -np.inf
        surprise = residual - self._residual - np.einsum("i,ij", step, self._jacobian)
        self._jacobian = self._jacobian + np.outer(step / (step @ step), surprise)
        outline = self.moved(step)
        gained = self.cost - self._cost(outline, residual)
        if gained > 0:
            self.outline, self._residual, self.cost = outline, residual, self.cost - gained
        return gained


def describe(outline: Outline) -> str:
    count = len(outline.foci)
    return "one focus" if count == 1 else f"{count} foci"
