"""The loop that the methods on the field share. A rule supplies each step."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Ending, Memory, Proposal, Task
from recon_core.inverse.methods.state import Descending, Moves, from_memory, to_memory
from recon_core.inverse.problem import Problem
from recon_core.inverse.stopping import discrepancy_principle
from recon_core.model import SIDE, Ellipse, Ellipsoid, Shape, draw

_STALLED = Ending("stalled", "No step lowers the misfit any further.")


class Move(NamedTuple):
    evaluation: Evaluation
    step: float
    memory: Memory
    """What the rule wants to find in the state's `rule_memory` next time."""


Rule = Callable[[Task, Evaluation, Descending], Move | None]


def round_guess(problem: Problem) -> np.ndarray:
    """The paper's start: a disc of 100 µm at the measurement's centre of mass.

    Without a sharp front it is the same share of the patch, whatever its size.
    """
    radius = 100.0
    if not problem.solver.parameters.has_sharp_front:
        radius *= problem.domain.longest / SIDE
    measured = problem.space.picture(problem.scans[0].values)
    # Background noise must not pull.
    centre = problem.domain.centroid(measured * (measured > 0.1 * measured.max()))
    if measured.ndim == 2:
        x, y = centre
        shape = Shape((Ellipse(x, y, radius, radius),))
    else:
        # A ball is twice as curved as a disc, and one of the paper's radius would collapse.
        x, y, z = centre
        shape = Shape((Ellipsoid(x, y, z, 2 * radius, 2 * radius, 2 * radius),))
    return problem.space.project(draw(shape, problem.domain, problem.solver.mesh.pixels))


def descend(
    task: Task, stage: str, rule: Rule, discrepancy: bool = False, max_moves: int | None = None
) -> Iterator[Proposal]:
    """`discrepancy` is the method's default, for when the user has not chosen."""
    if task.discrepancy is not None:
        discrepancy = task.discrepancy
    state = from_memory(task.memory, task.problem.domain)
    if not isinstance(state, Descending):
        start = round_guess(task.problem) if task.guess is None else task.guess
        state = Descending(task.problem.unknowns(start))
    at = task.evaluate(state.unknowns)
    while True:
        ending = discrepancy_principle(at) if discrepancy else None
        step, memory = None, to_memory(state)
        if state.moves:
            step = state.moves.step
            ending = ending or _paper_criteria(at, state.moves, task.tolerance)
            if ending is None and state.moves.count == max_moves:
                message = f"The limit of {max_moves} iterations on the field was reached."
                ending = Ending("max_iterations", message)
        yield Proposal(at, stage, memory, step, ending=ending)

        move = rule(task, at, state) if at.direction.any() else None
        if move is None:
            yield Proposal(at, stage, memory, ending=_STALLED)
            return
        state = _after(task.problem, state, at, move)
        at = move.evaluation


def _after(problem: Problem, state: Descending, start: Evaluation, move: Move) -> Descending:
    moves = Moves(
        count=1,
        first_norm=problem.norm(start.direction),
        first_misfit=start.misfit,
        previous_direction=start.direction,
        previous_misfit=start.misfit,
        step=move.step,
    )
    if state.moves:
        moves = replace(
            moves,
            count=state.moves.count + 1,
            first_norm=state.moves.first_norm,
            first_misfit=state.moves.first_misfit,
        )
    return Descending(move.evaluation.unknowns, moves, {**state.rule_memory, **move.memory})


def _paper_criteria(at: Evaluation, moves: Moves, tolerance: float) -> Ending | None:
    """Both q(0) and J are small against their first value, or have stopped changing."""
    norm, previous = at.problem.norm, moves.previous_direction
    gradient_settled = (
        norm(at.direction) ** 2 <= tolerance * moves.first_norm**2
        or norm(at.direction - previous) ** 2 <= tolerance * norm(previous) ** 2
    )
    misfit_settled = (
        at.misfit <= tolerance * moves.first_misfit
        or abs(at.misfit - moves.previous_misfit) <= tolerance * moves.previous_misfit
    )
    if tolerance and gradient_settled and misfit_settled:
        return Ending("converged", f"Both stopping criteria hold, at ε = {tolerance:g}.")
    return None
