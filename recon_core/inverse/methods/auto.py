"""Choose start, method and stopping rule from the data.

1. Fit an outline, since few unknowns give the best origin. If it turns out far from round, go on
   with free curves. A volume whose outline has errors is a free surface from the start.
2. If other starts might do better, fit the best of them too, and choose among the fits.
3. If none explains the measurement, and the tumour has not grown out of all likeness to its origin,
   free the whole field.

For a model without a sharp front, Gaussian seeds take the outline's place, and the fewest that
explain the measurement are kept. A map of density holds more than seeds can, so its field is freed
unless they fit to within the noise.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Ending, Proposal, Task
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.methods.gauss_newton import fit_round, new_fit, propose_result
from recon_core.inverse.methods.lbfgs import field_start, on_field
from recon_core.inverse.methods.rounds import Round, run_rounds
from recon_core.inverse.methods.search import first_outline, search
from recon_core.inverse.methods.state import Chosen, EndedFit, Fit, Fitting, State
from recon_core.inverse.outlines.curves import Curves
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.outlines.forward import Outline
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.outlines.local_model import GrownOutline
from recon_core.inverse.outlines.seed_starts import SeedStarts
from recon_core.inverse.outlines.seeds import Seeds
from recon_core.inverse.outlines.starts import Starts
from recon_core.inverse.problem import dot
from recon_core.inverse.stopping import discrepancy_principle
from recon_core.inverse.tuning import AUTO, SEEDS

_NECK_OR_TWO_FOCI = "The measurement cannot tell one focus with a neck from two that merged. "


def auto(task: Task) -> Iterator[Proposal]:
    for proposal in run_rounds(task, partial(_next_round, Fitter(task)), _fit_field):
        if proposal.ending and not proposal.evaluation.explains:
            proposal = replace(proposal, ending=_unexplained(proposal.evaluation))
        yield proposal


def _next_round(fitter: Fitter, state: State) -> Round:
    if isinstance(state, Chosen):
        return (yield from _finish(fitter, state))
    if not isinstance(state, Fitting):
        outline = yield from first_outline(fitter)
        return Fitting(new_fit(fitter, outline))
    fit = _freed_if_far_from_round(fitter, state.fit)
    if fit.has_ended:
        return (yield from _restart_or_choose(fitter, state))
    fit = yield from fit_round(fitter, fit)
    return replace(state, fit=fit)


# Step 1: fit an outline.


def _freed_if_far_from_round(fitter: Fitter, fit: Fit) -> Fit:
    """A new fit of the same tumour as free curves, if its harmonics do not suit it."""
    foci, forward, starts = fit.outline, fitter.forward, fitter.starts
    # Its shape means little until the fit has come near the data, or stalled.
    if not (fit.tries_detail or fit.has_ended):
        return fit
    if not isinstance(foci, Foci) or foci.dimensions == 3 or foci.is_round:
        return fit
    # Free curves would follow the errors of an uncertain outline.
    if fitter.problem.detail_is_uncertain:
        return fit
    assert isinstance(starts, Starts)
    if starts.size_of(foci) <= AUTO.min_size_for_curves * starts.measured_size:
        return fit
    picture = forward.picture(foci)
    curves = Curves.of_picture(picture, fitter.problem.domain, forward.width, AUTO.freed_detail)
    return fit if curves is None else new_fit(fitter, replace(curves, extras=foci.extras))


# Step 2: try other starts, and choose among the fits.


class _Verdict(NamedTuple):
    is_better: bool
    is_ambiguous: bool = False


def _restart_or_choose(fitter: Fitter, state: Fitting) -> Round:
    """After a fit has ended."""
    latest = EndedFit(state.fit, fitter.grow(state.fit.outline).evaluation.misfit)
    if state.best is None:
        best, is_ambiguous = latest, False
        ranked = yield from search(fitter, _other_starts(fitter, state.fit.outline, latest.misfit))
        if isinstance(state.fit.outline, Seeds):
            ranked.sort(key=lambda seeds: len(seeds.radii))
        other_starts = tuple(new_fit(fitter, start) for start in ranked[: AUTO.max_restarts])
    else:
        is_better, is_ambiguous = _compare(fitter, latest, state.best)
        best = latest if is_better else state.best
        other_starts = state.other_starts

    has_succeeded = state.restarts > 0 and fitter.problem.explains(best.misfit)
    if has_succeeded or state.restarts == len(other_starts):
        return Chosen(best.fit, state.restarts, is_ambiguous)
    return Fitting(other_starts[state.restarts], best, other_starts, state.restarts + 1)


def _other_starts(fitter: Fitter, first: Outline, misfit: float) -> list[Outline]:
    """Starts worth trying after the first fit."""
    problem, starts = fitter.problem, fitter.starts
    if not problem.explains(misfit):
        untried = [] if fitter.task.guess is None else starts.shrunk
        # The scan's own shape is the best start for a surface, which splits or merges by itself.
        return untried if isinstance(first, FreeSurface) else untried + starts.alternatives(first)
    if isinstance(starts, SeedStarts):
        return []
    # A free outline can draw foci that merged as one, however closely it fits.
    if isinstance(first, Curves):
        return starts.cut_at_neck(first)
    # An outline with errors of its own cannot show that foci have merged.
    if not isinstance(first, Foci) or problem.detail_is_uncertain:
        return []
    if problem.excess(misfit) <= AUTO.close_distance:
        return []
    return starts.more_foci(first)


def _compare(fitter: Fitter, new: EndedFit, old: EndedFit) -> _Verdict:
    problem = fitter.problem
    if not problem.explains(old.misfit):
        return _Verdict(new.misfit < old.misfit)
    has_curves = isinstance(new.fit.outline, Curves) or isinstance(old.fit.outline, Curves)
    if has_curves and problem.explains(new.misfit):
        return _compare_likelihoods(fitter, new.fit.outline, old.fit.outline)
    to_beat = AUTO.replacement_ratio * problem.excess(old.misfit)
    return _Verdict(problem.excess(new.misfit) < to_beat)


def _compare_likelihoods(fitter: Fitter, new: Outline, old: Outline) -> _Verdict:
    """Of two outlines that both explain the measurement."""
    same_pieces = _count_pieces(fitter, new) == _count_pieces(fitter, old)
    # Foci that overlap are only a clumsy way to draw one outline.
    if same_pieces and not isinstance(new, Curves):
        return _Verdict(is_better=False)
    new_squares, old_squares = _squared_residual(fitter, new), _squared_residual(fitter, old)
    variance = fitter.forward.residuals.total_variance(min(new_squares, old_squares))
    chi_square_gain = (old_squares - new_squares) / variance
    return _Verdict(
        is_better=chi_square_gain > _squared_roughness(new) - _squared_roughness(old),
        is_ambiguous=not same_pieces and abs(chi_square_gain) < AUTO.significant_difference,
    )


def _count_pieces(fitter: Fitter, outline: Outline) -> int:
    _, count = ndimage.label(fitter.forward.picture(outline) > 0.5)
    return count


def _squared_residual(fitter: Fitter, outline: Outline) -> float:
    residual = fitter.forward.residual(fitter.grow(outline).evaluation, fitter.forward.width)
    return dot(residual, residual)


def _squared_roughness(outline: Outline) -> float:
    """The prior's term, in the units of χ²."""
    return float(np.sum(outline.roughness() ** 2))


# Step 3: end with the outline, or free the field.


def _finish(fitter: Fitter, chosen: Chosen) -> Round:
    grown = fitter.grow(chosen.fit.outline)
    fitter.keep(grown)
    if _needs_field(fitter, grown):
        return field_start(fitter, grown.outline)
    if chosen.restarts:
        preface = f"Tried {chosen.restarts + 1} starts. "
    elif fitter.task.guess is None:
        is_seeds = isinstance(grown.outline, Seeds)
        preface = f"Started from the {'middle of the' if is_seeds else 'shrunk'} measurement. "
    else:
        preface = "Started from your guess. "
    if chosen.is_ambiguous:
        preface += _NECK_OR_TWO_FOCI
    return (yield from propose_result(fitter, chosen.fit, preface))


def _needs_field(fitter: Fitter, grown: GrownOutline) -> bool:
    result = grown.evaluation
    if fitter.problem.free:
        return True
    if isinstance(grown.outline, Seeds):
        has_density = any(scan.is_density for scan in fitter.problem.scans)
        return not result.explains or (has_density and discrepancy_principle(result) is None)
    # What a free surface cannot follow, the field could only with values between 0 and 1.
    if result.explains or isinstance(grown.outline, FreeSurface):
        return False
    size_share = np.mean(result.phi_0 > 0.5) / np.mean(fitter.problem.first_picture > 0.5)
    return bool(size_share >= AUTO.min_size_for_field ** (result.phi_0.ndim / 2))


def _fit_field(task: Task) -> Iterator[Proposal]:
    why, most = "No smooth outline fits", AUTO.field_iterations
    if not task.problem.solver.parameters.has_sharp_front:
        why, most = "The measurement shows more than a few seeds can", SEEDS.field_iterations
    if task.problem.free:
        why = "The other fields' starts are free"
    for proposal in on_field(task, most):
        yield replace(proposal, note=f"{why}, so L-BFGS works on the whole field.")


def _unexplained(result: Evaluation) -> Ending:
    if np.mean(result.shown_T > 0.5) > 1.3 * np.mean(result.problem.last_picture > 0.5):
        cause = (
            "Every tumour that survived grew larger than it, so T is too long or the parameters "
            "are too aggressive."
        )
    else:
        cause = "T or the parameters are probably wrong, or the model cannot grow this shape."
    if result.problem.is_treated:
        cause += " The treatment's strength or its days may be wrong too."
    return Ending("unexplained", f"No start that was tried explains the measurement. {cause}")
