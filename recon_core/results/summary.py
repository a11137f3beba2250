"""A run in numbers and sentences, with areas in the user's own millimetres."""

import math
from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from recon_core.inverse.catalogue import method_info
from recon_core.inverse.experiment import Experiment, setting_warnings
from recon_core.inverse.iterate import OUTLINE_STAGES, Iterate, Scene
from recon_core.inverse.metrics import ConvergenceFit, fit_convergence
from recon_core.inverse.paper_cases import published_case
from recon_core.model import YEAR, Domain, GrowthModel, Tumour, parameter_info
from recon_core.model.growth_model import parameters_in_use
from recon_core.model.phase_field import threshold_change
from recon_core.results.run import Run
from recon_core.results.treatment import notes_on_treatment

RANGE_ADVICE = " Give a range to see what depends on it."
METRIC_TITLES = {
    "dice": "Dice",
    "ccc": "CCC",
    "volume_error": "Volume error",
    "l2_error": "Relative L² error",
}


def scale_meaning(scale: float) -> str:
    if scale == 1:
        return "k = 1: lengths are not scaled."
    return (
        f"k = {scale:.4g}: lengths in the file are k times those on the patch, which is the same "
        f"as multiplying the three diffusivities by k² = {scale**2:.4g}. "
        "Lengths and sizes in mm are the patient's."
    )


def speed_note(domain: Domain, with_range: bool = False) -> str:
    """What to know of the speed, if lengths or times are scaled. Otherwise empty."""
    if domain.fitted_speed:
        return domain.assumption
    if domain.time_scale != 1:
        advice = "" if with_range else RANGE_ADVICE
        return f"{domain.assumption} One scan cannot tell the speed.{advice}"
    if not domain.assumption:
        return ""
    return (
        f"{domain.assumption} Prostate cancer is usually far slower, and one scan cannot tell the "
        "speed. Give a doubling time, or a range of them."
    )


def speed_of(run: Run) -> str:
    return speed_note(run.domain, run.experiment.doubling_range is not None) if run.last else ""


def table(run: Run) -> list[dict[str, Any]]:
    """The run's rows, with the areas in the file's mm²."""
    factor = run.domain.size_factor
    return [
        {name: value * factor if name.startswith("area_") else value for name, value in row.items()}
        for row in run.rows
    ]


def column(run: Run, name: str) -> np.ndarray:
    """One of the rows' figures in the patient's units, with NaN where it is missing."""
    domain = run.domain
    values = np.array([row.get(name) for row in run.rows], float)
    if name == "step":
        return values * [domain.unit[0] if row["stage"] == "shape" else 1 for row in run.rows]
    if name == "misfit":
        return values * domain.square_unit[0]
    return values * domain.size_factor if name.startswith("area_") else values


class Convergence(NamedTuple):
    """What the rate of convergence is fitted to, the fit, and both in words."""

    of_misfit: bool
    values: np.ndarray
    fit: ConvergenceFit | None
    lines: tuple[str, ...]

    def fitted(self, iterations: np.ndarray) -> np.ndarray:
        assert self.fit is not None
        power = 2 if self.of_misfit else 1
        return 10 ** (power * (self.fit.intercept + self.fit.slope * iterations))


def convergence(run: Run, ends: tuple[int, int] | None = None) -> Convergence:
    """The fit to the error of the origin or, if that is unknown or never falls, to the misfit."""
    errors, misfits = column(run, "l2_error_0"), column(run, "misfit")
    known = run.experiment.truth is not None
    if known and (fit_convergence(errors) or not fit_convergence(misfits)):
        of_misfit, values, title = False, errors, "Error e of the origin"
    else:
        of_misfit, values = True, misfits
        title = f"Misfit J, as {'e never falls' if known else 'the origin is unknown'}"
    # J is a squared error, so its root plays the part of e.
    fit = fit_convergence(np.sqrt(values) if of_misfit else values, ends)
    if fit is None:
        return Convergence(of_misfit, values, None, (title, "A line is fitted once it falls."))
    stretch, c = f"over {fit.first}–{fit.last}", f"c = {fit.c:.3g}"
    if fit.last - fit.first > 1:
        stretch += f", R² {fit.r_squared:.3f}"
    lines = (
        (f"log J: slope {2 * fit.slope:.3g} {stretch}", f"{c}, for J and not for the origin")
        if of_misfit
        else (
            f"log e: slope {fit.slope:.3g} {stretch}",
            f"log e²: slope {2 * fit.slope:.3g}, so {c}",
        )
    )
    return Convergence(of_misfit, values, fit, (title, *lines))


def outcome(run: Run) -> str:
    """How the run ended, or that it has not."""
    if run.last is None or run.last.stop is None or not run.finished:
        return "The run has not finished. It can be resumed from its run file."
    return run.last.stop.message


def time_left(last: Iterate) -> str:
    """Such as "about 20 s left". Empty if it is not known, or hardly a wait."""
    seconds = last.seconds_left
    if seconds is None or seconds < 3:
        return ""
    how = "about" if last.stage in OUTLINE_STAGES else "at most"
    if seconds < 90:
        return f"{how} {5 * math.ceil(seconds / 5)} s left"
    return f"{how} {round(seconds / 60)} min left"


def doubt(run: Run) -> str:
    """What to make of a result that does not explain its measurement."""
    if run.last and run.last.series and run.domain.time_scale < np.inf:
        return "The model does not match the scans closely. Go by the band, not by the outline."
    if run.last and run.last.series:
        return outcome(run)
    return f"Do not rely on this result. {outcome(run)}"


def model_notes(model: GrowthModel, organ: Tumour | None, domain: Domain) -> list[str]:
    """What a result takes for granted of its model, unless that is the paper's as it stands."""
    if model.has_sharp_front:
        change = "" if organ is None else threshold_change(model)
        return [f"{change}, with which a large lesion starves against the wall."] if change else []
    note = f"The model is {model.model_title}, with {values_text(model)}."
    if domain.time_scale == 1:
        width, speed = model.front.width / 1000, model.front.advance * YEAR / 1000
        note += f" Its front is {width:.2g} mm wide, and advances by up to {speed:.3g} mm a year."
    return [note]


def values_text(model: GrowthModel, names: Iterable[str] | None = None) -> str:
    """Such as "D = 0.01 mm²/day, ρ = 0.008 /day". By default, of the parameters of growth."""
    declared = parameter_info(type(model))
    return ", ".join(
        f"{declared[name].symbol} = {getattr(model, name):.4g} {declared[name].unit}".strip()
        for name in (parameters_in_use(type(model)) if names is None else names)
    )


def cautions(experiment: Experiment, scene: Scene | None, domain: Domain) -> list[str]:
    """What the settings and the data give reason to say."""
    found = [*setting_warnings(experiment), *(scene.notes if scene else ())]
    speed = speed_note(domain, experiment.doubling_range is not None)
    if scene and speed:
        found.insert(0, speed)
    if experiment.parameters.has_sharp_front or not experiment.calibrated:
        found += model_notes(experiment.parameters, experiment.organ, domain)
    found += notes_on_treatment(experiment)
    if published_case(experiment):
        found.append(
            f"As published: a coupling of {experiment.coupling:g} gives the paper's figures, but "
            "not the exact gradient. That the paper's code had it is our inference."
        )
    elif experiment.coupling != 1 and not method_info(experiment.method).needs_true_gradient:
        found.append(f"With a coupling of {experiment.coupling:g} the gradient is not exact.")
    return list(dict.fromkeys(found))


def notes(run: Run) -> list[str]:
    """Warnings, and the choices that were made for the user."""
    found = [
        *(run.placement.notes if run.placement else ()),
        *run.case_notes,
        *cautions(run.experiment, run.last.scene if run.last else None, run.domain),
    ]
    # Placing a file says that it was scaled. A placement made by hand may not.
    if run.scale != 1 and not any(f"k = {run.scale:g}" in note for note in found):
        found.insert(0, scale_meaning(run.scale))
    if run.restarts:
        where = ", ".join(map(str, run.restarts))
        found.append(f"The settings were changed on the way, at iteration {where}.")
    return list(dict.fromkeys(found))


def choices(run: Run) -> list[str]:
    """What the method said last in each of its stages."""
    stages = groupby((row for row in run.rows if row["note"]), key=itemgetter("stage"))
    return [list(rows)[-1]["note"] for _, rows in stages]
