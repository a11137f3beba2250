"""The one loop around a method: when it stops, and whether its result explains the data."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.iterate import Stop
from recon_core.inverse.method import Ending, Memory, Proposal, Task

DISCREPANCY_FACTOR = 1.1

VANISHED = Ending(
    "vanished",
    "The tumour vanished before time T, so no gradient leads on. "
    "Start from a larger guess, take smaller steps or use the method auto.",
)


def paper_criteria(
    evaluation: Evaluation, direction: np.ndarray, memory: Memory, tolerance: float
) -> Ending | None:
    """Both q(0) and J are small against their first value, or have stopped changing."""
    if "previous_direction" not in memory:
        return None
    norm, previous = evaluation.problem.norm, memory["previous_direction"]
    misfit, previous_misfit = evaluation.misfit, float(memory["previous_misfit"])
    gradient_settled = (
        norm(direction) ** 2 <= tolerance * float(memory["first_norm"]) ** 2
        or norm(direction - previous) ** 2 <= tolerance * norm(previous) ** 2
    )
    misfit_settled = (
        misfit <= tolerance * float(memory["first_misfit"])
        or abs(misfit - previous_misfit) <= tolerance * previous_misfit
    )
    if tolerance and gradient_settled and misfit_settled:
        return Ending("converged", f"Both stopping criteria hold, at ε = {tolerance:g}.")
    return None


def discrepancy_principle(evaluation: Evaluation) -> Ending | None:
    """Morozov's rule: a closer fit than the noise allows would fit the noise."""
    if evaluation.misfit <= DISCREPANCY_FACTOR**2 * evaluation.problem.noise_misfit:
        return Ending("discrepancy", "The misfit is down to the noise level.")
    if evaluation.misfit < evaluation.problem.outline_misfit:
        rough = evaluation.problem.has_model_error
        limit = "the model follows these scans" if rough else "the outline is known"
        return Ending("discrepancy", f"The fit is as close as {limit}.")
    return None


def _final_stop(evaluation: Evaluation, ending: Ending) -> Stop:
    """The stop that the user sees, which says so if the fit is poor."""
    problem = evaluation.problem
    if ending.reason in ("vanished", "shrinking", "no_growth"):
        return Stop(*ending, explained=ending.reason == "no_growth")
    if evaluation.explains:
        return Stop(*ending, explained=True)
    verdict = (
        f"The result does not explain the measurement: it grows to differ by "
        f"{problem.excess(evaluation.misfit):.1%} (relative L², beyond the noise), where a match "
        f"is within {problem.allowed_excess:.0%}."
    )
    return Stop(ending.reason, f"{ending.message} {verdict}", explained=False)


def until_stop(task: Task, done: int = 0) -> Iterator[tuple[Proposal, Stop | None]]:
    """The method's new proposals, after `done` earlier ones. The last comes with its stop."""
    proposals, limit = task.method(task), task.max_iterations
    if task.memory:
        next(proposals)
    for count, proposal in enumerate(proposals, done):
        ending = proposal.ending
        if proposal.evaluation.vanished and proposal.stage != "search":
            ending = VANISHED
        if ending is None and count >= limit:
            ending = Ending("max_iterations", f"The limit of {limit} iterations was reached.")
        yield proposal, ending and _final_stop(proposal.evaluation, ending)
        if ending:
            return


def solve(task: Task) -> tuple[Evaluation, Stop]:
    ((proposal, stop),) = deque(until_stop(task), maxlen=1)
    assert stop is not None
    return proposal.evaluation, stop
