"""hindcast reconstruct"""

import threading
from argparse import ArgumentParser, Namespace
from importlib import import_module
from pathlib import Path
from typing import Any

from recon_core import InputError
from recon_core.cli import parsing, setup
from recon_core.cli.console import Console
from recon_core.cli.running import run_to_end
from recon_core.exports import EXPORTS


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = f"%(prog)s {setup.DATA_USAGE} [options] --out RUN.npz"
    parser.add_argument("--out", type=Path, required=True, metavar="RUN.npz", help="the run file")
    parser.add_argument("--report", type=Path, metavar="FILE.html", help="also write the report")
    parsing.add_verbose(parser)
    setup.add_arguments(parser)
    group = parser.add_argument_group("how sure the result is")
    group.add_argument("--ensemble", type=int, metavar="N", help="then fit N members; try 20")
    group.add_argument(
        "--vary",
        type=parsing.named_range,
        action="append",
        default=[],
        metavar="NAME=LOW:HIGH",
        help="members draw this parameter from a range; once for each",
    )
    parsing.add_workers(parser)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    console.is_verbose = arguments.verbose
    out, report = arguments.out, arguments.report
    setup.check_outputs(arguments, out, report)
    if report and report.resolve() == out.resolve():
        raise InputError("--report and --out name one file. Give the report another name.")
    for name in ("vary", "workers", "scheduler"):
        if arguments.ensemble is None and getattr(arguments, name) not in (None, []):
            raise InputError(f"--{name} is for an ensemble. Add --ensemble N, or leave it out.")
    if report:
        # Loading it takes most of a second, which the solver leaves a core free for.
        threading.Thread(target=import_module, args=["matplotlib.figure"]).start()
    built = setup.build(arguments, console)
    if arguments.ensemble is None:
        result = run_to_end(built, out, console)
    else:
        from recon_core.cli.ensemble import run_with_ensemble

        result = run_with_ensemble(built, arguments, console)
    if report and built.finished:
        console.save(report, EXPORTS["report"].render(built))
    return result | {"report": report if built.finished else None}
