"""From PLAN.toml to a list of cases. Every mistake shows here, before any work."""

import difflib
import hashlib
import itertools
import json
import math
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields
from functools import cache, partial
from pathlib import Path
from typing import Any, get_type_hints

from recon_core.errors import InputError, about
from recon_core.inverse import lesions
from recon_core.inverse.experiment import Experiment
from recon_core.model import Domain, Parameters
from recon_core.model.parameters import parameter_name
from recon_core.results.records import encode
from recon_core.scans.placement import Placement
from recon_core.scans.text import decoded
from recon_core.solver.numerics import MAX_DAYS, Numerics
from recon_core.studies.sweeps.subjects import Subject, read_subject

MAX_CASES = 20_000
_MAX_BYTES = 2**20

_ODDITIES = re.compile(
    r"""(?P<kept>"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#[^\n]*)
    | (?P<curly>[“”„][^“”\n]*[“”]|[‘’‚][^‘’\n]*[‘’])
    | (?P<dash>[−–]) | ^```.* | [^\S \t\n] | [\u200b-\u200f\u2060\ufeff]""",
    re.VERBOSE | re.MULTILINE,
)
_SUBJECTS = {"tumours": "truth", "files": "measurement"}
_PLURALS = {"seeds": "seed", "methods": "method", "presets": "preset"}
_SETTINGS = (
    *("days", "noise", "noise_kind", "noise_level", "inverse_crime", "discrepancy"),
    *("tolerance", "max_iterations", "fixed_step", "coupling", "pixels", "doubling_days"),
)
_TABLES = ("parameters", "truth_parameters", "numerics")
_ALWAYS_SHOWN: dict[str, list[Any]] = {"days": [], "noise": [0.0], "seed": [0], "method": ["auto"]}
_TYPES = get_type_hints(Experiment) | {
    f"numerics.{name}": kind for name, kind in get_type_hints(Numerics).items()
}


@dataclass(frozen=True, eq=False)
class Case:
    key: str
    """A digest of all that decides the result, so that it can be recognised in a folder."""
    settings: Mapping[str, Any]
    """Its place in the grid, by column of the table."""
    experiment: Experiment
    subject: Subject


def read_plan(path: str | Path) -> tuple[Case, ...]:
    """The cases of a plan: every combination of its lists. Files are relative to the plan."""
    path = Path(path)
    with about(path.name):
        plan = _load(path)
        axes = _axes(plan)
        entries = [(_SUBJECTS[k], e) for k in _SUBJECTS if k in plan for e in _values(k, plan[k])]
        if not entries:
            raise InputError('There is nothing to reconstruct. Add tumours = ["paper"], or files.')
        if (count := len(entries) * math.prod(map(len, axes.values()))) > MAX_CASES:
            raise InputError(f"This makes {count} cases, and the limit is {MAX_CASES}. Split it.")
        if "files" in plan and "truth_parameters" in plan:
            raise InputError("[truth_parameters] grow tumours, and cannot apply to files.")
        grid = [dict(zip(axes, row, strict=True)) for row in itertools.product(*axes.values())]
        cases: dict[str, Case] = {}
        for role, entry in entries:
            subject_on = cache(partial(read_subject, role, entry, path.parent))
            for settings in grid:
                numerics = Numerics(**_table(settings, "numerics"))
                case = _case(subject_on(Domain.square(numerics.side)), settings, numerics)
                if (twin := cases.setdefault(case.key, case)) is not case:
                    raise InputError(
                        f"Two cases of {twin.subject.name} are the same. Remove the repeated value."
                    )
        return tuple(cases.values())


def _load(path: Path) -> dict[str, Any]:
    try:
        if not path.is_file():
            raise InputError("There is no such file. Check the name.")
        if path.stat().st_size > _MAX_BYTES:
            raise InputError("A plan is a TOML file of at most 1 MB, and this is larger.")
        return tomllib.loads(_tidied(decoded(path.read_bytes())))
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"This is not valid TOML: {error}.") from error


def _tidied(text: str) -> str:
    """Without what editors and web pages put into a plan. What is in quotes stays as it is."""

    def plain(found: re.Match[str]) -> str:
        if found["curly"]:
            return json.dumps(found["curly"][1:-1], ensure_ascii=False)
        return found["kept"] or ("-" if found["dash"] else " " * found[0].isspace())

    return _ODDITIES.sub(plain, re.sub(r"\r\n?", "\n", text).rstrip("\x1a\0"))


def _axes(plan: Mapping[str, Any]) -> dict[str, list[Any]]:
    """The values of each column. A table's columns are named like "parameters.K_rho"."""
    axes: dict[str, list[Any]] = {}
    top_level = (*_SUBJECTS, *_PLURALS, *_SETTINGS, *_TABLES)
    for key, value in plan.items():
        _check_key(key, top_level, "a setting")
        if key in _TABLES:
            if not isinstance(value, dict):
                raise InputError(f"{key} must be a table: [{key}], then lines NAME = VALUE.")
            for name, inner in value.items():
                column = f"{key}.{_table_key(key, name, top_level)}"
                if column in axes:
                    raise InputError(f"[{key}] sets {name} twice. Remove one.")
                axes[column] = _values(column, inner)
        elif key not in _SUBJECTS:
            axes[_PLURALS.get(key, key)] = _values(key, value)
    if "days" not in axes:
        raise InputError("days is missing. Add a line such as days = [15, 90].")
    return _ALWAYS_SHOWN | axes


def _table_key(table: str, name: str, top_level: Collection[str]) -> str:
    if name in top_level and (table, name) != ("numerics", "tolerance"):
        raise InputError(f"{name} stands under [{table}]. Move it above the first table.")
    if table != "numerics":
        return parameter_name(name).rstrip("_")
    _check_key(name, [field.name for field in fields(Numerics)], "a setting of [numerics]")
    return name


def _check_key(key: str, known: Collection[str], what: str) -> None:
    if key not in known:
        close = difflib.get_close_matches(key, known, 1)
        hint = f"Did you mean {close[0]}?" if close else f"There are {', '.join(known)}."
        raise InputError(f"{key!r} is not {what}. {hint}")


def _values(name: str, value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if not values:
        raise InputError(f"{name} is an empty list. Give it a value.")
    if _TYPES.get(name) in (bool, bool | None) and not all(isinstance(v, bool) for v in values):
        raise InputError(f"{name} must be true or false, without quotes.")
    if any(isinstance(v, int) and not -(2**63) <= v < 2**63 for v in values):
        raise InputError(f"{name} holds a number that is too large.")
    return values


def _table(settings: Mapping[str, Any], table: str) -> dict[str, Any]:
    prefix = f"{table}."
    return {k.removeprefix(prefix): v for k, v in settings.items() if k.startswith(prefix)}


def _case(subject: Subject, settings: Mapping[str, Any], numerics: Numerics) -> Case:
    plain = {name: value for name, value in settings.items() if "." not in name}
    domain, doubling = (
        (subject.placement or Placement(Domain.square())).domain,
        plain.get("doubling_days"),
    )
    unasked = lesions.usual_preset(domain, doubling, subject.organ)
    preset = Parameters.preset(plain.pop("preset", unasked))
    parameters, truth = (_table(settings, f"{kind}parameters") for kind in ("", "truth_"))
    assumed = preset.updated(parameters)
    plain[subject.role] = subject.tumour
    experiment = Experiment(
        **plain,
        organ=subject.organ,
        outline_error=lesions.usual_outline_error(domain, doubling is not None),
        parameters=assumed,
        truth_parameters=assumed.updated(truth) if truth else None,
        numerics=numerics,
    )
    return Case(
        _key(experiment, subject), {"tumour": subject.name, **settings}, experiment, subject
    )


def _key(experiment: Experiment, subject: Subject) -> str:
    """Only what differs from the defaults counts, so that keys outlast new settings."""
    tumour: dict[str, Any] = {subject.role: subject.tumour}
    plain = Experiment(days=MAX_DAYS, **tumour)
    own, default = (encode(each, "", {}) for each in (experiment, plain))
    described = json.dumps([subject.name, subject.digest, subject.role, _unlike(own, default)])
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def _unlike(value: Any, default: Any) -> Any:
    if isinstance(value, dict):
        usual = default or {}
        return {k: _unlike(v, usual.get(k)) for k, v in sorted(value.items()) if v != usual.get(k)}
    return int(value) if isinstance(value, float) and value.is_integer() else value
