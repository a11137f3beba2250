"""What a method is given and what it yields."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple

import numpy as np

from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.problem import Evaluation, Problem
from recon_core.progress import Progress

Memory = Mapping[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Task:
    problem: Problem
    guess: np.ndarray | None
    """Control variables of φ₀, if the user chose a start."""
    tolerance: float
    fixed_step: float
    discrepancy: bool | None
    progress: Progress
    memory: Memory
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
    memory: Memory
    step: float | None = None
    note: str = ""
    ending: Ending | None = None


Method = Callable[[Task], Iterator[Proposal]]


def load_method(name: str) -> Method:
    module, function = METHODS[name].generator.split(":")
    return getattr(import_module(f"recon_core.inverse.methods.{module}"), function)
