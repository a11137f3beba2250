"""Where the fit to a series of scans starts: from growing its first scan through the others."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from recon_core.errors import InputError
from recon_core.inverse.calibrating import Calibrator, GrownScan, confounded
from recon_core.inverse.dynamics import PSA_SCALE, SPEED, Dynamics, parameter_names
from recon_core.inverse.edges import free_edge
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.measurements import with_mesh_held
from recon_core.inverse.method import Ending, Proposal, Task
from recon_core.inverse.observations import P, ScaledPsa
from recon_core.inverse.past import AgeLimit, age_limit
from recon_core.inverse.problem import Problem
from recon_core.inverse.trend import Trend
from recon_core.inverse.tuning import CALIBRATION
from recon_core.model import PRESETS, Parameters, interface_width
from recon_core.progress import Progress, labelled
from recon_core.solver.numerics import MAX_DAYS, MIN_DAYS
from recon_core.solver.speed import grow_to, model_days, model_doubling_days

_FOLLOWS_ROUGHLY = (
    "The model follows these scans only roughly. So the fit goes by their sizes and keeps the "
    "origin smooth, and the band is the wider for it."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class SeriesStart:
    """What growing the first scan through the others has shown."""

    trend: Trend
    parameters: Parameters
    time_scale: float
    """The patient's days for one of the model's. Infinite if the series does not grow."""
    dynamics: Dynamics = field(default_factory=Dynamics)
    psa_scale: float = 1.0
    model_misfit: float = 0.0
    """What the model leaves unexplained, even when it starts from a scan."""
    model_doubling: float | None = None
    age_limit: AgeLimit | None = None
    """Counted from the last scan."""
    notes: tuple[str, ...] = ()

    @property
    def grows(self) -> bool:
        return self.time_scale < math.inf


def start_series(problem: Problem, experiment: Experiment, progress: Progress) -> SeriesStart:
    """`problem` counts in the patient's days."""
    trend = Trend.of(problem.scans, problem.space, interface_width(experiment.parameters))
    first_picture = problem.space.picture(problem.scans[0].values)
    last_picture = problem.space.picture(problem.latest.values)
    if not np.any((first_picture > 0.5) & (last_picture > 0.5)):
        raise InputError(
            "The first scan and the last share no pixel, so they are not aligned or not of one "
            "tumour. Give the gland of each scan to align them on."
        )
    if trend.direction <= 0:
        return SeriesStart(trend=trend, parameters=experiment.parameters, time_scale=math.inf)

    progress = labelled(progress, "From scan to scan")
    dynamics = unit_dynamics(experiment)
    calibrator, notes = _choose_threshold(problem, dynamics, progress)
    *_, best = calibrator.steps(CALIBRATION.min_step_for_series)
    assert best.hessian is not None
    if not best.explains:
        notes += (_FOLLOWS_ROUGHLY,)
    notes += confounded(dynamics.names, best.hessian)

    solver, model_span = best.problem.solver, best.problem.days[-1]
    time_scale = -float(trend.days[0]) / model_span
    before_first_scan = max(experiment.days / time_scale - model_span, MIN_DAYS)
    limit = age_limit(solver, first_picture, before_first_scan, progress)
    if limit:
        limit = replace(limit, model_days=limit.model_days + model_span)
    psa_scale = _first_psa_scale(problem)
    return SeriesStart(
        trend=trend,
        parameters=solver.parameters,
        time_scale=time_scale if experiment.fit_speed else 1.0,
        dynamics=_scaled_dynamics(problem, dynamics, best.hessian, psa_scale),
        psa_scale=psa_scale,
        model_misfit=_misfit_per_scan(best) * len(problem.scans),
        model_doubling=model_doubling_days(solver, problem.latest.values, progress, until_now=True),
        age_limit=limit,
        notes=notes,
    )


def between_scans(problem: Problem, dynamics: Dynamics, time_scale: float = 1.0) -> Problem:
    """The later scans, with days counted in the model from the first."""
    first, *later = problem.scans
    shifted = [replace(each, day=(each.day - first.day) / time_scale) for each in later]
    return Problem(problem.solver, shifted, dynamics=dynamics)


def unit_dynamics(experiment: Experiment) -> Dynamics:
    """What is fitted from scan to scan."""
    names = parameter_names(experiment.calibrated)
    if experiment.fit_speed:
        names = (SPEED, *names)
    units = tuple(1.0 for _ in names)
    return Dynamics(names, units, numerics=with_mesh_held(experiment).numerics)


def _choose_threshold(
    problem: Problem, dynamics: Dynamics, progress: Progress
) -> tuple[Calibrator, tuple[str, ...]]:
    """With the parameters given or, if the paper's σ_l fails on the scans, a lower one. Any note
    says which."""
    given = problem.solver.parameters
    own = _from_first_scan(problem, dynamics, progress)
    if own and own.best.explains:
        return own, ()
    if SPEED in dynamics.names and given.sigma_l == Parameters().sigma_l:
        lower = given.updated(PRESETS["gland"])
        with_lower = replace(problem, solver=replace(problem.solver, parameters=lower))
        other = _from_first_scan(with_lower, dynamics, progress)
        ratio = CALIBRATION.threshold_ratio
        if other and (own is None or own.best.misfit >= ratio * other.best.misfit):
            note = (
                f"The paper's nutrient threshold σ_l of {given.sigma_l:g} does not explain how "
                f"these scans grow, so the fit starts from {lower.sigma_l:g}."
            )
            return other, (note,)
    if own is None:
        raise InputError(
            "The scans grow, but with these parameters the first does not grow to the size of the "
            "last: it is too small or too starved. Change the parameters, or raise the side."
        )
    return own, ()


def _from_first_scan(problem: Problem, dynamics: Dynamics, progress: Progress) -> Calibrator | None:
    """At the speed that gives the last scan's size. None if the model never gets there."""
    space, first, last = problem.space, problem.scans[0], problem.latest
    phi = first.values.clip(0, space.ones)
    time_scale = 1.0
    if SPEED in dynamics.names:
        size = max(space.integral(last.values), 1.001 * space.integral(phi))
        days, reached = grow_to(problem.solver, phi, size, MAX_DAYS / 2, progress)
        if reached < size:
            return None
        time_scale = (last.day - first.day) / max(days, 10 * MIN_DAYS)
    return Calibrator(between_scans(problem, dynamics, time_scale), phi, progress)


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
    space = problem.solver.spaces[P]
    of_last_scan = problem.solver.initial_fields(problem.latest.values)[P]
    latest = max(values, key=lambda each: each.day)
    return space.integral(of_last_scan) / space.integral(latest.values)


def _scaled_dynamics(
    problem: Problem, dynamics: Dynamics, hessian: np.ndarray, psa_scale: float
) -> Dynamics:
    """With the scale of any PSA values, and in units that each move the outlines by about 1 µm."""
    names, curvatures = dynamics.names, hessian.diagonal().tolist()
    values = _psa_values(problem)
    if values:
        inner = problem.solver.spaces[P].inner
        terms = [each.weight * psa_scale**2 * inner(each.values, each.values) for each in values]
        names += (PSA_SCALE,)
        curvatures.append(sum(terms))
    # The misfit's second derivative in a move of the whole outline.
    width = interface_width(problem.solver.parameters)
    of_outline = free_edge(problem.space, problem.latest.values, width) / (3 * width) + 1
    units = np.sqrt(of_outline / np.maximum(curvatures, 1e-30)).clip(max=CALIBRATION.max_unit)
    return Dynamics(names, tuple(units.tolist()), of_outline, dynamics.numerics)


def in_model_days(problem: Problem, start: SeriesStart, experiment: Experiment) -> Problem:
    """The whole problem, from one that counts in the patient's days."""
    age = MIN_DAYS
    if start.grows:
        age = model_days(experiment.days, start.time_scale, problem.solver.mesh)
        if experiment.forecast_days:
            # This refuses a forecast beyond the model's limits before the fit, not after it.
            model_days(experiment.forecast_days, start.time_scale, problem.solver.mesh)
    observations = []
    for each in problem.observations:
        day = max(each.day / experiment.days * age, MIN_DAYS / 2)
        observations.append(replace(each.with_psa_scale(start.psa_scale), day=day))
    return replace(
        problem, observations=observations, dynamics=start.dynamics, model_misfit=start.model_misfit
    )


def without_growth(trend: Trend, task: Task) -> Iterator[Proposal]:
    """The method for a series that does not grow: its origin is its first scan."""
    found = f"From the first scan to the last the volume changes by {round(100 * trend.change)}%"
    if trend.direction < 0:
        ending = Ending(
            "shrinking",
            f"The series shrinks. {found}. The model only grows, so it gives no doubling time, "
            "past or forecast: what is shown is the first scan.",
        )
    else:
        ending = Ending(
            "no_growth",
            f"The series does not change beyond its noise. {found}, and growth of less than "
            f"{trend.least_change:.0%} would not show. So it has no doubling time, and the first "
            "scan is all that is known of its past.",
        )
    first = task.problem.unknowns(task.problem.scans[0].values)
    yield Proposal(task.evaluate(first), "scans", ending=ending)
