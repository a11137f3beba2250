"""The work of a step, cut into tasks that several threads can share.

The main thread posts a job on a shared work queue, and takes its tasks itself. Helper threads take
some if they come in time, so nobody waits for one that is not running. A task is a slice of a
plan's pass or a chunk of the vectors, and its result does not depend on which thread does it.
"""

from typing import NamedTuple

import numpy as np

from recon_core.simd.atomics import claim, increase, read, yield_core
from recon_core.simd.compiling import routine
from recon_core.simd.lanes import LANES, load, store, total, zeros
from recon_core.solver.tuned.kernels import run_slice
from recon_core.solver.tuned.pointwise import copy

DEPTH = 6
"""How many iterates Anderson mixing combines."""
WORK_VECTORS = 2 * DEPTH + 1
"""The number of vectors that the iteration needs: the load, the corrections and the candidates."""
CHUNK = 2**13
"""The entries of a vector that one task works on."""

PASS, ABOUT, HISTORY, GUESS, ADD_LOAD, RECORD, MIX, UPDATE = np.arange(8)
"""The kinds of job. Numba would compile a routine anew for each plain number passed to it."""

# The queue is an array of counters. It holds one job at a time: its kind, its two arguments and
# the number of its first task. Tasks are counted from the start of the step.
_KIND, _FIRST_ARGUMENT, _SECOND_ARGUMENT, _FIRST_TASK, _POSTED, CLOSED = range(6)
# Counters that change often lie a cache line apart.
_TAKEN, _DONE = 16, 32
QUEUE_SIZE = 48


class Work(NamedTuple):
    """All that the tasks of a step work on. Memory starts with input, residual and correction."""

    plans: tuple[np.ndarray, ...]
    arrays: tuple[np.ndarray, ...]
    """The weights, the memory, the stored derivatives and the wall's arrays."""
    vectors: np.ndarray
    """The iteration's `WORK_VECTORS` vectors, one after another."""
    about: np.ndarray
    state: tuple[np.ndarray, np.ndarray]
    recurrence: np.ndarray
    transposed: bool
    past: tuple[np.ndarray, ...]
    extrapolation: tuple[float, ...]
    results: tuple[np.ndarray, ...]
    sums: np.ndarray
    """For each chunk, the newest correction times each one kept, and its candidate squared."""
    mix: np.ndarray
    queue: np.ndarray


@routine
def _dot(array: np.ndarray, first: int, second: int, size: int) -> float:
    # Two sums, so that one need not wait for the other. A size is a multiple of 64.
    even = odd = zeros(array)
    for at in range(0, size, 2 * LANES):
        even += load(array, first + at) * load(array, second + at)
        odd += load(array, first + at + LANES) * load(array, second + at + LANES)
    return total(even + odd)


@routine
def _on_chunk(work: Work, kind: int, slot: int, count: int, chunk: int) -> None:
    """Do one kind of job on one chunk of the vectors."""
    memory = work.arrays[1]
    vectors = work.vectors
    value, rate = work.state
    r = work.recurrence
    size = len(value)
    start = chunk * CHUNK
    stop = min(start + CHUNK, size)
    # Where these begin in `vectors`, after the load.
    corrections = size
    candidates = (1 + DEPTH) * size
    # The mass matrix acts before a step's solve, and after that of its transpose.
    loaded = 0 if work.transposed else size
    onward = size if work.transposed else 0
    if kind == ABOUT:
        copy(work.about, start, memory, start, stop - start)
    elif kind == HISTORY:
        for at in range(start, stop, LANES):
            store(memory, at, r[2, 0] * load(value, at) + r[2, 1] * load(rate, at))
    elif kind == GUESS:
        copy(memory, loaded + start, vectors, start, stop - start)
        a, b, c, d = work.past
        e = work.extrapolation
        for at in range(start, stop, LANES):
            guess = e[0] * load(a, at) + e[1] * load(b, at)
            store(memory, at, guess + e[2] * load(c, at) + e[3] * load(d, at))
    elif kind == ADD_LOAD:
        for at in range(start, stop, LANES):
            store(memory, size + at, load(memory, size + at) + load(vectors, at))
    elif kind == RECORD:
        newest = corrections + slot * size
        squares = zeros(memory)
        for at in range(start, stop, LANES):
            correction = load(memory, 2 * size + at)
            candidate = load(memory, at) + correction
            squares += candidate * candidate
            store(vectors, newest + at, correction)
            store(vectors, candidates + slot * size + at, candidate)
        work.sums[chunk, DEPTH] = total(squares)
        for i in range(count):
            other = corrections + i * size
            work.sums[chunk, i] = _dot(vectors, newest + start, other + start, stop - start)
    elif kind == MIX:
        mix = work.mix
        for at in range(start, stop, 2 * LANES):
            even = odd = zeros(memory)
            for i in range(count):
                even += mix[i] * load(vectors, candidates + i * size + at)
                odd += mix[i] * load(vectors, candidates + i * size + at + LANES)
            store(memory, at, even)
            store(memory, at + LANES, odd)
    else:
        new_value, new_rate, stage = work.results
        copy(memory, start, stage, start, stop - start)
        for at in range(start, stop, LANES):
            u, v, w = load(value, at), load(rate, at), load(memory, onward + at)
            store(new_value, at, r[0, 0] * u + r[0, 1] * v + r[0, 2] * w)
            store(new_rate, at, r[1, 0] * u + r[1, 1] * v + r[1, 2] * w)


@routine
def take_tasks(work: Work, scratch_offset: int) -> None:
    """Do tasks until all that are posted have been taken. `scratch_offset` is this thread's own."""
    queue = work.queue
    while True:
        task = read(queue, _TAKEN)
        if task >= read(queue, _POSTED):
            return
        if claim(queue, _TAKEN, task):
            # The job cannot change while one of its tasks is not done.
            kind = queue[_KIND]
            first = queue[_FIRST_ARGUMENT]
            second = queue[_SECOND_ARGUMENT]
            index = task - queue[_FIRST_TASK]
            if kind == PASS:
                run_slice(work.plans[first], second, index, scratch_offset, work.arrays)
            else:
                _on_chunk(work, kind, first, second, index)
            increase(queue, _DONE, 1)


@routine
def _run_job(work: Work, kind: int, first: int, second: int, tasks: int) -> None:
    """Post a job with its two arguments, work on it, and wait until all its tasks are done."""
    queue = work.queue
    queue[_KIND] = kind
    queue[_FIRST_ARGUMENT] = first
    queue[_SECOND_ARGUMENT] = second
    queue[_FIRST_TASK] = queue[_POSTED]
    increase(queue, _POSTED, tasks)
    take_tasks(work, np.int64(0))
    while read(queue, _DONE) < queue[_POSTED]:
        yield_core()


@routine
def on_vectors(work: Work, kind: int, slot: int, count: int) -> None:
    """Run a job on the vectors. The newest of the `count` stored iterates is in `slot`."""
    _run_job(work, kind, slot, count, len(work.sums))


@routine
def run_plan(work: Work, which: int) -> None:
    plan = work.plans[which]
    first = np.int64(0)
    while first < len(plan):
        _run_job(work, PASS, which, first, plan[first].slices)
        first += plan[first].rest_of_pass + 1
