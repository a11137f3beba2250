"""Where the fit to a series of scans starts: from growing its first scan through the others."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.inverse.calibrating import (
    Calibrator,
    GrownScan,
    between_scans,
    confounded,
    settled_fields,
)
from recon_core.inverse.dynamics import PSA_SCALE, SPEED, Dynamics, parameter_names
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.measurements import with_mesh_held
from recon_core.inverse.method import Ending, Proposal, Task
from recon_core.inverse.model_error import ModelError
from recon_core.inverse.observations import PHI, Observation, ScaledPsa
from recon_core.inverse.past import AgeLimit, age_limit
from recon_core.inverse.problem import Problem
from recon_core.inverse.treated_series import fit_sizes, less_treatment
from recon_core.inverse.trend import Trend
from recon_core.inverse.tuning import CALIBRATION, SERIES
from recon_core.model import GrowthModel
from recon_core.model.phase_field import against_wall, threshold_change
from recon_core.progress import Progress, labelled
from recon_core.solver.numerics import MIN_DAYS, Discretisation, check_work, most_days
from recon_core.solver.schedule import UNTREATED
from recon_core.solver.space import Space
from recon_core.solver.speed import grow_to, model_doubling_days


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesStart:
    """What growing the first scan through the others has shown."""

    trend: Trend
    error: ModelError
    parameters: GrowthModel
    time_scale: float
    """The patient's days for one of the model's, on average between the scans. Infinite if the
    model does not grow them."""
    dynamics: Dynamics = field(default_factory=Dynamics)
    psa_scale: float = 1.0
    scan_misfit: float = 0.0
    """What the model leaves unexplained of a later scan, when it starts from the first."""
    model_doubling: float | None = None
    age_limit: AgeLimit | None = None
    """Counted from the last scan."""
    notes: tuple[str, ...] = ()

    @property
    def grows(self) -> bool:
        return self.time_scale < math.inf

    def steady_age(self, days: float) -> float:
        """How long growth at the mean speed would take for the last `days`."""
        return -float(self.trend.steady_days(np.array([-days]))[0])


class _Followed(NamedTuple):
    """The first scan, grown until it has the size of each later one."""

    problem: Problem
    model_days: list[float]
    error: ModelError


def start_series(problem: Problem, experiment: Experiment, progress: Progress) -> SeriesStart:
    """`problem` counts in the patient's days."""
    _check_overlap(problem)
    trend = Trend.of(problem.scans, problem.space, problem.solver.edge_width)
    progress = labelled(progress, "From scan to scan")
    notes: tuple[str, ...] = ()
    time_scale, min_step = 1.0, CALIBRATION.min_step_for_series
    dynamics = unit_dynamics(experiment)
    if problem.is_treated:
        trend = replace(trend, is_treated=True)
        sized = fit_sizes(problem, dynamics.names, progress)
        if sized is None:
            return _without_model(problem, trend)
        problem, time_scale, notes = sized
    elif trend.direction <= 0:
        return _without_model(problem, trend)
    elif experiment.fit_speed:
        followed, notes = _choose_threshold(problem, progress)
        if followed is None:
            return _without_model(problem, trend)
        trend = _in_model_time(trend, followed)
        time_scale = trend.span / max(followed.model_days[-1], 10 * MIN_DAYS)
        problem = _on_steady_days(followed.problem, trend, followed.error)
        if not experiment.calibrated:
            # The sizes have given the speed. Outlines improve on it only as far as the model holds.
            min_step /= followed.error.weight

    first = replace(problem.scans[0], values=problem.scans[0].values.clip(0, problem.space.ones))
    calibrator = Calibrator(between_scans(problem, dynamics, time_scale), first, progress)
    *_, best = calibrator.steps(min_step)
    assert best.hessian is not None
    error = ModelError.of(problem, [best.fields[scan.day][PHI] for scan in best.problem.scans])
    if problem.is_treated:
        trend = less_treatment(trend, best, error.weight)
    psa_scale = _first_psa_scale(problem)
    solver, model_span = best.problem.solver, best.problem.days[-1]
    last = problem.latest.tumour(solver)
    notes += confounded(solver.parameters, dynamics.names, best.hessian)
    hessian = best.hessian
    if problem.is_treated and first.threshold:
        # A fit of seeds would bend the strength to make up for a tail that they lack.
        dynamics, hessian = Dynamics(), np.zeros((0, 0))
    start = SeriesStart(
        trend=trend.with_model_error(error.variance, error.weight),
        error=error,
        parameters=solver.parameters,
        time_scale=trend.span / model_span if experiment.fit_speed else 1.0,
        dynamics=_scaled_dynamics(problem, dynamics, hessian, psa_scale),
        psa_scale=psa_scale,
        scan_misfit=_misfit_per_scan(best),
        model_doubling=model_doubling_days(solver, last, progress, until_now=True),
        notes=notes + _weight_notes(error),
    )
    if problem.solver.schedule.acts_before(first.day):
        return start  # Under treatment a tumour's size does not bound its age.
    before_first_scan = start.steady_age(experiment.days) / start.time_scale - model_span
    picture = problem.space.picture(first.values)
    limit = age_limit(solver, picture, max(before_first_scan, MIN_DAYS), progress)
    if limit is None:
        return start
    return replace(start, age_limit=replace(limit, model_days=limit.model_days + model_span))


def _check_overlap(problem: Problem) -> None:
    regions = [problem.space.picture(scan.values) > 0.5 for scan in problem.scans]
    if not all(map(np.any, regions)):
        raise InputError(
            "A scan's density is nowhere above 0.5, so it has no size for the series' trend. Give "
            "a lower mask threshold, or use calibrate."
        )
    if not all(np.any(before & after) for before, after in pairwise(regions)):
        raise InputError(
            "Two scans in a row share no pixel, so they are not aligned or not of one tumour. "
            "Give the gland of each scan to align them on."
        )


def _without_model(problem: Problem, trend: Trend) -> SeriesStart:
    """Where the model cannot follow the sizes, it has no weight, and the trend is all there is."""
    error = ModelError.of(problem, grown=None)
    return SeriesStart(
        trend=trend.with_model_error(error.variance, error.weight),
        error=error,
        parameters=problem.solver.parameters,
        time_scale=math.inf,
    )


def _weight_notes(error: ModelError) -> tuple[str, ...]:
    if error.weight >= SERIES.min_weight_for_detail:
        return ()
    return (
        f"The model follows these scans only roughly, so it has a weight of {error.weight:.0%} in "
        "the past and the forecast. The rest is the nearest scan, moved to the size that the trend "
        "gives.",
    )


def _in_model_time(trend: Trend, followed: _Followed) -> Trend:
    """With radii that the model, at a steady speed, would pass along a straight line.

    Its fronts speed up and slow down by themselves, and that is no change of the tumour's speed.
    """
    days, first, last = np.array([0, *followed.model_days]), trend.radii[0], trend.radii[-1]
    if days[-1] <= 0 or np.any(np.diff(days) <= 0):
        return trend
    straightened = first + (last - first) * days / days[-1]
    return replace(trend, radii=trend.radii + followed.error.weight * (straightened - trend.radii))


def _on_steady_days(problem: Problem, trend: Trend, error: ModelError) -> Problem:
    """With each observation on the day that growth at the mean speed would reach it."""
    last = problem.latest.day
    days = np.array([each.day - last for each in problem.observations])
    steady = trend.with_model_error(error.variance, error.weight).steady_days(days)
    moved = [
        replace(each, day=last + day)
        for each, day in zip(problem.observations, steady.tolist(), strict=True)
    ]
    return replace(problem, observations=moved)


def unit_dynamics(experiment: Experiment) -> Dynamics:
    """What is fitted from scan to scan."""
    names = parameter_names(experiment.calibrated, experiment.parameters)
    if experiment.fit_speed:
        names = (SPEED, *names)
    units = tuple(1.0 for _ in names)
    return Dynamics(names, units, numerics=with_mesh_held(experiment).numerics)


def _choose_threshold(
    problem: Problem, progress: Progress
) -> tuple[_Followed | None, tuple[str, ...]]:
    """With the parameters given or, if those fail on the scans, the model's for a large lesion. Any
    note says which."""
    given, own = problem.solver.parameters, _follow(problem, progress)
    if own and own.error.weight >= SERIES.min_weight_for_detail:
        return own, ()
    lower = against_wall(given)
    if lower == given:
        return own, ()
    other = _follow(replace(problem, solver=replace(problem.solver, parameters=lower)), progress)
    if other is None:
        return own, ()
    if own and own.error.of_model < CALIBRATION.threshold_ratio * other.error.of_model:
        return own, ()
    return other, (f"{threshold_change(lower)}, which does not explain how these scans grow.",)


def _follow(problem: Problem, progress: Progress) -> _Followed | None:
    """None if the model never gets to the scans' sizes: the first is too small, or starves."""
    space, solver = problem.space, problem.solver
    first, *later = problem.scans
    fields = settled_fields(solver, first.tumour(solver).clip(0, space.ones), progress)
    day, days, grown = 0.0, [], []
    for scan in later:
        size = space.integral(scan.values)
        size_of = partial(_size_shown, scan, space)
        if size > size_of(fields[PHI]):
            days_left = most_days(solver.parameters) / 2 - day
            reached = grow_to(solver, fields, size, days_left, progress, size_of)
            if reached.size < size:
                return None
            day, fields = day + reached.day, reached.fields
        days.append(day)
        grown.append(fields[PHI])
    return _Followed(problem, days, ModelError.of(problem, grown))


def _size_shown(scan: Observation, space: Space, phi: np.ndarray) -> float:
    return space.integral(scan.shown(space, phi))


def _misfit_per_scan(grown: GrownScan) -> float:
    """Beyond the noise."""
    return max(grown.misfit - grown.problem.noise_misfit, 0) / len(grown.problem.scans)


def _psa_values(problem: Problem) -> list[ScaledPsa]:
    return [each for each in problem.observations if isinstance(each, ScaledPsa)]


def _first_psa_scale(problem: Problem) -> float:
    """The one under which the latest value is that of the last scan."""
    values = _psa_values(problem)
    if not values:
        return 1.0
    solver, latest = problem.solver, max(values, key=lambda each: each.day)
    space = solver.spaces[latest.field]
    of_last_scan = solver.initial_fields(problem.latest.tumour(solver))[latest.field]
    return space.integral(of_last_scan) / space.integral(latest.values)


def _scaled_dynamics(
    problem: Problem, dynamics: Dynamics, hessian: np.ndarray, psa_scale: float
) -> Dynamics:
    """With the scale of any PSA values, and in units that each move the outlines by about 1 µm."""
    names, curvatures = dynamics.names, hessian.diagonal().tolist()
    values = _psa_values(problem)
    if values:
        inner = problem.solver.spaces[values[0].field].inner
        terms = [each.weight * psa_scale**2 * inner(each.values, each.values) for each in values]
        names += (PSA_SCALE,)
        curvatures.append(sum(terms))
    # The misfit's second derivative in a move of the whole outline.
    width = problem.solver.edge_width
    of_outline = problem.latest.edge(problem.space, width) / (3 * width) + 1
    units = np.sqrt(of_outline / np.maximum(curvatures, 1e-30)).clip(max=CALIBRATION.max_unit)
    return Dynamics(names, tuple(units.tolist()), of_outline, dynamics.numerics)


def in_model_days(problem: Problem, start: SeriesStart, experiment: Experiment) -> Problem:
    """The whole problem, from one that counts in the patient's days.

    The model's error builds up after the first scan, so each later one says less of the origin.
    """
    first, last = problem.scans[0].day, problem.latest.day
    days = np.array([each.day - last for each in problem.observations])
    if start.grows:
        model_days_before = -start.trend.steady_days(days) / start.time_scale
        age = _model_age(start, experiment, model_days_before.max(), problem.solver.mesh)
        schedule = problem.solver.schedule.from_day(last - age * start.time_scale)
        schedule = schedule.sped_up(1 / start.time_scale)
    else:
        schedule = UNTREATED
        # The scans only keep their order.
        model_days_before, age = -days / experiment.days * MIN_DAYS, 2 * MIN_DAYS
    observations = []
    for each, before in zip(problem.observations, model_days_before.tolist(), strict=True):
        weight = each.weight
        if each.field == PHI and start.grows:
            weight *= start.error.weight_after((each.day - first) / (last - first))
        moved = replace(each, day=max(age - before, MIN_DAYS / 2), weight=weight)
        observations.append(moved.with_psa_scale(start.psa_scale))
    scan_weights = sum(each.weight for each in observations if each.field == PHI)
    share = (1 - start.error.weight) * scan_weights / experiment.weights.phi
    return replace(
        problem,
        solver=problem.solver.under(schedule),
        observations=observations,
        dynamics=start.dynamics,
        model_weight=start.error.weight,
        model_misfit=share * start.scan_misfit,
    )


def _model_age(
    start: SeriesStart, experiment: Experiment, least: float, mesh: Discretisation
) -> float:
    """The model goes back no further than it can: to its smallest seed, or to its limit of days."""
    age = min(start.steady_age(experiment.days) / start.time_scale, most_days(start.parameters))
    if start.age_limit:
        age = min(age, start.age_limit.model_days)
    age = max(age, least, MIN_DAYS)
    check_work(mesh, age)
    return age


def without_growth(start: SeriesStart, task: Task) -> Iterator[Proposal]:
    """The method for a series that the model does not grow. Only its first scan is proposed."""
    trend = start.trend
    found = f"From the first scan to the last the volume changes by {round(100 * trend.change)}%"
    instead = "The past and any forecast move the nearest scan's edge along the trend of the sizes."
    if trend.is_treated:
        reason = "unexplained"
        strengths = " or ".join(each.strength for each in start.parameters.therapies)
        message = (
            f"{found}, which the model does not give under this treatment at any speed. Check the "
            f"doses' days, or calibrate their strength: {strengths}."
        )
    elif trend.direction < 0:
        reason = "shrinking"
        message = (
            f"The series shrinks. {found}. Untreated, the model only grows, so it has no doubling "
            "time. If the tumour was treated, give the doses."
        )
    elif trend.direction == 0:
        reason = "no_growth"
        message = (
            f"The series does not change beyond its noise. {found}, and growth of less than "
            f"{trend.least_change:.0%} would not show. So it has no doubling time."
        )
    else:
        reason = "unexplained"
        message = (
            f"{found}, but in the model the first is too small or too starved to grow so far. So "
            "it has no doubling time."
        )
    first = task.problem.unknowns(task.problem.scans[0].tumour(task.problem.solver))
    yield Proposal(task.evaluate(first), "scans", ending=Ending(reason, f"{message} {instead}"))
