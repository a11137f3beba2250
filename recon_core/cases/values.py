"""The kinds of value that a case holds.

Each kind is a function that checks a value, as TOML, Python or the command line gives it, and
returns it in one form. `name` is how the user wrote its key.
"""

import datetime
import difflib
import io
import json
import math
import os
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from recon_core.cases.courses import Clock, Course
from recon_core.cases.files import InputFile, Locate, MemoryFile
from recon_core.errors import InputError, check_choice
from recon_core.model import Shape
from recon_core.model.therapies import MAX_DOSES, Dose

_LONGEST_QUOTE = 60


def quoted(value: object) -> str:
    """A value for a message, which a long one would swamp."""
    text = repr(value)
    return text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}…"


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Say which key an `InputError` is about, unless it starts by saying so."""
    try:
        yield
    except InputError as error:
        if str(error).startswith((f"{name} ", f"{name.lstrip('-')} ")):
            raise
        raise InputError(f"{name}: {error}") from error


def check_key(key: str, known: Collection[str], what: str) -> None:
    if key in known:
        return
    close = difflib.get_close_matches(key.lower().replace("-", "_"), known, 1)
    hint = f"Did you mean {close[0]}?" if close else f"There are {', '.join(known)}."
    raise InputError(f"{quoted(key)} is not {what}. {hint}")


def number(name: str, value: Any) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and abs(value) > sys.float_info.max:
        raise InputError(f"{name} is too large.")
    if not is_number or math.isnan(value):
        raise InputError(f"{name} must be a number, not {quoted(value)}.")
    return float(value)


def whole(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number, not {quoted(value)}.")
    number(name, value)
    return int(value)


def boolean(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, without quotes, not {quoted(value)}.")
    return bool(value)


def text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text in quotes, not {quoted(value)}.")
    return value


def label(name: str, value: Any) -> int | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} must be a whole number or a name in quotes, not {quoted(value)}.")
    return whole(name, value)


@dataclass(frozen=True)
class OneOf:
    choices: Collection[str]

    def __call__(self, name: str, value: Any) -> str:
        check_choice(name, text(name, value), self.choices)
        return value


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)


def interval(name: str, value: Any) -> tuple[float, float]:
    """[LOW, HIGH], or the text LOW:HIGH."""
    if isinstance(value, str):
        try:
            low, high = map(float, value.split(":"))
        except ValueError:
            raise InputError(f"{name} must be LOW:HIGH, not {quoted(value)}.") from None
    elif _is_list(value) and len(value) == 2:
        low, high = value
    else:
        raise InputError(f"{name} must be two numbers, as in [600, 1200], not {quoted(value)}.")
    return number(name, low), number(name, high)


def names(name: str, value: Any) -> tuple[str, ...]:
    """One name, or a list of them."""
    return tuple(text(name, each) for each in (value if _is_list(value) else [value]))


def assignments(name: str, value: Any) -> dict[str, float]:
    """A table of numbers, or texts NAME=NUMBER."""
    if isinstance(value, Mapping):
        return {text(name, key): number(f"{key} in {name}", each) for key, each in value.items()}
    table = {}
    for each in value if _is_list(value) else [value]:
        key, _, written = str(each).partition("=")
        try:
            table[key.strip()] = float(written)
        except ValueError:
            raise InputError(f"{name} must be NAME=NUMBER, not {quoted(each)}.") from None
    return table


def when(name: str, value: Any) -> str:
    """A date, or days before the last scan, as text for `scans.dates`."""
    if isinstance(value, datetime.date):
        return f"{value:%Y-%m-%d}"
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise InputError(f"{name} must give days or a date, not {quoted(value)}.")
    return str(value)


def dated_numbers(name: str, value: Any) -> tuple[tuple[float, str], ...]:
    """A list of [VALUE, WHEN]."""
    if not _is_list(value) or not all(_is_list(each) and len(each) == 2 for each in value):
        raise InputError(f"{name} must be a list of [VALUE, WHEN], as in [[4.1, 365], [5.3, 0]].")
    pairs = []
    for amount, taken in value:
        if isinstance(amount, str):
            try:
                amount = float(amount)
            except ValueError:
                raise InputError(
                    f"{name}: {quoted(amount)} is not a number. Write it as 6.4."
                ) from None
        pairs.append((number(name, amount), when(name, taken)))
    return tuple(pairs)


def file(name: str, value: Any, locate: Locate) -> InputFile:
    """A file's name. From Python, an array stands for a file that holds it."""
    if isinstance(value, InputFile):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        saved = io.BytesIO()
        np.save(saved, value)
        return MemoryFile("", saved.getvalue())
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if not isinstance(value, str) or not value or "\0" in value:
        raise InputError(f"{name} must be a file's name in quotes, not {quoted(value)}.")
    return locate(value)


def file_or_shape(name: str, value: Any, locate: Locate) -> InputFile | Shape:
    """A shape is a list of foci, or one focus, or either as JSON text."""
    if isinstance(value, Shape):
        return value
    value = _decoded_if_json(name, value, locate, "a shape")
    if not isinstance(value, list | dict):
        return file(name, value, locate)
    with naming(name):
        return Shape.from_json(value if isinstance(value, list) else [value])


def treatment(name: str, value: Any, locate: Locate) -> InputFile | tuple[Course, ...]:
    """A table's file, or a list of courses or of doses, which may be JSON text."""
    value = _decoded_if_json(name, value, locate, "courses")
    if isinstance(value, Mapping | Dose):
        value = [value]
    if not _is_list(value):
        return file(name, value, locate)
    with naming(name):
        if len(value) > MAX_DOSES:
            raise InputError(f"It has {len(value)} entries, and the limit is {MAX_DOSES} doses.")
        return tuple(map(_course, value))


def _course(entry: Any) -> Course:
    if isinstance(entry, Course):
        return entry
    if isinstance(entry, Dose):
        return Course(entry.kind, entry.amount, entry.day)
    clocks = [each for each in Clock if isinstance(entry, Mapping) and each in entry]
    if len(clocks) != 1 or "kind" not in entry or "dose" not in entry:
        raise InputError(
            "A course has a kind, a dose and one of day, days_before and date, as in "
            f'{{day = 20, kind = "cytotoxic", dose = 75}}, and {quoted(entry)} is none.'
        )
    for key in entry:
        check_key(key, [*Clock, "kind", "dose", "every", "number"], "a key of a course")
    (clock,) = clocks
    if clock is Clock.CALENDAR:
        from recon_core.scans.dates import read_date

        first = float(read_date(when(clock, entry[clock])).toordinal())
    else:
        first = number(clock, entry[clock]) * (-1 if clock is Clock.SCAN else 1)
    if "every" in entry and "number" not in entry:
        raise InputError("A course with the key every needs its number of doses too.")
    kind, dose = text("kind", entry["kind"]), number("dose", entry["dose"])
    every, count = number("every", entry.get("every", 0)), whole("number", entry.get("number", 1))
    return Course(kind, dose, first, clock, every, count)


def _decoded_if_json(name: str, value: Any, locate: Locate, expected: str) -> Any:
    """Text that starts like JSON is decoded, unless a file has that name."""
    is_json = isinstance(value, str) and value.lstrip().startswith(("[", "{"))
    if not is_json or file(name, value, locate).exists():
        return value
    try:
        return json.loads(value)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{value[:40]} is neither a file nor {expected} in JSON.") from error
