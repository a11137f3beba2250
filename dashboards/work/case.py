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
from recon_core.model import SIDE

_LARGE_PATCH_PIXELS = 512
_LABELS = {"doubling_range": "The range", "outline_error": "The outline error"}


def run_of(settings: Settings, files: OpenFiles = NO_FILES, *, with_threshold: bool = True) -> Run:
    """Open files replace what is drawn. Without `with_threshold`, σ_l is left to be chosen."""
    return build_run(_case_of(settings, files, with_threshold), files)


def with_room(settings: Settings, files: OpenFiles) -> OpenFiles:
    """The files on a wider box, if the run of these settings would put them on one."""
    advance = room.expected_advance(_case_of(settings, files, with_threshold=True), files)
    inputs = room.with_room(files, advance)
    return files if inputs is files else replace(files, inputs=inputs)


def _case_of(settings: Settings, files: OpenFiles, with_threshold: bool) -> Case:
    given = {name: getattr(settings, name) for name in SAME_NAME}
    given |= _data(settings, files) | _speed(settings, files) | _numerics(settings, files)
    given |= {
        "iterations": settings.max_iterations,
        "noise": settings.noise_percent / 100,
        "outline_error": settings.outline_error,
        "weight": {name: getattr(settings, f"weight_{name}") for name in WEIGHTS},
        "set": asdict(settings.parameters()),
    }
    if not with_threshold:
        del given["set"]["sigma_l"]
    return Case.of(given, MemoryFile, lambda key: _LABELS.get(key, key))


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
