"""Fit a smooth outline, from the user's guess or from the best of a few shrunk measurements."""

from collections.abc import Generator, Iterator
from dataclasses import replace

from recon_core.inverse.method import Ending, Memory, Proposal, Task
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.methods.gauss_newton import (
    MOST_ROUNDS,
    Fit,
    begin,
    fit_round,
    harmonics_of,
    restored,
)
from recon_core.inverse.methods.resolution import resolution
from recon_core.inverse.methods.rounds import Round, run_rounds
from recon_core.inverse.methods.starts import Starts, search
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.stopping import discrepancy_principle

_GUESS_ORDER = 5
_CONVERGED = Ending("converged", "Neither further steps nor finer detail improve the fit.")
_OUT_OF_ROUNDS = Ending(
    "max_iterations", f"The limit of {MOST_ROUNDS} Jacobians for one outline was reached."
)


def first_fit(fitter: Fitter, starts: Starts) -> Generator[Proposal, None, Fit]:
    guess, problem = fitter.task.guess, fitter.problem
    if guess is None:
        return begin(fitter, (yield from search(fitter, starts.shrunk))[0])
    picture = problem.space.picture(guess)
    # A guess that is all specks on this mesh still marks a place.
    outline = Foci.of_picture(picture / min(picture.max(), 1), problem.domain, _GUESS_ORDER)
    evaluation = fitter.evaluate(outline)
    fitter.keep(outline, evaluation)
    yield Proposal(
        evaluation, "search", {}, note=f"Starting from your guess, {outline.description}."
    )
    return begin(fitter, outline)


def conclude(fitter: Fitter, fit: Fit, preface: str = "") -> Round:
    """Propose the result. A fit that ran out of rounds goes on, should the run be resumed."""
    evaluation = fitter.evaluate(fit.outline)
    at_noise = fitter.task.discrepancy is not False and discrepancy_principle(evaluation)
    ending = at_noise or (_CONVERGED if fit.finished else _OUT_OF_ROUNDS)
    detail = harmonics_of(fit.outline, fit.order)
    how = f" on the outline,{detail}" * bool(detail)
    note = f"{preface}Fitted {fit.outline.description} by Gauss–Newton{how}."
    exact = fitter.task.pixels and fitter.problem.solver.coupling == 1
    resolved = resolution(fitter, evaluation, fit.outline) if exact else None
    yield Proposal(evaluation, "shape", {}, note=note, ending=ending, resolution=resolved)
    return None if fit.finished else {"fit": replace(fit, rounds=0).to_array()}


def shape(task: Task) -> Iterator[Proposal]:
    fitter = Fitter(task)

    def run_round(state: Memory) -> Round:
        if "fit" not in state:
            return {"fit": (yield from first_fit(fitter, Starts(fitter))).to_array()}
        fit = restored(fitter, state["fit"])
        if not fit.ended:
            return {"fit": (yield from fit_round(fitter, fit)).to_array()}
        return (yield from conclude(fitter, fit))

    return run_rounds(task, run_round)
