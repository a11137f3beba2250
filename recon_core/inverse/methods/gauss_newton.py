"""Fit an outline by Gauss–Newton, in a round for each Jacobian, adding detail as the data allow."""

from collections.abc import Generator, Iterator
from dataclasses import replace

import numpy as np

from recon_core.inverse.method import Ending, Proposal
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.methods.rounds import Round
from recon_core.inverse.methods.state import Fit, Fitting
from recon_core.inverse.outlines.cost import Coordinates, LinearisedCost, Prior
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.outlines.forward import Outline
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.outlines.jacobian import Jacobian, is_long, linearise
from recon_core.inverse.outlines.local_model import GrownOutline, OutlineModel
from recon_core.inverse.outlines.pace import repaced
from recon_core.inverse.outlines.seeds import Seeds
from recon_core.inverse.problem import dot
from recon_core.inverse.stopping import discrepancy_principle
from recon_core.inverse.trust_region import TrustRegion
from recon_core.inverse.tuning import FIT, SURFACE, RoundSettings

_CONVERGED = Ending("converged", "Neither further steps nor finer detail improve the fit.")
_OUT_OF_ROUNDS = Ending(
    "max_iterations", f"The limit of {FIT.max_rounds} Jacobians for one outline was reached."
)


def new_fit(fitter: Fitter, outline: Outline) -> Fit:
    return Fit(outline, min(_round_settings(fitter, outline).first_order, outline.highest_order))


def fit_round(fitter: Fitter, fit: Fit) -> Generator[Proposal, None, Fit]:
    """One Jacobian, and as many steps as Broyden's updates of it can carry."""
    settings, width = _round_settings(fitter, fit.outline), fitter.forward.width
    start = fitter.grow(fit.outline)
    # A start made from a picture gets the problem's dynamics here.
    outline = replace(fit.outline, extras=start.evaluation.problem.extras)
    start = replace(start, outline=outline)

    model, order = _local_model(fitter, fit, start)
    is_finest = _is_finest(outline, order, model.jacobian)
    first_cost = model.cost
    region = TrustRegion(model, settings.steps, fit.radius * width, unit=width)
    note = f"Fitting {outline.description}{_harmonics(outline, order)}."
    # A start may be close enough and yet too large all round, which one step mends.
    if not (settings.stops_when_close and fit.rounds and _is_close_enough(fitter, model)):
        yield from _take_steps(fitter, model, region, note)

    end = model.best
    settled = _has_settled(fitter, outline, model, region)
    if settled and settings.keeps_jacobian:
        end = replace(end, jacobian=model.jacobian)
    fitter.keep(end)
    stalled = settled or model.cost > (1 - FIT.min_round_gain) * first_cost
    has_all_detail = is_finest or (fit.tries_detail and order == fit.order)
    converged = _is_close_enough(fitter, model) or (stalled and has_all_detail)
    is_near = fitter.problem.excess(end.evaluation.misfit) < FIT.max_detail_distance
    following: Outline
    at_other_pace = repaced(end)
    if at_other_pace:
        following, converged = at_other_pace, False
    else:
        following = end.outline if converged else _for_next_round(end.outline, width)
    return Fit(
        outline=following,
        order=order,
        radius=max(region.radius / width, FIT.min_radius),
        tries_detail=(is_near or stalled) and not is_finest,
        rounds=fit.rounds + 1,
        converged=converged,
    )


def fit_to_end(fitter: Fitter, outline: Outline, order: int) -> GrownOutline:
    """A whole fit from this order on, for those who need no iterates."""
    fit = Fit(outline, min(order, outline.highest_order))
    while not fit.has_ended:
        proposals = fit_round(fitter, fit)
        try:
            while True:
                next(proposals)
        except StopIteration as end:
            fit = end.value
    return fitter.grow(fit.outline)


def propose_result(fitter: Fitter, fit: Fit, preface: str = "") -> Round:
    """A fit that ran out of rounds goes on, should the run be resumed."""
    grown = fitter.grow(fit.outline)
    ending = _CONVERGED if fit.converged else _OUT_OF_ROUNDS
    if fitter.task.discrepancy is not False:
        ending = discrepancy_principle(grown.evaluation) or ending
    how = "Gauss–Newton"
    if isinstance(fit.outline, Foci):
        how += f" on the outline,{_harmonics(fit.outline, fit.order)}"
    note = f"{preface}Fitted {fit.outline.description} by {how}."
    yield Proposal(grown.evaluation, "shape", note=note, ending=ending, fitted=grown)
    return None if fit.converged else Fitting(replace(fit, rounds=0))


def _for_next_round(outline: Outline, width: float) -> Outline:
    least_move = SURFACE.resampling_move * width
    if isinstance(outline, FreeSurface) and outline.distance_moved < least_move:
        return outline
    return outline.resampled()


def _round_settings(fitter: Fitter, outline: Outline) -> RoundSettings:
    if isinstance(outline, FreeSurface):
        return FIT.free_surface
    if isinstance(outline, Seeds):
        return FIT.seeds
    return FIT.long_growth if is_long(fitter.problem) else FIT.short_growth


def _local_model(fitter: Fitter, fit: Fit, start: GrownOutline) -> tuple[OutlineModel, int]:
    """The round's model, and its order. Finer harmonics stay if they promise enough."""
    forward, outline, at = fitter.forward, start.outline, start.evaluation
    blur, radius = forward.blur_at(at), fit.radius * forward.width
    order = fit.order
    if fit.tries_detail:
        order = min(order + FIT.orders_added, outline.highest_order)
    jacobian = linearise(forward, outline, at, outline.orders <= order, blur, start.jacobian)
    residual = forward.residual(at, blur)

    def promise(jacobian: Jacobian, prior: Prior) -> float:
        coordinates = Coordinates.of(outline, jacobian.active)
        cost = LinearisedCost(outline, coordinates, residual, jacobian.matrix(), prior)
        return cost.best_step(radius).promised

    # What no outline nearby could remove is error.
    error = max(dot(residual, residual) - promise(jacobian, Prior()), 0.0)
    prior = Prior(forward.residuals.error_variance(error, blur), fitter.prior_mean)
    if order > fit.order:
        coarse = jacobian.restricted(outline.orders <= fit.order)
        detail_gain = promise(jacobian, prior) - promise(coarse, prior)
        if detail_gain <= FIT.min_detail_gain * prior.variance:
            jacobian, order = coarse, fit.order
    return OutlineModel(forward, start, jacobian, prior, fitter.task.is_shown), order


def _is_finest(outline: Outline, order: int, jacobian: Jacobian) -> bool:
    """Whether there is no finer order to try."""
    if order == outline.highest_order:
        return True
    if outline.dimensions == 2 or isinstance(outline, Seeds):
        return False

    def effect(order: int) -> float:
        """The mean |r|² that a harmonic of this order causes by moving the outline 1 µm."""
        rows = jacobian.restricted(outline.orders == order).matrix()
        return dot(rows, rows) / len(rows)

    return effect(order) < FIT.min_order_effect * effect(2)


def _take_steps(
    fitter: Fitter, model: OutlineModel, region: TrustRegion, note: str
) -> Iterator[Proposal]:
    """Each accepted step is proposed one attempt late, by when the model has solved its adjoint."""
    settings = _round_settings(fitter, model.best.outline)
    stale_blur = settings.stale_blur * model.jacobian.blur
    proposal = None
    for step, accepted in region.attempts():
        if proposal:
            yield proposal
        at = model.best.evaluation
        proposal = Proposal(at, "shape", step=step.length, note=note) if accepted else None
        if fitter.forward.blur_at(at) < stale_blur:
            break
        if settings.stops_when_close and _is_close_enough(fitter, model):
            break
    if proposal:
        yield proposal


def _has_settled(fitter: Fitter, start: Outline, model: OutlineModel, region: TrustRegion) -> bool:
    """Whether the round's Jacobian still holds, so that a new one would find nothing new."""
    settings, width = _round_settings(fitter, start), fitter.forward.width
    # A short move that is due to failed steps says that the Jacobian is poor, not that it holds.
    if region.gave_up:
        return False
    if settings.keeps_jacobian and not (region.at_rest and model.jacobian.blur == width):
        return False
    moved = np.linalg.norm((model.best.outline.vector - start.vector) * start.scales)
    return bool(moved < settings.valid_move * width)


def _is_close_enough(fitter: Fitter, model: OutlineModel) -> bool:
    """Whether a closer fit would be one to errors: the solver's, the model's or the outline's."""
    problem = fitter.problem
    if model.cost < fitter.forward.residuals.solver_cost:
        return True
    within_outline_error = model.best.evaluation.misfit < problem.outline_misfit
    return within_outline_error and fitter.task.discrepancy is not False


def _harmonics(outline: Outline, order: int) -> str:
    return f" with harmonics up to {order}" if isinstance(outline, Foci) else ""
