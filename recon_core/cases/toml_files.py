"""TOML as people save it: case files, and the plans of sweeps."""

import json
import os
import re
import tomllib
from pathlib import Path
from typing import Any

from recon_core.cases.case import Case
from recon_core.cases.files import in_folder
from recon_core.errors import InputError, about
from recon_core.scans.text import decoded

MAX_BYTES = 2**20

_ODDITIES = re.compile(
    r"""(?P<kept>"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|\#[^\n]*)
    | (?P<curly>[“”„][^“”\n]*[“”]|[‘’‚][^‘’\n]*[‘’])
    | (?P<dash>[−–]) | ^```.* | [^\S \t\n] | [\u200b-\u200f\u2060\ufeff]""",
    re.VERBOSE | re.MULTILINE,
)
_WINDOWS_PATH = re.compile(r'"[^"\'\n]*(?<!\\)\\[^"\'\n\\][^"\'\n]*\.[A-Za-z]\w*"')
"""A file's name with single backslashes. TOML would take \\n in "scans\\new.nii" for a new line."""
_ESCAPED_LETTER = re.compile(r"\\u[0-9a-fA-F]{4}")


def is_case_file(name: Any) -> bool:
    """Notepad may have added .txt to its name."""
    is_name = isinstance(name, str | os.PathLike)
    return is_name and os.fspath(name).lower().endswith((".toml", ".toml.txt"))


def read_case_file(path: Path) -> Case:
    """The names in it start from its own folder."""
    with about(str(path)):
        return Case.of(read_toml(path), in_folder(path.parent))


def read_toml(path: Path) -> dict[str, Any]:
    try:
        if not path.is_file():
            raise InputError("There is no such file. Check the name.")
        with path.open("rb") as stream:
            return parse_toml(stream.read(MAX_BYTES + 1))
    except OSError as error:
        raise InputError(f"It cannot be read: {error.strerror}.") from error


def parse_toml(content: bytes) -> dict[str, Any]:
    if len(content) > MAX_BYTES:
        raise InputError("A TOML file may have at most 1 MB, and this is larger.")
    text = _tidied(decoded(content))
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"This is not valid TOML: {error}.{_quoted_line(text, error)}") from error


def _quoted_line(text: str, error: Exception) -> str:
    """The line that the parser stopped at, which shows the key whose value is wrong."""
    lines = text.split("\n")
    place = re.search(r"at line (\d+)", str(error))
    line = lines[int(place[1]) - 1] if place else lines[-1]
    return f" The line is: {line.strip()[:80]}" if line.strip() else ""


def _tidied(text: str) -> str:
    """Without what editors and web pages put into a file. What is in quotes keeps its meaning."""

    def plain(found: re.Match[str]) -> str:
        if found["curly"]:
            return json.dumps(found["curly"][1:-1], ensure_ascii=False)
        if _WINDOWS_PATH.fullmatch(found[0]) and not _ESCAPED_LETTER.search(found[0]):
            return f"'{found[0][1:-1]}'"
        if found["kept"]:
            return found["kept"]
        if found["dash"]:
            return "-"
        return " " if found[0].isspace() else ""

    return _ODDITIES.sub(plain, re.sub(r"\r\n?", "\n", text).rstrip("\x1a\0"))
