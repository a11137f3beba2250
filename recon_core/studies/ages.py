"""The age of a tumour is rarely known. Reconstruct at several, and see which ones fit."""

import io
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from recon_core.errors import InputError, SolverError, WorkerLost, check_number
from recon_core.inverse.concerns import series_span
from recon_core.inverse.experiment import Experiment, in_patients_time
from recon_core.inverse.method import Task
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.inverse.stopping import solve
from recon_core.model import Domain, frozen
from recon_core.model.domain import as_volume
from recon_core.model.drawing import BLUE, ORANGE, saved_figure
from recon_core.progress import Progress, labelled, silent
from recon_core.results.past import rounded
from recon_core.solver.numerics import MIN_DAYS, most_days
from recon_core.studies.executors import completed

MAX_AGES = 200
_OTHER_AGES = (0.25, 0.5, 0.75, 1.25, 1.5, 2.0)
"""Tried by default beside T, as shares of it."""


@dataclass(frozen=True, eq=False)
class AgeFit:
    """The best start found for one age. If the solver failed, the numbers are NaN."""

    days: float
    misfit: float
    excess: float
    """The relative L² distance to the measurement, beyond the noise."""
    area: float
    """At t = 0, in the patient's mm², or in 3D mm³."""
    phi_0: np.ndarray | None
    message: str

    @property
    def volume(self) -> float:
        """`area` by its name in 3D."""
        return as_volume(self.area, 3 if self.phi_0 is None else self.phi_0.ndim)


@dataclass(frozen=True, eq=False)
class AgeScan:
    """The best start at each of several ages."""

    planned: int
    fits: tuple[AgeFit, ...]
    """Those finished so far, youngest first."""
    noise_misfit: float
    limit: float
    """The largest misfit that still explains the measurement."""
    _domain: Domain = field(default_factory=Domain.square, repr=False)

    @property
    def plausible(self) -> tuple[float, ...]:
        """The ages that explain the measurement."""
        return tuple(fit.days for fit in self.fits if fit.misfit <= self.limit)

    def describe(self) -> str:
        """Which ages the data cannot tell apart."""
        good = self.plausible
        poor = [fit.days for fit in self.fits if fit.misfit > self.limit]
        failed = [fit.days for fit in self.fits if np.isnan(fit.misfit)]
        areas = [fit.area for fit in self.fits if fit.days in good]
        name, unit = self._domain.size_name, self._domain.size_unit
        if len(good) > 1:
            text = (
                f"The data cannot tell apart ages of {_listed(good, 'and')} days: each explains "
                f"the measurement, from initial {name}s between {rounded(min(areas))} and "
                f"{rounded(max(areas))} {unit}."
            )
        elif good:
            text = (
                f"Of the ages tried, only {good[0]:g} days explains the measurement, "
                f"from an initial {name} of {rounded(areas[0])} {unit}."
            )
        else:
            text = "No age tried explains the measurement. Try younger ones, or other parameters."
        if good and poor:
            text += f" No start was found that explains it at {_listed(poor, 'or')} days."
        if failed:
            text += f" The solver failed at {_listed(failed, 'and')} days."
        if len(self.fits) < self.planned:
            text = f"After {len(self.fits)} of {self.planned} ages: {text[0].lower()}{text[1:]}"
        elif good and good[-1] == self.fits[-1].days:
            text += " Older ages may fit too."
        return f"{text} {self._domain.assumption}".strip()

    def _repr_png_(self) -> bytes:
        days, misfits, areas = np.array([(f.days, f.misfit, f.area) for f in self.fits]).T
        good = np.isin(days, self.plausible)
        factor, unit = self._domain.square_unit
        misfits, limit, noise = factor * misfits, factor * self.limit, factor * self.noise_misfit
        size = f"{self._domain.size_name} at t = 0 ({self._domain.size_unit})"
        panels = f"misfit J ({unit})", size
        png = io.BytesIO()
        with saved_figure(png, (10, 4.2), self.describe()) as figure:
            left, right = figure.subplots(1, 2, sharex=True)
            for axes, title, values in zip((left, right), panels, (misfits, areas), strict=True):
                axes.plot(days, values, color="0.7")
                axes.plot(days[good], values[good], "o", color=BLUE, label="fits")
                axes.plot(days[~good], values[~good], "x", color=ORANGE, label="does not fit")
                axes.set(xlabel="age T (days)", ylabel=title)
            left.axhline(limit, color="0.3", linestyle="--", label="limit of a fit")
            if self.noise_misfit:
                left.axhline(noise, color="0.3", linestyle=":", label="noise alone")
            left.set_yscale("log")
            left.legend()
            right.set_ylim(0, 1.08 * np.nan_to_num(areas).max() or 1)
        return png.getvalue()


def _listed(ages: Sequence[float], joint: str) -> str:
    *others, last = (f"{age:g}" for age in ages)
    return f"{', '.join(others)} {joint} {last}" if others else last


def checked_ages(
    ages: Sequence[float] | None, experiment: Experiment, time_scale: float | None = None
) -> tuple[float, ...]:
    """By default, from a quarter of T to twice that. The speed makes the limits exact."""
    days = experiment.days
    if time_scale is None:
        least, most = MIN_DAYS, most_days(experiment.parameters, in_patients_time(experiment))
    else:
        least, most = MIN_DAYS * time_scale, most_days(experiment.parameters) * time_scale
    least = max(least, series_span(experiment.earlier, experiment.psa_series))
    if ages is None:
        others = (float(f"{share * days:.3g}") for share in _OTHER_AGES)
        ages = [days, *(age for age in others if least <= age <= most)]
    if not 1 <= len(ages) <= MAX_AGES:
        raise InputError(f"Give 1 to {MAX_AGES} ages, not {len(ages)}.")
    for age in ages:
        check_number("An age", age, least, most, "days")
    return tuple(sorted(set(map(float, ages))))


def scan_ages(
    reconstruction: Reconstruction,
    ages: Sequence[float] | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Iterator[AgeScan]:
    """Run the experiment's method at each age, on its one measurement. Yield after each."""
    experiment, domain = reconstruction.experiment, reconstruction.domain
    task, problem = reconstruction.task, reconstruction.problem
    planned = checked_ages(ages, experiment, domain.time_scale)
    limit = problem.noise_misfit + problem.allowed_excess**2 * problem.empty_misfit
    jobs = (partial(_fit_age, task, age, domain, experiment.pixels) for age in planned)
    fits: dict[int, AgeFit] = {}
    for position, fit in completed(jobs, executor, progress or silent):
        fits[position] = _failed(planned[position], fit) if isinstance(fit, WorkerLost) else fit
        ordered = tuple(fits[each] for each in sorted(fits))
        yield AgeScan(len(planned), ordered, problem.noise_misfit, limit, domain)


def _fit_age(task: Task, age: float, domain: Domain, pixels: int, progress: Progress) -> AgeFit:
    problem = task.problem.at_age(age / domain.time_scale)
    progress = labelled(progress, f"{age:g} days")
    try:
        end, stop = solve(replace(task, problem=problem, progress=progress))
    except SolverError as error:
        return _failed(age, error)
    area = domain.measure(problem.space.picture(end.phi_0)) * domain.size_factor
    picture = frozen(problem.space.picture(end.phi_0, pixels).clip(0, 1))
    return AgeFit(age, end.misfit, problem.excess(end.misfit), area, picture, stop.message)


def _failed(days: float, error: Exception) -> AgeFit:
    return AgeFit(days, misfit=np.nan, excess=np.nan, area=np.nan, phi_0=None, message=str(error))
