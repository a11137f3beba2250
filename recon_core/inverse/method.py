"""What a method is given and what it yields."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.iterate import OUTLINE_STAGES
from recon_core.inverse.outlines.local_model import GrownOutline
from recon_core.inverse.problem import Problem
from recon_core.progress import Progress, silent

Memory = Mapping[str, np.ndarray]
"""A method's state as named arrays, which is how run files hold it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Task:
    """A reconstruction without its truth. It can travel to a worker."""

    problem: Problem
    method: Callable[["Task"], Iterator["Proposal"]]
    guess: np.ndarray | None
    """Control variables of φ₀, if the user chose a start."""
    tolerance: float
    max_iterations: int
    fixed_step: float
    discrepancy: bool | None
    """These four are as in the experiment's `Search`."""
    unit: tuple[float, str] = (1.0, "µm")
    """What 1 µm is in the notes, and in which unit."""
    progress: Progress = silent
    is_shown: bool = False
    """Whether the proposals become iterates, each of which needs an adjoint solve."""
    memory: Memory = field(default_factory=dict)
    """Empty, or the memory of the proposal to yield first and to go on from."""

    def evaluate(self, unknowns: np.ndarray) -> Evaluation:
        return Evaluation(self.problem, unknowns, self.progress)


class Ending(NamedTuple):
    reason: str
    message: str


@dataclass(frozen=True, eq=False)
class Proposal:
    """A method's next iterate. The last one has an `ending`."""

    evaluation: Evaluation
    stage: str
    memory: Memory = field(default_factory=dict)
    step: float | None = None
    note: str = ""
    ending: Ending | None = None
    fitted: GrownOutline | None = None
    """If this is the result of fitting an outline: that outline, for the resolution."""

    @property
    def is_outline(self) -> bool:
        """Whether it is a start or the fit of an outline, which need no gradient."""
        return self.stage in OUTLINE_STAGES
