"""Fit a problem's dynamics alone, growing its first scan through the later ones.

This starts the fit to a series, and is all of `calibrate`. It is Gauss–Newton in a trust region:
with a few unknowns, a forward solve for each gives the curvature as well as the gradient, and shows
which of them the data cannot tell apart.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from recon_core.errors import InputError, SolverError
from recon_core.inverse.dynamics import SPEED
from recon_core.inverse.methods.trust_region import trust_region_step
from recon_core.inverse.observations import PHI
from recon_core.inverse.problem import Problem, computed_once, dot
from recon_core.model import PARAMETER_INFO
from recon_core.progress import Progress
from recon_core.solver.cores import side_by_side
from recon_core.solver.trajectory import ByDay

MAX_STEPS = 30

# All steps are logarithms of factors. Differences must stand above the solver's error.
_DIFFERENCE = 5e-3
_LARGEST_STEP = 0.4
_DISTINCT = 0.1
"""An unknown counts as told apart if the others cannot mimic this share of its effect."""

Job = Callable[[Progress], ByDay]
RunAll = Callable[[Sequence[Job], Progress], list[ByDay]]


class Stride(NamedTuple):
    """One step of the fit. The last has the `curvature`."""

    problem: Problem
    fields: ByDay
    misfit: float
    curvature: np.ndarray | None = None
    converged: bool = False

    @property
    def phi_T(self) -> np.ndarray:
        return self.fields[self.problem.latest.day][PHI]


def on_threads(jobs: Sequence[Job], progress: Progress) -> list[ByDay]:
    return side_by_side(lambda job: job(progress), jobs)


def _grown(problem: Problem, phi: np.ndarray, progress: Progress) -> ByDay:
    solver = problem.solver
    # A measured tumour has had time to use up its nutrient, which takes about a day.
    _, *settled = solver.grow(solver.initial_fields(phi), 1.0, progress)
    return solver.forward((phi, *settled), problem.days, progress, budget=0).fields


class Calibrator:
    """`problem` counts its days from the tumour `first`, and its dynamics have units of 1."""

    def __init__(
        self, problem: Problem, first: np.ndarray, progress: Progress, run_all: RunAll = on_threads
    ) -> None:
        self._problem, self._first = problem, first
        self._progress, self._run_all = progress, run_all

    def strides(self, smallest_step: float) -> Iterator[Stride]:
        stride, radius = self.start, _LARGEST_STEP
        if not len(stride.problem.extras):
            yield stride._replace(curvature=np.zeros((0, 0)), converged=True)
            return
        for _ in range(MAX_STEPS):
            yield stride
            curvature, gradient = self._linearise(stride)
            damped = curvature + 1e-6 * np.trace(curvature) * np.eye(len(gradient))
            while (
                np.linalg.norm(step := trust_region_step(damped, gradient, radius)) >= smallest_step
            ):
                if better := self._search(stride, step):
                    break
                radius = float(np.linalg.norm(step)) / 3
            else:
                yield stride._replace(curvature=curvature, converged=True)
                return
            stride, radius = better, min(2 * radius, _LARGEST_STEP)
        yield stride._replace(curvature=curvature)

    def _at(self, unknowns: np.ndarray) -> Stride:
        problem = self._problem.at(unknowns)
        fields = _grown(problem, self._first, self._progress)
        return Stride(problem, fields, problem.misfit(fields)[0])

    @computed_once
    def start(self) -> Stride:
        """The given values or, if the tumour dies under them, the nearest tried that keep it."""
        axes = np.eye(len(self._problem.dynamics.names))
        others = (math.log(factor) * axis for factor in (2, 1 / 2, 4, 1 / 4) for axis in axes)
        for stride in map(self._at, [np.zeros(len(axes)), *others]):
            if stride.phi_T.max() > 0.5:
                return stride
        raise InputError(
            "With these parameters the first tumour vanishes before the second measurement. "
            "Start from values under which it survives."
        )

    def _linearise(self, at: Stride) -> tuple[np.ndarray, np.ndarray]:
        """The normal equations."""
        problem, own = at.problem, at.problem.differences(at.fields)
        nudged = [problem.nudged(index, _DIFFERENCE) for index in range(len(problem.extras))]
        jobs = [partial(_grown, other, self._first) for other, _ in nudged]
        columns = [
            [(new - old) / move for new, old in zip(other.differences(fields), own, strict=True)]
            for (other, move), fields in zip(
                nudged, self._run_all(jobs, self._progress), strict=True
            )
        ]

        def product(first: list[np.ndarray], second: list[np.ndarray]) -> float:
            terms = zip(problem.observations, first, second, strict=True)
            return sum(
                o.weight * dot(problem.solver.spaces[o.field].load(a), b) for o, a, b in terms
            )

        curvature = np.array([[product(a, b) for a in columns] for b in columns])
        return curvature, np.array([product(column, own) for column in columns])

    def _search(self, start: Stride, step: np.ndarray) -> Stride | None:
        """The step, doubled for as long as that helps: an edge sees only its own width ahead."""
        best = start
        while True:
            try:
                stride = self._at(start.problem.extras + step)
            except SolverError:
                break
            if stride.misfit >= best.misfit or stride.phi_T.max() <= 0.5:
                break
            best, step = stride, 2 * step
            if np.linalg.norm(step) > _LARGEST_STEP or self._problem.explains(best.misfit):
                break
        return None if best is start else best


def confounded(names: Sequence[str], curvature: np.ndarray) -> tuple[str, ...]:
    """A warning, if the data do not fix some of the unknowns."""
    lengths = np.sqrt(curvature.diagonal()) + 1e-100
    cosines = curvature / np.outer(lengths, lengths) + 1e-9 * np.eye(len(names))
    pairs = zip(names, np.linalg.inv(cosines).diagonal() ** -0.5, strict=True)
    loose = [name for name, own_share in pairs if own_share < _DISTINCT]
    symbols = ", ".join("the speed" if n == SPEED else PARAMETER_INFO[n].symbol for n in loose)
    return (
        f"The measurements do not fix {symbols}: other values fit about as well. "
        "Calibrate fewer parameters, or start from other values.",
    ) * bool(loose)
