"""The command line that repeats a run."""

import json
import shlex
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

from recon_core.inverse import lesions
from recon_core.inverse.cases import CASES, paper_case, published_case
from recon_core.inverse.concerns import assumed_doubling
from recon_core.inverse.experiment import Experiment, in_patients_time
from recon_core.model import PRESETS, SIDE, Parameters, Shape
from recon_core.results import flags
from recon_core.results.records import encode
from recon_core.results.run import Run
from recon_core.solver.numerics import Numerics

RUN_FILE = "hindcast-run.npz"
_OUT = "hindcast-repeat.npz"
_LONGEST_SHAPE = 1000


class _NeedsRunFile(Exception):
    """Part of the experiment, a long drawing for one, cannot be put in flags."""


def repeat_command(run: Run) -> str:
    """For a POSIX shell. It names the user's files or, failing that, the run file."""
    try:
        words = _words(run)
    except _NeedsRunFile:
        words = ["--repeat", RUN_FILE]
    return shlex.join(["hindcast", "reconstruct", *words, "--out", _OUT])


def script(run: Run) -> bytes:
    lines = ["#!/bin/sh", "# Run this in the folder that holds the files it names."]
    if run.restarts:
        lines.append("# The settings were changed during the run. This repeats its last part.")
    return "\n".join([*lines, repeat_command(run), ""]).encode(errors="replace")


def _words(run: Run) -> list[str]:
    experiment = run.experiment
    words, base = _data(run)
    if base.days != experiment.days or "--case" not in words:
        words += _option("--days", experiment.days)
    for role, name in flags.COMPANIONS.items():
        value = getattr(experiment, role)
        if value is not None and not (isinstance(value, Shape) and value == getattr(base, role)):
            words += _option(f"--{name}", _tumour(run, role))
            words += _options(flags.selection_flags(name), run.source.get(role, {}))
    words += _series(run)
    if run.mri:
        words += _option("--mri", _file(run, "mri"))
        words += _options(flags.selection_flags("mri"), run.source["mri"])
        words += _options(flags.WINDOW, vars(run.mri))
    implied = base if "--as-published" in words else replace(base, method="auto")
    words += _options(flags.EXPERIMENT, vars(experiment), vars(implied))
    domain, doubling = run.domain, assumed_doubling(experiment)
    if experiment.outline_error != lesions.usual_outline_error(
        domain, in_patients_time(experiment)
    ):
        words += _option(flags.OUTLINE_ERROR.name, experiment.outline_error * domain.scale / 1000)
    unasked = lesions.usual_preset(domain, doubling, experiment.organ)
    words += _parameters("--", experiment.parameters, unasked)
    if experiment.truth_parameters is not None:
        words += _parameters("--truth-", experiment.truth_parameters)
    for name, weight in asdict(experiment.weights).items():
        measured = name == "phi" or getattr(experiment, f"{name}_measurement") is not None
        if weight != float(measured):
            words += ["--weight", f"{name}={_text(weight)}"]
    numerics, usual = experiment.numerics, replace(base.numerics, side=SIDE)
    if replace(Numerics.paper(), side=numerics.side) == numerics:
        words, usual = [*words, "--paper-numerics"], Numerics.paper()
    placed = run.source.get("measurement" if experiment.truth is None else "truth", {})
    if domain.dimensions == 3 and domain.grid:  # Its box was cut from a cube of the side asked for.
        numerics = replace(numerics, side=placed.get("side", SIDE))
    # An .npz of ours brings its own side, unless one is given.
    has_own_side = any(word.lower().endswith(".npz") for word in words)
    words += _options([flags.SIDE], vars(numerics), None if has_own_side else vars(usual))
    return words + _options(flags.MESH, vars(numerics), vars(usual))


def _series(run: Run) -> list[str]:
    e, words = run.experiment, list[str]()
    choices = [
        _options(flags.selection_flags("earlier"), run.source.get(role, {}))
        for role in ("measurement", *map("earlier_{}".format, range(1, len(e.earlier) + 1)))
    ]
    for number, each in enumerate(e.earlier, 1):
        role = f"earlier_{number}"
        words += ["--earlier", _shape_or_file(each.measurement, run, role), _text(each.days_before)]
        if organ := run.source.get(role, {}).get("organ"):
            words += _option("--earlier-organ", organ)
    if e.earlier:
        # One set of flags serves all earlier files, and they inherit from the last scan's.
        inherited = set(choices[0]) & {"--earlier-label", "--earlier-threshold", "--earlier-invert"}
        if any(own != choices[1] for own in choices[1:]) or inherited - set(choices[1]):
            raise _NeedsRunFile
        words += choices[1]
    for value, before in e.psa_series:
        words += ["--serum-psa", _text(value), _text(before)]
    return words + [word for name in e.calibrated for word in ("--calibrate", name)]


def _data(run: Run) -> tuple[list[str], Experiment]:
    """The words that name the data, and the experiment that they alone would give."""
    experiment = run.experiment
    if published := published_case(experiment):
        return ["--case", published, "--as-published"], paper_case(published, as_published=True)
    if isinstance(experiment.truth, Shape):
        for name in CASES:
            case = paper_case(name, experiment.method, experiment.numerics.side)
            same = (case.truth, case.days) == (experiment.truth, experiment.days)
            if same and (case.guess is None or experiment.guess is not None):
                return ["--case", name], case
    role = "measurement" if experiment.truth is None else "truth"
    words = ["--truth"] * (role == "truth") + [_tumour(run, role)]
    choices = run.source.get(role, {})
    if run.source.get("guess", {}).get("fit") and not choices.get("fit"):
        raise _NeedsRunFile  # On the page a guess can be fitted by itself.
    words += _options(flags.SELECTION, choices)
    if run.domain.dimensions == 3:
        words.append(flags.VOLUME.name)
        if experiment.slices != (run.placement and run.placement.slices):
            raise _NeedsRunFile
    words += [flag.name for flag in flags.PLACING if choices.get(flag.field)]
    return words, Experiment(days=1, **{role: getattr(experiment, role)})


def _tumour(run: Run, role: str) -> str:
    return _shape_or_file(getattr(run.experiment, role), run, role)


def _shape_or_file(value: object, run: Run, role: str) -> str:
    if not isinstance(value, Shape):
        return _file(run, role)
    text = json.dumps(encode(value.to_json(), role, {}), separators=(",", ":"))
    if len(text) > _LONGEST_SHAPE:
        raise _NeedsRunFile
    return text


def _file(run: Run, role: str) -> str:
    if not (file := str(run.source.get(role, {}).get("file") or "")):
        raise _NeedsRunFile
    return f"./{file}" if file.startswith("-") else file


def _parameters(prefix: str, parameters: Parameters, unasked: str = "") -> list[str]:
    """The nearest preset, and what differs from it."""

    def differences(preset: str) -> dict[str, float]:
        usual = asdict(Parameters.preset(preset))
        return {name: value for name, value in asdict(parameters).items() if value != usual[name]}

    preset = min(PRESETS, key=lambda name: len(differences(name)))
    words = [] if preset == unasked else [f"{prefix}preset", preset]
    for name, value in differences(preset).items():
        words += [f"{prefix}set", f"{name.rstrip('_')}={_text(value)}"]
    return words


def _options(
    table: Iterable[flags.Flag], values: Mapping[str, Any], usual: Mapping[str, Any] | None = None
) -> list[str]:
    words = []
    for flag in table:
        value = values.get(flag.field)
        if value is None or value == (usual or {}).get(flag.field):
            continue
        if flag.kind is bool:
            words.append(flag.name if value else f"--no-{flag.name[2:]}")
        else:
            words += _option(flag.name, value)
    return words


def _option(name: str, value: object) -> list[str]:
    text = _text(value)
    return [f"{name}={text}"] if text.startswith("-") else [name, text]


def _text(value: object) -> str:
    """Every digit, so that the repeat is exact."""
    if isinstance(value, tuple | list):
        return ":".join(map(_text, value))
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
