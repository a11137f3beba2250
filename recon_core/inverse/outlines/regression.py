"""What a treatment does to a tumour's size, found by growing round or eroded trial tumours."""

import math
from collections.abc import Callable

import numpy as np

from recon_core.inverse.observations import PHI
from recon_core.inverse.problem import Problem
from recon_core.inverse.tuning import TREATMENT
from recon_core.model.domain import ball_radius
from recon_core.progress import Progress, labelled
from recon_core.solver.schedule import UNTREATED
from recon_core.solver.solver import Solver
from recon_core.solver.speed import around_deepest_point, with_front


def origin_share(
    problem: Problem, of_size: Callable[[float], np.ndarray], progress: Progress
) -> float:
    """The origin's radius over the first scan's. Under treatment it may be above 1.

    `of_size` gives that scan with its edge moved until it has a size.
    """
    solver, space, first = problem.solver, problem.space, problem.scans[0]
    dimensions, measured = problem.domain.dimensions, space.integral(first.values)
    most = max((TREATMENT.max_room * space.size / measured) ** (1 / dimensions), 1)
    progress = labelled(progress, "Sizing the origin")
    share, slope, previous = 1.0, 1.0, None
    for _ in range(TREATMENT.size_trials):
        phi = space.project(of_size(share**dimensions * measured)).clip(0, space.ones)
        grown = solver.grow(solver.initial_fields(phi), first.day, progress)[PHI]
        reached = max(space.integral(grown) / measured, 0) ** (1 / dimensions)
        if grown.max() <= 0.5:
            share, previous = min(TREATMENT.enlarging * share, most), None
            continue
        if previous and share != previous[0]:
            slope = float(np.clip((reached - previous[1]) / (share - previous[0]), 0.5, 4))
        previous = share, reached
        share = float(np.clip(share + (1 - reached) / slope, 0.6 * share, most))
        if abs(reached - 1) < TREATMENT.size_tolerance:
            break
    return share


def largest_erased(problem: Problem, origin: np.ndarray, progress: Progress) -> float:
    """The radius in µm of the largest round focus that the treatment leaves no trace of by the
    first scan. It is 0 if there is none, and is sought up to twice the origin's radius.

    `origin` is a picture, at whose deepest point the focus is grown by itself.
    """
    solver, space, first = problem.solver, problem.space, problem.scans[0]
    distance = around_deepest_point(space, origin)
    faintest = 0.5 if first.threshold is None else first.threshold.level
    if first.is_density:
        faintest = TREATMENT.faintest_trace * float(space.picture(first.values).max())
    progress = labelled(progress, "What the treatment erases")

    def is_erased(radius: float, solver: Solver = solver) -> bool:
        phi = space.project(with_front(solver.parameters, distance - radius)).clip(0, space.ones)
        return solver.grow(solver.initial_fields(phi), first.day, progress)[PHI].max() <= faintest

    own = ball_radius(problem.domain.size * float(np.mean(origin > 0.5)), origin.ndim)
    low, high, erased = max(own / 8, space.spacing), 2 * max(own, solver.edge_width), 0.0
    for _ in range(TREATMENT.erased_trials):
        middle = math.sqrt(low * high)
        if is_erased(middle):
            low = erased = middle
        else:
            high = middle
    # One that is too small to survive by itself is not the treatment's doing.
    return 0.0 if erased and is_erased(erased, solver.under(UNTREATED)) else erased
