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
from recon_core.inverse.methods.starts import Starts, search
from recon_core.inverse.problem import dot

_PAIRS = 8
_FIRST_CHANGE = 0.5
_SUFFICIENT_DECREASE = 1e-4
_TRIALS = 8

Pairs = list[tuple[np.ndarray, np.ndarray]]
"""Changes s of the unknowns, and y of the derivative. Run files call them moves and turns."""


def _inverse_hessian(vector: np.ndarray, pairs: Pairs, metric: np.ndarray) -> np.ndarray:
    """The two-loop recursion, oldest pair first."""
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
    for trial in range(_TRIALS):
        unknowns = task.problem.truncate(start.unknowns + 0.4**trial * direction)
        promised = dot(derivative, unknowns - start.unknowns)
        if promised < 0:
            end = task.evaluate(unknowns)
            if end.misfit <= start.misfit + _SUFFICIENT_DECREASE * promised and not end.vanished:
                return end
    return None


def _quasi_newton(task: Task, evaluation: Evaluation, memory: Memory) -> Move | None:
    problem, unknowns, derivative = task.problem, evaluation.unknowns, evaluation.derivative
    metric = problem.element_sizes
    gradient = derivative / metric
    free = problem.truncate(unknowns - 1e-6 * np.sign(gradient)) != unknowns
    if not free.any():
        return None
    history: Pairs = list(zip(memory.get("moves", ()), memory.get("turns", ()), strict=True))
    pairs = [(s * free, y * free) for s, y in history]
    pairs = [(s, y) for s, y in pairs if dot(s, y) > 0]
    directions = [-_inverse_hessian(derivative * free, pairs, metric)] if pairs else []
    directions.append(-_FIRST_CHANGE * free * gradient / np.abs(gradient[free]).max())
    for direction in directions:
        if end := _line_search(task, evaluation, derivative, direction):
            s = end.unknowns - unknowns
            all_s, all_y = zip(*[*history, (s, end.derivative - derivative)][-_PAIRS:], strict=True)
            step = problem.norm(s) / problem.norm(gradient * free)
            kept = {"moves": np.array(all_s, np.float32), "turns": np.array(all_y, np.float32)}
            return Move(end, step, kept)
        history = []
    return None


def on_field(task: Task) -> Iterator[Proposal]:
    return descend(task, "lbfgs", _quasi_newton, discrepancy=True)


def lbfgs(task: Task) -> Iterator[Proposal]:
    def choose_start(_state: Memory) -> Round:
        starts = Starts(fitter := Fitter(task))
        return starts.on_field((yield from search(fitter, starts.shrunk))[0])

    return run_rounds(task, choose_start, on_field) if task.guess is None else on_field(task)
