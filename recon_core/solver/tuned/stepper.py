"""A time step as one compiled call, which releases the GIL."""

import math
from collections.abc import Callable

import numpy as np

from recon_core.solver.cores import in_background, spare_cores
from recon_core.solver.layout import Layout, Window
from recon_core.solver.stepping import ADJOINT, STAGES_KEPT, State, Step, Stepper, negligible_size
from recon_core.solver.tuned.step_kernel import advance, execute
from recon_core.solver.tuned.system import System
from recon_core.solver.tuned.team import BOARD_SIZE, CHUNK, CLOSED, DEPTH, WORK_VECTORS, Work

_ITERATIONS_PER_DIGIT = 12
_WITH_WALL = 10
"""Times as many. The preconditioner knows no wall, which tells where two lie close."""
_MOST_HELPERS = 3
"""More would only wait for memory."""
_INPUT, _RESIDUAL = range(2)
"""The vectors that memory starts with. A plan reads one, and writes the next."""


def _extrapolation(past: tuple[Step, ...], step: Step, transposed: bool) -> list[float]:
    """Lagrange weights for the next stage. An adjoint stage is proportional to its step's size."""
    if not past:
        return [0.0 if transposed else 1.0]
    if abs(past[-1].size / step.size - 1) > 0.3:
        past = past[:2]  # While steps change, high orders amplify the scheme's own ringing.
    times, time = [earlier.stage_time for earlier in past], step.stage_time
    return [
        math.prod((time - other) / (own - other) for other in times if other != own)
        * (step.size / earlier.size if transposed else 1.0)
        for own, earlier in zip(times, past, strict=True)
    ]


def _aligned(size: int, dtype: type) -> np.ndarray:
    buffer: np.ndarray = np.zeros(size + 16, dtype)
    return buffer[-buffer.ctypes.data % 64 // buffer.itemsize :][:size]


class TunedStepper(Stepper):
    """Owns the working memory of one solve, so solves in several threads share nothing."""

    def __init__(
        self, systems: Callable[[Window, float], System], dtype: type, tolerance: float
    ) -> None:
        self.systems, self._dtype, self._tolerance = systems, dtype, tolerance
        self._limit = round(-_ITERATIONS_PER_DIGIT * math.log10(tolerance))
        self._nothing: np.ndarray = np.zeros(0, dtype)
        self._memory = self._kept = self._vectors = self._nothing
        self.needs_compiling = all(s[0][2].dtype.name != dtype.__name__ for s in advance.signatures)

    def arrays(self, system: System, threads: int = 1) -> tuple[np.ndarray, ...]:
        def holding(buffer: np.ndarray, size: int) -> np.ndarray:
            return buffer if len(buffer) >= size else _aligned(size * 3 // 2, self._dtype)

        self._memory = holding(self._memory, system.shared_size + threads * system.scratch_size)
        self._kept = holding(self._kept, system.kept_size)
        self._vectors = holding(self._vectors, WORK_VECTORS * system.layout.size)
        return system.weights, self._memory, self._kept, system.wall_values

    def step(self, state: State, step: Step, mode: int, about: np.ndarray | None) -> State | None:
        system, size = self.systems(step.window, step.shift), state.layout.size
        weights = _extrapolation(state.steps, step, mode == ADJOINT)
        limit = self._limit * (_WITH_WALL if state.layout.spaces[0].wall else 1)
        stopping = self._tolerance, negligible_size(mode), limit
        value, rate, stage = (np.empty_like(state.value) for _ in range(3))
        # A 2D grid is one slice, and its iteration too short to share.
        with spare_cores(_MOST_HELPERS * (len(step.window) == 3)) as helpers:
            work = Work(
                (system.mass, system.linearise, system.operators[mode], system.preconditioner),
                self.arrays(system, 1 + helpers),
                self._vectors,
                self._nothing if about is None else about,
                (state.value, state.rate),
                step.recurrence(mode),
                mode == ADJOINT,
                (*state.stages, *[state.value] * STAGES_KEPT)[:STAGES_KEPT],
                (*weights, *[0.0] * STAGES_KEPT)[:STAGES_KEPT],
                (value, rate, stage),
                np.zeros((-(-size // CHUNK), DEPTH + 1)),
                np.zeros(DEPTH),
                np.zeros(BOARD_SIZE, np.int64),
            )
            try:
                for helper in range(helpers):
                    in_background(advance, work, stopping, (1 + helper) * system.scratch_size)
                iterations = advance(work, stopping, 0)
            finally:
                work.board[CLOSED] = 1
        if not iterations:
            self._memory[:] = 0  # Padding is read and multiplied by zero, which NaN survives.
            return None
        return state.after(step, value, rate, stage)

    def force(
        self, layout: Layout, vector: np.ndarray, mode: int, about: np.ndarray | None = None
    ) -> np.ndarray:
        system = self.systems(layout.window, 0.0)
        if about is not None:
            self._run(system, system.linearise, about, _INPUT)
        return self._run(system, system.operators[mode], vector, _INPUT)

    def solve_mass(self, layout: Layout, load: np.ndarray) -> np.ndarray:
        system = self.systems(layout.window, 0.0)
        return self._run(system, system.preconditioner, load, _RESIDUAL)

    def _run(self, system: System, plan: np.ndarray, vector: np.ndarray, slot: int) -> np.ndarray:
        arrays, size = self.arrays(system), len(vector)
        self._memory[slot * size : (slot + 1) * size] = vector
        execute(plan, arrays)
        return self._memory[(slot + 1) * size : (slot + 2) * size].copy()
