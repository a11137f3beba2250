"""From a run back to a case that repeats it. What would be chosen anyway is left out."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

from recon_core.cases import defaults, keys
from recon_core.cases.courses import courses_of
from recon_core.inverse.concerns import assumed_doubling
from recon_core.inverse.experiment import Experiment, in_patients_time, main_role
from recon_core.inverse.paper_cases import CASES, paper_case, published_case
from recon_core.model import GrowthModel, Parameters, Shape
from recon_core.model.growth_model import parameters_in_use
from recon_core.results.run import Run
from recon_core.solver.numerics import Numerics


class NeedsRunFile(Exception):
    """Part of the experiment, such as a picture that came from no file, fits in no case."""


def repeating_case(run: Run) -> dict[str, Any]:
    """Its keys, with files as names and shapes as `Shape`. Raises `NeedsRunFile` if none can."""
    experiment = run.experiment
    case, implied = _data(run)
    if "case" not in case or experiment.days != implied.days:
        case["days"] = experiment.days
    case |= _companions(run, implied)
    case |= _series(run)
    settings = [key for key in keys.EXPERIMENT if key is not keys.DAYS]
    case |= _differences(settings, vars(experiment), vars(implied))
    if experiment.treatment:
        case["treatment"] = [each.as_table() for each in courses_of(experiment.treatment)]
    if len(experiment.calibrated) >= len(parameters_in_use(type(experiment.parameters))):
        case["fit_speed"] = experiment.fit_speed
    case |= _misfit(run)
    preset = defaults.default_preset(run.domain, assumed_doubling(experiment), experiment.organ)
    case |= _parameters(experiment.parameters, Parameters, preset)
    if experiment.truth_parameters is not None:
        truth = _parameters(experiment.truth_parameters, type(experiment.parameters), None)
        case |= {f"truth_{name}": value for name, value in truth.items()}
    return case | _numerics(run, implied.numerics)


def _differences(
    wanted: Iterable[keys.Key], fields: Mapping[str, Any], implied: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """The keys whose field has a value, and another than the implied one."""
    implied = implied or {}
    return {
        key.name: fields[key.field]
        for key in wanted
        if fields.get(key.field) is not None and fields[key.field] != implied.get(key.field)
    }


def _data(run: Run) -> tuple[dict[str, Any], Experiment]:
    """The keys that name the data, and the experiment that they alone would give."""
    experiment = run.experiment
    published = published_case(experiment)
    if published:
        return {"case": published, "as_published": True}, paper_case(published, as_published=True)
    if isinstance(experiment.truth, Shape) and isinstance(experiment.parameters, Parameters):
        for name in CASES:
            paper = paper_case(name, experiment.method, experiment.numerics.side)
            is_same = (paper.truth, paper.days) == (experiment.truth, experiment.days)
            # A case can replace the paper's guess, but not take it away.
            if is_same and (paper.guess is None or experiment.guess is not None):
                return {"case": name}, replace(paper, method="auto")
    role = main_role(experiment)
    tumour, source = getattr(experiment, role), run.source.get(role, {})
    case = {role: _shape_or_file(tumour, source), **_differences(keys.SELECTION, source)}
    if run.domain.dimensions == 3:
        case["3d"] = True
        if experiment.slices != (run.placement.slices if run.placement else None):
            raise NeedsRunFile
    case |= {key.name: True for key in keys.PLACING if source.get(key.field)}
    case |= {name: value for name, value in source.items() if name.partition("_")[0] == "adc"}
    return case, Experiment(days=1, **{role: tumour})


def _shape_or_file(value: object, source: Mapping[str, Any]) -> Shape | str:
    if isinstance(value, Shape):
        return value
    if not source.get("file"):
        raise NeedsRunFile
    return str(source["file"])


def _companions(run: Run, implied: Experiment) -> dict[str, Any]:
    case: dict[str, Any] = {}
    for key in keys.COMPANIONS:
        value = run.mri if key is keys.MRI else getattr(run.experiment, key.field, None)
        if value is None or (isinstance(value, Shape) and value == getattr(implied, key.field)):
            continue
        source = run.source.get(key.field, {})
        if key is keys.GUESS and source.get("fit"):
            raise NeedsRunFile  # An earlier release could scale a guess by itself.
        case[key.name] = _shape_or_file(value, source)
        case |= _differences(keys.selection_keys(key.name), source)
    if run.mri is not None:
        case |= _differences(keys.WINDOW, vars(run.mri))
    return case


def _series(run: Run) -> dict[str, Any]:
    last = run.source.get("measurement", {})
    choice_names = [key.field for key in keys.selection_keys("earlier")]
    scans, seen = [], [_which_picture(last)]
    for number, earlier in enumerate(run.experiment.earlier, 1):
        source = run.source.get(f"earlier_{number}", {})
        scan = {"file": _shape_or_file(earlier.measurement, source), "when": earlier.days_before}
        scan |= {
            name: source[name] for name in ("organ", *choice_names) if source.get(name) is not None
        }
        scans.append(scan)
        if isinstance(scan["file"], Shape):
            continue
        would_inherit = any(
            last.get(name) is not None and name not in scan for name in keys.SHARED_BY_SERIES
        )
        # Uploads have no folder, so two scans of a series may have come under one name.
        if would_inherit or _which_picture(source) in seen:
            raise NeedsRunFile
        seen.append(_which_picture(source))
    case = {"earlier": scans, "serum_psa": [list(pair) for pair in run.experiment.psa_series]}
    return {name: entries for name, entries in case.items() if entries}


def _which_picture(source: Mapping[str, Any]) -> list[Any]:
    return [source.get(name) for name in ("file", "array", "label", "slice", "threshold")]


def _misfit(run: Run) -> dict[str, Any]:
    experiment, domain = run.experiment, run.domain
    case: dict[str, Any] = {}
    default_error = defaults.default_outline_error(
        domain, experiment.parameters, in_patients_time(experiment)
    )
    if experiment.outline_error != default_error:
        case["outline_error"] = experiment.outline_error * domain.scale / 1000
    for name, weight in asdict(experiment.weights).items():
        is_measured = name == "phi" or getattr(experiment, f"{name}_measurement") is not None
        if weight != float(is_measured):
            case.setdefault("weight", {})[name] = weight
    return case


def _parameters(
    parameters: GrowthModel, implied: type[GrowthModel], default_preset: str | None
) -> dict[str, Any]:
    """The model, its nearest preset, and what differs from that."""
    model, own = type(parameters), asdict(parameters)

    def changes(start: GrowthModel) -> dict[str, float]:
        return {name.rstrip("_"): own[name] for name in own if own[name] != getattr(start, name)}

    case: dict[str, Any] = {} if model is implied else {"model": model.model_name}
    if not model.presets:
        # Without a model or a preset of its own, a truth starts from the run's values.
        is_inherited = model is implied and default_preset is None
        changed = own if is_inherited else changes(model())
    else:
        preset = min(model.presets, key=lambda name: len(changes(model.preset(name))))
        changed = changes(model.preset(preset))
        if preset != default_preset:
            case["preset"] = preset
    return case | {"set": changed} if changed else case


def _numerics(run: Run, implied: Numerics) -> dict[str, Any]:
    numerics, domain = run.experiment.numerics, run.domain
    source = run.source.get(main_role(run.experiment), {})
    case: dict[str, Any] = {}
    if numerics == replace(Numerics.paper(), side=numerics.side):
        case["paper_numerics"] = True
        implied = Numerics.paper()
    model = run.experiment.parameters
    is_cut_to_fit = domain.grid is not None and (
        domain.dimensions == 3 or not model.has_sharp_front
    )
    side = source.get("side", model.default_side) if is_cut_to_fit else numerics.side
    # An .npz of ours brings its own side, unless one is given.
    brings_side = str(source.get("file")).lower().endswith(".npz")
    would_be_chosen = is_cut_to_fit and not model.has_sharp_front and "side" in source
    if side != model.default_side or brings_side or would_be_chosen:
        case["side"] = side
    return case | _differences(keys.MESH, vars(numerics), vars(implied))
