"""Run the cases that a folder does not hold yet."""

import time
from collections.abc import Generator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

from recon_core.errors import Cancelled, HindcastError, WorkerLost
from recon_core.inverse.catalogue import METHODS, MethodInfo
from recon_core.progress import Progress, silent
from recon_core.results.atomic import write_atomically
from recon_core.results.runfile import run_to_bytes
from recon_core.studies.executors import completed
from recon_core.studies.sweeps.folder import Folder, Planned, Row

# A long table is rewritten less often, so that it takes at most this share of the time.
_TABLE_SHARE = 0.1


@dataclass(frozen=True)
class Tally:
    planned: int
    reused: int
    """Cases that the folder already held."""
    finished: int
    """Reused and failed cases included."""
    failed: int


def run_cases(
    folder: Folder,
    retry_failed: bool = False,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Generator[Tally, None, None]:
    """Yield a tally at the start and after each case. What is counted is already on disk."""
    cases = folder.cases
    wanted = (None, "failed") if retry_failed else (None,)
    pending = [c for c in cases if folder.outcomes.get(c.key, {}).get("status") in wanted]
    reused = len(cases) - len(pending)
    failed = 0 if retry_failed else sum(o["status"] == "failed" for o in folder.outcomes.values())
    jobs = (partial(_solve, case, _method_of(case)) for case in pending)
    try:
        folder.write_table()
        yield Tally(len(cases), reused, reused, failed)
        due = 0.0
        results = completed(jobs, executor, progress or silent)
        for finished, (position, result) in enumerate(results, reused + 1):
            outcome, run = (_failure(result), None) if isinstance(result, WorkerLost) else result
            folder.record(pending[position], outcome, run)
            failed += outcome["status"] == "failed"
            now = time.monotonic()
            if now >= due:
                folder.write_table()
                due = now + (time.monotonic() - now) / _TABLE_SHARE
            yield Tally(len(cases), reused, finished, failed)
    finally:
        folder.write_table()
    write_atomically(folder.summary_file, folder.layout.summary(folder))


def _method_of(case: Planned) -> dict[str, MethodInfo]:
    return {name: info for name, info in METHODS.items() if name == case.settings["method"]}


def _solve(
    case: Planned, methods: dict[str, MethodInfo], progress: Progress
) -> tuple[Row, bytes | None]:
    METHODS.update(methods)  # A worker does not know the user's own.
    try:
        outcome, run = case.solve(progress)
    except Cancelled:
        raise
    except Exception as error:  # Whatever is wrong with one case, the others must go on.
        return _failure(error), None
    return {"status": "done", **outcome}, run_to_bytes(run)


def _failure(error: Exception) -> Row:
    known = isinstance(error, HindcastError)
    return {"status": "failed", "message": str(error) if known else repr(error)}
