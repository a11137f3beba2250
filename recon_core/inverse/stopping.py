"""The one loop around a method: when it stops, and whether its result explains the data."""

import math
from collections.abc import Iterator

from recon_core.inverse.concerns import Search
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.iterate import Stop
from recon_core.inverse.method import Ending, Proposal, Task
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.outlines.seeds import Seeds
from recon_core.inverse.tuning import RESIDUAL

DISCREPANCY_FACTOR = 1.1
_LAST_GAIN = 0.02
"""The share of the misfit that the last step of an outline's fit usually removes."""
_FINISHING = 2.0
"""The result and its resolution take about as long as this many iterates."""

VANISHED = Ending(
    "vanished",
    "The tumour vanished before time T, so no gradient leads on. "
    "Start from a larger guess, take smaller steps or use the method auto.",
)


def discrepancy_principle(evaluation: Evaluation) -> Ending | None:
    """Morozov's rule: a closer fit than the noise allows would fit the noise."""
    problem = evaluation.problem
    if problem.has_noisy_density:
        # What is left of a smooth tumour would hide well within the usual margin.
        is_close = evaluation.misfit * DISCREPANCY_FACTOR**2 <= problem.noise_misfit
        is_close = is_close or problem.leaves_only_noise(evaluation.trajectory.fields)
    else:
        is_close = evaluation.misfit <= DISCREPANCY_FACTOR**2 * problem.noise_misfit
    if is_close:
        return Ending("discrepancy", "The misfit is down to the noise level.")
    are_maps = all(each.is_density for each in problem.observations)
    if are_maps and evaluation.misfit < RESIDUAL.density_solver_error**2 * problem.empty_misfit:
        return Ending("converged", "The misfit is down to the solver's own error.")
    if evaluation.misfit < problem.outline_misfit:
        if problem.follows_roughly:
            return Ending("discrepancy", "The fit is as close as the model follows these scans.")
        return Ending("discrepancy", "The fit is as close as the outline is known.")
    return None


def _final_stop(evaluation: Evaluation, ending: Ending) -> Stop:
    """The stop that the user sees, which says so if the fit is poor."""
    problem = evaluation.problem
    if ending.reason == "vanished" or not problem.model_weight:
        return Stop(ending.reason, ending.message, explained=ending.reason == "no_growth")
    if evaluation.explains:
        return Stop(ending.reason, ending.message, explained=not problem.follows_roughly)
    verdict = (
        f"The origin does not explain the measurement: it grows to differ by "
        f"{problem.excess(evaluation.misfit):.1%} (relative L², beyond the noise), where a match "
        f"is within {problem.matching_excess:.0%}."
    )
    return Stop(ending.reason, f"{ending.message} {verdict}", explained=False)


def why_no_resolution(result: Proposal, stop: Stop, search: Search) -> str:
    """Empty if the result is an optimum of the outline's cost, as a linearisation there assumes."""
    if stop.reason in ("vanished", "unexplained") or not result.evaluation.explains:
        return "No band is given for the origin, as it does not explain the measurement."
    if isinstance(result.fitted and result.fitted.outline, Seeds):
        return (
            "One scan cannot tell a seed's peak from its width, nor either from the tumour's age "
            "and speed: an earlier, fainter seed grows into nearly the same tumour. So no band is "
            "given for the origin's size. Its place is what the scan shows best."
        )
    if not result.evaluation.problem.solver.parameters.has_sharp_front:
        return (
            "No band is given for the origin: diffusion erases its detail, and a method on the "
            "field stops at one of the many that fit, near its start."
        )
    if not result.is_outline:
        return (
            "No band is given for the origin: a method on the field stops at one of the many that "
            "fit, near its start. The methods auto and shape give one when an outline fits."
        )
    if result.fitted is None or stop.reason == "max_iterations":
        return "No band is given for the origin, as its fit was stopped before it converged."
    outline = result.fitted.outline
    if search.method == "shape" and isinstance(outline, Foci) and not outline.is_round:
        return (
            "No band is given for the origin: it is too far from round for a few harmonics to "
            "follow. The method auto frees them."
        )
    if search.coupling != 1:
        return "No band is given for the origin, as its fit did not have the true gradient."
    return ""


def iterates_left(proposal: Proposal, previous_misfit: float | None, allowed: int) -> float:
    """About how many more iterates' time a run takes, if at most `allowed` more may come."""
    if not proposal.is_outline:
        return allowed
    at = proposal.evaluation
    # A step about halves the misfit, and gains about half of what the one before it did.
    gain = 1 - at.misfit / previous_misfit if previous_misfit else 1.0
    steps = math.log2(max(gain / _LAST_GAIN, 1))
    close_enough = max(at.problem.outline_misfit, at.problem.noise_misfit)
    if close_enough:
        steps = min(steps, math.log2(max(at.misfit / close_enough, 1)))
    return min(steps + _FINISHING, allowed)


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
