"""One implicit time step, compiled. See `system.py` for the plans and their memory."""

from typing import Any

import numpy as np

from recon_core.simd.compiling import kernel, routine
from recon_core.simd.lanes import FLUSH_DENORMALS, LANES, load, store, swap_float_mode, total, zeros
from recon_core.solver.tuned.kernels import run

DEPTH = 6
"""How many iterates Anderson mixing combines."""
WORK_VECTORS = 2 * DEPTH + 1


@routine
def _dot(array: np.ndarray, first: int, second: int, size: int) -> float:
    # Two sums, so that one need not wait for the other. A size is a multiple of 64.
    even = odd = zeros(array)
    for at in range(0, size, 2 * LANES):
        even += load(array, first + at) * load(array, second + at)
        odd += load(array, first + at + LANES) * load(array, second + at + LANES)
    return total(even + odd)


@routine
def _mixing_weights(gram: np.ndarray, count: int, scratch: np.ndarray, weights: np.ndarray) -> None:
    """The weights, summing to one, that make the combined correction smallest."""
    for i in range(count):
        weights[i] = 1.0
        for j in range(count):
            scratch[i, j] = gram[i, j]
        scratch[i, i] *= 1 + 1e-5
    for pivot in range(count):
        for i in range(count):
            if i != pivot:
                factor = scratch[i, pivot] / scratch[pivot, pivot]
                weights[i] -= factor * weights[pivot]
                for j in range(count):
                    scratch[i, j] -= factor * scratch[pivot, j]
    norm = 0.0
    for i in range(count):
        weights[i] /= scratch[i, i]
        norm += weights[i]
    for i in range(count):
        weights[i] /= norm


@routine
def _iterate(
    plans: Any, arrays: Any, work: np.ndarray, size: int, tolerance: float, floor: float, limit: int
) -> int:
    """Anderson-mixed preconditioned iteration on the input vector; the load opens `work`."""
    operator, preconditioner = plans
    weights, memory, kept = arrays
    gram, scratch, mix = np.empty((DEPTH, DEPTH)), np.empty((DEPTH, DEPTH)), np.empty(DEPTH)
    corrections, candidates = size, (1 + DEPTH) * size
    for iteration in range(limit):
        run(operator, weights, memory, kept)
        for at in range(0, size, LANES):
            store(memory, size + at, load(memory, size + at) + load(work, at))
        run(preconditioner, weights, memory, kept)
        slot, count = iteration % DEPTH, min(iteration + 1, DEPTH)
        newest = corrections + slot * size
        squares = zeros(memory)
        for at in range(0, size, LANES):
            correction = load(memory, 2 * size + at)
            candidate = load(memory, at) + correction
            squares += candidate * candidate
            store(work, newest + at, correction)
            store(work, candidates + slot * size + at, candidate)
        for i in range(count):
            gram[slot, i] = gram[i, slot] = _dot(work, newest, corrections + i * size, size)
        change = np.sqrt(gram[slot, slot])
        if not np.isfinite(change + total(squares)):
            break
        if change == 0:
            return iteration + 1
        _mixing_weights(gram, count, scratch, mix)
        for at in range(0, size, 2 * LANES):
            even = odd = zeros(memory)
            for i in range(count):
                even += mix[i] * load(work, candidates + i * size + at)
                odd += mix[i] * load(work, candidates + i * size + at + LANES)
            store(memory, at, even)
            store(memory, at + LANES, odd)
        if change <= tolerance * (np.sqrt(total(squares)) + floor):
            return iteration + 1
    return 0


@routine
def _copy(source: np.ndarray, start: int, target: np.ndarray, to: int, size: int) -> None:
    for at in range(0, size, LANES):
        store(target, to + at, load(source, start + at))


@kernel
def advance(
    plans: Any,
    arrays: Any,
    work: np.ndarray,
    about: np.ndarray,
    state: Any,
    recurrence: np.ndarray,
    transposed: bool,
    past: Any,
    extrapolation: Any,
    stopping: Any,
    results: Any,
) -> int:
    """Take (U, V) = `state` one step on, and return the iterations needed, or 0 on failure.

    The stage W solves the system with the load M H, and (U⁺, V⁺, H) = recurrence · (U, V, W).
    The transposed step solves with the load H and goes on with M W. A non-empty `about` is
    the stage to linearise at. `results` receives U⁺, V⁺ and W.
    """
    mass, linearise, operator, preconditioner = plans
    weights, memory, kept = arrays
    (value, rate), (new_value, new_rate, stage) = state, results
    r, e, size = recurrence, extrapolation, len(value)
    float_mode = swap_float_mode(FLUSH_DENORMALS)
    if len(about):
        _copy(about, 0, memory, 0, size)
        run(linearise, weights, memory, kept)
    for at in range(0, size, LANES):
        store(memory, at, r[2, 0] * load(value, at) + r[2, 1] * load(rate, at))
    if not transposed:
        run(mass, weights, memory, kept)
    _copy(memory, 0 if transposed else size, work, 0, size)
    a, b, c, d = past
    for at in range(0, size, LANES):
        guess = e[0] * load(a, at) + e[1] * load(b, at) + e[2] * load(c, at) + e[3] * load(d, at)
        store(memory, at, guess)
    tolerance, floor, limit = stopping
    iterations = _iterate((operator, preconditioner), arrays, work, size, tolerance, floor, limit)
    _copy(memory, 0, stage, 0, size)
    if transposed:
        run(mass, weights, memory, kept)
    onward = size if transposed else 0
    for at in range(0, size, LANES):
        u, v, w = load(value, at), load(rate, at), load(memory, onward + at)
        store(new_value, at, r[0, 0] * u + r[0, 1] * v + r[0, 2] * w)
        store(new_rate, at, r[1, 0] * u + r[1, 1] * v + r[1, 2] * w)
    swap_float_mode(float_mode)
    return iterations


@kernel
def execute(plan: np.ndarray, arrays: Any) -> None:
    weights, memory, kept = arrays
    float_mode = swap_float_mode(FLUSH_DENORMALS)
    run(plan, weights, memory, kept)
    swap_float_mode(float_mode)
