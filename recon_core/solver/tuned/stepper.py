"""A time step as one compiled call, which releases the GIL."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from recon_core.solver.cores import in_background, spare_cores
from recon_core.solver.layout import Layout, Window
from recon_core.solver.modes import ADJOINT, FORWARD
from recon_core.solver.stepping import STAGES_KEPT, State, Step, Stepper, negligible_size
from recon_core.solver.tuned.step_kernel import advance, execute
from recon_core.solver.tuned.system import System
from recon_core.solver.tuned.work_queue import CHUNK, CLOSED, DEPTH, QUEUE_SIZE, WORK_VECTORS, Work

_ITERATIONS_PER_DIGIT = 12
_WALL_ITERATION_FACTOR = 10
"""A wall multiplies the limit on iterations by this. The preconditioner ignores walls, which slows
convergence where two of them lie close together."""
_SLACK_AFTER_DOSE = 10.0
"""Times the tolerance. In these few steps the scheme's own error is far larger than that."""
_MOST_HELPERS = 3
"""More helper threads would only wait for memory."""
_CACHE_LINE_BYTES = 64
_INPUT, _RESIDUAL = range(2)
"""The vectors that memory starts with. A plan reads one, and writes the next."""


def _extrapolation(past: tuple[Step, ...], step: Step, transposed: bool) -> list[float]:
    """Lagrange weights for the next stage. An adjoint stage is proportional to its step's size."""
    if not past:
        return [0.0 if transposed else 1.0]
    if abs(past[-1].size / step.size - 1) > 0.3:
        past = past[:2]  # While steps change, high orders amplify the scheme's own ringing.
    times = [earlier.stage_time for earlier in past]
    time = step.stage_time
    return [
        math.prod((time - other) / (own - other) for other in times if other != own)
        * (step.size / earlier.size if transposed else 1.0)
        for own, earlier in zip(times, past, strict=True)
    ]


def _aligned(size: int, dtype: type) -> np.ndarray:
    """Zeros that start on a cache line."""
    spare: np.ndarray = np.zeros(size + 16, dtype)
    start = (-spare.ctypes.data % _CACHE_LINE_BYTES) // spare.itemsize
    return spare[start : start + size]


def _filled_up(items: Sequence[Any], filler: Any) -> tuple[Any, ...]:
    """Exactly `STAGES_KEPT` items, because a tuple's length is part of a kernel's type."""
    return (*items, *[filler] * (STAGES_KEPT - len(items)))


def _is_compiled(dtype: type) -> bool:
    vectors = Work._fields.index("vectors")
    return any(work[vectors].dtype.name == dtype.__name__ for work, *_ in advance.signatures)


class TunedStepper(Stepper):
    """Owns the working memory of one solve, so solves in several threads share nothing."""

    def __init__(
        self, systems: Callable[[Window, float], System], dtype: type, tolerance: float
    ) -> None:
        self.systems = systems
        self._dtype = dtype
        self._tolerance = tolerance
        self._limit = round(-_ITERATIONS_PER_DIGIT * math.log10(tolerance))
        self._nothing: np.ndarray = np.zeros(0, dtype)
        self._memory = self._kept = self._vectors = self._nothing
        self.needs_compiling = not _is_compiled(dtype)

    def arrays(
        self, system: System, threads: int = 1, levels: tuple[float, ...] = ()
    ) -> tuple[np.ndarray, ...]:
        """The four arrays that kernels work on, large enough for this system."""

        def at_least(array: np.ndarray, size: int) -> np.ndarray:
            return array if len(array) >= size else _aligned(size * 3 // 2, self._dtype)

        self._memory = at_least(self._memory, system.shared_size + threads * system.scratch_size)
        self._kept = at_least(self._kept, system.kept_size)
        self._vectors = at_least(self._vectors, WORK_VECTORS * system.layout.size)
        return system.weights_under(levels), self._memory, self._kept, system.wall_values

    def step(self, state: State, step: Step, mode: int, about: np.ndarray | None) -> State | None:
        system = self.systems(step.window, step.shift)
        weights = _extrapolation(state.steps, step, mode == ADJOINT)
        limit = self._limit * (_WALL_ITERATION_FACTOR if state.layout.spaces[0].wall else 1)
        is_after_dose = mode == FORWARD and any(each.restarts for each in (step, *state.steps))
        tolerance = self._tolerance * (_SLACK_AFTER_DOSE if is_after_dose else 1)
        stopping = tolerance, negligible_size(mode), limit
        value, rate, stage = (np.empty_like(state.value) for _ in range(3))
        plans = system.mass, system.linearise, system.operators[mode], system.preconditioner
        # A 2D field is one slice, and its iteration too short to share.
        wanted = _MOST_HELPERS if len(step.window) == 3 else 0
        with spare_cores(wanted) as helpers:
            arrays = self.arrays(system, 1 + helpers, step.levels)  # This may replace `_vectors`.
            work = Work(
                plans=plans,
                arrays=arrays,
                vectors=self._vectors,
                about=self._nothing if about is None else about,
                state=(state.value, state.rate),
                recurrence=step.recurrence(mode),
                transposed=mode == ADJOINT,
                past=_filled_up(state.stages, state.value),
                extrapolation=_filled_up(weights, 0.0),
                results=(value, rate, stage),
                sums=np.zeros((math.ceil(state.layout.size / CHUNK), DEPTH + 1)),
                mix=np.zeros(DEPTH),
                queue=np.zeros(QUEUE_SIZE, np.int64),
            )
            try:
                for helper in range(helpers):
                    in_background(advance, work, stopping, (1 + helper) * system.scratch_size)
                iterations = advance(work, stopping, 0)
            finally:
                work.queue[CLOSED] = 1
        if not iterations:
            self._memory[:] = 0  # Padding is read and multiplied by zero, which NaN survives.
            return None
        return state.after(step, value, rate, stage)

    def force(
        self,
        layout: Layout,
        vector: np.ndarray,
        mode: int,
        about: np.ndarray | None = None,
        levels: tuple[float, ...] = (),
    ) -> np.ndarray:
        system = self.systems(layout.window, 0.0)
        if about is not None:
            self._run(system, system.linearise, about, _INPUT, levels)
        return self._run(system, system.operators[mode], vector, _INPUT, levels)

    def solve_mass(self, layout: Layout, load: np.ndarray) -> np.ndarray:
        system = self.systems(layout.window, 0.0)
        return self._run(system, system.preconditioner, load, _RESIDUAL)

    def _run(
        self,
        system: System,
        plan: np.ndarray,
        vector: np.ndarray,
        slot: int,
        levels: tuple[float, ...] = (),
    ) -> np.ndarray:
        arrays = self.arrays(system, levels=levels)
        size = len(vector)
        self._memory[slot * size : (slot + 1) * size] = vector
        execute(plan, arrays)
        return self._memory[(slot + 1) * size : (slot + 2) * size].copy()
