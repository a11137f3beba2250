"""One implicit time step, compiled. See `system.py` for the plans and their memory."""

from typing import Any

import numpy as np

from recon_core.simd.atomics import read, yield_core
from recon_core.simd.compiling import kernel, routine
from recon_core.simd.lanes import FLUSH_DENORMALS, swap_float_mode
from recon_core.solver.tuned import work_queue
from recon_core.solver.tuned.kernels import run_slice
from recon_core.solver.tuned.work_queue import DEPTH, Work, on_vectors, run_plan

# Numba would compile a routine anew for each plain number passed to it, so these are NumPy's.
_MASS, _LINEARISE, _OPERATOR, _PRECONDITIONER = np.arange(4)
_ZERO = np.int64(0)
_REGULARISATION = 1e-5
"""Keeps the Gram matrix invertible when the corrections are nearly dependent."""


@routine
def _mixing_weights(gram: np.ndarray, count: int, scratch: np.ndarray, weights: np.ndarray) -> None:
    """The weights, summing to one, that make the combined correction smallest."""
    for i in range(count):
        weights[i] = 1.0
        for j in range(count):
            scratch[i, j] = gram[i, j]
        scratch[i, i] *= 1 + _REGULARISATION
    # Gauss–Jordan elimination.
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
def _iterate(work: Work, tolerance: float, floor: float, limit: int) -> int:
    """Anderson-mixed preconditioned iteration on the input vector."""
    gram = np.empty((DEPTH, DEPTH))
    scratch = np.empty((DEPTH, DEPTH))
    sums = work.sums
    for iteration in range(limit):
        slot = iteration % DEPTH
        count = min(iteration + 1, DEPTH)
        run_plan(work, _OPERATOR)
        on_vectors(work, work_queue.ADD_LOAD, slot, count)
        run_plan(work, _PRECONDITIONER)
        on_vectors(work, work_queue.RECORD, slot, count)
        for chunk in range(1, len(sums)):
            for i in range(DEPTH + 1):
                sums[0, i] += sums[chunk, i]
        for i in range(count):
            gram[slot, i] = gram[i, slot] = sums[0, i]
        change = np.sqrt(gram[slot, slot])
        size = np.sqrt(sums[0, DEPTH])
        if not np.isfinite(change + size):
            break
        if change == 0:
            return iteration + 1
        _mixing_weights(gram, count, scratch, work.mix)
        on_vectors(work, work_queue.MIX, slot, count)
        if change <= tolerance * (size + floor):
            return iteration + 1
    return 0


@kernel
def advance(work: Work, stopping: Any, scratch_offset: int) -> int:
    """Take (U, V) = `state` one step on, and return the iterations needed, or 0 on failure.

    The stage W solves the system with the load M H, and (U⁺, V⁺, H) = recurrence · (U, V, W).
    The transposed step solves with the load H and goes on with M W. A non-empty `about` is
    the stage to linearise at. `results` receives U⁺, V⁺ and W.

    A call with a `scratch_offset` is a helper thread's: it takes tasks until the queue is closed.
    """
    float_mode = swap_float_mode(FLUSH_DENORMALS)
    iterations = 0
    if scratch_offset:
        while not read(work.queue, work_queue.CLOSED):
            work_queue.take_tasks(work, scratch_offset)
            yield_core()
    else:
        if len(work.about):
            on_vectors(work, work_queue.ABOUT, _ZERO, _ZERO)
            run_plan(work, _LINEARISE)
        on_vectors(work, work_queue.HISTORY, _ZERO, _ZERO)
        if not work.transposed:
            run_plan(work, _MASS)
        on_vectors(work, work_queue.GUESS, _ZERO, _ZERO)
        tolerance, floor, limit = stopping
        iterations = _iterate(work, tolerance, floor, limit)
        if work.transposed:
            run_plan(work, _MASS)
        on_vectors(work, work_queue.UPDATE, _ZERO, _ZERO)
    swap_float_mode(float_mode)
    return iterations


@kernel
def execute(plan: np.ndarray, arrays: Any) -> None:
    """Run one plan, on this thread alone."""
    float_mode = swap_float_mode(FLUSH_DENORMALS)
    first = _ZERO
    while first < len(plan):
        for index in range(plan[first].slices):
            run_slice(plan, first, index, _ZERO, arrays)
        first += plan[first].rest_of_pass + 1
    swap_float_mode(float_mode)
