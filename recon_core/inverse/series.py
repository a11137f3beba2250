"""A series of scans: where its fit starts, and what the result says of it."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.inverse import metrics
from recon_core.inverse.calibrating import Calibrator, confounded
from recon_core.inverse.dynamics import PSA_SCALE, SPEED, Dynamics, parameter_names
from recon_core.inverse.edges import free_edge
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.iterate import ScanFit, SeriesFit
from recon_core.inverse.measurements import with_mesh_held
from recon_core.inverse.method import Ending, Proposal, Task
from recon_core.inverse.observations import PHI, ScaledPsa
from recon_core.inverse.problem import Problem
from recon_core.inverse.trend import Trend
from recon_core.model import PRESETS, Domain, Parameters, frozen, interface_width
from recon_core.progress import Progress, labelled
from recon_core.solver.numerics import MAX_DAYS, MIN_DAYS
from recon_core.solver.speed import greatest_age, grow_to, model_days, model_doubling_days

_START_STEP = 5e-3
"""The start need be no closer: the fit of the origin goes on from it."""
_LARGEST_UNIT = 0.02
"""Of an unknown that hardly matters, so that it does not run away."""
_DECISIVE = 0.7
"""The paper's threshold makes fronts unstable, so on scans that it does not explain it must fit
this much better to be kept."""
_CURVE_POINTS = 41


class SeriesStart(NamedTuple):
    """What growing the first scan through the others has shown."""

    trend: Trend
    parameters: Parameters
    time_scale: float
    """Infinite if the series does not grow."""
    dynamics: Dynamics = Dynamics()
    psa_scale: float = 1.0
    model_misfit: float = 0.0
    """What the model leaves unexplained, even when it starts from a scan."""
    model_doubling: float | None = None
    oldest: tuple[float, float] | None = None
    """As from `greatest_age`, counted from the last scan."""
    notes: tuple[str, ...] = ()


def between_scans(problem: Problem, dynamics: Dynamics, time_scale: float = 1.0) -> Problem:
    """The later scans, with days counted in the model from the first."""
    first, *later = problem.scans
    shifted = [replace(each, day=(each.day - first.day) / time_scale) for each in later]
    return Problem(problem.solver, shifted, dynamics=dynamics)


def unit_dynamics(e: Experiment) -> Dynamics:
    """What is fitted from scan to scan."""
    names = (SPEED,) * e.fit_speed + parameter_names(e.calibrated)
    return Dynamics(names, (1.0,) * len(names), numerics=with_mesh_held(e).numerics)


def start_series(problem: Problem, e: Experiment, progress: Progress) -> SeriesStart:
    """`problem` counts in the patient's days."""
    trend = Trend.of(problem.scans, problem.space, interface_width(e.parameters))
    first, last = (problem.space.picture(problem.scans[end].values) > 0.5 for end in (0, -1))
    if not (first & last).any():
        raise InputError(
            "The first scan and the last share no pixel, so they are not aligned or not of one "
            "tumour. Give the gland of each scan to align them on."
        )
    if trend.direction <= 0:
        return SeriesStart(trend, e.parameters, math.inf)
    progress, dynamics = labelled(progress, "From scan to scan"), unit_dynamics(e)
    calibrator, notes = _chosen_model(problem, dynamics, progress)
    (best,) = deque(calibrator.strides(_START_STEP), maxlen=1)
    assert best.curvature is not None
    solver, scale = best.problem.solver, -float(trend.days[0]) / best.problem.days[-1]
    latest = problem.latest.values
    if not best.problem.explains(best.misfit):
        notes.append(
            "The model follows these scans only roughly. So the fit goes by their sizes and keeps "
            "the origin smooth, and the band is the wider for it."
        )
    span, seen = best.problem.days[-1], problem.space.picture(problem.scans[0].values)
    oldest = greatest_age(solver, seen, max(e.days / scale - span, MIN_DAYS), progress)
    dynamics, psa_scale = _scaled(problem, dynamics, best.curvature)
    return SeriesStart(
        trend,
        solver.parameters,
        scale if e.fit_speed else 1.0,
        dynamics,
        psa_scale,
        max(best.misfit - best.problem.noise_misfit, 0)
        / len(best.problem.scans)
        * len(problem.scans),
        model_doubling_days(solver, latest, progress, until_now=True),
        oldest and (oldest[0], oldest[1] + span),
        (*notes, *confounded(dynamics.names[: len(best.curvature)], best.curvature)),
    )


def _chosen_model(
    problem: Problem, dynamics: Dynamics, progress: Progress
) -> tuple[Calibrator, list[str]]:
    """With the parameters given or, if the paper's threshold fails on the scans, a lower one."""
    given, own = problem.solver.parameters, _from_first_scan(problem, dynamics, progress)
    unsure = SPEED in dynamics.names and given.sigma_l == Parameters().sigma_l
    if unsure and not (own and own.start.problem.explains(own.start.misfit)):
        fed = given.updated(PRESETS["gland"])
        other = _from_first_scan(
            replace(problem, solver=replace(problem.solver, parameters=fed)), dynamics, progress
        )
        if other and not (own and own.start.misfit < _DECISIVE * other.start.misfit):
            return other, [
                f"The paper's nutrient threshold σ_l of {given.sigma_l:g} does not explain how "
                f"these scans grow, so the fit starts from {fed.sigma_l:g}."
            ]
    if own is None:
        raise InputError(
            "The scans grow, but with these parameters the first does not grow to the size of the "
            "last: it is too small or too starved. Change the parameters, or raise the side."
        )
    return own, []


def _from_first_scan(problem: Problem, dynamics: Dynamics, progress: Progress) -> Calibrator | None:
    """At the speed that gives the last scan's size. None if the model never gets there."""
    space, (first, *_, last), scale = problem.space, problem.scans, 1.0
    phi = first.values.clip(0, space.ones)
    if SPEED in dynamics.names:
        size = max(space.integral(last.values), 1.001 * space.integral(phi))
        days, reached = grow_to(problem.solver, phi, size, MAX_DAYS / 2, progress)
        if reached < size:
            return None
        scale = (last.day - first.day) / max(days, 10 * MIN_DAYS)
    return Calibrator(between_scans(problem, dynamics, scale), phi, progress)


def _scaled(problem: Problem, dynamics: Dynamics, curvature: np.ndarray) -> tuple[Dynamics, float]:
    """In units that each move the outlines by about 1 µm, and a first scale for any PSA values."""
    width = interface_width(problem.solver.parameters)
    per_length = free_edge(problem.space, problem.latest.values, width) / (3 * width) + 1
    names, curvatures, scale = dynamics.names, curvature.diagonal().tolist(), 1.0
    if values := [each for each in problem.observations if isinstance(each, ScaledPsa)]:
        space = problem.solver.spaces[-1]
        at_scan = space.integral(problem.solver.initial_fields(problem.latest.values)[-1])
        scale = at_scan / space.integral(max(values, key=lambda each: each.day).values)
        names += (PSA_SCALE,)
        curvatures.append(
            sum(o.weight * scale**2 * space.inner(o.values, o.values) for o in values)
        )
    units = np.minimum(np.sqrt(per_length / np.maximum(curvatures, 1e-30)), _LARGEST_UNIT)
    return Dynamics(names, tuple(units.tolist()), per_length, dynamics.numerics), scale


def in_model_days(problem: Problem, start: SeriesStart, e: Experiment) -> Problem:
    """The whole problem, from one that counts in the patient's days."""
    mesh = problem.solver.mesh
    age = MIN_DAYS if start.time_scale == math.inf else model_days(e.days, start.time_scale, mesh)
    if e.forecast_days and start.time_scale < math.inf:
        model_days(e.forecast_days, start.time_scale, mesh)
    observations = [
        replace(
            o,
            day=max(o.day / e.days * age, MIN_DAYS / 2),
            values=o.values * (start.psa_scale if isinstance(o, ScaledPsa) else 1),
        )
        for o in problem.observations
    ]
    return replace(
        problem, observations=observations, dynamics=start.dynamics, model_misfit=start.model_misfit
    )


def without_growth(trend: Trend, task: Task) -> Iterator[Proposal]:
    """The method for a series that does not grow: its origin is its first scan."""
    found = f"From the first scan to the last the volume changes by {round(100 * trend.change)}%"
    ending = Ending(
        "no_growth",
        f"The series does not change beyond its noise. {found}, and growth of less than "
        f"{trend.least_change:.0%} would not show. So it has no doubling time, and the first scan "
        "is all that is known of its past.",
    )
    if trend.direction < 0:
        ending = Ending(
            "shrinking",
            f"The series shrinks. {found}. The model only grows, so it gives no doubling time, "
            "past or forecast: what is shown is the first scan.",
        )
    first = task.problem.unknowns(task.problem.scans[0].values)
    yield Proposal(task.evaluate(first), "scans", {}, ending=ending)


def summarised(at: Evaluation, start: SeriesStart, domain: Domain, e: Experiment) -> SeriesFit:
    """`domain` has the speed that was found."""
    problem, space, grows = at.problem, at.problem.space, domain.time_scale < math.inf
    fitted, scans = [at.trajectory.fields[each.day][PHI] for each in problem.scans], []
    for each, phi, day in zip(problem.scans, fitted, start.trend.days.tolist(), strict=True):
        seen, grown = space.picture(each.values), space.picture(phi)
        figures = domain.measure(seen), domain.measure(grown), metrics.dice(seen, grown)
        scans.append(ScanFit(0.0 - day, frozen(space.picture(each.values, e.pixels)), *figures))
    logarithms = problem.dynamics.logarithms(problem.extras)
    psa_scale = (
        start.psa_scale * math.exp(logarithms[PSA_SCALE]) if PSA_SCALE in logarithms else None
    )
    values = {
        name: getattr(problem.solver.parameters, name) for name in parameter_names(e.calibrated)
    }
    found = SeriesFit(tuple(scans), problem.solver.parameters, values, psa_scale)
    if not grows:
        return replace(found, values={})
    to_model = domain.size / domain.size_mm
    trend = start.trend.with_model(
        problem.scans, fitted, space, interface_width(problem.solver.parameters)
    )
    days, areas, forecast = _course(at, domain, e)
    low, high = trend.band(days, to_model * areas) / to_model
    interval = (
        trend.interval(domain.doubling_days) if domain.doubling_days and e.fit_speed else None
    )
    return replace(
        found,
        doubling_interval=interval,
        days=days,
        area=areas,
        low=low,
        high=high,
        forecast=forecast,
    )


def _course(
    at: Evaluation, domain: Domain, e: Experiment
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Days from the last scan, the area on each, and the picture of any forecast."""
    solver, space, latest = at.problem.solver, at.problem.space, at.problem.latest
    # The forecast grows the last scan itself, which holds all that the model has missed of it.
    legs = [(at.initial, -e.days, e.days)]
    if e.forecast_days:
        settled = at.trajectory.fields[latest.day][1:]
        legs.append(((latest.values.clip(0, space.ones), *settled), 0.0, e.forecast_days))
    days, areas = [], []
    for initial, first, length in legs:
        times = np.linspace(0, length, _CURVE_POINTS)
        grown = solver.at_times(
            initial, length / domain.time_scale, times / domain.time_scale, at.progress
        )
        for time, (phi, *_) in zip(times, grown, strict=True):
            days.append(first + time)
            areas.append(domain.measure(space.picture(phi)))
    forecast = frozen(space.picture(phi, e.pixels).clip(0, 1)) if e.forecast_days else None
    return np.array(days), np.array(areas), forecast
