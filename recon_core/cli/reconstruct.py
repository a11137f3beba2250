"""hindcast reconstruct"""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path
from typing import Any

from recon_core import InputError
from recon_core.cli import parsing, setup
from recon_core.cli.console import Console
from recon_core.cli.running import run_to_end
from recon_core.results.atomic import check_writable


def _range(text: str) -> tuple[str, tuple[float, float]]:
    name, _, limits = text.partition("=")
    try:
        low, high = map(float, limits.split(":"))
    except ValueError:
        raise ArgumentTypeError(f"expected NAME=LOW:HIGH, not {text!r}") from None
    return name, (low, high)


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = f"%(prog)s {setup.DATA_USAGE} [options] --out RUN.npz"
    parser.add_argument("--out", type=Path, required=True, metavar="RUN.npz", help="the run file")
    setup.add_arguments(parser)
    group = parser.add_argument_group("how sure the result is")
    group.add_argument("--ensemble", type=int, metavar="N", help="then fit N members; try 20")
    group.add_argument(
        "--vary",
        type=_range,
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="members draw this parameter from a range; once for each",
    )
    parsing.add_workers(parser)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    check_writable(arguments.out, setup.inputs(arguments))
    if arguments.ensemble is not None:
        from recon_core.cli.ensemble import run_with_ensemble

        return run_with_ensemble(setup.build(arguments, console), arguments, console)
    for name in ("vary", "workers", "scheduler"):
        if getattr(arguments, name) not in (None, []):
            raise InputError(f"--{name} is for an ensemble. Add --ensemble N, or leave it out.")
    return run_to_end(setup.build(arguments, console), arguments.out, console)
