"""hindcast reconstruct"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from recon_core.cli import ensemble, setup
from recon_core.cli.console import Console
from recon_core.cli.running import run_to_end
from recon_core.results.atomic import check_writable


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = f"%(prog)s {setup.DATA_USAGE} [options] --out RUN.npz"
    parser.add_argument("--out", type=Path, required=True, metavar="RUN.npz", help="the run file")
    setup.add_arguments(parser)
    ensemble.add_arguments(parser)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    check_writable(arguments.out, setup.inputs(arguments))
    if arguments.ensemble is not None:
        return ensemble.run_with_ensemble(setup.build(arguments, console), arguments, console)
    ensemble.check_unused(arguments)
    return run_to_end(setup.build(arguments, console), arguments.out, console)
