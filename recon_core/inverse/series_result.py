"""What the result says of a series: the fit to each scan, its past and its forecast.

On any day the tumour is a mixture of two outlines: the model's, and the nearest scan with its edge
moved to the size that the trend gives. The model's share is `ModelError.weight`.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError, SolverError
from recon_core.inverse import metrics
from recon_core.inverse.depth import at_size, depth_of, picture_of, probability_of
from recon_core.inverse.dynamics import PSA_SCALE, parameter_names
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.forecast import Band, Forecaster, Grown, doses_planned, grown_on
from recon_core.inverse.iterate import Estimate, Iterate, ScanFit, SeriesFit
from recon_core.inverse.observations import PHI
from recon_core.inverse.outlines.resolution import uniform_resolution
from recon_core.inverse.past import whole_years
from recon_core.inverse.series import SeriesStart
from recon_core.inverse.trend import DEVIATIONS, radius_of, size_of
from recon_core.inverse.tuning import SERIES, TREATMENT
from recon_core.model import Domain, frozen
from recon_core.model.pictures import resized
from recon_core.model.therapies import Doses
from recon_core.solver.numerics import MIN_DAYS
from recon_core.solver.speed import with_front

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


def forecast_days(days: float) -> np.ndarray:
    return np.linspace(0, days, _CURVE_POINTS)


def _nothing(days: np.ndarray) -> Grown:
    return Grown(np.zeros(len(days)), {}, np.full(len(days), np.nan))


class Course:
    """The tumour from its origin to the end of the forecast. Days count from the last scan."""

    def __init__(
        self,
        at: Evaluation,
        start: SeriesStart,
        domain: Domain,
        experiment: Experiment,
        with_psa: bool = False,
    ) -> None:
        self._at, self._start, self._domain = at, start, domain
        self._shape = domain.shape(experiment.pixels)
        self._width = at.problem.solver.edge_width
        self.years = [-days for days in whole_years(experiment.days)]
        curve = np.linspace(-experiment.days, 0, _CURVE_POINTS)
        past = np.union1d(curve, self.years)
        future = forecast_days(experiment.forecast_days) if experiment.forecast_days else past[:0]
        self.days = np.concatenate([past, future])
        self.on_curve = np.isin(self.days, curve) | (self.days > 0)
        """The days that are evenly spaced, and not there only for one of the `years`."""
        self._ahead = slice(len(past), None)
        self.forecaster: Forecaster | None = None
        if start.grows and future.size:
            weight = start.error.weight
            self.forecaster = Forecaster(at, domain, experiment, future, weight, with_psa)

        # A trend holds any treatment so far. One that has yet to begin is added to it below.
        planned = doses_planned(experiment)
        self._in_trend = planned if at.problem.is_treated else ()
        parts = self._grow_past(past), self._grow_future(future)
        self._pictures = parts[0].pictures | parts[1].pictures
        # A size of 0 says that the model has lost the tumour, unless a treatment has removed it.
        has_model = [(g.radii > 0) | (at.problem.is_treated and bool(g.pictures)) for g in parts]
        self._weights = np.where(np.concatenate(has_model), start.error.weight, 0.0)
        self._predicted = start.trend.predict(self.days)
        estimate, by_model = self._predicted.estimate, np.concatenate([g.radii for g in parts])
        self._room = domain.size * domain.inside(at.problem.last_picture).mean()
        self.sizes = self.as_sizes(estimate + self._weights * (by_model - estimate))
        self.low, self.high = start.trend.band(self.days, self.sizes)
        ahead = np.array([self.sizes, self.low, self.high])[:, self._ahead]
        self._by_trend = Band(*radius_of(ahead, domain.dimensions))
        self._of_treatment = np.zeros(len(self.days))
        if experiment.treatment and self.forecaster and parts[1].pictures:
            self._treat(self.forecaster, planned)

    def as_sizes(self, radii: np.ndarray) -> np.ndarray:
        return np.minimum(size_of(radii, self._domain.dimensions), self._room)

    def forecast_under(self, further: Doses) -> Band:
        """With these doses in place of those that are planned."""
        assert self.forecaster is not None
        doubt = (1 - self._start.error.weight) * SERIES.speed_error
        speed_error = math.hypot(TREATMENT.fitted_speed_error, doubt)
        of_trend = self.forecaster.grow(self._in_trend).radii
        return self.forecaster.under(further, self._by_trend, of_trend, speed_error)

    def _treat(self, forecaster: Forecaster, planned: Doses) -> None:
        band, ahead = self.forecast_under(planned), self._ahead
        self.sizes[ahead], self.low[ahead], self.high[ahead] = map(self.as_sizes, band)
        widening = (band.high - band.low) ** 2 - (self._by_trend.high - self._by_trend.low) ** 2
        self._of_treatment[ahead] = np.sqrt(widening.clip(0)) / (2 * DEVIATIONS)
        self._pictures |= forecaster.grow(planned).pictures

    def _grow_past(self, days: np.ndarray) -> Grown:
        if not self._start.grows:
            return _nothing(days)
        at, age = self._at, self._at.problem.days[-1]
        times = age + self._start.trend.steady_days(days) / self._domain.time_scale
        drawn = [days[0], *self.years]
        return grown_on(days, times.clip(0, age), drawn, at, at.problem.solver, at.initial)

    def _grow_future(self, days: np.ndarray) -> Grown:
        # Beyond the model's limits, the trend goes on alone.
        with suppress(InputError, SolverError):
            if self.forecaster:
                return self.forecaster.grow(self._in_trend, self._start.trend.steady_days(days))
        return _nothing(days)

    def depth(self, day: float) -> np.ndarray:
        """The outline on the first day, the last, or one of the `years`."""
        problem, index = self._at.problem, self._index(day)
        nearest = problem.scans[int(np.abs(self._start.trend.days - day).argmin())]
        depth = _mixed_depth(
            self._domain,
            problem.space.picture(nearest.values),
            self._pictures.get(day),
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
        of_size = np.hypot(self._predicted.deviation, self._of_treatment) / trend.to_radius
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
    course = Course(at, start, domain, experiment)
    first, last = -experiment.days, experiment.forecast_days
    series = _fit_to_scans(at, start, domain, experiment)
    to_mm = domain.size_mm / domain.size
    low, high = to_mm * course.low, to_mm * course.high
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
    if start.grows and domain.doubling_days and experiment.fit_speed and not problem.is_treated:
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
