"""Methods that users write: a rule for one step, inside the loop of the built-in descents."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np

from recon_core.errors import InputError
from recon_core.inverse.catalogue import METHODS, MethodInfo
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Task
from recon_core.inverse.methods.descent import Move, descend
from recon_core.inverse.methods.state import Descending

_OWN = "own_"
"""Keeps the keys of a rule's memory apart from the loop's."""


class Point:
    """An origin, as a method of your own sees it. A solve runs when its result is first needed."""

    def __init__(self, evaluation: Evaluation) -> None:
        self._at = evaluation

    @property
    def values(self) -> np.ndarray:
        """The unknowns, as a flat vector: the control variables of φ₀, and of any free fields."""
        return self._at.unknowns.copy()

    @property
    def misfit(self) -> float:
        """J, in µm². It costs one forward solve."""
        return self._at.misfit

    @property
    def gradient(self) -> np.ndarray:
        """Of J in L², shaped like `values`. It costs one adjoint solve."""
        return self._at.derivative / self._at.problem.element_sizes

    def moved(self, change: np.ndarray) -> "Point":
        """The point at `values + change`, with φ₀ kept within [0, 1]."""
        at = self._at
        if np.shape(change) != at.unknowns.shape or not np.isfinite(change).all():
            raise InputError(f"A change needs {at.unknowns.size} finite numbers, like `values`.")
        return Point(Evaluation(at.problem, at.problem.truncate(at.unknowns + change), at.progress))


OwnRule = Callable[[Point, dict[str, np.ndarray]], Point | None]


def register_method(name: str, rule: OwnRule) -> None:
    """Make `rule(point, memory)` a method, for experiments, studies and the dashboard.

    The rule returns the next `Point`, or None if it finds no better one. The arrays that it puts
    into the dictionary `memory` come back in the next call, also when a saved run is resumed.
    The start and the stopping rules are those of the paper's methods.
    """
    if not re.fullmatch(r"[A-Za-z][\w-]{0,39}", name):
        raise InputError(f"A method's name has up to 40 letters, digits and dashes, not {name!r}.")
    if name in METHODS and not callable(METHODS[name].generator):
        raise InputError(f"{name!r} is a built-in method. Choose another name.")
    generator = partial(descend, stage=name, rule=partial(_move, rule))
    METHODS[name] = MethodInfo(name, generator, "A method of your own.")


def _move(rule: OwnRule, task: Task, at: Evaluation, state: Descending) -> Move | None:
    memory = {
        key.removeprefix(_OWN): array.copy()
        for key, array in state.rule_memory.items()
        if key.startswith(_OWN)
    }
    start = Point(at)
    end = rule(start, memory)
    if end is None:
        return None
    if not isinstance(end, Point):
        raise InputError("A method's rule must return point.moved(change), or None.")
    step = task.problem.norm(end.values - start.values) / task.problem.norm(start.gradient)
    kept = {_OWN + key: np.array(value, float) for key, value in memory.items()}
    return Move(end._at, step, kept)
