"""Fit a problem's dynamics alone, growing its first scan through the later ones.

This starts the fit to a series, and is all of `calibrate`. It is Gauss–Newton in a trust region:
with a few unknowns, a forward solve for each gives the Hessian as well as the gradient, and shows
which of them the data cannot tell apart.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from recon_core.errors import Doubt, InputError, SolverError
from recon_core.inverse.dynamics import SPEED, Dynamics
from recon_core.inverse.observations import PHI, Observation
from recon_core.inverse.problem import Problem, dot
from recon_core.inverse.trust_region import Step, TrustRegion, best_step
from recon_core.inverse.tuning import CALIBRATION
from recon_core.model import GrowthModel, parameter_info
from recon_core.progress import Progress
from recon_core.solver.cores import side_by_side
from recon_core.solver.layout import Fields
from recon_core.solver.numerics import time_unit
from recon_core.solver.schedule import UNTREATED
from recon_core.solver.solver import Solver
from recon_core.solver.trajectory import ByDay

Job = Callable[[Progress], ByDay]
RunAll = Callable[[Sequence[Job], Progress], list[ByDay]]


@dataclass(frozen=True, eq=False)
class GrownScan:
    """The first scan, grown under one choice of the dynamics."""

    problem: Problem
    """With those dynamics."""
    fields: ByDay
    misfit: float
    hessian: np.ndarray | None = None
    """The misfit's, by Gauss–Newton. Only the fit's result has it."""
    converged: bool = False

    @property
    def phi_T(self) -> np.ndarray:
        return self.fields[self.problem.latest.day][PHI]

    @property
    def vanished(self) -> bool:
        return self.problem.has_vanished(self.phi_T)

    @property
    def explains(self) -> bool:
        return self.problem.explains(self.misfit)


def on_threads(jobs: Sequence[Job], progress: Progress) -> list[ByDay]:
    return side_by_side(lambda job: job(progress), jobs)


class Calibrator:
    """The fit, which is also its own local model for the trust region.

    `problem` counts its days from the scan `first`, and its dynamics have units of 1.
    """

    def __init__(
        self, problem: Problem, first: Observation, progress: Progress, run_all: RunAll = on_threads
    ) -> None:
        self._problem = problem
        self._first = first
        self._progress = progress
        self._run_all = run_all
        self.best = self._start()
        self._is_linearised = False
        self._hessian, self._gradient = np.zeros((0, 0)), np.zeros(0)

    def steps(self, min_step: float) -> Iterator[GrownScan]:
        """The start, each point that is accepted, and then the result."""
        if not len(self._problem.extras):
            yield replace(self.best, hessian=self._hessian, converged=True)
            return
        yield self.best
        settings = replace(CALIBRATION.steps, min_step=min_step)
        region = TrustRegion(self, settings, radius=settings.max_radius)
        accepted = (attempt for attempt in region.attempts() if attempt.accepted)
        for count, _ in enumerate(accepted, start=1):
            if count == CALIBRATION.max_steps:
                break
            yield self.best
        yield replace(self.best, hessian=self._hessian, converged=region.at_rest)

    @property
    def cost(self) -> float:
        return 2 * self.best.misfit

    def propose(self, radius: float, min_gain: float) -> Step:
        if not self._is_linearised:
            self._hessian, self._gradient = self._normal_equations()
            self._is_linearised = True
        # Unknowns that the data cannot tell apart leave the Hessian singular.
        damping = 1e-6 * np.trace(self._hessian) * np.eye(len(self._gradient))
        return best_step(self._hessian + damping, self._gradient, radius)

    def try_step(self, step: Step) -> float:
        """It is doubled for as long as that helps, since an edge sees only its own width ahead."""
        start, first_cost, vector = self.best.problem.extras, self.cost, step.vector
        while True:
            try:
                trial = self._grow(start + vector)
            except SolverError:
                break
            if trial.vanished or trial.misfit >= self.best.misfit:
                break
            self.best = trial
            self._is_linearised = False
            vector = 2 * vector
            is_too_long = np.linalg.norm(vector) > CALIBRATION.steps.max_radius
            if is_too_long or self._problem.explains(trial.misfit):
                break
        return first_cost - self.cost

    def _grow(self, extras: np.ndarray) -> GrownScan:
        problem = self._problem.at(extras)
        fields = grown_fields(problem, self._first, self._progress)
        misfit, _ = problem.misfit(fields)
        return GrownScan(problem, fields, misfit)

    def _start(self) -> GrownScan:
        """The given values or, if the tumour dies under them, the nearest tried that keep it."""
        axes = np.eye(len(self._problem.extras))
        others = [math.log(factor) * axis for factor in (2, 1 / 2, 4, 1 / 4) for axis in axes]
        for extras in [np.zeros(len(axes)), *others]:
            grown = self._grow(extras)
            if not grown.vanished:
                return grown
        raise InputError(
            "With these parameters the first tumour vanishes before the second measurement. "
            "Start from values under which it survives."
        )

    def _normal_equations(self) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian and the gradient at the best point, by finite differences."""
        problem = self.best.problem
        residual = problem.differences(self.best.fields)
        perturbed = [problem.perturbed(index) for index in range(len(problem.extras))]
        jobs = [partial(grown_fields, other, self._first) for other, _ in perturbed]
        grown = self._run_all(jobs, self._progress)
        columns = []
        for (other, move), fields in zip(perturbed, grown, strict=True):
            pairs = zip(other.differences(fields), residual, strict=True)
            columns.append([(new - old) / move for new, old in pairs])
        hessian = [[_inner(problem, first, second) for first in columns] for second in columns]
        gradient = [_inner(problem, column, residual) for column in columns]
        return np.array(hessian), np.array(gradient)


def between_scans(problem: Problem, dynamics: Dynamics, time_scale: float = 1.0) -> Problem:
    """The later scans, with days counted in the model from the first."""
    first, *later = problem.scans
    shifted = [replace(each, day=(each.day - first.day) / time_scale) for each in later]
    schedule = problem.solver.schedule.from_day(first.day).sped_up(1 / time_scale)
    return Problem(problem.solver.under(schedule), shifted, dynamics=dynamics)


def settled_fields(solver: Solver, phi: np.ndarray, progress: Progress) -> Fields:
    """A measured tumour has had time to use up any nutrient, which takes about a time step."""
    if len(solver.spaces) == 1:
        return (phi,)
    solver = solver.under(UNTREATED)
    _, *others = solver.grow(solver.initial_fields(phi), time_unit(solver.parameters), progress)
    return (phi, *others)


def grown_fields(problem: Problem, first: Observation, progress: Progress) -> ByDay:
    initial = settled_fields(problem.solver, first.tumour(problem.solver), progress)
    return problem.solver.forward(initial, problem.days, progress, budget=0).fields


def _inner(problem: Problem, first: list[np.ndarray], second: list[np.ndarray]) -> float:
    """The misfit's inner product, of two lists with an array for each observation."""
    total = 0.0
    for each, a, b in zip(problem.observations, first, second, strict=True):
        total += each.weight * dot(problem.solver.spaces[each.field].load(a), b)
    return total


def confounded(model: GrowthModel, names: Sequence[str], hessian: np.ndarray) -> tuple[str, ...]:
    """A warning, if the data do not fix some of the unknowns."""
    lengths = np.sqrt(hessian.diagonal()) + 1e-100
    cosines = hessian / np.outer(lengths, lengths) + 1e-9 * np.eye(len(names))
    own_shares = np.linalg.inv(cosines).diagonal() ** -0.5
    symbols = [
        "the speed" if name == SPEED else parameter_info(type(model))[name].symbol
        for name, own_share in zip(names, own_shares, strict=True)
        if own_share < CALIBRATION.min_own_effect
    ]
    if not symbols:
        return ()
    fault = f"The measurements do not fix {', '.join(symbols)}: other values fit about as well."
    return (Doubt(f"{fault} Calibrate fewer parameters, or start from other values."),)
