"""Fit chosen parameters to two measurements of one tumour.

Gauss–Newton in a trust region: with a few unknowns, a forward solve for each gives the curvature
as well as the gradient, and shows which parameters the data cannot tell apart.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from recon_core.errors import InputError, SolverError, WorkerLost
from recon_core.inverse import metrics
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.iterate import Stop
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model import (
    PARAMETER_INFO,
    Domain,
    Parameters,
    Tumour,
    frozen,
    tumour_picture,
    with_organ,
)
from recon_core.model.drawing import maps_png
from recon_core.model.parameters import parameter_name
from recon_core.progress import Progress, silent
from recon_core.solver.growth import Growth, simulate
from recon_core.solver.numerics import Discretisation, Numerics, discretise, mesh_warnings
from recon_core.solver.sensitivity import nudged
from recon_core.solver.solver import shared_solver
from recon_core.solver.speed import model_doubling_days
from recon_core.studies.executors import completed

MAX_STEPS = 30
UNSEEN = ("D", "alpha_h", "alpha_c", "gamma_p", "c0_sigma", "c1_sigma", "c0_p", "c1_p")
"""These have no effect on the outline of a measured tumour."""

# All steps are shares of the parameters' sizes. Differences must stand above the solver's error.
_DIFFERENCE = 5e-3
_LARGEST_STEP = 0.4
_SMALLEST_STEP = 2e-4
_DISTINCT = 0.1
"""A parameter counts as told apart if the others cannot mimic this share of its effect."""


@dataclass(frozen=True, eq=False)
class Calibration:
    """One step of the fit. The last is the result, and carries `stop`."""

    index: int
    parameters: Parameters
    values: dict[str, float]
    """The parameters that are being fitted."""
    misfit: float
    excess: float
    """The relative L² distance to the second measurement, beyond its noise."""
    dice: float
    phi_T: np.ndarray
    """What grows from the first measurement."""
    measurement: np.ndarray
    """The second measurement."""
    stop: Stop | None
    warnings: tuple[str, ...]
    doubling_days: float | None
    """Of the second tumour's volume under these values: at the last step, on a scaled lesion."""
    _latest: np.ndarray = field(repr=False)
    _numerics: Numerics = field(repr=False)
    _domain: Domain = field(repr=False)

    def describe(self) -> str:
        infos = ((PARAMETER_INFO[name], value) for name, value in self.values.items())
        found = ", ".join(f"{i.symbol} = {value:.4g} {i.unit}".strip() for i, value in infos)
        ending = f" {self.stop.message}" if self.stop else ""
        ending += f" {self._domain.assumption}".rstrip()
        return f"{found}. Dice with the second measurement: {self.dice:.3f}.{ending}"

    def _repr_png_(self) -> bytes:
        maps = {"measured": self.measurement, "grown from the first": self.phi_T}
        return maps_png(maps, self._domain, self.describe(), [self.measurement] * 2)

    def forecast(
        self, days: float, *, frames: int = 13, progress: Progress | None = None
    ) -> Growth:
        """Grow the second measurement on. Times count from it."""
        settings = days, self.parameters, self._numerics
        options: Any = {"pixels": len(self.phi_T), "frames": frames, "progress": progress}
        return simulate(self._latest, *settings, organ=_mask(self._domain), **options)


class _Point(NamedTuple):
    parameters: Parameters
    phi_T: np.ndarray
    misfit: float


def calibration_steps(
    first: Tumour,
    later: Experiment,
    names: Sequence[str],
    executor: Executor | None = None,
    progress: Progress | None = None,
    domain: Domain | None = None,
) -> Iterator[Calibration]:
    """Fit `names`, so that `first` grows into the measurement of `later` in its days."""
    names = list(dict.fromkeys(map(parameter_name, [names] if isinstance(names, str) else names)))
    if not names:
        raise InputError("Choose at least one parameter to calibrate, such as K_rho.")
    if unseen := [name for name in names if name in UNSEEN]:
        raise InputError(
            f"{unseen[0]} does not change how a measured tumour grows, so its outlines cannot "
            "calibrate it. Choose another parameter, such as K_rho."
        )
    mesh = discretise(later.numerics, later.parameters)
    assert later.measurement is not None
    organ, notes = later.organ, list[str]()
    for tumour, role in ((first, "first"), (later.measurement, "second")):
        picture = tumour_picture(tumour, f"{role} measurement", mesh.domain, mesh.pixels)
        walled, widened = with_organ(mesh.domain, organ, picture)
        organ = _mask(walled)
        notes += (f"In the {role} measurement, {note}" for note in widened)
    held = replace(later.numerics, elements=max(mesh.elements), coarsening=mesh.coarsening)
    later = replace(later, numerics=held, organ=organ)
    pair = Reconstruction(replace(later, measurement=first)), Reconstruction(later)
    placed = replace(domain or walled, organ=pair[1].domain.organ)
    return _Fit(*pair, names, placed, tuple(notes), executor, progress or silent).steps()


def _mask(domain: Domain) -> np.ndarray | None:
    return domain.organ.mask if domain.organ else None


class _Fit:
    def __init__(
        self,
        first: Reconstruction,
        second: Reconstruction,
        names: list[str],
        domain: Domain,
        notes: tuple[str, ...],
        executor: Executor | None,
        progress: Progress,
    ) -> None:
        self.experiment, self.problem, self.scene = second.experiment, second.problem, second.scene
        self.first, self.second = first.problem.latest.values, second.problem.latest.values
        self.latest = self.problem.space.picture(self.second, self.problem.solver.mesh.pixels)
        self.domain, self.notes = domain, notes + first.scene.notes + second.scene.notes
        self.names, self.executor, self.progress = names, executor, progress

    def steps(self) -> Iterator[Calibration]:
        point, radius = self._start(), _LARGEST_STEP
        for index in range(MAX_STEPS):
            yield self._report(index, point)
            sizes, curvature, descent = self._linearise(point)
            while np.linalg.norm(step := _within(curvature, descent, radius)) >= _SMALLEST_STEP:
                if better := self._search(point, step, sizes):
                    break
                radius = float(np.linalg.norm(step)) / 3
            else:
                yield self._report(index + 1, point, curvature, converged=True)
                return
            point, radius = better, min(2 * radius, _LARGEST_STEP)
        yield self._report(MAX_STEPS, point, curvature)

    def _start(self) -> _Point:
        """The given values or, if the tumour dies under them, the nearest tried that keep it."""
        given = self.experiment.parameters
        others = (
            _bounded(given, {name: factor * getattr(given, name)})
            for factor in (2, 1 / 2, 4, 1 / 4)
            for name in self.names
        )
        for point in map(self._at, chain([given], others)):
            if point.phi_T.max() > 0.5:
                return point
        raise InputError(
            "With these parameters the first tumour vanishes before the second measurement. "
            "Start from values under which it survives."
        )

    def _mesh(self, parameters: Parameters) -> Discretisation:
        return discretise(self.experiment.numerics, parameters, self.problem.domain)

    def _at(self, parameters: Parameters) -> _Point:
        mesh = self._mesh(parameters)
        phi_T = _grown(self.first, parameters, mesh, self.experiment.days, self.progress)
        difference = phi_T - self.second
        return _Point(parameters, phi_T, self.problem.space.inner(difference, difference) / 2)

    def _linearise(self, point: _Point) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The parameters' sizes and, in those units, the normal equations."""
        others, moves = zip(
            *(nudged(point.parameters, name, _DIFFERENCE) for name in self.names), strict=True
        )
        mesh = self._mesh(point.parameters)
        jobs = (partial(_grown, self.first, other, mesh, self.experiment.days) for other in others)
        columns = np.empty((len(others), *point.phi_T.shape))
        for position, phi_T in completed(jobs, self.executor, self.progress):
            if isinstance(phi_T, WorkerLost):
                raise phi_T
            columns[position] = (phi_T - point.phi_T) / _DIFFERENCE
        loads = np.array([self.problem.space.load(column) for column in columns])
        curvature = np.einsum("aij,bij", loads, columns)
        descent = np.einsum("aij,ij", loads, self.second - point.phi_T)
        return np.array(moves) / _DIFFERENCE, curvature, descent

    def _search(self, start: _Point, step: np.ndarray, sizes: np.ndarray) -> _Point | None:
        """The step, doubled for as long as that helps: an edge sees only its own width ahead."""
        best, length = start, float(np.linalg.norm(step))
        while True:
            moves = zip(self.names, step * sizes, strict=True)
            values = {name: getattr(start.parameters, name) + move for name, move in moves}
            try:
                point = self._at(_bounded(start.parameters, values))
            except SolverError:
                break
            if point.misfit >= best.misfit or point.phi_T.max() <= 0.5:
                break
            best, step, length = point, 2 * step, 2 * length
            if length > _LARGEST_STEP or self.problem.explains(best.misfit):
                break
        return None if best is start else best

    def _report(
        self,
        index: int,
        point: _Point,
        curvature: np.ndarray | None = None,
        converged: bool = False,
    ) -> Calibration:
        """With a `curvature`, the last one."""
        phi_T = frozen(self.problem.space.picture(point.phi_T, self.experiment.pixels).clip(0, 1))
        excess, explained = self.problem.excess(point.misfit), self.problem.explains(point.misfit)
        warnings = self.notes + mesh_warnings(self.problem.solver.mesh, point.parameters)
        doubling = None
        if curvature is not None and self.domain.scale != 1:
            solver = shared_solver(point.parameters, self._mesh(point.parameters), False)
            doubling = model_doubling_days(solver, self.second, self.progress, until_now=True)
        if curvature is not None:
            warnings += _confounded(self.names, curvature)
        return Calibration(
            index,
            point.parameters,
            {name: getattr(point.parameters, name) for name in self.names},
            point.misfit,
            excess,
            metrics.dice(self.scene.measurement, phi_T),
            phi_T,
            self.scene.measurement,
            None if curvature is None else _stop(converged, explained, excess),
            tuple(dict.fromkeys(warnings)),
            doubling,
            self.latest,
            self.experiment.numerics,
            replace(self.domain, doubling_days=doubling),
        )


def _grown(
    phi: np.ndarray, parameters: Parameters, mesh: Discretisation, days: float, progress: Progress
) -> np.ndarray:
    solver = shared_solver(parameters, mesh, False)
    # A measured tumour has had time to use up its nutrient, which takes about a day.
    settled = solver.grow(solver.initial_fields(phi), 1.0, progress)[1]
    return solver.grow((phi, settled), days, progress)[0]


def _bounded(parameters: Parameters, values: dict[str, float]) -> Parameters:
    limits = {name: (PARAMETER_INFO[name].low, PARAMETER_INFO[name].high) for name in values}
    return parameters.updated({k: float(np.clip(v, *limits[k])) for k, v in values.items()})


def _within(curvature: np.ndarray, descent: np.ndarray, radius: float) -> np.ndarray:
    """The Levenberg–Marquardt step with about the least damping that keeps it in `radius`."""
    damping = 1e-6 * np.trace(curvature) + 1e-12
    while True:
        step = np.linalg.solve(curvature + damping * np.eye(len(descent)), descent)
        if np.linalg.norm(step) <= radius:
            return step
        damping *= 2


def _confounded(names: list[str], curvature: np.ndarray) -> tuple[str, ...]:
    lengths = np.sqrt(curvature.diagonal()) + 1e-100
    cosines = curvature / np.outer(lengths, lengths) + 1e-9 * np.eye(len(names))
    own_shares = np.linalg.inv(cosines).diagonal() ** -0.5
    pairs = zip(names, own_shares, strict=True)
    symbols = [PARAMETER_INFO[name].symbol for name, share in pairs if share < _DISTINCT]
    if not symbols:
        return ()
    return (
        f"The measurements do not fix {', '.join(symbols)}: other values fit about as well. "
        "Calibrate fewer parameters, or start from other values.",
    )


def _stop(converged: bool, explained: bool, excess: float) -> Stop:
    reason, message = "converged", "The fit has converged."
    if not converged:
        reason, message = "max_iterations", f"The limit of {MAX_STEPS} steps was reached."
    if not explained:
        message += (
            f" These values do not explain the second measurement: what grows from the first "
            f"differs by {excess:.0%} (relative L², beyond the noise). Check the order of the "
            "two, the days between them, and that they are aligned."
        )
    return Stop(reason, message, explained)
