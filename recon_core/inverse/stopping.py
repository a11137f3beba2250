"""The one loop around a method: when it stops, and whether its result explains the data."""

from collections.abc import Iterator

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.iterate import Stop
from recon_core.inverse.method import Ending, Proposal, Task

DISCREPANCY_FACTOR = 1.1

VANISHED = Ending(
    "vanished",
    "The tumour vanished before time T, so no gradient leads on. "
    "Start from a larger guess, take smaller steps or use the method auto.",
)


def discrepancy_principle(evaluation: Evaluation) -> Ending | None:
    """Morozov's rule: a closer fit than the noise allows would fit the noise."""
    if evaluation.misfit <= DISCREPANCY_FACTOR**2 * evaluation.problem.noise_misfit:
        return Ending("discrepancy", "The misfit is down to the noise level.")
    if evaluation.misfit < evaluation.problem.outline_misfit:
        if evaluation.problem.has_model_error:
            return Ending("discrepancy", "The fit is as close as the model follows these scans.")
        return Ending("discrepancy", "The fit is as close as the outline is known.")
    return None


def _final_stop(evaluation: Evaluation, ending: Ending) -> Stop:
    """The stop that the user sees, which says so if the fit is poor."""
    problem = evaluation.problem
    if ending.reason in ("vanished", "shrinking", "no_growth"):
        return Stop(ending.reason, ending.message, explained=ending.reason == "no_growth")
    if evaluation.explains:
        return Stop(ending.reason, ending.message, explained=True)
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
        # A resumed method first repeats the proposal that the memory belongs to.
        next(proposals)
    for count, proposal in enumerate(proposals, done):
        ending = proposal.ending
        if proposal.evaluation.vanished and proposal.stage != "search":
            ending = VANISHED
        if ending is None and count >= limit:
            ending = Ending("max_iterations", f"The limit of {limit} iterations was reached.")
        if ending:
            yield proposal, _final_stop(proposal.evaluation, ending)
            return
        yield proposal, None


def solve(task: Task) -> tuple[Evaluation, Stop]:
    """The result alone."""
    for proposal, stop in until_stop(task):
        if stop:
            return proposal.evaluation, stop
    raise RuntimeError("The method ended without a reason.")
