"""Projected L-BFGS on the field, with the true gradient.

SciPy's L-BFGS-B keeps its state to itself, so a run of it could be neither streamed nor resumed.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from recon_core.inverse.descent import Move, descend
from recon_core.inverse.gauss_newton import Fitter
from recon_core.inverse.method import Memory, Proposal, Task
from recon_core.inverse.problem import Evaluation, dot
from recon_core.inverse.rounds import Round, run_rounds
from recon_core.inverse.starts import field_start, search, shrunk

_PAIRS = 8
_FIRST_CHANGE = 0.5
_SUFFICIENT_DECREASE = 1e-4
_TRIALS = 8

Pairs = list[tuple[np.ndarray, np.ndarray]]


def _inverse_hessian(vector: np.ndarray, pairs: Pairs, metric: np.ndarray) -> np.ndarray:
    """The two-loop recursion, over (change of unknowns, change of derivative), oldest first."""
    shares = []
    for moved, turned in reversed(pairs):
        shares.append(dot(moved, vector) / dot(moved, turned))
        vector = vector - shares[-1] * turned
    moved, turned = pairs[-1]
    vector = vector / metric * dot(moved, turned) / dot(turned, turned / metric)
    for (moved, turned), share in zip(pairs, reversed(shares), strict=True):
        vector = vector + (share - dot(turned, vector) / dot(moved, turned)) * moved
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
    # The lumped mass makes steps L²-like, and unlike the full one it agrees with truncation.
    metric = problem.join(
        tuple(np.full(s.shape, s.axis.spacing**2) for s in problem.unknown_spaces)
    )
    gradient = derivative / metric
    free = problem.truncate(unknowns - 1e-6 * np.sign(gradient)) != unknowns
    if not free.any():
        return None
    history: Pairs = list(zip(memory.get("moves", ()), memory.get("turns", ()), strict=True))
    pairs = [(moved * free, turned * free) for moved, turned in history]
    pairs = [(moved, turned) for moved, turned in pairs if dot(moved, turned) > 0]
    directions = [-_inverse_hessian(derivative * free, pairs, metric)] if pairs else []
    directions.append(-_FIRST_CHANGE * free * gradient / np.abs(gradient[free]).max())
    for direction in directions:
        if end := _line_search(task, evaluation, derivative, direction):
            moved = end.unknowns - unknowns
            moves, turns = zip(
                *[*history, (moved, end.derivative - derivative)][-_PAIRS:], strict=True
            )
            step = problem.norm(moved) / problem.norm(gradient * free)
            kept = {"moves": np.array(moves, np.float32), "turns": np.array(turns, np.float32)}
            return Move(end, step, kept)
        history = []
    return None


def lbfgs(task: Task) -> Iterator[Proposal]:
    if task.guess is None and "unknowns" not in task.memory:
        fitter, ranked = Fitter(task), []

        def play(state: Memory) -> Round:
            ranked.extend((yield from search(fitter, shrunk(fitter))))
            return None

        yield from run_rounds(task.memory, play)
        task = replace(task, memory={"unknowns": field_start(fitter, ranked[0])})
    yield from descend(task, "lbfgs", _quasi_newton, discrepancy=True)
