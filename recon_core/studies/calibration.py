"""Fit chosen parameters to two measurements of one tumour: a series' first step, by itself."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from recon_core.errors import InputError, WorkerLost
from recon_core.inverse import metrics
from recon_core.inverse.calibrating import Calibrator, GrownScan, Job, between_scans, confounded
from recon_core.inverse.concerns import Earlier
from recon_core.inverse.dynamics import parameter_names, usually_calibrated
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.iterate import Stop
from recon_core.inverse.measurements import measure, pose, with_mesh_held
from recon_core.inverse.model_error import ModelError
from recon_core.inverse.problem import Problem
from recon_core.inverse.series import unit_dynamics
from recon_core.inverse.trend import Trend
from recon_core.inverse.tuning import CALIBRATION
from recon_core.model import (
    Domain,
    GrowthModel,
    Tumour,
    frozen,
)
from recon_core.model.drawing import maps_png
from recon_core.model.therapies import Doses, shifted
from recon_core.progress import Progress, silent
from recon_core.results.summary import values_text
from recon_core.solver.growth import Growth, simulate
from recon_core.solver.numerics import Numerics, mesh_warnings
from recon_core.solver.speed import model_doubling_days
from recon_core.solver.trajectory import ByDay
from recon_core.studies.executors import completed


@dataclass(frozen=True, eq=False)
class Calibration:
    """One step of the fit. The last is the result, and carries `stop`."""

    index: int
    parameters: GrowthModel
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
    _doses: Doses = field(repr=False)
    """Counted from the second measurement."""

    def describe(self) -> str:
        found = values_text(self.parameters, self.values)
        sentences = [f"{found}.", f"Dice with the second measurement: {self.dice:.3f}."]
        if self.stop:
            sentences.append(self.stop.message)
        sentences.append(self._domain.assumption)
        return " ".join(sentences).rstrip()

    def _repr_png_(self) -> bytes:
        maps = {"measured": self.measurement, "grown from the first": self.phi_T}
        return maps_png(maps, self._domain, self.describe(), [self.measurement, self.measurement])

    def forecast(
        self, days: float, *, frames: int = 13, progress: Progress | None = None
    ) -> Growth:
        """Grow the second measurement on. Times count from it, and any later doses are given."""
        organ = self._domain.organ
        return simulate(
            self._latest,
            days,
            self.parameters,
            self._numerics,
            organ=organ.mask if organ else None,
            pixels=len(self.phi_T),
            frames=frames,
            treatment=self._doses,
            progress=progress,
        )

    def band(self, forecast: Growth) -> np.ndarray:
        """The low and high size, in mm² or mm³ of the patch, between which 9 in 10 scans fall."""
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
    progress = progress or silent
    fitted = parameter_names(names, later.parameters)
    if not fitted:
        usual, *_ = usually_calibrated(later.parameters)
        raise InputError(f"Choose at least one parameter to calibrate, such as {usual}.")
    earlier = (Earlier(first, later.days),)
    experiment = with_mesh_held(replace(later, earlier=earlier, fit_speed=False, calibrated=fitted))
    measured = measure(experiment, progress, with_speed=False)
    both = pose(measured, experiment, experiment.parameters, experiment.days)
    placed = replace(domain or measured.domain, organ=measured.domain.organ)
    # The steps are a generator of their own, so that bad input is refused at once.
    return _steps(both, experiment, placed, measured.notes, executor, progress)


def _run_all(executor: Executor | None, jobs: Sequence[Job], progress: Progress) -> list[ByDay]:
    outcomes = dict(completed(jobs, executor, progress))
    grown = []
    for index in range(len(jobs)):
        outcome = outcomes[index]
        if isinstance(outcome, WorkerLost):
            raise outcome
        grown.append(outcome)
    return grown


def _steps(
    both: Problem,
    experiment: Experiment,
    domain: Domain,
    notes: tuple[str, ...],
    executor: Executor | None,
    progress: Progress,
) -> Iterator[Calibration]:
    space, width = both.space, both.solver.edge_width
    first, second = both.scans
    trend = Trend.of(both.scans, space, width)
    measurement = frozen(space.picture(second.values, experiment.pixels))
    problem = between_scans(both, unit_dynamics(experiment))
    calibrator = Calibrator(problem, first, progress, partial(_run_all, executor))
    for index, grown in enumerate(calibrator.steps(CALIBRATION.steps.min_step)):
        solver = grown.problem.solver
        phi_T = frozen(space.picture(grown.phi_T, experiment.pixels).clip(0, 1))
        shown = frozen(
            space.picture(second.shown(space, grown.phi_T), experiment.pixels).clip(0, 1)
        )
        latest = second.tumour(solver)
        warnings = notes + mesh_warnings(solver.mesh, solver.parameters)
        stop = doubling = None
        if grown.hessian is not None:
            stop = _stop(grown)
            warnings += confounded(solver.parameters, experiment.calibrated, grown.hessian)
            if domain.scale != 1:
                doubling = model_doubling_days(solver, latest, progress, until_now=True)
        yield Calibration(
            index=index,
            parameters=solver.parameters,
            values={name: getattr(solver.parameters, name) for name in experiment.calibrated},
            misfit=grown.misfit,
            excess=grown.problem.excess(grown.misfit),
            dice=metrics.dice(measurement, shown),
            phi_T=phi_T,
            measurement=measurement,
            stop=stop,
            warnings=warnings,
            doubling_days=doubling,
            _latest=space.picture(latest, both.solver.mesh.pixels),
            _numerics=experiment.numerics,
            _domain=replace(domain, doubling_days=doubling),
            _trend=trend.with_model_error(ModelError.of(both, [grown.phi_T]).of_model, 1.0),
            _doses=shifted(experiment.treatment, -experiment.days),
        )


def _stop(result: GrownScan) -> Stop:
    if result.converged:
        reason, message = "converged", "The fit has converged."
    else:
        reason = "max_iterations"
        message = f"The limit of {CALIBRATION.max_steps} steps was reached."
    if not result.explains:
        excess = result.problem.excess(result.misfit)
        message += (
            f" These values do not explain the second measurement: what grows from the first "
            f"differs by {excess:.0%} (relative L², beyond the noise). Check the order of the "
            "two, the days between them, and that they are aligned."
        )
    return Stop(reason, message, result.explains)
