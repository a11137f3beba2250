"""The loop that the methods on the field share. A rule supplies each step."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Ending, Memory, Proposal, Task
from recon_core.inverse.problem import Problem
from recon_core.inverse.stopping import discrepancy_principle, paper_criteria
from recon_core.model import Ellipse, Ellipsoid, Shape, draw

_GUESS_RADIUS = {2: 100.0, 3: 200.0}
"""A ball is twice as curved as a disc, and one of the paper's radius would collapse."""
_STALLED = Ending("stalled", "No step lowers the misfit any further.")


class Move(NamedTuple):
    evaluation: Evaluation
    step: float
    memory: Memory
    """What the rule wants to find in the memory next time."""


Rule = Callable[[Task, Evaluation, Memory], Move | None]


def round_guess(problem: Problem) -> np.ndarray:
    """The paper's start: a small disc, or a ball, at the measurement's centre of mass."""
    measured = problem.space.picture(problem.scans[0].values)
    # Background noise must not pull.
    centre = problem.domain.centroid(measured * (measured > 0.1 * measured.max()))
    kind: Any = Ellipse if measured.ndim == 2 else Ellipsoid
    disc = Shape((kind(*centre, *[_GUESS_RADIUS[measured.ndim]] * measured.ndim),))
    return problem.space.project(draw(disc, problem.domain, problem.solver.mesh.pixels))


def descend(task: Task, stage: str, rule: Rule, discrepancy: bool = False) -> Iterator[Proposal]:
    """`discrepancy` is the method's default, for when the user has not chosen."""
    problem, memory = task.problem, dict(task.memory)
    discrepancy = discrepancy if task.discrepancy is None else task.discrepancy
    if "unknowns" not in memory:
        start = round_guess(problem) if task.guess is None else task.guess
        memory["unknowns"] = problem.unknowns(start)
    evaluation = task.evaluate(memory["unknowns"])
    while True:
        direction = evaluation.direction
        ending = discrepancy_principle(evaluation) if discrepancy else None
        ending = ending or paper_criteria(evaluation, direction, memory, task.tolerance)
        step = float(memory["step"]) if "step" in memory else None
        yield Proposal(evaluation, stage, memory, step, ending=ending)
        move = rule(task, evaluation, memory) if direction.any() else None
        if move is None:
            yield Proposal(evaluation, stage, memory, ending=_STALLED)
            return
        memory = {
            "first_norm": np.array(problem.norm(direction)),
            "first_misfit": np.array(evaluation.misfit),
            **memory,
            **move.memory,
            "previous_direction": direction,
            "previous_misfit": np.array(evaluation.misfit),
            "unknowns": move.evaluation.unknowns,
            "step": np.array(move.step),
            "moves_made": memory.get("moves_made", np.array(0)) + 1,
        }
        evaluation = move.evaluation
