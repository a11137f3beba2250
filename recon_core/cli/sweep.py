"""hindcast sweep"""

from argparse import ArgumentParser, Namespace
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

from recon_core import Cancelled
from recon_core.cli import parsing
from recon_core.cli.console import Console
from recon_core.studies.executors import open_executor
from recon_core.studies.sweeps.folder import PLOTS, TABLE, Folder
from recon_core.studies.sweeps.plan import read_plan
from recon_core.studies.sweeps.running import Tally, run_cases


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("plan", type=Path, metavar="PLAN.toml", help="see docs/studies.md")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FOLDER", help="the same folder again resumes"
    )
    parser.add_argument("--retry-failed", action="store_true", help="run failed cases again")
    parsing.add_workers(parser)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    cases, out = read_plan(arguments.plan), arguments.out
    tally = Tally(len(cases), 0, 0, 0)

    def progress(activity: str, _: float) -> None:
        console.progress(activity, tally.finished / tally.planned)

    try:
        with open_executor(arguments.workers, arguments.scheduler) as executor:
            tallies = run_cases(Folder(out, cases), arguments.retry_failed, executor, progress)
            with closing(tallies):
                for tally in tallies:
                    console.headline(
                        f"{tally.finished} of {len(cases)} cases, {tally.failed} failed"
                    )
    except (KeyboardInterrupt, Cancelled):
        console.status = console.status or 130
        console.warn("Interrupted. The same command goes on from here.")
    if tally.reused:
        console.note(f"{tally.reused} cases were already in {out}, and were not run again.")
    if tally.failed:
        console.warn(f"{tally.failed} failed: the column 'message' of {TABLE} says why.")
    plots = None if console.status else out / PLOTS
    console.say(f"{tally.finished - tally.failed} of {tally.planned} cases are done.")
    console.say(f"Saved {out / TABLE}" + (f" and {plots}" if plots else ""))
    return {"out": out, "table": out / TABLE, "plots": plots, **asdict(tally)}
