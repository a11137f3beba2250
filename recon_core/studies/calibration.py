"""Fit chosen parameters to two measurements of one tumour: a series' first step, by itself."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from recon_core.errors import InputError, WorkerLost
from recon_core.inverse import metrics
from recon_core.inverse.calibrating import MAX_STEPS, Calibrator, Job, confounded
from recon_core.inverse.concerns import Earlier
from recon_core.inverse.dynamics import parameter_names
from recon_core.inverse.experiment import Experiment, require_flat
from recon_core.inverse.iterate import Stop
from recon_core.inverse.measurements import measure, pose, with_mesh_held
from recon_core.inverse.problem import Problem
from recon_core.inverse.series import between_scans, unit_dynamics
from recon_core.inverse.trend import Trend
from recon_core.model import (
    PARAMETER_INFO,
    Domain,
    Parameters,
    Tumour,
    frozen,
    interface_width,
)
from recon_core.model.drawing import maps_png
from recon_core.progress import Progress, silent
from recon_core.solver.growth import Growth, simulate
from recon_core.solver.numerics import Numerics, mesh_warnings
from recon_core.solver.speed import model_doubling_days
from recon_core.solver.trajectory import ByDay
from recon_core.studies.executors import completed

_SMALLEST_STEP = 2e-4
"""As a share of the parameters' sizes."""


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
    _trend: Trend = field(repr=False)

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
        organ = self._domain.organ
        options: Any = {"pixels": len(self.phi_T), "frames": frames, "progress": progress}
        return simulate(self._latest, *settings, organ=organ.mask if organ else None, **options)

    def band(self, forecast: Growth) -> np.ndarray:
        """The low and the high area, in mm² of the patch, between which 9 in 10 scans fall."""
        to_model = self._domain.size / self._domain.size_mm
        return self._trend.band(forecast.times, to_model * forecast.area) / to_model


def calibration_steps(
    first: Tumour,
    later: Experiment,
    names: Sequence[str],
    executor: Executor | None = None,
    progress: Progress | None = None,
    domain: Domain | None = None,
) -> Iterator[Calibration]:
    """Fit `names`, so that `first` grows into the measurement of `later` in its days."""
    require_flat(later, "Calibration without a reconstruction")
    if not (fitted := parameter_names(names)):
        raise InputError("Choose at least one parameter to calibrate, such as K_rho.")
    e = with_mesh_held(
        replace(later, earlier=(Earlier(first, later.days),), fit_speed=False, calibrated=fitted)
    )
    measured = measure(e, progress or silent, with_speed=False)
    placed = replace(domain or measured.domain, organ=measured.domain.organ)
    return _steps(
        pose(measured, e, e.parameters, e.days),
        e,
        placed,
        measured.notes,
        executor,
        progress or silent,
    )


def _steps(
    both: Problem,
    e: Experiment,
    domain: Domain,
    notes: tuple[str, ...],
    executor: Executor | None,
    progress: Progress,
) -> Iterator[Calibration]:
    def run_all(jobs: Sequence[Job], progress: Progress) -> list[ByDay]:
        found = dict(completed(jobs, executor, progress))
        if lost := [each for each in found.values() if isinstance(each, WorkerLost)]:
            raise lost[0]
        return [cast(ByDay, found[index]) for index in range(len(jobs))]

    space, (first, second), width = both.space, both.scans, interface_width(e.parameters)
    trend, measurement = (
        Trend.of(both.scans, space, width),
        frozen(space.picture(second.values, e.pixels)),
    )
    latest = space.picture(second.values, both.solver.mesh.pixels)
    calibrator = Calibrator(between_scans(both, unit_dynamics(e)), first.values, progress, run_all)
    for index, stride in enumerate(calibrator.strides(_SMALLEST_STEP)):
        problem, solver, stop, doubling = stride.problem, stride.problem.solver, None, None
        phi_T = frozen(space.picture(stride.phi_T, e.pixels).clip(0, 1))
        excess, warnings = (
            problem.excess(stride.misfit),
            notes + mesh_warnings(solver.mesh, solver.parameters),
        )
        if stride.curvature is not None:
            stop = _stop(stride.converged, problem.explains(stride.misfit), excess)
            warnings += confounded(e.calibrated, stride.curvature)
            if domain.scale != 1:
                doubling = model_doubling_days(solver, second.values, progress, until_now=True)
        yield Calibration(
            index,
            solver.parameters,
            {name: getattr(solver.parameters, name) for name in e.calibrated},
            stride.misfit,
            excess,
            metrics.dice(measurement, phi_T),
            phi_T,
            measurement,
            stop,
            warnings,
            doubling,
            latest,
            e.numerics,
            replace(domain, doubling_days=doubling),
            trend.with_model(both.scans, [first.values, stride.phi_T], space, width),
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
