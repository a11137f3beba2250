"""A cohort's checks in a few figures, for each of the two hidden scans."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import special

from recon_core.studies.sweeps.folder import DETAILS, Row
from recon_core.studies.validation.predictors import BASELINES, PREDICTORS, column

_CONFIDENCE = 0.95


def summary_of(outcomes: Sequence[Row]) -> dict[str, Any]:
    """Of all checks that hid the same scan. Only those that are done have scores."""
    done = [each for each in outcomes if each["status"] == "done"]
    counts = {"subjects": len(done), "failed": len(outcomes) - len(done)}
    if not done:
        return counts

    def values(score: str, predictor: str = "hindcast") -> list[float]:
        found = (each.get(column(score, predictor)) for each in done)
        return [value for value in found if value is not None]

    return counts | {
        "dice": {name: _mean(values("dice", name)) for name in PREDICTORS},
        "dice_gain": {name: paired(values("dice"), values("dice", name)) for name in BASELINES},
        "distance_mm": {name: _mean(values("distance_mm", name)) for name in PREDICTORS},
        "size_error": {
            name: float(np.median(np.abs(values("size_error", name)))) for name in PREDICTORS
        },
        "size_in_band": _mean(values("size_in_band")),
        "outline_in_band": _mean(values("outline_in_band")),
        **_maps([each[DETAILS] for each in done]),
    }


def _mean(values: Iterable[float]) -> float | None:
    listed = list(values)
    return float(np.mean(listed)) if listed else None


def paired(ours: Sequence[float], theirs: Sequence[float]) -> dict[str, float | None]:
    """The mean difference and its 95% interval by Student's t. One subject gives no interval."""
    differences = np.subtract(ours, theirs)
    mean, count = float(differences.mean()), len(differences)
    if count < 2:
        return {"mean": mean, "low": None, "high": None}
    quantile = special.stdtrit(count - 1, (1 + _CONFIDENCE) / 2)
    half = float(quantile * differences.std(ddof=1) / np.sqrt(count))
    return {"mean": mean, "low": mean - half, "high": mean + half}


def _maps(details: Sequence[Row]) -> dict[str, Any]:
    """Ours beside the blurred baseline that scores best on this very cohort, which favours it."""

    def briers(name: str) -> list[float]:
        return [each[name]["brier"] for each in details]

    best = min((name for name in details[0] if name != "hindcast"), key=lambda n: sum(briers(n)))
    maps = {"hindcast": "hindcast", "blurred": best}
    baseline, blur = best.split()
    curves = {
        name: _reliability([each[key]["reliability"] for each in details])
        for name, key in maps.items()
    }
    return {
        "blurred": {"baseline": baseline, "blur": float(blur)},
        "brier": {name: _mean(briers(key)) for name, key in maps.items()},
        "brier_gain": paired(briers(best), briers("hindcast")),
        "calibration_error": {name: curve.pop("error") for name, curve in curves.items()},
        "reliability": curves,
    }


def _reliability(of_subjects: Sequence[list[list[float]]]) -> dict[str, Any]:
    """How often tumour was seen at each probability, and the mean gap between the two."""
    size, expected, seen = np.sum(of_subjects, axis=0)
    used = size > 0
    return {
        "expected": (expected[used] / size[used]).tolist(),
        "seen": (seen[used] / size[used]).tolist(),
        "error": float(np.abs(expected - seen).sum() / size.sum()) if used.any() else None,
    }
