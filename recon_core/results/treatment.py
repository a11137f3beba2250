"""A run's treatment in sentences, which the page, the command and all exports share."""

from collections.abc import Collection, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

from recon_core.inverse.dynamics import parameter_names
from recon_core.inverse.experiment import Experiment
from recon_core.model import GrowthModel, parameter_info
from recon_core.model.catalogue import BUILT_IN
from recon_core.model.domain import ball_radius
from recon_core.model.therapies import Doses, therapy_for
from recon_core.results.run import Run

NOT_CLINICAL = "This is for research and teaching, not for clinical decisions."
_NEARLY_ALL = 0.7
"""A focus of this share of the origin's radius is nearly as large as the origin itself."""


def doses_text(doses: Doses, model: GrowthModel) -> str:
    """Such as "3 cytotoxic doses of 75 mg/m² from day 20 to 62"."""
    parts = []
    for kind, group in groupby(sorted(doses, key=attrgetter("kind")), attrgetter("kind")):
        own, unit = list(group), therapy_for(kind, model.therapies, model.model_name).unit
        least, most = min(each.amount for each in own), max(each.amount for each in own)
        amount = f"{least:g}" if least == most else f"{least:g} to {most:g}"
        first, last = own[0].day, own[-1].day
        when = f"on day {first:.6g}" if first == last else f"from day {first:.6g} to {last:.6g}"
        count = f"1 {kind} dose" if len(own) == 1 else f"{len(own)} {kind} doses"
        parts.append(f"{count} of {amount} {unit} {when}")
    return ", and ".join(parts)


def treatment_notes(
    doses: Doses, model: GrowthModel, end: float, calibrated: Sequence[str] = ()
) -> list[str]:
    """What a result under these doses rests on. It reaches from day 0 to day `end`."""
    if not doses:
        return []
    notes = [f"Treatment, with days counted from t = 0: {doses_text(doses, model)}."]
    late = sum(each.day >= end for each in doses)
    if late:
        which = "One dose is" if late == 1 else f"{late} doses are"
        notes.append(
            f"{which} on or after day {end:g}, where the result ends, and so without effect."
        )
    effect = effect_sentences({each.kind for each in doses}, model, calibrated)
    return [
        *notes,
        " ".join([*effect, NOT_CLINICAL]),
        "Any doubling time is that without treatment.",
    ]


def notes_on_treatment(experiment: Experiment) -> list[str]:
    end = experiment.days + experiment.forecast_days
    return treatment_notes(experiment.treatment, experiment.parameters, end, experiment.calibrated)


def effect_sentences(
    kinds: Collection[str], model: GrowthModel, calibrated: Sequence[str]
) -> list[str]:
    """The values that are assumed for these kinds of treatment."""
    declared, fitted = parameter_info(type(model)), parameter_names(calibrated, model)
    names = (name for each in model.therapies if each.kind in kinds for name in each.parameters)
    given = [name for name in names if name not in fitted]
    values = ", ".join(f"{declared[name].symbol} = {getattr(model, name):g}" for name in given)
    found = [f"The treatment's effect assumes {values}."] if given else []
    has_default = any(getattr(model, name) == getattr(type(model), name) for name in given)
    if has_default and type(model) in BUILT_IN:
        found.append("The default values are recalled or illustrative, and were not checked.")
    return found


def erased_sentences(run: Run) -> list[str]:
    """What the band of the origin cannot show."""
    radius = run.last.erased_radius if run.last else None
    if run.last is None or not radius:
        return []
    domain, (factor, unit) = run.domain, run.domain.unit
    across = float(f"{2 * radius * factor:.2g}")
    found = [
        f"The treatment has erased any separate focus up to {across:g} {unit} "
        "across. The origin may have had such foci anywhere, outside its band too."
    ]
    own_size = domain.size * float((run.outlined(run.last.phi_0) > 0.5).mean())
    if radius > _NEARLY_ALL * ball_radius(own_size, domain.dimensions):
        found.append("That is nearly the origin's own size, so little of its shape is known.")
    return found


def dose_entries(doses: Doses) -> list[dict[str, Any]]:
    return [{"day": each.day, "kind": each.kind, "dose": each.amount} for each in doses]


def treatment_entries(run: Run) -> dict[str, Any]:
    """For JSON, and empty without doses."""
    if not run.experiment.treatment:
        return {}
    radius = run.last.erased_radius if run.last else None
    return {
        "treatment": dose_entries(run.experiment.treatment),
        "erased_diameter_mm": None if radius is None else 2 * radius * run.scale / 1000,
    }
