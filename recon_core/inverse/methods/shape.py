"""Fit a smooth outline, from the user's guess or from the best of a few shrunk measurements."""

from collections.abc import Iterator
from functools import partial

from recon_core.inverse.method import Proposal, Task
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.methods.gauss_newton import fit_round, new_fit, propose_result
from recon_core.inverse.methods.rounds import Round, run_rounds
from recon_core.inverse.methods.search import first_outline
from recon_core.inverse.methods.state import Fitting, State


def shape(task: Task) -> Iterator[Proposal]:
    return run_rounds(task, partial(_next_round, Fitter(task)))


def _next_round(fitter: Fitter, state: State) -> Round:
    if not isinstance(state, Fitting):
        outline = yield from first_outline(fitter)
        return Fitting(new_fit(fitter, outline))
    if state.fit.has_ended:
        return (yield from propose_result(fitter, state.fit))
    fit = yield from fit_round(fitter, state.fit)
    return Fitting(fit)
