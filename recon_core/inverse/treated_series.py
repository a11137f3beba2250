"""What a series' start needs under treatment, where a size no longer says how much time has passed.

A front's advance is about the speed times (its growth − the treatment's strength × its effect). So
the scans' radii give the speed and the strength by least squares, from far further off than the
outlines' misfit can see.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recon_core.errors import Doubt, SolverError
from recon_core.inverse.calibrating import GrownScan, between_scans, grown_fields
from recon_core.inverse.dynamics import SPEED, Dynamics, varied
from recon_core.inverse.observations import PHI
from recon_core.inverse.problem import Problem
from recon_core.inverse.trend import Trend, radius_of
from recon_core.inverse.tuning import TREATMENT
from recon_core.model.phase_field import against_wall, threshold_change
from recon_core.progress import Progress
from recon_core.solver.numerics import MIN_DAYS, most_days, time_unit
from recon_core.solver.schedule import UNTREATED
from recon_core.solver.trajectory import ByDay

_LARGEST_FACTOR = 3.0
_CLOSE_FACTOR = 1.1
_SPEED_OR_STRENGTH = Doubt(
    "Masks of a density hardly tell a slow tumour from a strong treatment, so both may be far off. "
    "If its rates are known, set them and do not fit the speed."
)


class Sized(NamedTuple):
    problem: Problem
    """With the parameters found. It still counts in the patient's days."""
    time_scale: float
    notes: tuple[str, ...] = ()


def fit_sizes(problem: Problem, names: Sequence[str], progress: Progress) -> Sized | None:
    """Rough values of the speed and of any strengths among `names`.

    None if the model then still moves the sizes the wrong way, and no parameter is to be fitted.
    """
    given = problem.solver.parameters
    found, error = _fit(problem, names, progress)
    lower = against_wall(given) if problem.domain.organ else given
    if lower != given:
        other = replace(problem, solver=replace(problem.solver, parameters=lower))
        fed, error_if_fed = _fit(other, names, progress)
        if error_if_fed < error:
            note = f"{threshold_change(lower)}, which does not explain how these scans grow."
            found, error = fed._replace(notes=(note,)), error_if_fed
    strengths = {each.strength for each in given.therapies}
    if SPEED in names and strengths & set(names) and problem.latest.threshold:
        found = found._replace(notes=(*found.notes, _SPEED_OR_STRENGTH))
    return found if error < (np.inf if set(names) - {SPEED} else 1) else None


def _fit(problem: Problem, names: Sequence[str], progress: Progress) -> tuple[Sized, float]:
    """The best of a few trials, and its error in the radii over that of assuming no change."""
    model, (first, *later) = problem.solver.parameters, problem.scans
    strengths = [each.strength for each in model.therapies if each.strength in names]
    sizes = np.array([problem.space.integral(scan.values) for scan in problem.scans])
    first_radius, *radii = radius_of(sizes, problem.domain.dimensions)
    measured, span = np.array(radii) - first_radius, later[-1].day - first.day
    of_no_change = max(float(np.linalg.norm(measured)), problem.solver.edge_width)
    scale = max(span / (TREATMENT.first_span * time_unit(model)), 1) if SPEED in names else 1.0
    best, least = Sized(problem, scale), np.inf

    def advances(trial: Problem) -> np.ndarray:
        between = between_scans(trial, Dynamics(), scale)
        return _radii(between, grown_fields(between, first, progress)) - first_radius

    for _ in range(TREATMENT.speed_trials):
        try:
            treated = advances(problem)
        except SolverError:
            break
        has_vanished = treated[-1] <= -0.9 * first_radius
        error = np.inf if has_vanished else np.linalg.norm(measured - treated) / of_no_change
        if error < least:
            best, least = Sized(problem, scale), float(error)
        if has_vanished:
            speed, strength = (1.0, 0.5) if strengths else (0.5, 1.0)
        elif strengths:
            untreated = advances(replace(problem, solver=problem.solver.under(UNTREATED)))
            speed, strength = _factors(measured, untreated, treated, SPEED in names)
        else:
            speed, strength = measured @ treated / max(treated @ treated, 1e-30), 1.0
        factors = np.clip(
            [speed if SPEED in names else 1, strength], 1 / _LARGEST_FACTOR, _LARGEST_FACTOR
        )
        if np.abs(np.log(factors)).max() < np.log(_CLOSE_FACTOR):
            break
        scale = float(
            np.clip(scale / factors[0], 2 * span / most_days(model), span / MIN_DAYS / 10)
        )
        scale = scale if SPEED in names else 1.0
        stronger = varied(problem.solver.parameters, dict.fromkeys(strengths, np.log(factors[1])))
        problem = replace(problem, solver=replace(problem.solver, parameters=stronger))
    return best, least


def _factors(
    measured: np.ndarray, untreated: np.ndarray, treated: np.ndarray, with_speed: bool
) -> tuple[float, float]:
    """On the speed and on the strength. Where the scans cannot tell, the speed stays."""
    effect, missed = treated - untreated, measured - treated
    columns = np.column_stack([treated * with_speed, effect])
    normal = columns.T @ columns
    damping = np.diag([1e-3, 1e-6]) * np.trace(normal) + 1e-30 * np.eye(2)
    faster, more = np.linalg.solve(normal + damping, columns.T @ missed)
    speed = max(1 + faster, 1 / _LARGEST_FACTOR)
    return speed, 1 + more / speed


def _radii(problem: Problem, fields: ByDay) -> np.ndarray:
    space = problem.space
    sizes = [space.integral(scan.shown(space, fields[scan.day][PHI])) for scan in problem.scans]
    return radius_of(np.maximum(sizes, 0), problem.domain.dimensions)


def less_treatment(trend: Trend, grown: GrownScan, model_weight: float) -> Trend:
    """Without the dips and rises that the model explains, which are no scatter of the scans."""
    by_model = np.array([trend.radii[0], *_radii(grown.problem, grown.fields)])
    straight = np.interp(trend.days, trend.days[[0, -1]], by_model[[0, -1]])
    return replace(trend, radii=trend.radii + model_weight * (straight - by_model))
