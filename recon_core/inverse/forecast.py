"""Grow the last scan on, under any further doses. Days count from that scan.

What a treatment changes is the model's doing alone. Its band comes from growing the tumour again
with every kind of treatment stronger, and weaker, by as much as its strength is uncertain.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from recon_core.inverse.dynamics import parameter_names, varied
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.experiment import Experiment, doses_given
from recon_core.inverse.observations import PHI
from recon_core.inverse.problem import Problem
from recon_core.inverse.trend import DEVIATIONS, radius_of, size_of
from recon_core.inverse.tuning import TREATMENT
from recon_core.model import Domain
from recon_core.model.therapies import Doses, in_order, shifted
from recon_core.progress import Progress
from recon_core.solver.cores import side_by_side
from recon_core.solver.growth import serum_psa
from recon_core.solver.layout import Fields
from recon_core.solver.numerics import MIN_DAYS, check_work, most_days
from recon_core.solver.schedule import schedule_of
from recon_core.solver.solver import Solver
from recon_core.solver.speed import model_days

_KEPT_SOLVES = 24
_CURVE_POINTS = 61


class Band(NamedTuple):
    """Radii of the equal disc, or ball, in µm: on each day, and at the ends of its 90% band."""

    radii: np.ndarray
    low: np.ndarray
    high: np.ndarray


class Grown(NamedTuple):
    """The model's tumour on some days."""

    radii: np.ndarray
    pictures: dict[float, np.ndarray]
    """Only on the days that are to be drawn."""
    psa: np.ndarray
    """NaN unless the solver has that field."""


def grown_on(
    days: np.ndarray,
    times: np.ndarray,
    drawn: list[float],
    at: Evaluation,
    solver: Solver,
    initial: Fields,
) -> Grown:
    """As the last scan of `at` would show it. `times` are the model's days for the patient's."""
    space, domain = at.problem.space, at.problem.domain
    times = np.maximum.accumulate(times)
    states = solver.at_times(initial, max(times[-1], MIN_DAYS), times, at.progress)
    sizes, pictures, psa = [], {}, []
    for day, fields in zip(days.tolist(), states, strict=True):
        picture = space.picture(at.problem.latest.shown(space, fields[PHI]))
        sizes.append(domain.measure(picture) * domain.size / domain.size_mm)
        psa.append(serum_psa(solver, fields) if solver.with_all_fields else np.nan)
        if day in drawn:
            pictures[day] = picture
    return Grown(radius_of(np.array(sizes), domain.dimensions), pictures, np.array(psa))


def sizes_under(
    problem: Problem, domain: Domain, phi: np.ndarray, doses: Doses, days: float, progress: Progress
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Days from 0, and in the patient's units the sizes of this φ with the doses and without."""
    at = Evaluation(problem, problem.unknowns(phi), progress)
    end = min(days / domain.time_scale, most_days(problem.solver.parameters))
    check_work(problem.solver.mesh, end)
    times = np.linspace(0, end, _CURVE_POINTS)
    to_mm = domain.size_factor * domain.size_mm / domain.size

    def sizes(given: Doses) -> np.ndarray:
        solver = problem.solver.under(schedule_of(given, time_scale=domain.time_scale))
        radii = grown_on(times, times, [], at, solver, solver.initial_fields(at.phi_0)).radii
        return to_mm * size_of(radii, domain.dimensions)

    treated, untreated = side_by_side(sizes, [doses, ()])
    return times * domain.time_scale, treated, untreated


def doses_planned(experiment: Experiment) -> Doses:
    """Those from the last scan on, counted from it."""
    later = experiment.treatment[len(doses_given(experiment)) :]
    return tuple(replace(each, day=max(each.day - experiment.days, 0.0)) for each in later)


def strength_factors(experiment: Experiment, model_weight: float) -> dict[str, float]:
    """For each kind of treatment, how many times as high or as low its strength may be."""
    model = experiment.parameters
    fitted = parameter_names(experiment.calibrated, model)
    if_fitted = TREATMENT.given_strength + model_weight * (
        TREATMENT.fitted_strength - TREATMENT.given_strength
    )
    return {
        each.kind: if_fitted if each.strength in fitted else TREATMENT.given_strength
        for each in model.therapies
    }


class Forecaster:
    """From a fit's result `at`, at the speed of `domain`."""

    def __init__(
        self,
        at: Evaluation,
        domain: Domain,
        experiment: Experiment,
        days: np.ndarray,
        model_weight: float = 1.0,
        with_psa: bool = False,
    ) -> None:
        self.days, self._at, self._time_scale = days, at, domain.time_scale
        self._given = shifted(doses_given(experiment), -experiment.days)
        self._factors = strength_factors(experiment, model_weight)
        self._at_strength = lru_cache(_KEPT_SOLVES)(self._solve)
        problem, solver = at.problem, at.problem.solver
        if solver.with_all_fields or not (with_psa or doses_planned(experiment)):
            fitted, *others = at.trajectory.fields[problem.latest.day]
        else:
            solver = replace(solver, with_all_fields=True)
            initial = solver.initial_fields(at.phi_0)
            fitted, *others = solver.grow(initial, problem.latest.day, at.progress)
        self._solver = solver
        # The scan holds all that the model has missed. But a mask does not show how far a treatment
        # has thinned the density inside it.
        is_thinned = problem.is_treated and problem.latest.threshold is not None
        tumour = fitted if is_thinned else problem.latest.tumour(solver)
        self._now = (tumour.clip(0, problem.space.ones), *others)

    def grow(self, further: Doses, steady_days: np.ndarray | None = None) -> Grown:
        """`steady_days` are for a tumour whose speed changes: see `Trend`."""
        if steady_days is not None and not np.array_equal(steady_days, self.days):
            return self._solve(further, 0, steady_days)
        return self._at_strength(further, 0)

    def under(self, further: Doses, base: Band, of_base: np.ndarray, speed_error: float) -> Band:
        """`base`, moved by as much as these doses move the model's radii away from `of_base`.

        `speed_error` is the deviation of that move, as a share.
        """
        own = self._at_strength(further, 0).radii
        others = [own]
        if self._given or further:
            others += [self._at_strength(further, sign).radii for sign in (1, -1)]
        radii = (base.radii + own - of_base).clip(0)
        of_speed = DEVIATIONS * speed_error * (own - of_base)
        below = [base.radii - base.low, own - np.min(others, axis=0), of_speed]
        above = [base.high - base.radii, np.max(others, axis=0) - own, of_speed]
        low, high = radii - np.linalg.norm(below, axis=0), radii + np.linalg.norm(above, axis=0)
        return Band(radii, low.clip(0), high)

    def _solve(self, further: Doses, sign: int, steady_days: np.ndarray | None = None) -> Grown:
        """`sign` is 1 for the stronger treatment, −1 for the weaker, and else 0."""
        days = self.days if steady_days is None else steady_days
        model, scale = self._solver.parameters, self._time_scale
        model_days(max(days[-1], MIN_DAYS * scale), scale, model, self._solver.mesh)
        if sign:
            logarithms = {t.strength: sign * np.log(self._factors[t.kind]) for t in model.therapies}
            model = varied(model, logarithms)
        schedule = schedule_of((*self._given, *in_order(further)), time_scale=scale)
        solver = replace(self._solver, parameters=model, schedule=schedule)
        return grown_on(self.days, days / scale, [self.days[-1]], self._at, solver, self._now)
