"""The page's settings as a case."""

from dataclasses import asdict, replace
from typing import Any

from dashboards.describing import SAME_NAME, WEIGHTS
from dashboards.settings import TRUE, Settings
from dashboards.work.files import NO_FILES, OpenFiles
from recon_core import InputError, Run
from recon_core.cases import room
from recon_core.cases.case import Case
from recon_core.cases.files import MemoryFile
from recon_core.cases.opening import build_run
from recon_core.model.phase_field import chosen_by_lesion

_LARGE_PATCH_PIXELS = 512
_LABELS = {"doubling_range": "The range", "outline_error": "The outline error"}


def run_of(settings: Settings, files: OpenFiles = NO_FILES, *, with_threshold: bool = True) -> Run:
    """Open files replace what is drawn.

    Without `with_threshold`, the parameters that a lesion can choose are left to it.
    """
    return build_run(_case_of(settings, files, with_threshold), files)


def with_room(settings: Settings, files: OpenFiles) -> OpenFiles:
    """The files on another patch, if the run of these settings would put them on one."""
    inputs = room.fitted_to(_case_of(settings, files, with_threshold=True), files)
    return files if inputs is files else replace(files, inputs=inputs)


def _case_of(settings: Settings, files: OpenFiles, with_threshold: bool) -> Case:
    given = {name: getattr(settings, name) for name in SAME_NAME}
    given |= _data(settings, files) | _speed(settings, files) | _numerics(settings, files)
    given |= {
        "iterations": settings.max_iterations,
        "noise": settings.noise_percent / 100,
        "outline_error": settings.outline_error,
        "weight": {name: getattr(settings, f"weight_{name}") for name in WEIGHTS},
        "treatment": settings.treatment or None,
        "model": settings.model,
        "set": asdict(settings.parameters()),
    }
    if not with_threshold:
        for name in chosen_by_lesion(settings.parameters()):
            del given["set"][name]
    return Case.of(given, MemoryFile, lambda key: _LABELS.get(key, key))


def _data(settings: Settings, files: OpenFiles) -> dict[str, Any]:
    drawn = {"guess": settings.guess, "organ": settings.organ}
    given: dict[str, Any] = {name: shape for name, shape in drawn.items() if shape.foci}
    if "adc" in files:
        given["adc_range"] = _pair(settings.adc_low, settings.adc_high, "ends of the ADC's range")
    if "measurement" in files:
        return given | {"psa": settings.psa_measurement}
    if "truth" not in files:
        if not settings.tumour.foci:
            raise InputError("There is no tumour. Draw one, pick a preset or open a file.")
        given["truth"] = settings.tumour
    if settings.other_truth:
        given["truth_model"] = settings.true_model
        given["truth_set"] = asdict(settings.parameters(TRUE))
    return given | {"inverse_crime": settings.inverse_crime}


def _pair(low: float | None, high: float | None, what: str) -> tuple[float, float] | None:
    if low is None and high is None:
        return None
    if low is None or high is None:
        raise InputError(f"Give both {what}, or neither.")
    return low, high


def _speed(settings: Settings, files: OpenFiles) -> dict[str, Any]:
    ends = settings.doubling_low, settings.doubling_high
    given: dict[str, Any] = {
        "doubling_range": _pair(*ends, "the shortest and the longest doubling time")
    }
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
    if settings.side > settings.parameters().default_side and not files.in_3d:
        given["pixels"] = _LARGE_PATCH_PIXELS
    return given
