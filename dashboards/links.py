"""The settings as the query of a URL, so that a link reproduces a demonstration."""

from collections.abc import Mapping
from typing import Any
from urllib.parse import urlencode

import param

from dashboards.settings import Settings
from recon_core import InputError
from recon_core.cases.courses import Clock, Course
from recon_core.model import Ellipse, Polygon, Shape
from recon_core.model.catalogue import DEFAULT_MODEL, MODELS
from recon_core.solver.numerics import check_days, check_side

MAX_QUERY = 16_000
"""Characters. The server refuses a much longer address outright."""

_WORDS = {"true": True, "false": False}


def to_query(settings: Settings, **extra: str) -> str:
    """The settings that differ from their defaults, and the `extra` keys that are not empty."""
    defaults = {**settings.defaults(settings.model), "model": DEFAULT_MODEL}
    values = {
        name.rstrip("_"): _to_text(getattr(settings, name))
        for name, default in defaults.items()
        if getattr(settings, name) != default
    }
    return urlencode(values | {key: value for key, value in extra.items() if value})


def from_query(settings: Settings, query: Mapping[str, str]) -> tuple[dict[str, Any], list[str]]:
    """The values that `query` sets, and a sentence for each one that was refused."""
    model = query["model"] if query.get("model") in MODELS else DEFAULT_MODEL
    usual, refusals = settings.defaults(model), []
    values = {name: value for name, value in usual.items() if value != settings.defaults()[name]}
    for name in usual:
        text = query.get(name.rstrip("_"))
        if text is not None:
            try:
                value = settings.checked(name, _from_text(settings.param[name], text), model)
                if name == "days" and not {"doubling_days", "doubling_low"} & set(query):
                    check_days(value, MODELS[model](), patients=not MODELS[model].has_sharp_front)
                elif name == "side":
                    check_side(value, MODELS[model]())
                values[name] = value
            except InputError as error:
                refusals.append(f"The link's {name.rstrip('_')} was not used. {str(error)[:200]}")
    return values, refusals


def _to_text(value: Any) -> str:
    if isinstance(value, Shape):
        return "~".join(map(_focus_to_text, value.foci)) or "none"
    if isinstance(value, tuple):
        return "~".join(map(_course_to_text, value))
    return str(value).lower().removesuffix(".0")


def _from_text(declared: param.Parameter, text: str) -> Any:
    if isinstance(declared.default, Shape):
        return Shape(() if text == "none" else tuple(map(_focus_from_text, text.split("~"))))
    if isinstance(declared.default, tuple):
        return tuple(map(_course_from_text, filter(None, text.split("~"))))
    if isinstance(declared, param.Number):
        try:
            number = float(text)
        except ValueError:
            return text
        return int(number) if isinstance(declared, param.Integer) and number % 1 == 0 else number
    if isinstance(declared, param.Boolean) and text not in _WORDS:
        raise InputError(f"It must be true or false, not {text!r}.")
    return _WORDS.get(text, text)


def _course_to_text(course: Course) -> str:
    """kind_dose_first_every_number, with an s before a first day that counts from the last scan."""
    first = ("s" if course.clock is Clock.SCAN else "") + _to_text(course.first)
    numbers = _to_text(course.dose), first, _to_text(course.every), _to_text(course.number)
    return "_".join([course.kind, *numbers])


def _course_from_text(text: str) -> Course:
    try:
        kind, dose, first, every, number = text.split("_")
        clock = Clock.SCAN if first.startswith("s") else Clock.START
        day = float(first.removeprefix("s"))
        return Course(kind[:40], float(dose), day, clock, float(every), int(number))
    except InputError:
        raise
    except ValueError:
        raise InputError("It does not describe doses. Copy the whole link again.") from None


def _focus_to_text(focus: Any) -> str:
    """e and x_y_a_b_angle, then three numbers for each lobe; or p and x_y_x_y…"""
    if isinstance(focus, Polygon):
        return "p" + "_".join(_to_text(number) for point in focus.points for number in point)
    lobes = (number for lobe in focus.lobes for number in lobe)
    return "e" + "_".join(map(_to_text, (focus.x, focus.y, focus.a, focus.b, focus.angle, *lobes)))


def _focus_from_text(text: str) -> Ellipse | Polygon:
    try:
        numbers = [float(word) for word in text[1:].split("_")]
        if text[0] == "p":
            return Polygon(tuple(zip(numbers[::2], numbers[1::2], strict=True)))
        if text[0] == "e":
            x, y, a, b, angle, *rest = numbers
            lobes = zip(map(int, rest[::3]), rest[1::3], rest[2::3], strict=True)
            return Ellipse(x, y, a, b, angle, tuple(lobes))
    except InputError:
        raise
    except (ValueError, OverflowError):
        pass
    raise InputError("It does not describe a shape. Copy the whole link again.")
