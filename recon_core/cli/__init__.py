"""The `hindcast` command.

A command is a module here with `add_arguments(parser)` and `run(arguments, console) -> dict`,
and a line in `COMMANDS`. What `run` returns is the object that --json prints.
"""

import argparse
import atexit
import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from recon_core import Cancelled, HindcastError, InputError
from recon_core.cli.console import Console, write
from recon_core.solver.cores import ONE_BLAS_THREAD

__all__ = ["main"]

COMMANDS = {
    "serve": "Open the app in a browser.",
    "simulate": "Grow a tumour forward in time.",
    "reconstruct": "Find the earlier state of a tumour from one picture.",
    "resume": "Go on with a run that was stopped.",
    "export": "Save a run as a report, figures, images or a table.",
    "inspect": "Report what a file holds, and how it would be read.",
    "example": "Save a made-up lesion, its gland and its MRI, to try things on.",
    "ages": "Find which ages of the tumour fit the measurement.",
    "sensitivity": "Rank the parameters by how much they matter.",
    "calibrate": "Fit parameters to two measurements, and forecast.",
    "what-if": "Forecast a run with no treatment and under other schedules.",
    "sweep": "Run a grid of reconstructions from a plan.",
    "validate": "Check the past and the forecast on a cohort of series, beside baselines.",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.rstrip('.')}. See `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> None:
        write(file or sys.stdout, self.format_help())


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """Only the chosen command is imported, so that starting is quick."""
    # Abbreviations are off: a flag added later would break the scripts that rely on them.
    parser = _Parser(
        prog="hindcast",
        description="Reconstruct the earlier state of a prostate tumour from one picture. "
        "For research and teaching, not for clinical decisions.",
        allow_abbrev=False,
    )
    if chosen == "--version":
        from recon_core.results.version import version

        parser.add_argument("--version", action="version", version=f"hindcast {version()}")
    else:
        parser.add_argument("--version", action="store_true", help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        if name == chosen:
            module = import_module(f"{__name__}.{name.replace('-', '_')}")
            command.add_argument("--json", action="store_true", help="print one JSON object")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    if argv is None:
        atexit.register(gc.freeze)  # Collecting the libraries' objects would take half a second.
    argv = list(sys.argv[1:] if argv is None else argv)
    if "numpy" not in sys.modules and not any(name in os.environ for name in ONE_BLAS_THREAD):
        os.environ.update(ONE_BLAS_THREAD)
    with Console() as console:
        try:
            arguments = _parser(argv[0] if argv else None).parse_args(argv)
            with console.command(as_json=arguments.json):
                console.finish(arguments.run(arguments, console))
        except (KeyboardInterrupt, Cancelled):
            console.fail("Interrupted.")
            return console.status or 130
        except HindcastError as error:
            console.fail(str(error))
            return 2 if isinstance(error, InputError) else 1
        except MemoryError:
            console.fail("Out of memory. Use fewer elements, pixels or days.")
            return 1
        except BrokenPipeError:
            return 1
        return console.status
