"""The work of a step, cut into tasks that several threads can share.

The leading thread posts a job on the board and takes its tasks itself. Helpers take some if they
come in time, so nobody waits for one that is not running. A task is a slice of a plan's pass or a
chunk of the vectors, and its result does not depend on who does it.
"""

from typing import NamedTuple

import numpy as np

from recon_core.simd.atomics import claim, increase, read
from recon_core.simd.compiling import routine
from recon_core.simd.lanes import LANES, load, store, total, zeros
from recon_core.solver.tuned.kernels import run_slice

DEPTH = 6
"""How many iterates Anderson mixing combines."""
WORK_VECTORS = 2 * DEPTH + 1
"""The load, the corrections and the candidates."""
CHUNK = 2**13

PASS, ABOUT, HISTORY, GUESS, ADD_LOAD, RECORD, MIX, UPDATE = np.arange(8)
"""The kinds of job. Numba would compile a routine anew for each plain number passed to it."""

# Tasks are counted from the start of the step. Counters that change often lie a cache line apart.
_KIND, _FIRST, _SECOND, _BEFORE, _POSTED, CLOSED = range(6)
_TAKEN, _DONE = 16, 32
BOARD_SIZE = 48


class Work(NamedTuple):
    """All that the tasks of a step work on. Memory starts with input, residual and correction."""

    plans: tuple[np.ndarray, ...]
    arrays: tuple[np.ndarray, ...]
    """The weights, the memory, the kept derivatives and the wall's grids."""
    vectors: np.ndarray
    """Of the iteration."""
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
    board: np.ndarray


@routine
def _copy(source: np.ndarray, start: int, target: np.ndarray, to: int, size: int) -> None:
    for at in range(0, size, LANES):
        store(target, to + at, load(source, start + at))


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
    memory, vectors, (value, rate), r = work.arrays[1], work.vectors, work.state, work.recurrence
    size, start = len(value), chunk * CHUNK
    stop, corrections, candidates = min(start + CHUNK, size), size, (1 + DEPTH) * size
    # The mass matrix acts before a step's solve, and after that of its transpose.
    loaded, onward = (0, size) if work.transposed else (size, 0)
    if kind == ABOUT:
        _copy(work.about, start, memory, start, stop - start)
    elif kind == HISTORY:
        for at in range(start, stop, LANES):
            store(memory, at, r[2, 0] * load(value, at) + r[2, 1] * load(rate, at))
    elif kind == GUESS:
        _copy(memory, loaded + start, vectors, start, stop - start)
        (a, b, c, d), e = work.past, work.extrapolation
        for at in range(start, stop, LANES):
            guess = e[0] * load(a, at) + e[1] * load(b, at)
            store(memory, at, guess + e[2] * load(c, at) + e[3] * load(d, at))
    elif kind == ADD_LOAD:
        for at in range(start, stop, LANES):
            store(memory, size + at, load(memory, size + at) + load(vectors, at))
    elif kind == RECORD:
        newest, squares = corrections + slot * size, zeros(memory)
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
        _copy(memory, start, stage, start, stop - start)
        for at in range(start, stop, LANES):
            u, v, w = load(value, at), load(rate, at), load(memory, onward + at)
            store(new_value, at, r[0, 0] * u + r[0, 1] * v + r[0, 2] * w)
            store(new_rate, at, r[1, 0] * u + r[1, 1] * v + r[1, 2] * w)


@routine
def take_tasks(work: Work, private: int) -> None:
    """Until all that are posted have been taken. This thread's scratch lies `private` on."""
    board = work.board
    while True:
        task = read(board, _TAKEN)
        if task >= read(board, _POSTED):
            return
        if claim(board, _TAKEN, task):
            # The posting cannot change while one of its tasks is not done.
            kind, first, second = board[_KIND], board[_FIRST], board[_SECOND]
            index = task - board[_BEFORE]
            if kind == PASS:
                run_slice(work.plans[first], second, index, private, work.arrays)
            else:
                _on_chunk(work, kind, first, second, index)
            increase(board, _DONE, 1)


@routine
def _share(work: Work, kind: int, first: int, second: int, tasks: int) -> None:
    board = work.board
    board[_KIND], board[_FIRST], board[_SECOND], board[_BEFORE] = (
        kind,
        first,
        second,
        board[_POSTED],
    )
    increase(board, _POSTED, tasks)
    take_tasks(work, np.int64(0))
    while read(board, _DONE) < board[_POSTED]:
        pass


@routine
def on_vectors(work: Work, kind: int, slot: int, count: int) -> None:
    """`slot` is that of the newest iterate, and `count` how many are kept."""
    _share(work, kind, slot, count, len(work.sums))


@routine
def run_plan(work: Work, which: int) -> None:
    plan, first = work.plans[which], np.int64(0)
    while first < len(plan):
        _share(work, PASS, which, first, plan[first].slices)
        first += plan[first].followers + 1
