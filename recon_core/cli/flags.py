"""The flags that set a field of `Experiment` or `Numerics`, declared once.

The parser, the building of an experiment and the repeat command all read these tables.
A flag that was not given is None, and leaves its field as it is.
"""

from argparse import ArgumentTypeError, BooleanOptionalAction, Namespace, _ActionsContainer
from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from recon_core.errors import check_choice
from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.experiment import Weights
from recon_core.model.parameters import PARAMETER_INFO, PRESETS, Parameters
from recon_core.solver.numerics import Numerics


class Flag(NamedTuple):
    name: str
    field: str
    kind: Any
    """The value's type, or a tuple of its choices. `bool` also makes a --no-… form."""
    help: str
    value: str = "X"


PIXELS = Flag("--pixels", "pixels", int, "side of the pictures written (default: 256)", "N")
ITERATIONS = Flag("--iterations", "max_iterations", int, "stop after N (default: 500)", "N")
METHOD = (
    Flag("--method", "method", tuple(METHODS), "default: auto"),
    ITERATIONS,
    Flag("--tolerance", "tolerance", float, "ε of the paper's stopping criteria (default: 1e-4)"),
    Flag("--fixed-step", "fixed_step", float, "µ of the method 'fixed' (default: 1)"),
    Flag("--coupling", "coupling", float, "on m′(σ) h′(φ) in the adjoint (default: 1, exact)"),
    Flag("--discrepancy", "discrepancy", bool, "stop at the noise level (default: by method)"),
    Flag("--noise-level", "noise_level", float, "‖noise‖ / ‖measurement‖ (default: estimated)"),
    Flag("--free-initial-fields", "free_initial_fields", bool, "seek σ₀ and p₀ too"),
)
SYNTHETIC = (
    Flag("--noise", "noise", float, "add Gaussian noise; 0.1 is the paper's 10%%"),
    Flag("--noise-kind", "noise_kind", ("relative", "absolute"), "default: relative"),
    Flag("--seed", "seed", int, "seed of the noise (default: 0)", "N"),
    Flag("--inverse-crime", "inverse_crime", bool, "grow the truth on the same mesh, not a finer"),
)
PSA = Flag("--psa", "psa_measurement", float, "serum PSA at T, in ng/mL/cc × mm²")
EXPERIMENT = (*METHOD, *SYNTHETIC, PSA, PIXELS)

SIDE = Flag("--side", "side", float, "side of the patch in µm (default: 3000)", "UM")
MESH = (
    Flag("--elements", "elements", int, "elements per side (default: by the interface)", "N"),
    Flag("--coarsening", "coarsening", int, "σ and p use a mesh 1, 2 or 4 times coarser", "N"),
    Flag("--time-step", "step", float, "largest step (default: by the parameters)", "DAYS"),
    Flag("--ramp", "ramp", bool, "start with short time steps (default: yes)"),
    Flag("--solver-tolerance", "tolerance", float, "of one time step (default: 1e-5)"),
    Flag("--active-region", "active_region", bool, "solve for φ near the tumour (default: yes)"),
    Flag("--precision", "precision", ("single", "double"), "default: single"),
)
NUMERICS = (SIDE, *MESH)


def add(group: _ActionsContainer, flags: Iterable[Flag]) -> None:
    for flag in flags:
        if flag.kind is bool:
            group.add_argument(flag.name, action=BooleanOptionalAction, help=flag.help)
        elif isinstance(flag.kind, tuple):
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
    group.add_argument("--preset", choices=PRESETS, help="default: aggressive")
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
    if arguments.paper_numerics:
        base = replace(Numerics.paper(), side=base.side)
    return replace(base, **given(arguments, NUMERICS))


def weights(base: Weights, changes: list[tuple[str, float]]) -> Weights:
    for name, _ in changes:
        check_choice("The name in --weight", name, asdict(base))
    return replace(base, **dict(changes))
