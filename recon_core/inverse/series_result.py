"""What the result says of a series: the fit to each scan, the size over time, and a forecast."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recon_core.inverse import metrics
from recon_core.inverse.dynamics import PSA_SCALE, parameter_names
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.iterate import ScanFit, SeriesFit
from recon_core.inverse.observations import PHI
from recon_core.inverse.series import SeriesStart
from recon_core.model import Domain, frozen, interface_width
from recon_core.solver.layout import Fields

_CURVE_POINTS = 41


class _Course(NamedTuple):
    """Growth over some of the patient's days."""

    days: np.ndarray
    sizes: list[float]
    final_phi: np.ndarray


def series_fit(
    at: Evaluation, start: SeriesStart, domain: Domain, experiment: Experiment
) -> SeriesFit:
    """`domain` has the speed that was found."""
    problem, space, parameters = at.problem, at.problem.space, at.problem.solver.parameters
    fitted = [at.trajectory.fields[scan.day][PHI] for scan in problem.scans]
    scans = []
    for scan, phi, day in zip(problem.scans, fitted, start.trend.days.tolist(), strict=True):
        measured, grown = space.picture(scan.values), space.picture(phi)
        scans.append(
            ScanFit(
                days_before=abs(day),
                measurement=frozen(space.picture(scan.values, experiment.pixels)),
                area=domain.measure(measured),
                fitted_area=domain.measure(grown),
                dice=metrics.dice(measured, grown),
            )
        )
    found = SeriesFit(tuple(scans), parameters, values={}, psa_scale=_psa_scale(at, start))
    if not start.grows:
        return found

    trend = start.trend.with_model(problem.scans, fitted, space, interface_width(parameters))
    interval = None
    if domain.doubling_days and experiment.fit_speed:
        interval = trend.interval(domain.doubling_days)
    days, sizes, forecast = _sizes_over_time(at, domain, experiment)
    to_model = domain.size / domain.size_mm
    low, high = trend.band(days, to_model * sizes) / to_model
    return replace(
        found,
        values={name: getattr(parameters, name) for name in parameter_names(experiment.calibrated)},
        doubling_interval=interval,
        days=days,
        area=sizes,
        low=low,
        high=high,
        forecast=forecast,
    )


def _psa_scale(at: Evaluation, start: SeriesStart) -> float | None:
    logarithms = at.problem.dynamics.logarithms(at.problem.extras)
    if PSA_SCALE not in logarithms:
        return None
    return start.psa_scale * math.exp(logarithms[PSA_SCALE])


def _sizes_over_time(
    at: Evaluation, domain: Domain, experiment: Experiment
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
    """Days from the last scan, the size on each, and the picture of any forecast."""
    past = _grow(at, at.initial, experiment.days, domain)
    past_days = past.days - experiment.days
    if not experiment.forecast_days:
        return past_days, np.array(past.sizes), None
    # The forecast grows the last scan itself, which holds all that the model has missed of it.
    space, latest = at.problem.space, at.problem.latest
    _, *other_fields = at.trajectory.fields[latest.day]
    now = (latest.values.clip(0, space.ones), *other_fields)
    future = _grow(at, now, experiment.forecast_days, domain)
    forecast = frozen(space.picture(future.final_phi, experiment.pixels).clip(0, 1))
    return np.concatenate([past_days, future.days]), np.array(past.sizes + future.sizes), forecast


def _grow(at: Evaluation, initial: Fields, days: float, domain: Domain) -> _Course:
    solver, scale = at.problem.solver, domain.time_scale
    times = np.linspace(0, days, _CURVE_POINTS)
    sizes = []
    for fields in solver.at_times(initial, days / scale, times / scale, at.progress):
        sizes.append(domain.measure(at.problem.space.picture(fields[PHI])))
    return _Course(times, sizes, final_phi=fields[PHI])
