"""The generalized-α step for M U′ = F(U), its derivative and the transpose of that.

U counts the fields from their levels at rest, so that zero is healthy tissue.

A dose makes U′ jump, and radiation U too. So the step after one *restarts*: it is a θ-method, which
needs no U′. Its θ gives it the matrix of an ordinary step, and nearly cancels the error that its
own U′ causes in the following ones.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from recon_core.model.therapies import Doses
from recon_core.solver.layout import Layout, Window
from recon_core.solver.modes import ADJOINT, FORWARD

STAGES_KEPT = 4

_RHO_INFINITY = 0.5
_ALPHA_M = (3 - _RHO_INFINITY) / (1 + _RHO_INFINITY) / 2
_ALPHA_F = 1 / (1 + _RHO_INFINITY)
_GAMMA = 0.5 + _ALPHA_M - _ALPHA_F
_THETA = _GAMMA * _ALPHA_F / _ALPHA_M


class Step(NamedTuple):
    start: float
    size: float
    window: Window
    restarts: bool = False
    doses: Doses = ()
    """Those that are given as it starts."""
    meets_dose: bool = False
    """Whether it ends on one."""
    levels: tuple[float, ...] = ()
    """Of the model's drugs, at `time_of_levels`."""

    @property
    def end(self) -> float:
        return self.start + self.size

    @property
    def shift(self) -> float:
        """In the stage W = U(n + α_f), a step reads M (shift W − H) = F(W)."""
        return _ALPHA_M / (_GAMMA * _ALPHA_F * self.size)

    @property
    def stage_time(self) -> float:
        return self.start + (_THETA if self.restarts else _ALPHA_F) * self.size

    @property
    def time_of_levels(self) -> float:
        """The middle of the time that its force acts for. Through U′ a step hands a little of that
        on to the next, unless a dose lies between them."""
        handed_on = _ALPHA_F - 0.5
        first, last = (0 if self.restarts else handed_on), 1 + (0 if self.meets_dose else handed_on)
        return self.start + self.size * (first + last) / 2

    def recurrence(self, mode: int) -> np.ndarray:
        """The matrix that takes (U, U′, W) to (U⁺, U′⁺, H), or for the adjoint its transpose."""
        to_rate = 1 / (_ALPHA_F * _GAMMA * self.size)
        rows = [
            [1 - 1 / _ALPHA_F, 0, 1 / _ALPHA_F],
            [-to_rate, 1 - 1 / _GAMMA, to_rate],
            [self.shift, _ALPHA_M / _GAMMA - 1, 0],
        ]
        if self.restarts:
            rows = [
                [1 - 1 / _THETA, 0, 1 / _THETA],
                [-self.shift, 0, self.shift],
                [self.shift, 0, 0],
            ]
        matrix = np.array(rows)
        return matrix.T.copy() if mode == ADJOINT else matrix


@dataclass(frozen=True)
class State:
    """The solution and its rate, or for the adjoint their loads. Never changed in place."""

    layout: Layout
    value: np.ndarray
    rate: np.ndarray
    stages: tuple[np.ndarray, ...] = ()
    """The latest stages, newest first, to predict the next from."""
    steps: tuple[Step, ...] = ()

    def after(self, step: Step, value: np.ndarray, rate: np.ndarray, stage: np.ndarray) -> "State":
        stages = (stage, *self.stages)[:STAGES_KEPT]
        steps = (step, *self.steps)[:STAGES_KEPT]
        return State(self.layout, value, rate, stages, steps)

    def on(self, window: Window) -> "State":
        if window == self.layout.window:
            return self
        layout = Layout(self.layout.spaces, window)
        vectors = (self.value, self.rate, *self.stages)
        value, rate, *stages = (layout.convert(vector, self.layout) for vector in vectors)
        return State(layout, value, rate, tuple(stages), self.steps)

    def with_tumour_times(self, factor: float) -> "State":
        """Its rate stays, as the step that follows restarts."""
        value = self.value.copy()
        value[: self.layout.starts[1]] *= factor
        return replace(self, value=value)

    def without_history(self) -> "State":
        return State(self.layout, self.value, self.rate)

    def scaled(self, factor: float) -> "State":
        stages = tuple(factor * stage for stage in self.stages)
        return State(self.layout, factor * self.value, factor * self.rate, stages, self.steps)


def negligible_size(mode: int) -> float:
    """What is added to a solution's norm in the test for convergence. A tumour may vanish
    altogether, whereas linear solves start at size one."""
    return 1.0 if mode == FORWARD else 1e-6


class Stepper(ABC):
    """The operators of one solve. `about` is the forward stage, for the two linear modes."""

    needs_compiling = False

    @abstractmethod
    def step(self, state: State, step: Step, mode: int, about: np.ndarray | None) -> State | None:
        """The next state, or None if the iteration fails. `state` is on the step's window."""

    @abstractmethod
    def force(
        self,
        layout: Layout,
        vector: np.ndarray,
        mode: int,
        about: np.ndarray | None = None,
        levels: tuple[float, ...] = (),
    ) -> np.ndarray:
        """F(vector), or its derivative or the transpose of that applied to the vector."""

    @abstractmethod
    def solve_mass(self, layout: Layout, load: np.ndarray) -> np.ndarray:
        """M⁻¹ load"""
