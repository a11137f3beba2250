"""The case that repeats a run, as a command line and as a TOML file."""

import json
import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from recon_core.cases.keys import flag
from recon_core.cases.repeating import NeedsRunFile, repeating_case
from recon_core.model import Shape
from recon_core.results.records import encode
from recon_core.results.run import Run

RUN_FILE = "hindcast-run.npz"
_OUT = "hindcast-repeat.npz"
_LONGEST_JSON = 1000
"""Characters, on a command line."""
_CHANGED_ON_THE_WAY = "# The settings were changed during the run. This repeats its last part."


def case_file(run: Run) -> bytes:
    """It names the user's files or, failing that, the run file."""
    lines = ["# A Hindcast case. Open it on the page, or give it to `hindcast reconstruct`."]
    try:
        case = repeating_case(run)
    except NeedsRunFile:
        case = {"repeat": RUN_FILE}
        lines.append("# Its data came from no file of their own, so save the run file beside it.")
    if run.restarts:
        lines.append(_CHANGED_ON_THE_WAY)
    return "\n".join([*lines, tomli_w.dumps(_plain(case))]).encode(errors="replace")


def with_paths_from(folder: Path, run: Run) -> Run:
    """A copy whose files are named from `folder`, as a case file that is saved there needs."""
    run = run.copy()
    run.source = {role: dict(choices) for role, choices in run.source.items()}
    for choices in run.source.values():
        for key in ("file", "organ", "adc"):
            name = choices.get(key)
            # An upload is not here, and is best looked for beside the case.
            if isinstance(name, str) and os.path.exists(name) and not Path(name).is_absolute():  # noqa: PTH110
                choices[key] = _relative(Path(name), folder)
    return run


def _relative(file: Path, folder: Path) -> str:
    whole = file.parent.resolve() / file.name
    try:
        return Path(os.path.relpath(whole, folder.resolve())).as_posix()
    except ValueError:  # On Windows no relative path leads to another drive.
        return whole.as_posix()


def _plain(value: Any) -> Any:
    """In the types of TOML and JSON."""
    if isinstance(value, Shape):
        value = value.to_json()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return encode(value, "", {})


def repeat_command(run: Run) -> str:
    """For a POSIX shell. It names the user's files or, failing that, the run file."""
    try:
        case = repeating_case(run)
        words = [word for name, value in case.items() for word in _words(name, value)]
    except NeedsRunFile:
        words = ["--repeat", RUN_FILE]
    return shlex.join(["hindcast", "reconstruct", *words, "--out", _OUT])


def script(run: Run) -> bytes:
    lines = ["#!/bin/sh", "# Run this in the folder that holds the files it names."]
    if run.restarts:
        lines.append(_CHANGED_ON_THE_WAY)
    return "\n".join([*lines, repeat_command(run), ""]).encode(errors="replace")


def _words(name: str, value: Any) -> list[str]:
    """One key of a case, as flags."""
    if name == "measurement":
        return [_positional(value)]
    if name == "earlier":
        return _earlier_words(value)
    if isinstance(value, bool):
        return [flag(name if value else f"no_{name}")]
    if name == "treatment":
        return [flag(name), _as_json(value)]
    if name == "serum_psa":
        return [word for pair in value for word in (flag(name), *map(_text, pair))]
    if name == "calibrate":
        return [word for each in value for word in (flag(name), each)]
    if isinstance(value, dict):
        return [word for key in value for word in (flag(name), f"{key}={_text(value[key])}")]
    text = _text(value)
    return [f"{flag(name)}={text}"] if text.startswith("-") else [flag(name), text]


def _earlier_words(scans: list[dict[str, Any]]) -> list[str]:
    words, choices = [], []
    for scan in map(dict, scans):
        words += ["--earlier", _positional(scan.pop("file")), _text(scan.pop("when"))]
        if "organ" in scan:
            words += _words("earlier_organ", scan.pop("organ"))
        choices.append(scan)
    if any(own != choices[0] for own in choices):
        raise NeedsRunFile  # One set of flags serves all earlier files.
    for name, value in choices[0].items():
        words += _words(f"earlier_{name}", value)
    return words


def _positional(value: object) -> str:
    text = _text(value)
    return f"./{text}" if text.startswith("-") else text


def _as_json(value: object) -> str:
    text = json.dumps(_plain(value), separators=(",", ":"))
    if len(text) > _LONGEST_JSON:
        raise NeedsRunFile
    return text


def _text(value: object) -> str:
    """With every digit, so that the repeat is exact."""
    if isinstance(value, Shape):
        return _as_json(value)
    if isinstance(value, tuple | list):
        return ":".join(map(_text, value))
    return repr(float(value)).removesuffix(".0") if isinstance(value, float) else str(value)
