"""Gauss–Newton in a trust region on the coefficients of an outline."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Proposal
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.methods.relay import RelayedModel, is_long
from recon_core.inverse.methods.trust_region import LocalModel, Outline
from recon_core.inverse.outlines.curves import Curves
from recon_core.inverse.outlines.foci import Foci
from recon_core.solver.cores import side_by_side

_FIRST_ORDER = 3
_ORDERS_PROBED = 2
_WORTH_DETAIL = 5.0
"""The fall in cost that finer harmonics must promise, in units of what one error explains."""
_WORTH_A_ROUND = 0.1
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
MOST_ROUNDS = 12
ROUND = 2.5
"""A rougher focus has tips or bays, on which its harmonics would make ripples."""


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
        order = 0 if isinstance(self.outline, Curves) else self.order
        head = [order, self.radius, self.probing, self.rounds, self.finished]
        return np.concatenate([head, self.outline.to_array()])

    @classmethod
    def from_array(cls, array: np.ndarray, dimensions: int) -> "Fit":
        order, radius, probing, rounds, finished = array[:5]
        outline = Foci.from_vector(array[5:], dimensions) if order else Curves.from_array(array[5:])
        return cls(
            outline, int(order or 1), float(radius), bool(probing), int(rounds), bool(finished)
        )


def restored(fitter: Fitter, array: np.ndarray) -> Fit:
    return Fit.from_array(array, fitter.problem.domain.dimensions)


def begin(fitter: Fitter, outline: Outline) -> Fit:
    """Long growth amplifies one more order, which the size would otherwise stand in for."""
    return Fit(outline, _FIRST_ORDER + is_long(fitter.problem))


def _blur(fitter: Fitter, at: Evaluation) -> float:
    return fitter.residuals.blur(fitter.problem.excess(at.misfit))


def _linearise(fitter: Fitter, fit: Fit, at: Evaluation, blur: float) -> LocalModel:
    """The local model, with finer harmonics if they were to be probed and promise enough."""
    outline, radius = fit.outline, fit.radius * fitter.width
    order = min(fit.order + _ORDERS_PROBED * fit.probing, outline.highest_order)
    relay = fitter.relay(outline, at, active := outline.orders <= order, blur)
    jacobian = relay.jacobian if relay else fitter.jacobian(outline, at, active, blur)
    residual = fitter.residual(at, blur)
    # What no outline nearby could remove is error.
    free = LocalModel(outline, order, jacobian, residual, 0.0)
    alpha = fitter.residuals.error_variance(max(free.cost - free.step(radius)[1], 0.0), blur)
    model = LocalModel(outline, order, jacobian, residual, alpha, fitter.preferred)
    if order > fit.order:
        coarse = model.up_to(fit.order)
        if model.step(radius)[1] - coarse.step(radius)[1] <= _WORTH_DETAIL * alpha:
            model = coarse
    return RelayedModel(model, relay) if relay else model


def _try(
    fitter: Fitter, model: LocalModel, radius: float, waiting: list[Proposal]
) -> tuple[np.ndarray, float, Evaluation | None]:
    """The next step, its promise and, if it is worth one, its trial. The adjoints of the
    iterates that are `waiting` are only for show, so they are solved alongside."""

    def attempt() -> tuple[np.ndarray, float, Evaluation | None]:
        step, promised = model.step(radius)
        if model.has_settled(step, promised, fitter.width):
            return step, promised, None
        (trial := fitter.evaluate(model.moved(step))).trajectory  # noqa: B018
        return step, promised, trial

    if not (waiting and fitter.task.pixels):
        return attempt()
    jobs: list[Any] = [attempt, lambda: waiting[0].evaluation.adjoint_fields]
    return side_by_side(lambda job: job(), jobs)[0]


def fit_round(fitter: Fitter, fit: Fit) -> Generator[Proposal, None, Fit]:
    """One Jacobian, and as many steps as Broyden's updates of it can carry."""
    current = fitter.evaluate(fit.outline)
    fit = replace(fit, outline=(outline := replace(fit.outline, extras=current.problem.extras)))
    model = _linearise(fitter, fit, current, blur := _blur(fitter, current))
    radius, first_cost, order = fit.radius * fitter.width, model.cost, model.order
    faded = outline.dimensions == 3 and model.response(order) < _FADED * model.response(2)
    note = f"Fitting {outline.description}{harmonics_of(outline, order)}."
    failures, waiting, relayed = 0, list[Proposal](), isinstance(model, RelayedModel)
    for _ in range(_RELAYED_TRIALS if relayed else _TRIALS_PER_JACOBIAN):
        step, promised, trial = _try(fitter, model, radius, waiting)
        yield from waiting
        length, waiting = float(np.linalg.norm(step)), []
        if trial is None:
            break
        gained = -np.inf if trial.vanished else model.learn(step, fitter.residual(trial, blur))
        if gained > 0:
            current = trial
            waiting = [Proposal(current, "shape", {}, length, note)]
        if gained < 0.1 * promised:
            # The first failure may be the Jacobian's fault, which it has now learnt from.
            radius, failures = 0.6 * (length if failures else radius), failures + 1
        elif gained > 0.5 * promised:
            radius = min(max(radius, 2 * length), 3 * fitter.width)
        if failures == 3 or (relayed and _blur(fitter, current) < _SHARPER * blur):
            break
    yield from waiting
    fitter.keep(model.outline, current)
    moved = float(np.linalg.norm((model.outline.vector - outline.vector) * outline.reach))
    # After a short way the Jacobian is still good, so a new one would find nothing new.
    settled = failures < 3 and moved < (_RELAY_REACH if relayed else 0.25) * fitter.width
    if isinstance(model, RelayedModel):
        settled = settled and blur == fitter.width and trial is None
        fitter.at_rest = (current, model.relay) if settled else None
    stalled = settled or model.cost > (1 - _WORTH_A_ROUND) * first_cost
    exact = model.cost < fitter.solver_cost
    near = fitter.problem.excess(current.misfit) < _FAR
    will_do = stalled if fitter.problem.has_model_error else fitter.close_enough(current.misfit)
    finest = order == outline.highest_order or faded
    exhausted = finest or (fit.probing and order == fit.order)
    finished = bool(exact or will_do or (stalled and exhausted))
    return replace(
        fit,
        outline=model.outline if finished else model.outline.settled(),
        order=order,
        radius=max(radius / fitter.width, 0.25),
        probing=(near or stalled) and not finest,
        rounds=fit.rounds + 1,
        finished=finished,
    )


def roughness_of(outline: Outline) -> float:
    return float(np.sum(outline.roughness() ** 2))


def harmonics_of(outline: Outline, order: int) -> str:
    return "" if isinstance(outline, Curves) else f" with harmonics up to {order}"
