"""Choose start, method and stopping rule from the data.

An outline is fitted first, since few unknowns give the best origin, and as free curves if it turns
out far from round. If it does not explain the measurement, other starts are tried. If none does,
and the tumour has not grown out of all likeness to its origin, the whole field is freed.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import ndimage

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Ending, Memory, Proposal, Task
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.methods.gauss_newton import Fit, begin, fit_round, restored, roughness_of
from recon_core.inverse.methods.lbfgs import on_field
from recon_core.inverse.methods.rounds import Round, run_rounds
from recon_core.inverse.methods.shape import conclude, first_fit
from recon_core.inverse.methods.starts import Starts, search
from recon_core.inverse.methods.trust_region import Outline
from recon_core.inverse.outlines.curves import Curves

_RESTARTS = 2
_CLOSE = 0.02
"""One outline around foci that merged fits fairly well, but not within this distance."""
_DECISIVE = 0.7
_TELLING = 6.0
"""With less between their weighed misfits, the worse origin has a chance of one in twenty."""
_FREEDOM = 3.0
"""A free outline fits about this much more of the noise, with its few more telling unknowns."""
_UNDECIDED = "The measurement cannot tell one focus with a neck from two that merged. "
_FIELD_ITERATIONS = 30
_OUT_OF_ITERATIONS = Ending(
    "max_iterations", f"The limit of {_FIELD_ITERATIONS} iterations on the field was reached."
)
_LIKENESS = 0.2
"""With less of the measured area than this at the start, a free field fits with a wrong origin."""


def _unexplained(best: Evaluation) -> Ending:
    outgrown = np.mean(best.phi_T > 0.5) > 1.3 * np.mean(best.problem.measured > 0.5)
    cause = (
        "Every tumour that survived grew larger than it, so T is too long or the parameters are "
        "too aggressive."
        if outgrown
        else "T or the parameters are probably wrong, or the model cannot grow this shape."
    )
    return Ending("unexplained", f"No start that was tried explains the measurement. {cause}")


def _improves(fitter: Fitter, fit: Fit, misfit: float, state: Memory) -> tuple[bool, bool]:
    """Whether it is better than the best so far, and whether the data can hardly tell."""
    problem, best = fitter.problem, float(state.get("best_misfit", np.inf))
    if not problem.explains(best):
        return misfit < best, False
    rivals = fit.outline, restored(fitter, state["best"]).outline
    are_free = [isinstance(each, Curves) for each in rivals]
    if problem.explains(misfit) and any(are_free):
        by_data = fitter.weighed(rivals)
        own, other = by_data + list(map(roughness_of, rivals)) + np.multiply(_FREEDOM, are_free)
        pieces = {ndimage.label(fitter.picture(each) > 0.5)[1] for each in rivals}
        # Foci that overlap are only a clumsy way to draw one outline.
        if len(pieces) == 1 and not are_free[0]:
            return False, False
        return own < other, np.ptp(by_data) < _TELLING and len(pieces) == 2
    # More foci always fit a little better, which is no reason to give up an explanation.
    return problem.excess(misfit) < _DECISIVE * problem.excess(best), False


def _outline_round(fitter: Fitter, starts: Starts, state: Memory) -> Round:
    """The state holds the running fit, the best finished one, and the starts still to try."""
    if "fit" not in state:
        return {"fit": (yield from first_fit(fitter, starts)).to_array()}
    fit = restored(fitter, state["fit"])
    if (fit.probing or fit.ended) and (curves := starts.freed(fit.outline)):
        fit = Fit(curves, order=1)
    if not fit.ended:
        return {**state, "fit": (yield from fit_round(fitter, fit)).to_array()}

    state, misfit = dict(state), fitter.evaluate(fit.outline).misfit
    better, undecided = _improves(fitter, fit, misfit, state)
    if better:
        state |= {"best": state["fit"], "best_misfit": np.array(misfit)}
    tried, best = int(state.get("restarts", 0)), float(state["best_misfit"])
    if not tried:
        ranked = yield from search(fitter, _other_starts(fitter, starts, fit.outline, misfit))
        fits = (begin(fitter, start) for start in ranked[:_RESTARTS])
        state |= {f"start_{i}": start.to_array() for i, start in enumerate(fits)}
    if f"start_{tried}" not in state or (tried and fitter.problem.explains(best)):
        result = {"result": state["best"], "restarts": np.array(tried)}
        return result | ({"undecided": np.array(True)} if undecided else {})
    return {**state, "fit": state[f"start_{tried}"], "restarts": np.array(tried + 1)}


def _other_starts(fitter: Fitter, starts: Starts, first: Outline, misfit: float) -> list[Outline]:
    """Starts worth trying after a first fit."""
    problem = fitter.problem
    if problem.has_model_error:
        return []
    if problem.explains(misfit):
        # A free outline can draw foci that merged as one, however closely it fits.
        if isinstance(first, Curves):
            return starts.cut_at_neck(first)
        # An outline with errors of its own cannot show that foci have merged.
        blind = problem.outline_misfit or problem.excess(misfit) <= _CLOSE
        return [] if blind else starts.merged_foci(first)
    unused = [] if fitter.task.guess is None else starts.shrunk
    return unused + starts.alternatives(first)


def _needs_field(fitter: Fitter, fit: Fit) -> bool:
    if fitter.problem.free:
        return True
    evaluation = fitter.evaluate(fit.outline)
    fitter.keep(fit.outline, evaluation)
    likeness = np.mean(evaluation.phi_0 > 0.5) / np.mean(fitter.problem.first_seen > 0.5)
    will_do = evaluation.explains or fitter.problem.has_model_error
    return not will_do and bool(likeness >= _LIKENESS ** (evaluation.phi_0.ndim / 2))


def _on_field(task: Task) -> Iterator[Proposal]:
    why = "σ₀ and p₀ are free" if task.problem.free else "No smooth outline fits"
    for proposal in on_field(task):
        ending = proposal.ending
        if not ending and proposal.memory.get("moves_made", 0) == _FIELD_ITERATIONS:
            ending = _OUT_OF_ITERATIONS
        yield replace(proposal, ending=ending, note=f"{why}, so L-BFGS works on the whole field.")


def auto(task: Task) -> Iterator[Proposal]:
    starts = Starts(fitter := Fitter(task))

    def run_round(state: Memory) -> Round:
        if "result" not in state:
            return (yield from _outline_round(fitter, starts, state))
        fit, tried = restored(fitter, state["result"]), int(state["restarts"]) + 1
        if _needs_field(fitter, fit):
            return starts.on_field(fit.outline)
        origin = "your guess" if task.guess is not None else "the shrunk measurement"
        preface = f"Started from {origin}. " if tried == 1 else f"Tried {tried} starts. "
        preface += _UNDECIDED * ("undecided" in state)
        return (yield from conclude(fitter, fit, preface))

    for proposal in run_rounds(task, run_round, _on_field):
        at = proposal.evaluation
        if proposal.ending and not (at.explains or task.problem.has_model_error):
            proposal = replace(proposal, ending=_unexplained(proposal.evaluation))
        yield proposal
