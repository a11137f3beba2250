"""From the keys of a case to flags, and from the flags that were given back to keys."""

from argparse import (
    SUPPRESS,
    ArgumentTypeError,
    BooleanOptionalAction,
    Namespace,
    _ActionsContainer,
)
from collections.abc import Iterable
from typing import Any

from recon_core.cases import keys, values
from recon_core.cases.keys import Key

_REPEATED = {"action": "append"}
_OPTIONS: dict[Any, dict[str, Any]] = {
    values.number: {"type": float},
    values.whole: {"type": int},
    values.names: _REPEATED,
    values.assignments: {**_REPEATED, "metavar": "NAME=VALUE"},
    values.dated_numbers: {**_REPEATED, "nargs": 2, "metavar": ("VALUE", "WHEN")},
}
"""What argparse needs to know of each kind of value. The others stay text for the case to check."""


def add(group: _ActionsContainer, wanted: Iterable[Key], **options: Any) -> None:
    for key in wanted:
        own: dict[str, Any]
        if key.kind is values.boolean:
            own = {"action": BooleanOptionalAction}
        elif isinstance(key.kind, values.OneOf):
            own = {"choices": key.kind.choices}
        else:
            own = {"metavar": key.placeholder, **_OPTIONS.get(key.kind, {})}
        help_text = key.help.replace("%", "%%") or SUPPRESS
        group.add_argument(keys.flag(key.name), **{"help": help_text, **own, **options})


def given(arguments: Namespace) -> dict[str, Any]:
    """The keys of a case that were given as flags."""
    flags = {name: value for name, value in vars(arguments).items() if value is not None}
    return {name: value for name, value in flags.items() if name in (*keys.KEYS, "earlier")}


def spell(name: str) -> str:
    return name.upper() if name == keys.MEASUREMENT.name else keys.flag(name)


def named_range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, limits = text.partition("=")
    try:
        return name, values.interval(name, limits)
    except ValueError:
        raise ArgumentTypeError(f"expected NAME=LOW:HIGH, not {text!r}") from None


def add_reading(parser: _ActionsContainer, description: str | None = None) -> None:
    group = parser.add_argument_group("reading the file", description)
    add(group, (*keys.SELECTION, keys.IN_3D, keys.SIDE, *keys.PLACING))


def add_patient(parser: _ActionsContainer, speed: Iterable[Key]) -> _ActionsContainer:
    group = parser.add_argument_group(
        "a patient's lesion", "The organ's file takes --organ-label, --organ-slice and so on."
    )
    add(group, (keys.ORGAN, *speed, keys.TREATMENT, keys.DATE, *keys.selection_keys("organ")))
    return group


def add_model(parser: _ActionsContainer) -> None:
    add(parser.add_argument_group("model"), keys.MODEL)
    add(parser.add_argument_group("numerics"), (keys.PAPER_NUMERICS, *keys.MESH))


def add_verbose(parser: _ActionsContainer) -> None:
    parser.add_argument("--verbose", action="store_true", help="also say how it was computed")


def add_workers(parser: _ActionsContainer) -> None:
    group = parser.add_argument_group("workers")
    group.add_argument("--workers", type=int, metavar="N", help="default: one for each core")
    group.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler instead")
