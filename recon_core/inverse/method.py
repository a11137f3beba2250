"""What a method is given and what it yields."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.iterate import Resolution
from recon_core.inverse.problem import Problem
from recon_core.progress import Progress, silent

Memory = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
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
    unit: tuple[float, str] = (1.0, "µm")
    """What 1 µm is in the notes, and in which unit."""
    progress: Progress = silent
    pixels: int | None = None
    """Of the iterates' pictures, if the proposals will be shown."""
    memory: Memory = field(default_factory=dict)
    """Empty, or the memory of the proposal to yield first and to go on from."""

    def evaluate(self, unknowns: np.ndarray) -> Evaluation:
        return Evaluation(self.problem, unknowns, self.progress)

    def start_from(self, picture: np.ndarray, extras: np.ndarray | None = None) -> Evaluation:
        problem = self.problem if extras is None or not extras.size else self.problem.at(extras)
        return Evaluation(problem, problem.unknowns(problem.space.project(picture)), self.progress)


class Ending(NamedTuple):
    reason: str
    message: str


@dataclass(frozen=True, eq=False)
class Proposal:
    """A method's next iterate. The last one has an `ending`."""

    evaluation: Evaluation
    stage: str
    memory: Memory
    step: float | None = None
    note: str = ""
    ending: Ending | None = None
    resolution: Resolution | None = None
    """Of a result, if the method has it at hand."""
