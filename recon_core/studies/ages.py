"""The age of a tumour is rarely known. Reconstruct at several, and see which ones fit."""

from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from recon_core.errors import InputError, SolverError, check_number
from recon_core.inverse import metrics
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model.pictures import frozen
from recon_core.progress import Progress, labelled, silent
from recon_core.solver.numerics import MAX_DAYS
from recon_core.studies.executors import WorkerLost, completed
from recon_core.studies.fitting import Posed

MAX_AGES = 200
_SHARES = (0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0)


@dataclass(frozen=True, eq=False)
class AgeFit:
    """The best start found for one age. If the solver failed, the numbers are NaN."""

    days: float
    misfit: float
    excess: float
    """The relative L² distance to the measurement, beyond the noise."""
    area: float
    """At t = 0, in mm² of the patch."""
    phi_0: np.ndarray | None
    message: str


@dataclass(frozen=True, eq=False)
class AgeScan:
    planned: int
    fits: tuple[AgeFit, ...]
    """Those finished so far, youngest first."""
    noise_misfit: float
    limit: float
    """The largest misfit that still explains the measurement."""

    @property
    def plausible(self) -> tuple[float, ...]:
        return tuple(fit.days for fit in self.fits if fit.misfit <= self.limit)

    def describe(self, scale: float = 1.0) -> str:
        """Which ages the data cannot tell apart. `scale` is the placement's k."""
        good = self.plausible
        poor = [fit.days for fit in self.fits if fit.misfit > self.limit]
        failed = [fit.days for fit in self.fits if np.isnan(fit.misfit)]
        areas = [fit.area * scale**2 for fit in self.fits if fit.days in good]
        if len(good) > 1:
            text = (
                f"The data cannot tell apart ages of {_listed(good, 'and')} days: each explains "
                f"the measurement, from initial areas between {min(areas):.3g} and "
                f"{max(areas):.3g} mm²."
            )
        elif good:
            text = (
                f"Of the ages tried, only {good[0]:g} days explains the measurement, "
                f"from an initial area of {areas[0]:.3g} mm²."
            )
        else:
            text = "No age tried explains the measurement. Try younger ones, or other parameters."
        if good and poor:
            text += f" No start was found that explains it at {_listed(poor, 'or')} days."
        if failed:
            text += f" The solver failed at {_listed(failed, 'and')} days."
        if len(self.fits) < self.planned:
            return f"After {len(self.fits)} of {self.planned} ages: {text[0].lower()}{text[1:]}"
        if good and good[-1] == self.fits[-1].days:
            text += " Older ages may fit too."
        return text


def _listed(ages: Sequence[float], joint: str) -> str:
    *others, last = (f"{age:g}" for age in ages)
    return f"{', '.join(others)} {joint} {last}" if others else last


def default_ages(days: float) -> tuple[float, ...]:
    """From a quarter of `days` to twice as many."""
    others = (float(f"{share * days:.3g}") for share in _SHARES if share != 1)
    return tuple(sorted({days, *(age for age in others if 0.01 <= age <= MAX_DAYS)}))


def checked_ages(ages: Sequence[float] | None, days: float) -> tuple[float, ...]:
    if ages is None:
        return default_ages(days)
    if not 1 <= len(ages) <= MAX_AGES:
        raise InputError(f"Give 1 to {MAX_AGES} ages, not {len(ages)}.")
    for age in ages:
        check_number("An age", age, 0.01, MAX_DAYS, "days")
    return tuple(sorted(set(map(float, ages))))


def scan_ages(
    reconstruction: Reconstruction,
    ages: Sequence[float] | None = None,
    *,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Iterator[AgeScan]:
    """Run the experiment's method at each age, on its one measurement. Yield after each."""
    planned = checked_ages(ages, reconstruction.experiment.days)
    problem, posed = reconstruction.problem, Posed.of(reconstruction)
    limit = problem.noise_misfit + problem.allowed_excess**2 * problem.empty_misfit
    jobs = (partial(_fit_age, replace(posed, days=age)) for age in planned)

    def scans() -> Iterator[AgeScan]:
        fits = {}
        for position, fit in completed(jobs, executor, progress or silent):
            fits[position] = _failed(planned[position], fit) if isinstance(fit, WorkerLost) else fit
            ordered = tuple(fits[each] for each in sorted(fits))
            yield AgeScan(len(planned), ordered, problem.noise_misfit, limit)

    return scans()


def _fit_age(posed: Posed, progress: Progress) -> AgeFit:
    try:
        end, stop = posed.solve(labelled(progress, f"{posed.days:g} days"))
    except SolverError as error:
        return _failed(posed.days, error)
    excess = end.problem.excess(end.misfit)
    draw = partial(end.problem.space.picture, end.phi_0)
    area = metrics.area(draw(posed.mesh.elements), posed.mesh.side)
    picture = frozen(draw(posed.pixels).clip(0, 1))
    return AgeFit(posed.days, end.misfit, excess, area, picture, stop.message)


def _failed(days: float, error: Exception) -> AgeFit:
    return AgeFit(days, np.nan, np.nan, np.nan, None, str(error))
