"""Projected L-BFGS on the field, with the true gradient.

SciPy's L-BFGS-B keeps its state to itself, so a run of it could be neither streamed nor resumed.
"""

from collections.abc import Iterator

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Memory, Proposal, Task
from recon_core.inverse.methods.descent import Move, descend
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.methods.rounds import Round, run_rounds
from recon_core.inverse.methods.search import first_outline
from recon_core.inverse.methods.state import Descending, State
from recon_core.inverse.outlines.forward import Outline
from recon_core.inverse.problem import dot
from recon_core.inverse.tuning import LBFGS

Pairs = list[tuple[np.ndarray, np.ndarray]]
"""Changes s of the unknowns, and y of the derivative, oldest first."""


def lbfgs(task: Task) -> Iterator[Proposal]:
    if task.guess is not None:
        return on_field(task)

    def choose_start(_state: State) -> Round:
        fitter = Fitter(task)
        outline = yield from first_outline(fitter)
        return field_start(fitter, outline)

    return run_rounds(task, choose_start, on_field)


def on_field(task: Task, max_moves: int | None = None) -> Iterator[Proposal]:
    """From the task's memory, or else from its guess."""
    return descend(task, "lbfgs", _quasi_newton, discrepancy=True, max_moves=max_moves)


def field_start(fitter: Fitter, outline: Outline) -> Descending:
    """The outline, or an origin with the measurement's own detail, whichever fits better."""
    drawn = fitter.grow(outline).evaluation
    picture = fitter.starts.as_field(outline)
    detailed = Evaluation.of_picture(fitter.problem, picture, fitter.task.progress, outline.extras)
    return Descending(min(drawn, detailed, key=lambda start: start.misfit).unknowns)


def _quasi_newton(task: Task, at: Evaluation, state: Descending) -> Move | None:
    problem, derivative = task.problem, at.derivative
    gradient = derivative / problem.metric
    # An unknown is held while the gradient presses it against a bound.
    free = problem.truncate(at.unknowns - 1e-6 * np.sign(gradient)) != at.unknowns
    if not free.any():
        return None

    history = _pairs_in(state.rule_memory)
    pairs = [(s * free, y * free) for s, y in history]
    pairs = [(s, y) for s, y in pairs if dot(s, y) > 0]
    end = None
    if pairs:
        direction = -_inverse_hessian(derivative * free, pairs, problem.metric)
        end = _line_search(task, at, derivative, direction)
        if end is None:
            history = []
    if end is None:
        direction = -LBFGS.first_change * free * gradient / np.abs(gradient[free]).max()
        end = _line_search(task, at, derivative, direction)
    if end is None:
        return None

    change = end.unknowns - at.unknowns
    history.append((change, end.derivative - derivative))
    step = problem.norm(change) / problem.norm(gradient * free)
    return Move(end, step, _as_memory(history[-LBFGS.history :]))


def _pairs_in(memory: Memory) -> Pairs:
    """Run files call the s moves, and the y turns."""
    return list(zip(memory.get("moves", ()), memory.get("turns", ()), strict=True))


def _as_memory(pairs: Pairs) -> Memory:
    return {
        "moves": np.array([s for s, _ in pairs], np.float32),
        "turns": np.array([y for _, y in pairs], np.float32),
    }


def _inverse_hessian(vector: np.ndarray, pairs: Pairs, metric: np.ndarray) -> np.ndarray:
    """The two-loop recursion."""
    shares = []
    for s, y in reversed(pairs):
        shares.append(dot(s, vector) / dot(s, y))
        vector = vector - shares[-1] * y
    s, y = pairs[-1]
    vector = vector / metric * dot(s, y) / dot(y, y / metric)
    for (s, y), share in zip(pairs, reversed(shares), strict=True):
        vector = vector + (share - dot(y, vector) / dot(s, y)) * s
    return vector


def _line_search(
    task: Task, start: Evaluation, derivative: np.ndarray, direction: np.ndarray
) -> Evaluation | None:
    for trial in range(LBFGS.max_trials):
        unknowns = task.problem.truncate(start.unknowns + LBFGS.backtracking**trial * direction)
        predicted = dot(derivative, unknowns - start.unknowns)
        if predicted < 0:
            end = task.evaluate(unknowns)
            is_lower = end.misfit <= start.misfit + LBFGS.sufficient_decrease * predicted
            if is_lower and not end.vanished:
                return end
    return None
