"""hindcast resume"""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

from recon_core import InputError, load_run
from recon_core.cases import keys
from recon_core.cli import parsing
from recon_core.cli.console import Console
from recon_core.cli.running import report, run_to_end
from recon_core.results.atomic import check_writable


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="RUN.npz")
    parser.add_argument("--out", type=Path, metavar="RUN.npz", help="default: the same file")
    parsing.add(parser, [keys.ITERATIONS], help="a new limit, from the run's start")
    parsing.add_verbose(parser)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    console.is_verbose = arguments.verbose
    console.hold_notes()
    resumed = load_run(arguments.file)
    last, limit = resumed.last, arguments.iterations
    if limit is not None:
        resumed.experiment = replace(resumed.experiment, max_iterations=limit)
        done = len(resumed) - 1 - max(resumed.restarts, default=0)
        if limit <= done:
            raise InputError(f"This run has made {done} iterations. Give more --iterations.")
        if last is not None and last.stop is not None and last.stop.reason == "max_iterations":
            resumed.last = replace(last, stop=None)
    if resumed.finished:
        console.note("This run had already finished.")
        if arguments.out is None:
            return report(resumed, arguments.file, console)
    out = arguments.out or arguments.file
    check_writable(out)
    return run_to_end(resumed, out, console)
