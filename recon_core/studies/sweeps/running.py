"""Run the cases of a plan that a folder does not hold yet."""

import time
from collections.abc import Generator
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

from recon_core.errors import Cancelled, HindcastError, WorkerLost
from recon_core.inverse.catalogue import METHODS, MethodInfo
from recon_core.progress import Progress, silent
from recon_core.results.atomic import write_atomically
from recon_core.results.result import summarise
from recon_core.results.run import Run
from recon_core.results.runfile import run_to_bytes
from recon_core.studies.executors import completed
from recon_core.studies.sweeps.folder import PLOTS, Folder, Row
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
    jobs = (partial(_solve, case.run, METHODS[case.run.experiment.method]) for case in pending)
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
    write_atomically(folder.path / PLOTS, summary_plots(folder.rows(), list(cases[0].settings)))


def _solve(planned: Run, method: MethodInfo, progress: Progress) -> tuple[Row, bytes | None]:
    METHODS[planned.experiment.method] = method  # A worker does not know the user's own.
    try:
        run = planned.copy().finish(progress)
    except Cancelled:
        raise
    except Exception as error:  # Whatever is wrong with one case, the others must go on.
        return _failure(error), None
    return _outcome(run), run_to_bytes(run)


def _outcome(run: Run) -> Row:
    assert run.last is not None
    result, size, power = summarise(run), run.domain.size_name, run.domain.dimensions
    metrics = run.metrics
    outcome = {
        "status": "done",
        **{name: result[name] for name in ("stop_reason", "explained", "iterations")},
        "seconds": round(run.last.seconds, 3),
        f"misfit_patch_um{power}": run.last.misfit,
        f"{size}_0_mm{power}": metrics.pop(f"{size}_0"),
        f"{size}_T_mm{power}": metrics.pop(f"{size}_T"),
        **metrics,
        "scale_k": run.scale,
        f"misfit_mm{power}": result[f"misfit_mm{power}"],
        "time_scale": result["time_scale"],
        "volume_doubling_days": result["doubling_days"],
        "message": " ".join([result["message"], *result["notes"]]),
    }
    for end, estimate in zip(("fastest", "slowest"), result["at_other_speeds"], strict=False):
        outcome[f"{size}_0_{end}_mm{power}"] = estimate[size]
    if result.get("doubling_interval"):
        outcome["doubling_days_low"], outcome["doubling_days_high"] = result["doubling_interval"]
    if result.get("forecast"):
        for name in (size, "low", "high"):
            outcome[f"forecast_{name}_mm{power}"] = result["forecast"][name]
    for name, value in result.get("parameters", {}).items():
        outcome[f"calibrated_{name}"] = value
    return outcome


def _failure(error: Exception) -> Row:
    known = isinstance(error, HindcastError)
    return {"status": "failed", "message": str(error) if known else repr(error)}
