"""The page's settings as a case, and the settings that describe an experiment."""

from dataclasses import asdict
from typing import Any

from dashboards.settings import NO_SHAPE, TRUE, Settings, is_drawn
from dashboards.work.files import NO_FILES, OpenFiles
from recon_core import Experiment, InputError, Run
from recon_core.cases.case import Case
from recon_core.cases.defaults import default_outline_error
from recon_core.cases.files import MemoryFile
from recon_core.cases.opening import build_run
from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.experiment import domain_of, in_patients_time
from recon_core.model import SIDE, Domain

_SAME_NAME = (
    *("days", "method", "noise_kind", "seed", "noise_level", "discrepancy", "tolerance"),
    *("fixed_step", "free_initial_fields", "coupling", "doubling_days"),
)
"""These are named alike as settings, as keys of a case and as fields of an experiment."""
_WEIGHTS = ("phi", "sigma", "p", "psa")
_LARGE_PATCH_PIXELS = 512
_LABELS = {"doubling_range": "The range", "outline_error": "The outline error"}


def run_of(settings: Settings, files: OpenFiles = NO_FILES, *, with_threshold: bool = True) -> Run:
    """Open files replace what is drawn. Without `with_threshold`, σ_l is left to be chosen."""
    given = {name: getattr(settings, name) for name in _SAME_NAME}
    given |= _data(settings, files) | _speed(settings, files) | _numerics(settings, files)
    given |= {
        "iterations": settings.max_iterations,
        "noise": settings.noise_percent / 100,
        "outline_error": settings.outline_error,
        "weight": {name: getattr(settings, f"weight_{name}") for name in _WEIGHTS},
        "set": asdict(settings.parameters()),
    }
    if not with_threshold:
        del given["set"]["sigma_l"]
    return build_run(Case.of(given, MemoryFile, lambda key: _LABELS.get(key, key)), files)


def _data(settings: Settings, files: OpenFiles) -> dict[str, Any]:
    drawn = {"guess": settings.guess, "organ": settings.organ}
    given: dict[str, Any] = {name: shape for name, shape in drawn.items() if shape.foci}
    if "measurement" in files:
        return given | {"psa": settings.psa_measurement}
    if "truth" not in files:
        if not settings.tumour.foci:
            raise InputError("There is no tumour. Draw one, pick a preset or open a file.")
        given["truth"] = settings.tumour
    if settings.other_truth:
        given["truth_set"] = asdict(settings.parameters(TRUE))
    return given | {"inverse_crime": settings.inverse_crime}


def _speed(settings: Settings, files: OpenFiles) -> dict[str, Any]:
    given: dict[str, Any] = {}
    ends = settings.doubling_low, settings.doubling_high
    if ends.count(None) == 1:
        raise InputError("Give both the shortest and the longest doubling time, or neither.")
    if None not in ends:
        given["doubling_range"] = ends
    if files.earlier:
        given["forecast"] = settings.forecast_days
        given["fit_speed"] = settings.fit_speed
        given["calibrate"] = settings.calibrated.split()
        given["serum_psa"] = files.psa_series
    return given


def _numerics(settings: Settings, files: OpenFiles) -> dict[str, Any]:
    given = {"side": settings.side, "elements": settings.elements, "time_step": settings.time_step}
    if settings.literal:
        given["paper_numerics"] = True
    else:
        given |= {"precision": settings.precision, "quadrature": settings.quadrature}
    if settings.side > SIDE and not files.in_3d:
        given["pixels"] = _LARGE_PATCH_PIXELS
    return given


def settings_of(experiment: Experiment, domain: Domain | None = None) -> dict[str, Any]:
    """The settings that describe an experiment. Its pictures are not among them."""
    domain, numerics = domain or domain_of(experiment), experiment.numerics
    shortest, longest = experiment.doubling_range or (None, None)
    outline_error = None
    if experiment.outline_error != default_outline_error(domain, in_patients_time(experiment)):
        outline_error = experiment.outline_error * domain.scale / 1000
    of_truth = asdict(experiment.truth_parameters) if experiment.truth_parameters else {}
    is_cut_from_cube = domain.grid is not None and domain.grid.through is not None
    copied = ("inverse_crime", "max_iterations", "psa_measurement", "forecast_days", "fit_speed")
    return {
        **{name: getattr(experiment, name) for name in (*_SAME_NAME, *copied)},
        "method": experiment.method if experiment.method in METHODS else "auto",
        **{f"weight_{name}": getattr(experiment.weights, name) for name in _WEIGHTS},
        **asdict(experiment.parameters),
        **{TRUE + name: value for name, value in of_truth.items()},
        "other_truth": experiment.truth_parameters is not None,
        "tumour": experiment.truth if is_drawn(experiment.truth) else NO_SHAPE,
        "guess": experiment.guess if is_drawn(experiment.guess) else NO_SHAPE,
        "organ": experiment.organ if is_drawn(experiment.organ) else NO_SHAPE,
        "calibrated": " ".join(experiment.calibrated),
        "doubling_low": shortest,
        "doubling_high": longest,
        "outline_error": outline_error,
        "noise_percent": round(100 * experiment.noise, 12),
        "side": SIDE if is_cut_from_cube else numerics.side,
        "elements": numerics.elements,
        "time_step": numerics.step,
        "precision": numerics.precision if numerics.ramp else "single",
        "quadrature": numerics.quadrature if numerics.ramp else "midpoint",
        "literal": not numerics.ramp,
    }
