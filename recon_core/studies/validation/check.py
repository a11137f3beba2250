"""One check: a run on all scans of a series but one, and its scores against that one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.inverse.concerns import Earlier
from recon_core.model import Tumour, coverage, tumour_picture
from recon_core.model.therapies import shifted
from recon_core.progress import Progress
from recon_core.results.result import summarise
from recon_core.results.run import Run
from recon_core.scans.resampling import Span, resample
from recon_core.studies.sweeps.folder import DETAILS, Row
from recon_core.studies.validation import scores
from recon_core.studies.validation.baselines import BLURS, baselines, blurred
from recon_core.studies.validation.predictors import column

HIDDEN = ("first", "last")
MIN_SCANS = 3


class Prediction(NamedTuple):
    """What a finished run says of its hidden scan, beside that scan."""

    phi: np.ndarray
    probability: np.ndarray | None
    hidden: np.ndarray
    day: float
    """Counted from the last scan that the run was given."""


@dataclass(frozen=True, eq=False)
class Check:
    run: Run
    """Not yet advanced. Its origin is on the hidden scan's day, unless it has a forecast."""
    hidden: Tumour
    """On the run's patch."""

    def prediction(self, finished: Run) -> Prediction:
        last, experiment = finished.last, finished.experiment
        assert last is not None and last.series is not None
        hidden = self._picture(self.hidden, last.phi_0.shape)
        series = last.series
        if series.forecast is None:
            return Prediction(last.phi_0, series.origin_probability, hidden, -experiment.days)
        day = experiment.forecast_days
        return Prediction(series.forecast, series.forecast_probability, hidden, day)

    def _picture(self, scan: Tumour, shape: tuple[int, ...]) -> np.ndarray:
        picture = tumour_picture(scan, "scan", self.run.domain, max(shape))
        whole = [Span(0, have, want) for have, want in zip(picture.shape, shape, strict=True)]
        return resample(picture, *whole, extend=True)

    def outcome(self, finished: Run) -> Row:
        """Its columns of the table. Sizes are in the patient's mm², or mm³."""
        last, domain, experiment = finished.last, finished.domain, finished.experiment
        assert last is not None and last.series is not None and experiment.measurement is not None
        found, result = self.prediction(finished), summarise(finished)
        hidden, series = found.hidden, last.series
        given = {-scan.days_before: scan.measurement for scan in experiment.earlier}
        given[0.0] = experiment.measurement
        pictures = {day: self._picture(scan, hidden.shape) for day, scan in given.items()}
        plain = baselines(domain, pictures, found.day)

        outcome: Row = {"days_away": min(abs(found.day - day) for day in given)}
        outcome["scans_given"] = len(given)
        for predictor, picture in {"hindcast": found.phi, **plain}.items():
            for name, value in scores.outline_scores(domain, picture, hidden).items():
                outcome[column(name, predictor)] = value
        end, size = (0 if found.day < 0 else -1), domain.measure(hidden)
        sizes = {"hidden": size, "predicted": series.area[end]}
        sizes |= {"low": series.low[end], "high": series.high[end]}
        for name, value in sizes.items():
            outcome[f"{name}_mm{domain.dimensions}"] = float(domain.size_factor * value)
        outcome["size_in_band"] = bool(sizes["low"] <= size <= sizes["high"])
        if found.probability is not None:
            outcome["outline_in_band"] = scores.outline_in_band(domain, found.probability, hidden)

        # A result without a band is scored as if it were sure.
        ours = coverage(found.phi) if found.probability is None else found.probability
        unit = coverage(plain["no_change"]).sum()
        of_maps = {
            f"{name} {blur}": scores.map_scores(blurred(domain, picture, blur), hidden, unit)
            for name, picture in plain.items()
            for blur in BLURS
        }
        of_maps["hindcast"] = scores.map_scores(ours, hidden, unit)
        return outcome | {
            "brier": of_maps["hindcast"]["brier"],
            "model_weight": series.model_weight,
            "stop_reason": result["stop_reason"],
            "seconds": round(last.seconds, 3),
            "message": " ".join([*_warnings(hidden), result["message"], *result["notes"]]),
            DETAILS: of_maps,
        }


def _warnings(hidden: np.ndarray) -> list[str]:
    faces = (hidden.take([0, -1], axis) for axis in range(hidden.ndim))
    if any(face.max() > 0.5 for face in faces):
        return ["The hidden scan reaches the patch's edge, and is scored only up to there."]
    return []


def require_enough(scans: int) -> None:
    if scans < MIN_SCANS:
        raise InputError(
            f"A check hides one scan and needs two more, and this series has only {scans}."
        )


def hiding(run: Run, which: str) -> Check:
    """For a series that is already on its patch. `which` is one of `HIDDEN`."""
    experiment = run.experiment
    require_enough(len(experiment.earlier) + 1)
    assert experiment.measurement is not None
    first, *between = sorted(experiment.earlier, key=lambda scan: -scan.days_before)
    changes: Mapping[str, Any]
    if which == "first":
        hidden = first.measurement
        changes = {"earlier": between, "days": first.days_before, "forecast_days": 0.0}
    else:
        hidden, gap = experiment.measurement, between[-1].days_before
        changes = {
            "measurement": between[-1].measurement,
            "earlier": [
                Earlier(scan.measurement, scan.days_before - gap) for scan in (first, *between[:-1])
            ],
            "days": first.days_before - gap,
            "forecast_days": gap,
        }
    # Anything else that was measured or guessed could give the hidden scan away.
    masks_only = replace(
        experiment,
        **changes,
        treatment=shifted(experiment.treatment, first.days_before - experiment.days),
        guess=None,
        psa_series=(),
        sigma_measurement=None,
        p_measurement=None,
        psa_measurement=None,
        weights=replace(experiment.weights, sigma=0.0, p=0.0, psa=0.0),
    )
    return Check(Run(masks_only, run.placement, mri=run.mri), hidden)


@dataclass(frozen=True, eq=False)
class PlannedCheck:
    key: str
    settings: Mapping[str, Any]
    check: Check | str
    """Or why there is none."""

    def solve(self, progress: Progress) -> tuple[Row, Run]:
        if isinstance(self.check, str):
            raise InputError(self.check)
        run = self.check.run.copy().finish(progress)
        return self.check.outcome(run), run
