"""From the tables of flags to a parser, and from what it parsed to settings."""

from argparse import ArgumentTypeError, BooleanOptionalAction, Namespace, _ActionsContainer
from collections.abc import Collection, Iterable
from dataclasses import asdict, replace
from typing import Any

from recon_core import Numerics, Weights
from recon_core.errors import check_choice
from recon_core.model import PARAMETER_INFO, PRESETS, Parameters
from recon_core.results.flags import MESH, Flag


def add(group: _ActionsContainer, flags: Iterable[Flag]) -> None:
    for flag in flags:
        if flag.kind is bool:
            group.add_argument(flag.name, action=BooleanOptionalAction, help=flag.help)
        elif isinstance(flag.kind, Collection):
            group.add_argument(flag.name, choices=flag.kind, help=flag.help)
        else:
            group.add_argument(flag.name, type=flag.kind, metavar=flag.value, help=flag.help)


def given(arguments: Namespace, flags: Iterable[Flag]) -> dict[str, Any]:
    """The value of each flag that was given, by its field."""
    values = {flag.field: getattr(arguments, flag.name[2:].replace("-", "_")) for flag in flags}
    return {field: value for field, value in values.items() if value is not None}


def assignment(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise ArgumentTypeError(f"expected NAME=NUMBER, not {text!r}") from None


def add_assignments(group: _ActionsContainer, name: str, help: str) -> None:
    group.add_argument(
        name, type=assignment, action="append", default=[], metavar="NAME=VALUE", help=help
    )


def add_model(parser: _ActionsContainer) -> None:
    """--preset, --set and the numerics."""
    group = parser.add_argument_group("model")
    group.add_argument(
        "--preset",
        choices=PRESETS,
        help="default: aggressive; gland with --fit, --organ and a doubling time",
    )
    names = ", ".join(name.rstrip("_") for name in PARAMETER_INFO)
    add_assignments(group, "--set", f"change a parameter, once for each: {names}")
    group = parser.add_argument_group("numerics")
    group.add_argument(
        "--paper-numerics", action="store_true", help="one mesh of 256 elements, Δt = 0.1; slow"
    )
    add(group, MESH)


def parameters(
    base: Parameters, preset: str | None, changes: list[tuple[str, float]]
) -> Parameters:
    return (Parameters.preset(preset) if preset else base).updated(dict(changes))


def numerics(base: Numerics, arguments: Namespace) -> Numerics:
    """The side stays: the reader has settled it."""
    if arguments.paper_numerics:
        base = replace(Numerics.paper(), side=base.side)
    return replace(base, **given(arguments, MESH))


def weights(base: Weights, changes: list[tuple[str, float]]) -> Weights:
    for name, _ in changes:
        check_choice("The name in --weight", name, asdict(base))
    return replace(base, **dict(changes))


def add_workers(parser: _ActionsContainer) -> None:
    group = parser.add_argument_group("workers")
    group.add_argument("--workers", type=int, metavar="N", help="default: one for each core")
    group.add_argument("--scheduler", metavar="ADDRESS", help="use this Dask scheduler instead")
