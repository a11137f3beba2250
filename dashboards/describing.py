"""The settings that describe an experiment."""

from dataclasses import replace
from typing import Any

from dashboards.settings import NO_SHAPE, TRUE, is_drawn, parameter_settings
from recon_core import Experiment
from recon_core.cases.courses import Clock, Course, courses_of
from recon_core.cases.defaults import default_outline_error
from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.experiment import domain_of, in_patients_time
from recon_core.model import Domain
from recon_core.model.catalogue import DEFAULT_MODEL

SAME_NAME = (
    *("days", "method", "noise_kind", "seed", "noise_level", "discrepancy", "tolerance"),
    *("fixed_step", "free_initial_fields", "coupling", "doubling_days", "mask_threshold"),
)
"""These are named alike as settings, as keys of a case and as fields of an experiment."""
WEIGHTS = ("phi", "sigma", "p", "psa")


def _courses(experiment: Experiment) -> tuple[Course, ...]:
    """The doses before a real scan keep their distance from it when T changes."""
    courses = courses_of(experiment.treatment)
    if experiment.truth is not None:
        return courses
    return tuple(replace(c, first=c.first - experiment.days, clock=Clock.SCAN) for c in courses)


def settings_of(experiment: Experiment, domain: Domain | None = None) -> dict[str, Any]:
    """The settings that describe an experiment. Its pictures are not among them."""
    domain, numerics = domain or domain_of(experiment), experiment.numerics
    model, of_truth = experiment.parameters, experiment.truth_parameters
    shortest, longest = experiment.doubling_range or (None, None)
    outline_error = None
    if experiment.outline_error != default_outline_error(
        domain, model, in_patients_time(experiment)
    ):
        outline_error = experiment.outline_error * domain.scale / 1000
    is_cut_to_fit = domain.grid and (domain.grid.through is not None or not model.has_sharp_front)
    copied = ("inverse_crime", "max_iterations", "psa_measurement", "forecast_days", "fit_speed")
    return {
        **{name: getattr(experiment, name) for name in (*SAME_NAME, *copied)},
        "method": experiment.method if experiment.method in METHODS else "auto",
        **{f"weight_{name}": getattr(experiment.weights, name) for name in WEIGHTS},
        "model": model.model_name,
        **parameter_settings(model),
        **(parameter_settings(of_truth, TRUE) if of_truth else {}),
        "other_truth": of_truth is not None,
        "true_model": of_truth.model_name if of_truth else DEFAULT_MODEL,
        "tumour": experiment.truth if is_drawn(experiment.truth) else NO_SHAPE,
        "guess": experiment.guess if is_drawn(experiment.guess) else NO_SHAPE,
        "organ": experiment.organ if is_drawn(experiment.organ) else NO_SHAPE,
        "calibrated": " ".join(experiment.calibrated),
        "treatment": _courses(experiment),
        "doubling_low": shortest,
        "doubling_high": longest,
        "outline_error": outline_error,
        "noise_percent": round(100 * experiment.noise, 12),
        "side": model.default_side if is_cut_to_fit else numerics.side,
        "elements": numerics.elements,
        "time_step": numerics.step,
        "precision": numerics.precision if numerics.ramp else "single",
        "quadrature": numerics.quadrature if numerics.ramp else "midpoint",
        "literal": not numerics.ramp,
    }
