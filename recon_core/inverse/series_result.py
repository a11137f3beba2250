"""What the result says of a series: the fit to each scan, its past and its forecast.

On any day the tumour is a mixture of two outlines: the model's, and the nearest scan with its edge
moved to the size that the trend gives. The model's share is `ModelError.weight`.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError, SolverError
from recon_core.inverse import metrics
from recon_core.inverse.depth import at_size, depth_of, picture_of, probability_of
from recon_core.inverse.dynamics import PSA_SCALE, parameter_names
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.iterate import Estimate, Iterate, ScanFit, SeriesFit
from recon_core.inverse.observations import PHI
from recon_core.inverse.outlines.resolution import uniform_resolution
from recon_core.inverse.past import whole_years
from recon_core.inverse.series import SeriesStart
from recon_core.inverse.trend import DEVIATIONS, radius_of, size_of
from recon_core.inverse.tuning import SERIES
from recon_core.model import Domain, frozen
from recon_core.model.pictures import resized
from recon_core.solver.layout import Fields
from recon_core.solver.numerics import MIN_DAYS
from recon_core.solver.speed import model_days, with_front

_CURVE_POINTS = 41


def _mixed_depth(
    domain: Domain, scan: np.ndarray, grown: np.ndarray | None, weight: float, size: float
) -> np.ndarray:
    """Between the pictures of the nearest scan and of the model, at `size` in µm² or µm³."""
    own_radius, radius = radius_of(
        np.array([domain.size * np.mean(scan > 0.5), size]), domain.dimensions
    )
    # The further an edge has moved, the less of its detail can be vouched for.
    moved = min(abs(radius - own_radius), SERIES.max_smoothing * own_radius)
    depth = ndimage.gaussian_filter(
        depth_of(domain, scan), moved / domain.pixel(scan), mode="nearest"
    )
    if grown is not None and grown.max() > 0.5:
        depth += weight * (depth_of(domain, grown) - depth)
    return at_size(domain, depth, size)


class _Grown(NamedTuple):
    """The model's tumour on some days."""

    sizes: np.ndarray
    """In µm² or µm³, and 0 where the model gives none."""
    pictures: dict[float, np.ndarray]
    """Only on the days that are to be drawn."""


class _Course:
    """The tumour from its origin to the end of the forecast. Days count from the last scan."""

    def __init__(
        self, at: Evaluation, start: SeriesStart, domain: Domain, experiment: Experiment
    ) -> None:
        self._at, self._start, self._domain = at, start, domain
        self._shape = domain.shape(experiment.pixels)
        self._width = at.problem.solver.edge_width
        self.years = [-days for days in whole_years(experiment.days)]
        curve = np.linspace(-experiment.days, 0, _CURVE_POINTS)
        past = np.union1d(curve, self.years)
        self.days, self._grown = past, self._grow_past(past)
        if experiment.forecast_days:
            future = np.linspace(0, experiment.forecast_days, _CURVE_POINTS)
            ahead = self._grow_future(future)
            self.days = np.concatenate([past, future])
            self._grown = _Grown(
                np.concatenate([self._grown.sizes, ahead.sizes]),
                self._grown.pictures | ahead.pictures,
            )
        self.on_curve = np.isin(self.days, curve) | (self.days > 0)
        """The days that are evenly spaced, and not there only for one of the `years`."""
        self._weights = np.where(self._grown.sizes > 0, start.error.weight, 0.0)
        self._predicted = start.trend.predict(self.days)
        by_model = radius_of(self._grown.sizes, domain.dimensions)
        radii = self._predicted.estimate + self._weights * (by_model - self._predicted.estimate)
        room = domain.size * domain.inside(at.problem.last_picture).mean()
        self.sizes = np.minimum(size_of(radii, domain.dimensions), room)

    def _grow_past(self, days: np.ndarray) -> _Grown:
        if not self._start.grows:
            return _Grown(np.zeros(len(days)), {})
        age = self._at.problem.days[-1]
        times = age + self._start.trend.steady_days(days) / self._domain.time_scale
        return self._grow(self._at.initial, times.clip(0, age), days, [days[0], *self.years])

    def _grow_future(self, days: np.ndarray) -> _Grown:
        """It grows the last scan itself, which holds all that the model has missed of it."""
        problem, nothing = self._at.problem, _Grown(np.zeros(len(days)), {})
        if not self._start.grows:
            return nothing
        solver = problem.solver
        # Beyond the model's limits, the trend goes on alone.
        with suppress(InputError, SolverError):
            steady, scale = self._start.trend.steady_days(days), self._domain.time_scale
            model_days(max(steady[-1], MIN_DAYS * scale), scale, solver.parameters, solver.mesh)
            _, *other_fields = self._at.trajectory.fields[problem.latest.day]
            now = (problem.latest.tumour(solver).clip(0, problem.space.ones), *other_fields)
            return self._grow(now, steady / scale, days, [days[-1]])
        return nothing

    def _grow(
        self, initial: Fields, times: np.ndarray, days: np.ndarray, drawn: list[float]
    ) -> _Grown:
        problem, domain = self._at.problem, self._domain
        times = np.maximum.accumulate(times)
        states = problem.solver.at_times(
            initial, max(times[-1], MIN_DAYS), times, self._at.progress
        )
        sizes, pictures = [], {}
        for day, fields in zip(days.tolist(), states, strict=True):
            picture = problem.space.picture(problem.latest.shown(problem.space, fields[PHI]))
            sizes.append(domain.measure(picture) * domain.size / domain.size_mm)
            if day in drawn:
                pictures[day] = picture
        return _Grown(np.array(sizes), pictures)

    def depth(self, day: float) -> np.ndarray:
        """The outline on the first day, the last, or one of the `years`."""
        problem, index = self._at.problem, self._index(day)
        nearest = problem.scans[int(np.abs(self._start.trend.days - day).argmin())]
        depth = _mixed_depth(
            self._domain,
            problem.space.picture(nearest.values),
            self._grown.pictures.get(day),
            self._weights[index],
            self.sizes[index],
        )
        return resized(depth, self._shape)

    def picture(self, depth: np.ndarray) -> np.ndarray:
        """Like the last scan's: a density with the model's front, or else a soft outline."""
        problem, domain = self._at.problem, self._domain
        if problem.latest.is_density:
            return frozen(domain.inside(depth) * with_front(problem.solver.parameters, -depth))
        return picture_of(domain, depth, self._width)

    def size_mm(self, day: float) -> float:
        return float(self.sizes[self._index(day)]) * self._domain.size_mm / self._domain.size

    def deviations(self, of_origin: float) -> np.ndarray:
        """Those of the outline's place on each day, in µm.

        They come from the size, from the shape, and before the first scan from the fit, whose own
        deviation at the origin is `of_origin`.
        """
        trend, error = self._start.trend, self._start.error
        of_size = self._predicted.deviation / trend.to_radius
        away = np.abs(trend.days - self.days[:, None]).min(axis=1)
        of_shape = error.of_scans + SERIES.shape_error**2 * error.variance * away / trend.span
        is_unseen = self.days < trend.days[0] + MIN_DAYS
        of_fit = np.where(is_unseen, of_origin * away / max(away[0], MIN_DAYS), 0)
        return np.sqrt(of_size**2 + of_shape + of_fit**2)

    def _index(self, day: float) -> int:
        return int(np.abs(self.days - day).argmin())


def with_series(
    result: Iterate, at: Evaluation, start: SeriesStart, domain: Domain, experiment: Experiment
) -> Iterate:
    """The fit's last iterate, with the model's error allowed for. `domain` has the speed found.

    `result` has the fit's own resolution, if the model's weight makes that matter.
    """
    course = _Course(at, start, domain, experiment)
    first, last = -experiment.days, experiment.forecast_days
    series = _fit_to_scans(at, start, domain, experiment)
    to_mm = domain.size_mm / domain.size
    low, high = to_mm * start.trend.band(course.days, course.sizes)
    deviations = course.deviations(_deviation_of_fit(result))
    series = replace(
        series,
        days=course.days[course.on_curve],
        area=to_mm * course.sizes[course.on_curve],
        low=low[course.on_curve],
        high=high[course.on_curve],
        deviation=deviations[course.on_curve],
    )
    if experiment.forecast_days:
        ahead = course.depth(last)
        probability = probability_of(domain, ahead, deviations[-1])
        series = replace(series, forecast=course.picture(ahead), forecast_probability=probability)

    origin = course.depth(first)
    if np.isfinite(deviations[0]):
        series = replace(series, origin_probability=probability_of(domain, origin, deviations[0]))
        found = uniform_resolution(domain, origin, DEVIATIONS * deviations[0])
        result = replace(result, resolution=found, no_resolution="")
    # The past of masks is drawn as masks are, if their threshold is not that of a size.
    if start.error.weight < 1 or experiment.mask_threshold not in (None, 0.5):
        area = {"area_0": course.size_mm(first)}
        result = replace(
            result, phi_0=course.picture(origin), metrics={**result.metrics, **area}, seeds=()
        )
    years = [
        Estimate(
            -day,
            domain.doubling_days or 0.0,
            course.picture(course.depth(day)),
            course.size_mm(day),
        )
        for day in course.years
    ]
    return replace(result, series=series, earlier_years=tuple(years))


def _deviation_of_fit(result: Iterate) -> float:
    """NaN if it is not known, and 0 if it was not sought since the model has little weight."""
    if result.resolution is None:
        return math.nan if result.no_resolution else 0.0
    return math.sqrt(np.mean(result.resolution.distances**2)) / DEVIATIONS


def _fit_to_scans(
    at: Evaluation, start: SeriesStart, domain: Domain, experiment: Experiment
) -> SeriesFit:
    problem, space, parameters = at.problem, at.problem.space, at.problem.solver.parameters
    scans = []
    for scan, day in zip(problem.scans, start.trend.days.tolist(), strict=True):
        measured = space.picture(scan.values)
        grown = space.picture(scan.shown(space, at.trajectory.fields[scan.day][PHI]))
        scans.append(
            ScanFit(
                days_before=abs(day),
                measurement=frozen(space.picture(scan.values, experiment.pixels)),
                area=domain.measure(measured),
                fitted_area=domain.measure(grown),
                dice=metrics.dice(measured, grown),
            )
        )
    calibrated = parameter_names(experiment.calibrated, parameters) if start.grows else ()
    interval = None
    if start.grows and domain.doubling_days and experiment.fit_speed:
        interval = start.trend.interval(domain.doubling_days)
    return SeriesFit(
        scans=tuple(scans),
        parameters=parameters,
        values={name: getattr(parameters, name) for name in calibrated},
        psa_scale=_psa_scale(at, start),
        doubling_interval=interval,
        model_weight=start.error.weight,
        speed_change=start.trend.speed_change if start.grows else 1.0,
    )


def _psa_scale(at: Evaluation, start: SeriesStart) -> float | None:
    logarithms = at.problem.dynamics.logarithms(at.problem.extras)
    if PSA_SCALE not in logarithms:
        return None
    return start.psa_scale * math.exp(logarithms[PSA_SCALE])
