"""What a forward solve leaves for the linearised and the adjoint one."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from recon_core.solver.layout import Fields
from recon_core.solver.stepping import State, Step

MEMORY_BUDGET = 200 * 2**20
_CHECKPOINT_INTERVAL_LIMITS = (30, 100)
"""Checkpoints lie as many steps apart as the budget would hold, within these limits."""

ByDay = Mapping[float, Fields]


class Trajectory:
    """The steps taken, with their stages up to a budget in bytes and checkpoints beyond it."""

    def __init__(self, initial: State, days: Sequence[float], budget: int) -> None:
        self.initial = initial
        self._days = days
        self.fields: dict[float, Fields] = {}
        """The fields on each of `days`."""
        self.rates: dict[float, Fields] = {}
        """The fields' change per day on each of `days`, to first order in the step."""
        self.steps: list[Step] = []
        self.irradiated: dict[float, State] = {}
        """The state just before each dose of radiation, by the start of its step."""
        self._budget = budget
        self._stages: list[np.ndarray] = []
        self._checkpoints: dict[int, State] = {}
        shortest, longest = _CHECKPOINT_INTERVAL_LIMITS
        self._interval = int(np.clip(MEMORY_BUDGET // initial.value.nbytes, shortest, longest))

    def day_after(self, step: Step) -> float | None:
        """The day on which this step ends, if that is one of `days`."""
        return next((day for day in self._days if math.isclose(day, step.end)), None)

    def record(self, before: State, after: State) -> None:
        index = len(self.steps)
        stage = after.stages[0]
        self.steps.append(after.steps[0])
        self._budget -= stage.nbytes
        if self._budget >= 0:
            self._stages.append(stage)
        elif (index - len(self._stages)) % self._interval == 0:
            self._checkpoints[index] = before

    def record_irradiated(self, before: State, step: Step) -> None:
        self.irradiated[step.start] = State(before.layout, before.value, rate=before.value)
        self._budget -= before.value.nbytes

    def replay(
        self, advance: Callable[[State, Step], State], backwards: bool
    ) -> Iterator[tuple[Step, np.ndarray]]:
        """Each step with its stage. `advance` repeats the steps whose stages were not kept."""
        kept = list(zip(self.steps, self._stages, strict=False))
        if backwards:
            for start in reversed(self._checkpoints):
                yield from reversed(self._recomputed(start, advance))
            yield from reversed(kept)
        else:
            yield from kept
            for start in self._checkpoints:
                yield from self._recomputed(start, advance)

    def _recomputed(
        self, start: int, advance: Callable[[State, Step], State]
    ) -> list[tuple[Step, np.ndarray]]:
        """The steps from one checkpoint to the next, each with its stage."""
        state = self._checkpoints[start]
        found = []
        for step in self.steps[start : start + self._interval]:
            state = advance(state, step)
            found.append((step, state.stages[0]))
        return found
