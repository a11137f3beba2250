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
from recon_core.studies.sweeps.folder import TABLE, Folder
from recon_core.studies.sweeps.outcomes import SWEEP
from recon_core.studies.sweeps.plan import read_plan
from recon_core.studies.sweeps.running import Tally, run_cases


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("plan", type=Path, metavar="PLAN.toml", help="see docs/sweeps.md")
    parser.add_argument(
        "--out", type=Path, required=True, metavar="FOLDER", help="the same folder again resumes"
    )
    add_running(parser)


def add_running(parser: ArgumentParser) -> None:
    parser.add_argument("--retry-failed", action="store_true", help="run failed cases again")
    parsing.add_workers(parser)


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    folder = Folder(arguments.out, read_plan(arguments.plan), SWEEP)
    return fill(folder, arguments, console, "plots")


def fill(
    folder: Folder, arguments: Namespace, console: Console, summary_key: str
) -> dict[str, Any]:
    """Run what the folder lacks. The result names its summary's file under `summary_key`."""
    out, tally = folder.path, Tally(len(folder.cases), 0, 0, 0)

    def progress(activity: str, _: float) -> None:
        console.progress(activity, tally.finished / tally.planned)

    try:
        with open_executor(arguments.workers, arguments.scheduler) as executor:
            tallies = run_cases(folder, arguments.retry_failed, executor, progress)
            with closing(tallies):
                for tally in tallies:
                    console.headline(
                        f"{tally.finished} of {tally.planned} cases, {tally.failed} failed"
                    )
    except (KeyboardInterrupt, Cancelled):
        console.status = console.status or 130
        console.warn("Interrupted. The same command goes on from here.")
    if tally.reused:
        console.note(f"{tally.reused} cases were already in {out}, and were not run again.")
    if tally.failed:
        console.warn(f"{tally.failed} failed: the column 'message' of {TABLE} says why.")
    summary = None if console.status else folder.summary_file
    console.say(f"{tally.finished - tally.failed} of {tally.planned} cases are done.")
    console.say(f"Saved {out / TABLE}" + (f" and {summary}" if summary else ""))
    return {"out": out, "table": out / TABLE, summary_key: summary, **asdict(tally)}
