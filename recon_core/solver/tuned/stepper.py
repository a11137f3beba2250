"""The generalized-α step for M U′ = F(U), its derivative and the transpose of that."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recon_core.solver.layout import Layout, Window
from recon_core.solver.tuned.kernels import ADJOINT, REACT
from recon_core.solver.tuned.step_kernel import WORK_VECTORS, advance, execute
from recon_core.solver.tuned.system import System

_RHO_INFINITY = 0.5
_ALPHA_M = (3 - _RHO_INFINITY) / (1 + _RHO_INFINITY) / 2
_ALPHA_F = 1 / (1 + _RHO_INFINITY)
_GAMMA = 0.5 + _ALPHA_M - _ALPHA_F
_PREDICTOR_POINTS = 4


class Step(NamedTuple):
    start: float
    size: float
    window: Window

    @property
    def shift(self) -> float:
        """In the stage W = U(n + α_f), a step reads M (shift W − H) = F(W)."""
        return _ALPHA_M / (_GAMMA * _ALPHA_F * self.size)

    @property
    def stage_time(self) -> float:
        return self.start + _ALPHA_F * self.size

    def recurrence(self) -> np.ndarray:
        """The matrix that takes (U, U′, W) to (U⁺, U′⁺, H)."""
        to_rate = 1 / (_ALPHA_F * _GAMMA * self.size)
        return np.array(
            [
                [1 - 1 / _ALPHA_F, 0, 1 / _ALPHA_F],
                [-to_rate, 1 - 1 / _GAMMA, to_rate],
                [self.shift, _ALPHA_M / _GAMMA - 1, 0],
            ]
        )


@dataclass(frozen=True)
class State:
    """The solution and its rate, or for the adjoint their loads. Never changed in place."""

    layout: Layout
    value: np.ndarray
    rate: np.ndarray
    stages: tuple[np.ndarray, ...] = ()
    """The latest stages, newest first, to predict the next from."""
    steps: tuple[Step, ...] = ()

    def on(self, layout: Layout) -> "State":
        if layout.window == self.layout.window:
            return self
        vectors = (self.value, self.rate, *self.stages)
        value, rate, *stages = (layout.convert(vector, self.layout) for vector in vectors)
        return State(layout, value, rate, tuple(stages), self.steps)

    def scaled(self, factor: float) -> "State":
        stages = tuple(factor * stage for stage in self.stages)
        return State(self.layout, factor * self.value, factor * self.rate, stages, self.steps)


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


class Stepper:
    """Owns the working memory of one solve, so solves in several threads share nothing."""

    def __init__(self, dtype: type, tolerance: float) -> None:
        self._dtype, self._tolerance = dtype, tolerance
        self._limit = round(-12 * math.log10(tolerance))
        self._nothing: np.ndarray = np.zeros(0, dtype)
        self._memory = self._kept = self._work = self._nothing

    def arrays(self, system: System) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        def holding(buffer: np.ndarray, size: int) -> np.ndarray:
            return buffer if len(buffer) >= size else _aligned(size * 3 // 2, self._dtype)

        self._memory = holding(self._memory, system.memory_size)
        self._kept = holding(self._kept, system.kept_size)
        self._work = holding(self._work, WORK_VECTORS * system.layout.size)
        return system.weights, self._memory, self._kept

    def step(
        self, system: System, state: State, step: Step, mode: int, about: np.ndarray | None = None
    ) -> State | None:
        """The next state, or None if the iteration fails. `about` is the forward stage."""
        state, transposed = state.on(system.layout), mode == ADJOINT
        weights = _extrapolation(state.steps, step, transposed)
        recurrence = step.recurrence()
        value, rate, stage = (np.empty_like(state.value) for _ in range(3))
        # A vanishing tumour needs an absolute tolerance; linear solves start at size one.
        floor = 1.0 if mode == REACT else 1e-6
        iterations = advance(
            (system.mass, system.linearise, system.operators[mode], system.preconditioner),
            self.arrays(system),
            self._work,
            self._nothing if about is None else about,
            (state.value, state.rate),
            recurrence.T.copy() if transposed else recurrence,
            transposed,
            (*state.stages, *[state.value] * _PREDICTOR_POINTS)[:_PREDICTOR_POINTS],
            (*weights, *[0.0] * _PREDICTOR_POINTS)[:_PREDICTOR_POINTS],
            (self._tolerance, floor, self._limit),
            (value, rate, stage),
        )
        if not iterations:
            self._memory[:] = 0  # Padding is read and multiplied by zero, which NaN survives.
            return None
        keep = _PREDICTOR_POINTS
        return State(
            system.layout, value, rate, (stage, *state.stages)[:keep], (step, *state.steps)[:keep]
        )

    def apply(
        self, system: System, vector: np.ndarray, mode: int, about: np.ndarray | None = None
    ) -> np.ndarray:
        """The system's operator applied to a vector."""
        if about is not None:
            self._run(system, system.linearise, about, 0)
        return self._run(system, system.operators[mode], vector, 0)

    def solve_mass(self, system: System, load: np.ndarray) -> np.ndarray:
        """M⁻¹ load, by a system of shift zero."""
        return self._run(system, system.preconditioner, load, 1)

    def _run(self, system: System, plan: np.ndarray, vector: np.ndarray, slot: int) -> np.ndarray:
        arrays, size = self.arrays(system), len(vector)
        self._memory[slot * size : (slot + 1) * size] = vector
        execute(plan, arrays)
        return self._memory[(slot + 1) * size : (slot + 2) * size].copy()
