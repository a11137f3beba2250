"""Choose start, method and stopping rule from the data.

An outline is fitted first, since few unknowns give the best origin. If it does not explain the
measurement, other starts are tried. If none does, and the tumour has not grown out of all
likeness to its origin, the whole field is freed.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from recon_core.inverse.gauss_newton import Fit, Fitter
from recon_core.inverse.method import Ending, Memory, Proposal, Task
from recon_core.inverse.methods.lbfgs import lbfgs
from recon_core.inverse.methods.shape import conclusion, first_fit
from recon_core.inverse.rounds import Round, run_rounds
from recon_core.inverse.starts import alternatives, field_start, search, shrunk
from recon_core.inverse.stopping import EXPLAINED

_RESTARTS = 2
_FIELD_ITERATIONS = 30
_LIKENESS = 0.2
"""With less of the measured area than this at the start, a free field fits with a wrong origin."""
_UNEXPLAINED = Ending(
    "unexplained",
    "No start that was tried explains the measurement. T or the parameters are probably wrong "
    "for this tumour, or the model cannot grow its shape.",
)


def _explains(fitter: Fitter, misfit: float) -> bool:
    return fitter.problem.excess(misfit) <= EXPLAINED


def _outline_round(fitter: Fitter, state: Memory) -> Round:
    """The state holds the running fit, the best finished one, and the starts still to try."""
    if "fit" not in state:
        return {"fit": (yield from first_fit(fitter)).to_array()}
    fit = Fit.from_array(state["fit"])
    if not fit.finished:
        return {**state, "fit": (yield from fitter.round(fit)).to_array()}
    state, misfit = dict(state), fitter.evaluate(fit.outline).misfit
    if misfit < state.get("best_misfit", np.inf):
        state |= {"best": state["fit"], "best_misfit": np.array(misfit)}
    tried = int(state.get("restarts", 0))
    if _explains(fitter, float(state["best_misfit"])) or tried == _RESTARTS:
        return {"result": state["best"], "restarts": np.array(tried)}
    if not tried:
        unused = [] if fitter.task.guess is None else shrunk(fitter)
        ranked = yield from search(fitter, unused + alternatives(fitter, fit.outline))
        state |= {f"start_{i}": Fit(outline).to_array() for i, outline in enumerate(ranked)}
    return {**state, "fit": state[f"start_{tried}"], "restarts": np.array(tried + 1)}


def _needs_field(fitter: Fitter, fit: Fit) -> bool:
    if fitter.problem.free:
        return True
    evaluation = fitter.evaluate(fit.outline)
    fitter.keep(fit.outline, evaluation)
    likeness = np.mean(evaluation.phi_0 > 0.5) / np.mean(fitter.problem.measured_picture() > 0.5)
    return not _explains(fitter, evaluation.misfit) and bool(likeness >= _LIKENESS)


def _on_field(fitter: Fitter, memory: Memory) -> Iterator[Proposal]:
    why = "σ₀ and p₀ are free" if fitter.problem.free else "No smooth outline fits"
    for proposal in lbfgs(replace(fitter.task, memory=memory)):
        ending = proposal.ending
        if not ending and proposal.memory.get("moves_made", 0) >= _FIELD_ITERATIONS:
            ending = Ending("converged", f"The field had its {_FIELD_ITERATIONS} iterations.")
        yield replace(proposal, ending=ending, note=f"{why}, so L-BFGS works on the whole field.")


def _proposals(fitter: Fitter) -> Iterator[Proposal]:
    memory = fitter.task.memory

    def play(state: Memory) -> Round:
        nonlocal memory
        if "result" not in state:
            return (yield from _outline_round(fitter, state))
        fit, starts = Fit.from_array(state["result"]), int(state["restarts"]) + 1
        if _needs_field(fitter, fit):
            memory = {"unknowns": field_start(fitter, fit.outline)}
        else:
            origin = "your guess" if fitter.task.guess is not None else "the shrunk measurement"
            preface = f"Started from {origin}. " if starts == 1 else f"Tried {starts} starts. "
            yield conclusion(fitter, fit, preface)
        return None

    if "unknowns" not in memory:
        yield from run_rounds(memory, play)
    if "unknowns" in memory:
        yield from _on_field(fitter, memory)


def auto(task: Task) -> Iterator[Proposal]:
    fitter = Fitter(task)
    for proposal in _proposals(fitter):
        if proposal.ending and not _explains(fitter, proposal.evaluation.misfit):
            proposal = replace(proposal, ending=_UNEXPLAINED)
        yield proposal
