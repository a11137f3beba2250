"""From a case to a run. Every choice that is made for the user is made here, or in `reading`."""

import os
from collections.abc import Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from recon_core.cases import defaults, keys
from recon_core.cases.case import Case, Spelling
from recon_core.cases.defaults import chosen_parameters
from recon_core.cases.files import DiskFile
from recon_core.cases.inputs import MAIN_ROLES, Inputs, Patch, earlier_inputs, sources
from recon_core.cases.reading import days_before_last_scan, patch_of, read_inputs, treatment_of
from recon_core.cases.toml_files import is_case_file, read_case_file
from recon_core.cases.values import naming
from recon_core.errors import InputError, check_choice, check_number
from recon_core.inverse.concerns import Speed, Weights, assumed_doubling, series_span
from recon_core.inverse.dynamics import parameter_names
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.paper_cases import paper_case
from recon_core.model import GrowthModel, Mri, Parameters, Shape
from recon_core.model.growth_model import parameters_in_use
from recon_core.model.therapies import shifted
from recon_core.results.run import Run
from recon_core.scans.placement import Placement
from recon_core.solver.numerics import Numerics

_TUMOURS_AND_MAPS = (*MAIN_ROLES, "organ", "guess", "sigma_measurement", "p_measurement")
"""The roles of the inputs that are fields of an experiment as they are."""
_OF_A_TRUTH = ("truth_model", "truth_preset", "truth_set", "inverse_crime")


def open_case(
    file: str | os.PathLike[str] | np.ndarray | Shape | None = None, **settings: Any
) -> Run:
    """The run that `hindcast reconstruct` would make, not yet advanced.

    `file` is the measurement, or a TOML case file that `settings` override. Those are the
    command's flags with underscores, such as `label`, `organ`, `days` and `doubling_days`, and
    `volume=True` for --3d. An array or a `Shape` may stand for a file.
    """
    if file is not None and "measurement" in settings:
        raise InputError("The first argument is the measurement. Give it only once.")
    return build_run(case_from({"measurement": file, **settings}))


def case_from(given: dict[str, Any], spell: Spelling = str) -> Case:
    """The case of these keys. If the measurement is a case file, the others override its own."""
    if not is_case_file(given.get("measurement")):
        return Case.of(given, DiskFile, spell)
    overrides = Case.of({**given, "measurement": None}, DiskFile, spell)
    return read_case_file(Path(given["measurement"])).overridden_by(overrides)


def build_run(case: Case, known: Inputs | None = None) -> Run:
    """Read the files, choose what the case leaves open, and check the whole. Nothing is solved.

    `known` are inputs that have been read already, as the page and sweeps keep them.
    """
    inputs = read_inputs(case, known)
    patch = patch_of(case, inputs)
    _check_data(case, inputs)

    fields = _starting_fields(case, inputs, patch)
    fields |= {role: inputs[role].value for role in _TUMOURS_AND_MAPS if role in inputs}
    fields |= _series_fields(case, inputs)
    fields |= case.fields(keys.EXPERIMENT)
    _check_truth(case, has_truth=fields.get("truth") is not None)
    notes, source = [], sources(inputs)
    if "days" not in fields or ("days" not in case and earlier_inputs(inputs)):
        fields["days"], note = _default_days(case, fields)
        notes.append(note)
    if "repeat" not in inputs:
        model = defaults.chosen_model(case)
        with naming(case.spell("calibrate")):
            calibrated = parameter_names(fields.get("calibrated", ()), model())
        # Beside all the parameters of growth, a factor on all rates would only mimic them.
        if "fit_speed" not in case and set(calibrated) >= set(parameters_in_use(model)):
            fields["fit_speed"] = False
        fields |= _lesion_defaults(fields, patch, model)
    fields |= _model_fields(case, fields, patch)
    fields |= _misfit_fields(case, fields, patch)
    if "treatment" in case:
        fields["treatment"] = treatment_of(case, type(fields["parameters"]), fields["days"])
    elif "repeat" in inputs and fields.get("measurement") is not None:
        # With another T, the doses keep their days before the scan.
        own_days = inputs["repeat"].value.experiment.days
        fields["treatment"] = shifted(fields["treatment"], fields["days"] - own_days)

    placement, other_notes = _placement_and_notes(inputs, patch)
    if "adc" in inputs or "adc_range" in case:
        fields["measurement"], note = _density_by_adc(case, inputs, fields)
        assert placement is not None
        placement = replace(placement, notes=(*placement.notes, note))
        source["measurement"] = {**source["measurement"], **_adc_keys(case, source.pop("adc"))}
    run = Run(Experiment(**fields), placement, source, _mri(case, inputs, patch))
    run.case_notes = (*notes, *other_notes)
    return run


def _check_data(case: Case, inputs: Inputs) -> None:
    spell = case.spell
    if case.get("as_published") and "case" not in case:
        raise InputError(
            f"{spell('as_published')} needs one of the paper's experiments: give {spell('case')}, "
            "such as paper-15."
        )
    if "case" in case and defaults.chosen_model(case) is not Parameters:
        raise InputError(
            f"The paper's cases are of its own model. With {spell('model')}, give a "
            f"{spell('measurement')} or {spell('truth')}."
        )
    if "case" in case and case.get("3d"):
        raise InputError(
            f"The paper's cases are 2D. With {spell('3d')}, give a {spell('measurement')} or "
            f"{spell('truth')}."
        )
    if "case" not in case and not inputs.keys() & {*MAIN_ROLES, "repeat"}:
        raise InputError(
            f"Give a {spell('measurement')} file, or a {spell('truth')} to grow one from, or the "
            f"paper's {spell('case')}."
        )


def _check_truth(case: Case, has_truth: bool) -> None:
    """Refuse a setting that would be ignored."""
    spell = case.spell
    if has_truth and any(name in case for name in ("sigma", "p", "psa")):
        raise InputError(
            f"{spell('sigma')}, {spell('p')} and {spell('psa')} go with a {spell('measurement')}. "
            f"A truth grows its own: give only a {spell('weight')}, such as sigma=1."
        )
    if not has_truth and any(map(case.get, _OF_A_TRUTH)):
        *others, last = map(spell, _OF_A_TRUTH)
        raise InputError(
            f"{', '.join(others)} and {last} need {spell('truth')} or {spell('case')}."
        )


def _starting_fields(case: Case, inputs: Inputs, patch: Patch) -> dict[str, Any]:
    """The fields of the experiment that the case repeats or takes from the paper, if any."""
    if "repeat" in inputs:
        return dict(vars(inputs["repeat"].value.experiment))
    if "case" in case:
        method, published = case.get("method", "auto"), case.get("as_published", False)
        paper = paper_case(case.get("case"), method, patch.domain.longest, as_published=published)
        return dict(vars(paper))
    if "measurement" in inputs and patch.placement:
        return {"slices": patch.placement.slices}
    return {}


def _series_fields(case: Case, inputs: Inputs) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    if "date" in case:
        from recon_core.scans.dates import read_date

        with naming(case.spell("date")):
            read_date(case.get("date"))
    if earlier_inputs(inputs):
        fields["earlier"] = tuple(each.value for each in earlier_inputs(inputs))
    if case.get("serum_psa"):
        fields["psa_series"] = tuple(
            (value, days_before_last_scan(case, "serum_psa", when))
            for value, when in case.get("serum_psa")
        )
    return fields


def _default_days(case: Case, fields: dict[str, Any]) -> tuple[float, str]:
    """T, and a note that says so."""
    missing = f"{case.spell('days')} was not given"
    if not fields.get("earlier"):
        days = defaults.chosen_model(case).default_days
        return days, f"{missing}, so T = {days:g} days."
    span = series_span(fields["earlier"], fields.get("psa_series", ()))
    return span, f"{missing}, so T reaches back to the series' start: {span:g} days."


def _lesion_defaults(
    fields: dict[str, Any], patch: Patch, model: type[GrowthModel]
) -> dict[str, Any]:
    """The parameters and the outline error that suit the lesion. A repeated run keeps its own."""
    speed = Speed(
        doubling_days=fields.get("doubling_days"), doubling_range=fields.get("doubling_range")
    )
    doubling = assumed_doubling(speed)
    speed_is_fitted = bool(fields.get("earlier")) and fields.get("fit_speed", True)
    in_patients_time = speed_is_fitted or doubling is not None
    preset = defaults.default_preset(patch.domain, doubling, fields.get("organ"))
    return {
        "parameters": Parameters.preset(preset),
        "outline_error": defaults.default_outline_error(patch.domain, model, in_patients_time),
    }


def _model_fields(case: Case, fields: dict[str, Any], patch: Patch) -> dict[str, Any]:
    parameters = chosen_parameters(case, fields["parameters"])
    model = {
        "parameters": parameters,
        "numerics": chosen_numerics(case, patch, fields.get("numerics")),
    }
    if "truth_model" in case or "truth_preset" in case or case.get("truth_set"):
        start = fields.get("truth_parameters") or parameters
        model["truth_parameters"] = chosen_parameters(case, start, "truth_")
    return model


def chosen_numerics(case: Case, patch: Patch, start: Numerics | None = None) -> Numerics:
    """The side is the patch's, which for a placed volume is not the one that was asked for."""
    if case.get("paper_numerics"):
        start = Numerics.paper()
    return replace(start or Numerics(), side=patch.domain.longest, **case.fields(keys.MESH))


def _misfit_fields(case: Case, fields: dict[str, Any], patch: Patch) -> dict[str, Any]:
    """A further measurement has a weight of 1, unless the case gives another."""
    weights = asdict(fields.get("weights", Weights()))
    weights |= {name: 1.0 for name in ("sigma", "p", "psa") if name in case}
    for name, weight in case.get("weight", {}).items():
        check_choice(f"The name in {case.spell('weight')}", name, weights)
        weights[name] = weight
    misfit: dict[str, Any] = {"weights": Weights(**weights)}
    if "outline_error" in case:
        millimetres, domain = case.get("outline_error"), patch.domain
        side_mm = domain.longest * domain.scale / 1000
        check_number(case.spell("outline_error"), millimetres, 0, side_mm, "mm")
        misfit["outline_error"] = 1000 * millimetres / domain.scale
    return misfit


def _density_by_adc(case: Case, inputs: Inputs, fields: dict[str, Any]) -> tuple[np.ndarray, str]:
    """The measurement, and a note that states the rule's two ends."""
    from recon_core.cases.adc import density_from_adc

    spell, mask = case.spell, fields.get("measurement")
    if "adc" not in inputs:
        raise InputError(f"{spell('adc_range')} is about an ADC map. Give {spell('adc')} too.")
    if fields["parameters"].has_sharp_front:
        raise InputError(
            f"An ADC map gives a density. Choose a {spell('model')} such as fisher-kpp."
        )
    if "measurement" not in inputs or not isinstance(mask, np.ndarray):
        raise InputError(f"An ADC map needs the file of its mask, as the {spell('measurement')}.")
    return density_from_adc(mask, inputs["adc"].value, case.get("adc_range"))


def _adc_keys(case: Case, source: Mapping[str, Any]) -> dict[str, Any]:
    """The ADC map is used up in the measurement, whose source therefore has its keys."""
    named = {"adc" if name == "file" else f"adc_{name}": value for name, value in source.items()}
    return named | case.fields([keys.ADC_RANGE])


def _placement_and_notes(inputs: Inputs, patch: Patch) -> tuple[Placement | None, list[str]]:
    """Notes on where the earlier scans were put join the placement, which the run file keeps."""
    notes = [note for each in inputs.values() for note in each.notes]
    if patch.placement is None:
        return None, notes
    on_scans = [note for each in earlier_inputs(inputs) for note in each.notes]
    placement = replace(patch.placement, notes=(*patch.placement.notes, *on_scans))
    return placement, [note for note in notes if note not in on_scans]


def _mri(case: Case, inputs: Inputs, patch: Patch) -> Mri | None:
    mri = inputs["mri"].value if "mri" in inputs else patch.domain.mri
    window = case.fields(keys.WINDOW)
    if mri is not None and window:
        return replace(mri, **window)
    if window:
        raise InputError(
            f"{case.spell(min(window))} is about the MRI. Give {case.spell('mri')} too."
        )
    return mri
