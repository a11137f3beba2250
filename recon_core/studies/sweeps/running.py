"""Run the cases of a plan that a folder does not hold yet."""

import time
from collections.abc import Generator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

from recon_core.errors import Cancelled, HindcastError, WorkerLost
from recon_core.inverse.catalogue import METHODS, MethodInfo
from recon_core.progress import Progress, silent
from recon_core.results import summary
from recon_core.results.atomic import write_atomically
from recon_core.results.run import Run
from recon_core.results.runfile import run_to_bytes
from recon_core.studies.executors import completed
from recon_core.studies.sweeps.folder import PLOTS, Folder, Row
from recon_core.studies.sweeps.plan import Case
from recon_core.studies.sweeps.plots import summary_plots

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
    jobs = (partial(_solve, case, METHODS[case.experiment.method]) for case in pending)
    try:
        folder.write_table()
        yield Tally(len(cases), reused, reused, failed)
        due = 0.0
        results = completed(jobs, executor, progress or silent)
        for finished, (position, result) in enumerate(results, reused + 1):
            outcome, run = (_failure(result), None) if isinstance(result, WorkerLost) else result
            folder.record(pending[position], outcome, run)
            failed += outcome["status"] == "failed"
            if (now := time.monotonic()) >= due:
                folder.write_table()
                due = now + (time.monotonic() - now) / _TABLE_SHARE
            yield Tally(len(cases), reused, finished, failed)
    finally:
        folder.write_table()
    write_atomically(folder.path / PLOTS, summary_plots(folder.rows(), list(cases[0].settings)))


def _solve(case: Case, method: MethodInfo, progress: Progress) -> tuple[Row, bytes | None]:
    METHODS[case.experiment.method] = method  # A worker does not know the user's own.
    run = Run(case.experiment, case.subject.placement, case.subject.source)
    try:
        for _ in run.advance(progress):
            pass
    except Cancelled:
        raise
    except Exception as error:  # Whatever is wrong with one case, the others must go on.
        return _failure(error), None
    assert run.last is not None and run.last.stop is not None
    metrics = summary.metrics(run)
    outcome = {
        "status": "done",
        "stop_reason": run.last.stop.reason,
        "explained": run.last.stop.explained,
        "iterations": run.last.index,
        "seconds": round(run.last.seconds, 3),
        "misfit_patch_um2": run.last.misfit,
        **{f"{k}_mm2" if k.startswith("area") else k: value for k, value in metrics.items()},
        "scale_k": run.scale,
        "misfit_mm2": run.last.misfit * (run.scale / 1000) ** 2,
        "time_scale": run.last.scene.time_scale,
        "volume_doubling_days": run.last.scene.doubling_days,
        "message": " ".join([run.last.stop.message, *summary.notes(run)]),
    }
    return outcome, run_to_bytes(run)


def _failure(error: Exception) -> Row:
    known = isinstance(error, HindcastError)
    return {"status": "failed", "message": str(error) if known else repr(error)}
