"""The misfit and its gradient. A problem knows the observations, never the truth.

    J = Σ ½ weight ‖seen − values‖², over the observations

The paper's problem has one, of φ at time T. The unknowns are one flat vector: the control variables
of φ₀, then those of σ₀ and p₀ if they are free.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import ndimage

from recon_core.inverse.observations import PHI, Observation
from recon_core.model import interface_width
from recon_core.progress import Progress
from recon_core.solver.layout import Fields
from recon_core.solver.solver import Solver
from recon_core.solver.trajectory import ByDay, Trajectory

Value = TypeVar("Value")

_EXPLAINED, _EXPLAINED_MASK = 0.1, 0.15
"""The relative L² distance, beyond the noise, that counts as a match. A mask is rougher."""


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Unlike BLAS, this gives the same bits with any number of threads."""
    return float(np.einsum("i,i", first.ravel(), second.ravel(), dtype=float))


class computed_once(Generic[Value]):
    """functools.cached_property would make all threads share one lock before Python 3.12."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute

    def __get__(self, instance: object, owner: type) -> Value:
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))


@dataclass(eq=False)
class Problem:
    solver: Solver
    observations: Sequence[Observation]
    """At least one is of φ, if only with a weight of zero."""
    free: bool = False

    def __post_init__(self) -> None:
        spaces = self.solver.spaces
        self.space, self.domain = spaces[PHI], spaces[PHI].domain
        self.unknown_spaces = spaces if self.free else spaces[:1]
        self.days = sorted({each.day for each in self.observations})
        self.latest = max((o for o in self.observations if o.field == PHI), key=lambda o: o.day)
        """The last sight of the tumour, from which starts are made."""
        self.allowed_excess = _EXPLAINED_MASK if self.latest.mask_pixel else _EXPLAINED
        self.noise_misfit = sum(each.weight * each.noise for each in self.observations) / 2
        """The misfit that noise is expected to cause."""
        self.empty_misfit = self.misfit(dict.fromkeys(self.days, self.solver.healthy))[0]
        """The misfit of tissue with no tumour: the scale to judge others by."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Problem, (self.solver, self.observations, self.free)

    def at_age(self, age: float) -> "Problem":
        """The same observations, of a tumour that is this old at the last of them."""
        shifted = [replace(o, day=o.day - self.days[-1] + age) for o in self.observations]
        return replace(self, observations=shifted)

    def seen(self, fields: ByDay) -> list[np.ndarray]:
        """What each observation would show of these fields, or of a change of them."""
        spaces = self.solver.spaces
        return [o.seen(spaces[o.field], fields[o.day][o.field]) for o in self.observations]

    def differences(self, fields: ByDay) -> list[np.ndarray]:
        return [s - o.values for s, o in zip(self.seen(fields), self.observations, strict=True)]

    def weighted_loads(self, differences: Sequence[np.ndarray]) -> tuple[float, ByDay]:
        """Σ ½ weight ‖difference‖², and its derivative with respect to the fields."""
        spaces, value = self.solver.spaces, 0.0
        loads = {day: tuple(np.zeros(space.shape) for space in spaces) for day in self.days}
        for each, difference in zip(self.observations, differences, strict=True):
            load = each.weight * spaces[each.field].load(difference)
            loads[each.day][each.field][:] += load
            value += dot(load, difference) / 2
        return value, loads

    def misfit(self, fields: ByDay) -> tuple[float, ByDay]:
        return self.weighted_loads(self.differences(fields))

    @computed_once
    def measured(self) -> np.ndarray:
        """The latest φ at a pixel per element, smoothed so that noise makes no islands."""
        picture = self.space.picture(self.latest.values)
        smooth = ndimage.gaussian_filter(self.domain.continued(picture), 1)
        smooth *= self.domain.inside(picture)
        return smooth if smooth.max() > 0.5 else smooth / smooth.max()

    @computed_once
    def at_wall(self) -> bool:
        """Whether the measured tumour touches the organ's wall."""
        beyond = ndimage.binary_dilation(~self.domain.inside(self.measured))
        return bool((beyond & (self.measured > 0.5)).any())

    @computed_once
    def outline_misfit(self) -> float:
        """The misfit that the outlines' own errors would cause, but no more than is a match."""
        total = 0.0
        for each in filter(lambda each: each.outline_error, self.observations):
            # Moved by δ, the interface changes by δ φ′, and ∫ φ′² = (2 / w²) ∫ φ (1 − φ) / 3.
            edge = self.space.inner(each.values, self.space.ones - each.values)
            total += (
                each.weight
                * edge
                * (each.outline_error / interface_width(self.solver.parameters)) ** 2
                / 3
            )
        return total and self.noise_misfit + min(total, self.allowed_excess**2 * self.empty_misfit)

    def excess(self, misfit: float) -> float:
        """The relative L² distance to the observations that noise does not account for."""
        return math.sqrt(max(misfit - self.noise_misfit, 0) / max(self.empty_misfit, 1e-300))

    def explains(self, misfit: float) -> bool:
        return self.excess(misfit) <= self.allowed_excess

    def join(self, fields: Fields) -> np.ndarray:
        """The unknowns among these fields."""
        return np.concatenate([f.ravel() for f in fields[: len(self.unknown_spaces)]])

    def split(self, unknowns: np.ndarray) -> Fields:
        ends = np.cumsum([math.prod(space.shape) for space in self.unknown_spaces])
        parts = zip(np.split(unknowns, ends[:-1]), self.unknown_spaces, strict=True)
        return tuple(part.reshape(space.shape) for part, space in parts)

    def unknowns(self, phi: np.ndarray) -> np.ndarray:
        """The admissible unknowns that start from this φ₀."""
        phi = phi.clip(0, self.space.ones)
        return (
            self.truncate(self.join(self.solver.initial_fields(phi))) if self.free else phi.ravel()
        )

    def truncate(self, unknowns: np.ndarray) -> np.ndarray:
        """Keep φ₀ in [0, 1], and σ₀ and p₀ at 0 or above."""
        (phi, *others), coarse = self.split(unknowns), self.solver.spaces[1]
        return self.join(
            (phi.clip(0, self.space.ones), *(coarse.confined(f.clip(0)) for f in others))
        )

    @computed_once
    def element_sizes(self) -> np.ndarray:
        """The lumped mass. It makes steps L²-like and, unlike the full one, suits truncation."""
        return self.join(tuple(np.full(s.shape, s.element_size) for s in self.unknown_spaces))

    def norm(self, unknowns: np.ndarray) -> float:
        """The L² norm."""
        parts = zip(self.unknown_spaces, self.split(unknowns), strict=True)
        return math.sqrt(sum(space.inner(f, f) for space, f in parts))


class Evaluation:
    """A point of the problem. Its forward and adjoint solves run when first asked for."""

    def __init__(self, problem: Problem, unknowns: np.ndarray, progress: Progress) -> None:
        self.problem, self.unknowns, self.progress = problem, unknowns, progress
        self.phi_0 = problem.split(unknowns)[PHI]

    @property
    def initial(self) -> Fields:
        problem = self.problem
        return (
            problem.split(self.unknowns)
            if problem.free
            else problem.solver.initial_fields(self.phi_0)
        )

    @computed_once
    def trajectory(self) -> Trajectory:
        return self.problem.solver.forward(self.initial, self.problem.days, self.progress)

    @computed_once
    def _misfit_and_loads(self) -> tuple[float, ByDay]:
        return self.problem.misfit(self.trajectory.fields)

    @property
    def misfit(self) -> float:
        return self._misfit_and_loads[0]

    @property
    def loads(self) -> ByDay:
        return self._misfit_and_loads[1]

    @computed_once
    def initial_loads(self) -> Fields:
        """The derivatives of J with respect to the control variables of φ₀, σ₀ and p₀."""
        return self.problem.solver.adjoint(self.trajectory, self.loads, self.progress)

    @computed_once
    def adjoint_fields(self) -> Fields:
        """The paper's q(0), z(0) and r(0): the L² representatives of `initial_loads`."""
        pairs = zip(self.problem.solver.spaces, self.initial_loads, strict=True)
        return tuple(space.represent(load) for space, load in pairs)

    @property
    def derivative(self) -> np.ndarray:
        """∂J/∂unknowns. Unlike q(0), it counts that σ₀ and p₀ follow φ₀."""
        if self.problem.free:
            return self.problem.join(self.initial_loads)
        return self.problem.solver.initial_load(self.initial_loads).ravel()

    @property
    def phi_T(self) -> np.ndarray:
        return self.trajectory.fields[self.problem.latest.day][PHI]

    @property
    def q_T(self) -> np.ndarray:
        return self.problem.space.represent(self.loads[self.problem.latest.day][PHI])

    @property
    def vanished(self) -> bool:
        return bool(self.phi_T.max() <= 0.5)

    @property
    def explains(self) -> bool:
        return self.problem.explains(self.misfit)
