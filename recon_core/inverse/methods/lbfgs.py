"""Projected L-BFGS on the field, with the true gradient.

SciPy's L-BFGS-B keeps its state to itself, so a run of it could be neither streamed nor resumed.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from recon_core.inverse.method import Memory, Proposal, Task
from recon_core.inverse.methods.descent import Move, descend
from recon_core.inverse.methods.gauss_newton import Fitter
from recon_core.inverse.methods.rounds import Round, run_rounds
from recon_core.inverse.methods.starts import field_start, search, shrunk
from recon_core.inverse.problem import Evaluation, dot

_PAIRS = 8
_FIRST_CHANGE = 0.5
_SUFFICIENT_DECREASE = 1e-4
_TRIALS = 8

Pairs = list[tuple[np.ndarray, np.ndarray]]


def _inverse_hessian(vector: np.ndarray, pairs: Pairs, metric: np.ndarray) -> np.ndarray:
    """The two-loop recursion, over (change of unknowns, change of derivative), oldest first."""
    shares = []
    for change, gradient_change in reversed(pairs):
        shares.append(dot(change, vector) / dot(change, gradient_change))
        vector = vector - shares[-1] * gradient_change
    change, gradient_change = pairs[-1]
    vector = (
        vector
        / metric
        * dot(change, gradient_change)
        / dot(gradient_change, gradient_change / metric)
    )
    for (change, gradient_change), share in zip(pairs, reversed(shares), strict=True):
        vector = (
            vector + (share - dot(gradient_change, vector) / dot(change, gradient_change)) * change
        )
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
    pairs = [(change * free, gradient_change * free) for change, gradient_change in history]
    pairs = [
        (change, gradient_change)
        for change, gradient_change in pairs
        if dot(change, gradient_change) > 0
    ]
    directions = [-_inverse_hessian(derivative * free, pairs, metric)] if pairs else []
    directions.append(-_FIRST_CHANGE * free * gradient / np.abs(gradient[free]).max())
    for direction in directions:
        if end := _line_search(task, evaluation, derivative, direction):
            change = end.unknowns - unknowns
            changes, gradient_changes = zip(
                *[*history, (change, end.derivative - derivative)][-_PAIRS:], strict=True
            )
            step = problem.norm(change) / problem.norm(gradient * free)
            kept = {
                "moves": np.array(changes, np.float32),
                "turns": np.array(gradient_changes, np.float32),
            }
            return Move(end, step, kept)
        history = []
    return None


def lbfgs(task: Task) -> Iterator[Proposal]:
    if task.guess is None and "unknowns" not in task.memory:
        fitter, ranked = Fitter(task), []

        def run_round(state: Memory) -> Round:
            ranked.extend((yield from search(fitter, shrunk(fitter))))
            return None

        yield from run_rounds(task.memory, run_round)
        task = replace(task, memory={"unknowns": field_start(fitter, ranked[0])})
    yield from descend(task, "lbfgs", _quasi_newton, discrepancy=True)
