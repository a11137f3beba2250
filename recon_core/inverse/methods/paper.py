"""The paper's Landweber iteration φ₀ ← φ₀ − µ q(0), truncated to [0, 1], with its three steps."""

import math
from functools import partial

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Task
from recon_core.inverse.methods.descent import Move, descend
from recon_core.inverse.methods.state import Descending

_FIRST_CHANGE = 0.2
"""The most that φ₀ changes in the adaptive method's first step, as in the paper."""


def _move(task: Task, evaluation: Evaluation, step: float, **memory: np.ndarray) -> Move:
    problem = task.problem
    unknowns = evaluation.unknowns - step * evaluation.direction
    return Move(task.evaluate(problem.truncate(unknowns)), step, memory)


def _fixed(task: Task, evaluation: Evaluation, state: Descending) -> Move:
    return _move(task, evaluation, task.fixed_step)


def _steepest(task: Task, evaluation: Evaluation, state: Descending) -> Move | None:
    """µ = ‖q(0)‖² / ‖Y(T)‖², where the linearised solve starts from (q, z, r)(0).

    The denominator is twice the misfit of that solve's end, so it carries the weights κ. Where
    the other fields' starts are free, the numerator includes their adjoints.
    """
    problem = evaluation.problem
    # µ does not depend on the size of q, which would otherwise be amplified twice over.
    size = float(np.abs(problem.join(evaluation.adjoint_fields)).max())
    adjoint = tuple(field / size for field in evaluation.adjoint_fields)
    response = problem.solver.linearised(evaluation.trajectory, adjoint, task.progress)
    misfit = problem.half_squared(evaluation.seen(response))
    if not misfit:
        return None
    return _move(task, evaluation, problem.norm(problem.join(adjoint)) ** 2 / (2 * misfit))


def _adaptive(task: Task, evaluation: Evaluation, state: Descending) -> Move | None:
    """Malitsky and Mishchenko's µ = min(√(1 + θ) µ₋, ‖φ₀ − φ₀₋‖ / (2 ‖q − q₋‖)), θ = µ₋ / µ₋₋."""
    problem, direction, memory = task.problem, evaluation.direction, state.rule_memory
    if state.moves is None:
        step, theta = _FIRST_CHANGE / float(np.abs(direction).max()), math.inf
    else:
        moved = problem.norm(evaluation.unknowns - memory["previous_unknowns"])
        gradient_change = problem.norm(direction - state.moves.previous_direction)
        if not moved or not gradient_change:
            return None
        previous = state.moves.step
        step = min(math.sqrt(1 + float(memory["theta"])) * previous, moved / (2 * gradient_change))
        theta = step / previous
    return _move(
        task, evaluation, step, theta=np.array(theta), previous_unknowns=evaluation.unknowns
    )


fixed = partial(descend, stage="fixed", rule=_fixed)
landweber = partial(descend, stage="landweber", rule=_steepest)
adaptive = partial(descend, stage="adaptive", rule=_adaptive)
