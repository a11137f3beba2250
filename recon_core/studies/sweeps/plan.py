"""From PLAN.toml to the runs of a sweep. Every mistake shows here, before any work."""

import hashlib
import itertools
import json
import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from recon_core.cases import keys, values
from recon_core.cases.case import Case
from recon_core.cases.files import in_folder
from recon_core.cases.inputs import Inputs
from recon_core.cases.opening import build_run
from recon_core.cases.reading import read_inputs
from recon_core.cases.toml_files import read_toml
from recon_core.errors import InputError, about
from recon_core.inverse.experiment import Experiment, main_role
from recon_core.inverse.paper_cases import paper_tumour
from recon_core.model import Shape
from recon_core.model.catalogue import MODELS
from recon_core.model.growth_model import name_in
from recon_core.progress import Progress
from recon_core.results.records import encode
from recon_core.results.run import Run
from recon_core.solver.numerics import MAX_DAYS
from recon_core.studies.sweeps.folder import Row
from recon_core.studies.sweeps.outcomes import outcome_of
from recon_core.studies.sweeps.subjects import Subject, digest, read_subject

MAX_CASES = 20_000

_SUBJECTS = {"tumours": "truth", "files": "measurement"}
_PLURALS = {"seeds": "seed", "methods": "method", "presets": "preset", "models": "model"}
_TABLES = {"parameters": "set", "truth_parameters": "truth_set", "numerics": ""}
"""A plan's tables, and the key of a case that each of the first two fills."""
_NUMERICS = {key.field: key.name for key in (keys.SIDE, *keys.MESH)}
_NOT_ON_AN_AXIS = (values.names, values.assignments, values.dated_numbers)
_SETTINGS = {"max_iterations": "iterations"} | {
    name: name
    for name, key in keys.KEYS.items()
    if key not in keys.DATA
    and key.kind not in _NOT_ON_AN_AXIS
    and name not in (*_PLURALS.values(), *_NUMERICS.values())
}
"""What a plan can vary above its tables, and the key of a case that each is."""
_ALWAYS_SHOWN = ("days", "noise", "seed", "method")
_NO_DAYS = "days is missing. Add a line such as days = [15, 90]."


@dataclass(frozen=True, eq=False)
class PlannedRun:
    key: str
    settings: Mapping[str, Any]
    """Its place in the grid, by column of the table."""
    run: Run
    """Not yet advanced."""

    def solve(self, progress: Progress) -> tuple[Row, Run]:
        run = self.run.copy().finish(progress)
        return outcome_of(run), run


def read_plan(path: str | Path) -> tuple[PlannedRun, ...]:
    """A run for every combination of the plan's lists. Files are relative to the plan."""
    path = Path(path)
    with about(path.name):
        plan = read_toml(path)
        axes = _axes(plan)
        entries = _entries(plan, axes)
        grid = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
        planned: dict[str, PlannedRun] = {}
        for role, entry in entries:
            subject = read_subject(role, entry, path.parent)
            for each in _runs_of(subject, grid, path.parent):
                if each.key in planned:
                    raise InputError(
                        f"Two cases of {subject.name} are the same. Remove the repeated value."
                    )
                planned[each.key] = each
        return tuple(planned.values())


def _entries(plan: Mapping[str, Any], axes: Mapping[str, list[Any]]) -> list[tuple[str, Any]]:
    """Each entry of `tumours` and `files`, with its role."""
    if "files" not in plan and "days" not in plan:
        raise InputError(_NO_DAYS)
    entries = [
        (role, entry)
        for key, role in _SUBJECTS.items()
        if key in plan
        for entry in _values(key, plan[key])
    ]
    if not entries:
        raise InputError('There is nothing to reconstruct. Add tumours = ["paper"], or files.')
    count = len(entries) * math.prod(map(len, axes.values()))
    if count > MAX_CASES:
        raise InputError(f"This makes {count} cases, and the limit is {MAX_CASES}. Split it.")
    if "files" in plan and "truth_parameters" in plan:
        raise InputError("[truth_parameters] grow tumours, and cannot apply to files.")
    return entries


def _axes(plan: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The values of each column. A table's columns are named like "parameters.K_rho"."""
    axes: dict[str, list[Any]] = {}
    for key, value in plan.items():
        if key in _NUMERICS.values():
            raise InputError(f"{key} is about the numerics. Move it under [numerics].")
        values.check_key(key, [*_SUBJECTS, *_PLURALS, *_SETTINGS, *_TABLES], "a setting")
        if key in _TABLES:
            if not isinstance(value, dict):
                raise InputError(f"{key} must be a table: [{key}], then lines NAME = VALUE.")
            for name, inner in value.items():
                column = f"{key}.{_table_key(key, name)}"
                if column in axes:
                    raise InputError(f"[{key}] sets {name} twice. Remove one.")
                axes[column] = _values(column, inner)
        elif key == "doubling_range":
            axes[key] = _ranges(key, value)
        elif key not in _SUBJECTS:
            axes[_PLURALS.get(key, key)] = _values(key, value)
    return axes


def _table_key(table: str, name: str) -> str:
    is_numerical = table == "numerics" and name in _NUMERICS
    if not is_numerical and name in (*_SUBJECTS, *_PLURALS, *_SETTINGS):
        raise InputError(f"{name} stands under [{table}]. Move it above the first table.")
    if table != "numerics":
        return _parameter(name)
    values.check_key(name, _NUMERICS, "a setting of [numerics]")
    return name


def _parameter(key: str) -> str:
    """Its name in the first model that has it. Each case then checks it against its own."""
    for model in MODELS.values():
        with suppress(InputError):
            return name_in(model, key).rstrip("_")
    return key


def _values(name: str, value: Any) -> list[Any]:
    if value == []:
        raise InputError(f"{name} is an empty list. Give it a value.")
    return value if isinstance(value, list) else [value]


def _ranges(name: str, value: Any) -> list[str]:
    """One range or a list of them, as LOW:HIGH for the table."""
    listed = _values(name, value)
    is_one = not isinstance(listed[0], list | str)
    pairs = [values.interval(name, each) for each in ([listed] if is_one else listed)]
    return [f"{low:.15g}:{high:.15g}" for low, high in pairs]


def _as_case(point: Mapping[str, Any], folder: Path) -> Case:
    """One point of the grid, in the keys of a case."""
    given: dict[str, Any] = {}
    for column, value in point.items():
        table, _, name = column.rpartition(".")
        if table == "numerics":
            given[_NUMERICS[name]] = value
        elif table:
            given.setdefault(_TABLES[table], {})[name] = value
        else:
            given[_SETTINGS.get(name, name)] = value
    return Case.of(given, in_folder(folder))


def _runs_of(subject: Subject, grid: list[dict[str, Any]], folder: Path) -> Iterator[PlannedRun]:
    """Its files are read once for all the points that read them alike."""
    read: dict[tuple[Any, ...], tuple[Inputs, str]] = {}
    for point in grid:
        settings = _as_case(point, folder)
        case = subject.case(settings)
        if not any(name in case for name in ("days", "earlier", "case", "repeat")):
            raise InputError(_NO_DAYS)
        reading = tuple(settings.get(key.name) for key in keys.READING)
        if reading not in read:
            inputs = read_inputs(case)
            read[reading] = inputs, digest(subject.name, inputs)
        inputs, content = read[reading]
        run = build_run(case, inputs)
        shown = {name: getattr(run.experiment, name) for name in _ALWAYS_SHOWN}
        key = key_of(
            run.experiment, subject.name, content, is_built_in=subject.built_in is not None
        )
        yield PlannedRun(key, {"tumour": subject.name, **shown, **point}, run)


def key_of(experiment: Experiment, name: str, content: str, is_built_in: bool = False) -> str:
    """Only what differs from the defaults counts, so that keys outlast new settings."""
    own = encode(experiment, "", {})
    defaults = encode(Experiment(days=MAX_DAYS, truth=paper_tumour()), "", {})
    role = main_role(experiment)
    is_drawn = isinstance(getattr(experiment, role), Shape) and not is_built_in
    # The name and the content stand for any other tumour.
    defaults |= {"truth": None, role: None if is_drawn else own[role]}
    described = json.dumps([name, content, role, _differences(own, defaults)])
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def _differences(value: Any, default: Any) -> Any:
    if isinstance(value, dict):
        defaults = default or {}
        return {
            name: _differences(item, defaults.get(name))
            for name, item in sorted(value.items())
            if item != defaults.get(name)
        }
    return int(value) if isinstance(value, float) and value.is_integer() else value
