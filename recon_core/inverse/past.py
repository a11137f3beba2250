"""What the result on a patient's lesion adds: the years on the way, and other speeds."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from recon_core.errors import SolverError
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.iterate import Estimate
from recon_core.inverse.method import Task
from recon_core.inverse.stopping import solve
from recon_core.model import YEAR, Domain, duration, frozen
from recon_core.progress import labelled
from recon_core.solver.numerics import MAX_DAYS, MIN_DAYS
from recon_core.solver.space import Space

_MOST_YEARS = 4


def too_old(domain: Domain, radius: float, model_age: float) -> str:
    """`radius` and `model_age` are those of `greatest_age`."""
    unit, name = domain.unit
    return (
        "T is longer than the lesion can have existed at this speed: about "
        f"{duration(model_age * domain.time_scale)} back it reaches the smallest size that the "
        f"model can hold, {2 * radius * unit:.3g} {name} across."
    )


def _estimate(space: Space, phi: np.ndarray, pixels: int, days: float, doubling: float) -> Estimate:
    picture = frozen(space.picture(phi, pixels).clip(0, 1))
    return Estimate(days, doubling, picture, space.domain.measure(space.picture(phi)))


def earlier_years(at: Evaluation, domain: Domain, pixels: int) -> Iterator[Estimate]:
    """The tumour on its way from the origin, at whole years before the scan. Latest first."""
    problem, days, doubling = at.problem, at.problem.days[-1], domain.doubling_days or 0.0
    years = math.ceil(days * domain.time_scale / YEAR - 0.25) - 1
    every = max(math.ceil(years / _MOST_YEARS), 1)
    before = YEAR * np.arange(every, years + 1, every)[::-1]
    grown = problem.solver.at_times(
        at.initial, days, days - before / domain.time_scale, at.progress
    )
    pairs = list(zip(before.tolist(), grown, strict=False))
    return (_estimate(problem.space, f[0], pixels, back, doubling) for back, f in pairs[::-1])


def at_speed(
    task: Task,
    domain: Domain,
    days: float,
    oldest: tuple[float, float] | None,
    pixels: int,
) -> Estimate:
    """The origin `days` back, reconstructed afresh under the time scale of `domain`."""
    age, doubling = days / domain.time_scale, domain.doubling_days or 0.0
    if oldest and age > oldest[1]:
        return Estimate(days, doubling, None, 0.0, too_old(domain, *oldest))
    if not MIN_DAYS <= age <= MAX_DAYS:
        return Estimate(days, doubling, None, 0.0, "T is beyond the model's limits at this speed.")
    progress = labelled(task.progress, f"Doubling in {doubling:g} days")
    try:
        end, stop = solve(
            replace(
                task, problem=task.problem.at_age(age), progress=progress, pixels=None, memory={}
            )
        )
    except SolverError as error:
        return Estimate(days, doubling, None, 0.0, str(error))
    found = _estimate(task.problem.space, end.phi_0, pixels, days, doubling)
    return found if stop.explained else replace(found, doubt="It does not explain the scan.")
