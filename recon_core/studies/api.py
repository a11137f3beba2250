"""The studies as single calls. Each returns its result, which shows itself in a notebook."""

import os
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from recon_core.inverse.dynamics import usually_calibrated
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model import GrowthModel, Parameters, Tumour
from recon_core.model.therapies import Dose, in_order
from recon_core.progress import Progress, silent
from recon_core.results.run import Run
from recon_core.solver.numerics import Numerics
from recon_core.studies.ages import AgeScan, checked_ages, scan_ages
from recon_core.studies.calibration import Calibration, calibration_steps
from recon_core.studies.ensembles.result import Ensemble
from recon_core.studies.ensembles.running import checked_ranges, fit_members
from recon_core.studies.executors import open_executor
from recon_core.studies.scenarios import Forecasts, WhatIf, checked_schedules
from recon_core.studies.sensitivity import Sensitivities, sensitivities
from recon_core.studies.sweeps.folder import Folder
from recon_core.studies.sweeps.outcomes import SWEEP, Sweep
from recon_core.studies.sweeps.plan import read_plan
from recon_core.studies.sweeps.running import run_cases
from recon_core.studies.validation.cohort import read_cohort
from recon_core.studies.validation.planning import plan_checks
from recon_core.studies.validation.report import VALIDATION, Validation

Result = TypeVar("Result")

_USUAL_NAMES = tuple(list(Parameters.default_calibrated))  # noqa: C414
"""An object of its own, so that it can stand for any model's."""


def _last(results: Iterable[Result]) -> Result:
    return deque(results, maxlen=1)[0]


def _experiment(subject: Run | Experiment) -> Experiment:
    return subject.experiment if isinstance(subject, Run) else subject


def _prepared(subject: Run | Experiment, progress: Progress | None) -> Reconstruction:
    run = subject if isinstance(subject, Run) else Run(subject)
    return Reconstruction(run.experiment, progress, run.domain).at_result(run.last)


def _result(run: Run | Experiment) -> Tumour | None:
    return run.last.phi_0 if isinstance(run, Run) and run.last and run.finished else None


def ensemble(
    subject: Run | Experiment,
    members: int = 20,
    *,
    vary: Mapping[str, tuple[float, float]] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Ensemble:
    """How sure the origin is: many that all fit the one measurement.

    A finished run is used as it is, and anything else is reconstructed first. `vary` gives the
    range from which members draw a parameter, as in `{"K_rho": (0.012, 0.018)}`.
    """
    checked_ranges(members, vary, _experiment(subject))
    with open_executor(workers, scheduler) as executor:
        prepared = _prepared(subject, progress)
        return _last(fit_members(prepared, members, _result(subject), vary, executor, progress))


def ages(
    subject: Run | Experiment,
    days: Sequence[float] | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> AgeScan:
    """Which ages fit the measurement. By default it tries seven, from T/4 to 2 T."""
    checked_ages(days, _experiment(subject))
    with open_executor(workers, scheduler) as executor:
        return _last(scan_ages(_prepared(subject, progress), days, executor, progress))


def sensitivity(subject: Run | Experiment, *, progress: Progress | None = None) -> Sensitivities:
    """The effect of every parameter on the tumour that grows from the reconstructed origin."""
    return sensitivities(_prepared(subject, progress), _result(subject), progress)


def what_if(
    subject: Run | Experiment,
    days: float,
    schedules: Mapping[str, Iterable[Dose]] | None = None,
    *,
    progress: Progress | None = None,
) -> WhatIf:
    """Forecast `days` on from the last scan: with no further dose, as the run's own treatment
    plans, and under each of the named `schedules`, whose days count from that scan.

    A finished run is used as it is, and anything else is reconstructed first.
    """
    compared = checked_schedules(_experiment(subject), days, schedules or {})
    run = (subject.copy() if isinstance(subject, Run) else Run(subject)).finish(progress)
    assert run.last is not None
    forecasts = Forecasts(_prepared(run, progress), run.last, days)
    return _last(forecasts.compare(compared, progress or silent))


def calibrate(
    first: Tumour,
    second: Tumour,
    days: float,
    names: Sequence[str] = _USUAL_NAMES,
    parameters: GrowthModel | None = None,
    numerics: Numerics | None = None,
    *,
    organ: Tumour | None = None,
    mask_threshold: float | None = None,
    treatment: Iterable[Dose] = (),
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Fit `names`, starting from `parameters`, so that `first` grows into `second` in `days`.

    By default that is K_rho of the paper's model, and every parameter of growth of another.
    The days of any `treatment` count from `first`.
    """
    parameters, numerics = parameters or Parameters(), numerics or Numerics()
    later = Experiment(
        days=days,
        measurement=second,
        parameters=parameters,
        numerics=numerics,
        organ=organ,
        mask_threshold=mask_threshold,
        treatment=in_order(treatment),
    )
    names = usually_calibrated(parameters) if names is _USUAL_NAMES else names
    with open_executor(workers, scheduler) as executor:
        return _last(calibration_steps(first, later, names, executor, progress))


def sweep(
    plan: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    retry_failed: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Run the grid of reconstructions in a TOML plan. The same folder `out` again resumes."""
    cases = read_plan(Path(plan))
    with open_executor(workers, scheduler) as executor:
        folder = Folder(Path(out), cases, SWEEP)
        _last(run_cases(folder, retry_failed, executor, progress))
    return Sweep(folder.path, folder.rows())


def validate(
    cohort: str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    retry_failed: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Progress | None = None,
    **settings: Any,
) -> Validation:
    """Hide each subject's first scan, then its last, and score Hindcast beside plain baselines.

    `cohort` is a table with a row for each scan: subject, file, day or date, and optionally organ,
    label and doses. `settings` are those of `open_case`. The same folder `out` again resumes.
    """
    checks = plan_checks(read_cohort(Path(cohort)), settings, progress=progress or silent)
    with open_executor(workers, scheduler) as executor:
        folder = Folder(Path(out), checks, VALIDATION)
        _last(run_cases(folder, retry_failed, executor, progress))
    return Validation.of(folder)
