"""What a forward solve leaves for the linearised and the adjoint one."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from recon_core.solver.layout import Fields
from recon_core.solver.stepping import State, Step

MEMORY_BUDGET = 200 * 2**20
_SEGMENT = (30, 100)
"""The steps from one checkpoint to the next: as many as the budget would hold, within these."""

ByDay = Mapping[float, Fields]


class Trajectory:
    """The steps taken, with their stages up to a budget in bytes and checkpoints beyond it."""

    def __init__(self, initial: State, days: Sequence[float], budget: int) -> None:
        self.initial, self._days = initial, days
        self.fields: dict[float, Fields] = {}
        """On each of `days`."""
        self.rates: dict[float, Fields] = {}
        """Their change in a day, to first order in the step."""
        self.steps: list[Step] = []
        self._budget = budget
        self._stages: list[np.ndarray] = []
        self._checkpoints: dict[int, State] = {}
        self._segment = int(np.clip(MEMORY_BUDGET // initial.value.nbytes, *_SEGMENT))

    def day_after(self, step: Step) -> float | None:
        """The day on which this step ends, if that is one of `days`."""
        return next((day for day in self._days if math.isclose(day, step.start + step.size)), None)

    def record(self, before: State, after: State) -> None:
        index, stage = len(self.steps), after.stages[0]
        self.steps.append(after.steps[0])
        self._budget -= stage.nbytes
        if self._budget >= 0:
            self._stages.append(stage)
        elif (index - len(self._stages)) % self._segment == 0:
            self._checkpoints[index] = before

    def replay(
        self, advance: Callable[[State, Step], State], backwards: bool
    ) -> Iterator[tuple[Step, np.ndarray]]:
        """Each step with its stage. `advance` repeats the steps whose stages were not kept."""
        order = -1 if backwards else 1
        for start in [None, *self._checkpoints][::order]:
            if start is None:
                steps, stages = self.steps[: len(self._stages)], self._stages
            else:
                steps, stages = self.steps[start : start + self._segment], []
                state = self._checkpoints[start]
                for step in steps:
                    state = advance(state, step)
                    stages.append(state.stages[0])
            yield from zip(steps[::order], stages[::order], strict=True)
