"""A patient's lesion in the past: its greatest age, the years on the way, and other speeds."""

import math
from dataclasses import dataclass, replace

import numpy as np

from recon_core.errors import SolverError
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.iterate import Estimate
from recon_core.inverse.method import Task
from recon_core.inverse.observations import PHI
from recon_core.inverse.stopping import solve
from recon_core.model import YEAR, Domain, duration, frozen
from recon_core.progress import Progress, labelled
from recon_core.solver.numerics import MIN_DAYS, most_days
from recon_core.solver.solver import Solver
from recon_core.solver.space import Space
from recon_core.solver.speed import greatest_age

_MOST_YEARS = 4


@dataclass(frozen=True)
class AgeLimit:
    """The smallest seed that survives, and how long it takes to reach the lesion's size."""

    radius: float
    model_days: float

    def message(self, domain: Domain) -> str:
        """For a T beyond it, at the speed of `domain`."""
        factor, unit = domain.unit
        return (
            "T is longer than the lesion can have existed at this speed: about "
            f"{duration(self.model_days * domain.time_scale)} back it reaches the smallest size "
            f"that the model can hold, {2 * self.radius * factor:.3g} {unit} across."
        )


def age_limit(
    solver: Solver, picture: np.ndarray, model_days: float, progress: Progress
) -> AgeLimit | None:
    """None if the tumour in `picture` may be older than `model_days`."""
    found = greatest_age(solver, picture, model_days, progress)
    if found is None:
        return None
    radius, age = found
    return AgeLimit(radius, age)


def whole_years(days: float) -> list[float]:
    """The days before the scan of a few whole years within `days`. The latest comes first."""
    # A year within three months of the origin would add nothing to that.
    years = math.ceil(days / YEAR - 0.25) - 1
    every = max(math.ceil(years / _MOST_YEARS), 1)
    return [YEAR * year for year in range(every, years + 1, every)]


def earlier_years(at: Evaluation, domain: Domain, pixels: int) -> tuple[Estimate, ...]:
    """The tumour on its way from the origin, at whole years before the scan. Latest first."""
    problem, age, doubling = at.problem, at.problem.days[-1], domain.doubling_days or 0.0
    days_before = np.array(whole_years(age * domain.time_scale)[::-1])
    model_times = age - days_before / domain.time_scale
    grown = problem.solver.at_times(at.initial, age, model_times, at.progress)
    estimates = [
        _estimate(problem.space, fields[PHI], pixels, days, doubling)
        for days, fields in zip(days_before.tolist(), grown, strict=False)
    ]
    return tuple(reversed(estimates))


def at_speed(
    task: Task, domain: Domain, days: float, limit: AgeLimit | None, pixels: int
) -> Estimate:
    """The origin `days` back, reconstructed afresh under the time scale of `domain`."""
    age, doubling = days / domain.time_scale, domain.doubling_days or 0.0

    def none_because(doubt: str) -> Estimate:
        return Estimate(days, doubling, phi=None, area=0.0, doubt=doubt)

    if limit and age > limit.model_days:
        return none_because(limit.message(domain))
    if not MIN_DAYS <= age <= most_days(task.problem.solver.parameters):
        return none_because("T is beyond the model's limits at this speed.")
    progress = labelled(task.progress, f"Doubling in {doubling:g} days")
    problem = task.problem.sped_up(age / task.problem.days[-1])
    try:
        end, stop = solve(
            replace(task, problem=problem, progress=progress, is_shown=False, memory={})
        )
    except SolverError as error:
        return none_because(str(error))
    found = _estimate(problem.space, end.phi_0, pixels, days, doubling)
    return found if stop.explained else replace(found, doubt="It does not explain the scan.")


def _estimate(space: Space, phi: np.ndarray, pixels: int, days: float, doubling: float) -> Estimate:
    picture = frozen(space.picture(phi, pixels).clip(0, 1))
    return Estimate(days, doubling, picture, space.domain.measure(space.picture(phi)))
