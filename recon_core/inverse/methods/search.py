"""Choose where a fit starts, by growing several outlines and comparing them with the data."""

import math
from collections.abc import Generator, Sequence

from recon_core.inverse.method import Proposal
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.outlines.forward import Outline
from recon_core.inverse.outlines.jacobian import is_long
from recon_core.inverse.outlines.local_model import GrownOutline
from recon_core.inverse.problem import dot
from recon_core.inverse.tuning import STARTS
from recon_core.solver.cores import side_by_side


def first_outline(fitter: Fitter) -> Generator[Proposal, None, Outline]:
    """The user's guess, or else the best of the shrunk measurements."""
    problem, guess = fitter.problem, fitter.task.guess
    if guess is None:
        ranked = yield from search(fitter, fitter.starts.shrunk)
        return ranked[0]
    picture = problem.space.picture(guess)
    # A guess that is all specks on this mesh still marks a place.
    if problem.solver.parameters.has_sharp_front:
        picture = picture / min(picture.max(), 1)
    outline = fitter.starts.traced(picture, STARTS.guess_order)
    grown = fitter.grow(outline)
    fitter.keep(grown)
    note = f"Starting from your guess, {outline.description}."
    yield Proposal(grown.evaluation, "search", note=note)
    return outline


def search(fitter: Fitter, starts: Sequence[Outline]) -> Generator[Proposal, None, list[Outline]]:
    """Grow the starts in batches, propose the best so far, and return them all, best first."""

    def grow(outline: Outline) -> tuple[GrownOutline, float]:
        grown = fitter.grow(outline)
        return grown, _cost(fitter, grown)

    costs: dict[Outline, float] = {}
    waiting = list(starts)
    while waiting:
        batch = side_by_side(grow, waiting[: STARTS.batch])
        waiting = waiting[STARTS.batch :]
        for grown, cost in batch:
            costs[grown.outline] = cost
            size_limit = _size_limit(fitter, grown)
            waiting = [outline for outline in waiting if outline.size < size_limit]
        best = min(costs, key=costs.__getitem__)
        for grown, _ in batch:
            if grown.outline is best:
                fitter.keep(grown)
                yield Proposal(grown.evaluation, "search", note=_note(fitter, best, len(costs)))
    return sorted(costs, key=costs.__getitem__)


def _cost(fitter: Fitter, grown: GrownOutline) -> float:
    """At the widest blur, where a near miss counts for more than a far one."""
    if grown.evaluation.vanished:
        return math.inf
    residual = fitter.forward.residual(grown.evaluation, fitter.forward.residuals.blur(excess=1))
    return dot(residual, residual)


def _size_limit(fitter: Fitter, grown: GrownOutline) -> float:
    """Once a start has outgrown the measurement, much larger ones would only take time."""
    problem = fitter.problem
    measured = problem.space.integral(problem.latest.values)
    if is_long(problem) and problem.space.integral(grown.evaluation.phi_T) > measured:
        return STARTS.max_oversize * grown.outline.size
    return math.inf


def _note(fitter: Fitter, best: Outline, count: int) -> str:
    factor, unit = fitter.task.unit
    which = "The start" if count == 1 else f"The best of {count} starts"
    return (
        f"{which} made from the measurement has "
        f"{best.description} of radius {factor * best.radii.mean():.3g} {unit}."
    )
