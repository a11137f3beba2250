"""Takes a run to its end, saving it on the way, and reports it."""

import os
import shlex
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from recon_core import Cancelled, InputError, Run, SolverError, save_run
from recon_core.cli.console import Console
from recon_core.inverse.cases import published_case
from recon_core.inverse.experiment import setting_warnings
from recon_core.results import summary
from recon_core.results.atomic import write_atomically

SAVE_SECONDS = 2.0


def run_to_end(run: Run, out: Path, console: Console) -> dict[str, Any]:
    """An interruption is an outcome: the run is saved, and `console.status` tells."""
    console.warn(*setting_warnings(run.experiment))
    try:
        with _saving(run, out, console):
            for iterate in run.advance(console.progress):
                console.note(*summary.notes(run))
                console.headline(
                    f"iteration {iterate.index} ({iterate.stage})  J = {iterate.misfit:.4g}  "
                    f"Dice at T = {iterate.metrics['dice_T']:.4f}"
                )
    except (KeyboardInterrupt, Cancelled):
        console.status = console.status or 130
    except Exception:
        # A compilation that is interrupted can fail in any way.
        if not console.interrupted:
            raise
    if not run.finished:
        console.warn(f"Interrupted. Go on with: hindcast resume {_quoted(out)}")
    return report(run, out, console)


@contextmanager
def _saving(run: Run, out: Path, console: Console) -> Iterator[None]:
    """Save now, every few seconds and at the end, so that even a kill leaves a run."""
    done = threading.Event()

    def keep_saving(saved: int) -> None:
        while not done.wait(SAVE_SECONDS):
            if len(snapshot := run.copy()) > saved:
                try:
                    save_run(snapshot, out)
                    saved = len(snapshot)
                except InputError as error:
                    console.warn(str(error))

    replaced = out.read_bytes() if out.exists() else None
    start, refused = len(run), False
    saver = threading.Thread(target=keep_saving, args=(start,), daemon=True)
    saver.start()
    try:
        save_run(run, out)
        yield
    except (InputError, SolverError):
        refused = len(run) == start
        raise
    finally:
        done.set()
        saver.join()
        # Some bad input shows only once the data are made. It must not cost an earlier result.
        if not refused:
            save_run(run, out)
        elif replaced is None:
            out.unlink(missing_ok=True)
        else:
            write_atomically(out, replaced)


def report(run: Run, out: Path, console: Console) -> dict[str, Any]:
    stop = run.last.stop if run.last and run.finished else None
    iterations = run.last.index if run.last else 0
    metrics = summary.metrics(run)
    console.note(*summary.notes(run))
    if stop and not stop.explained:
        console.warn("The result does not explain the measurement. Do not rely on it.")
    if run.last:
        for choice in summary.choices(run):
            console.say(choice)
        console.say(summary.outcome(run))
        console.say(f"Iterations: {iterations}, in {run.last.seconds:.1f} s.")
        for time in "0T":
            console.say(f"At t = {time}: {_figures(metrics, time)}.")
    if run.scale != 1:
        console.say(summary.scale_meaning(run.scale))
    console.say(f"Saved {out}")
    return {
        "out": out,
        "method": run.experiment.method,
        "days": run.experiment.days,
        "coupling": run.experiment.coupling,
        "as_published": published_case(run.experiment) is not None,
        "iterations": iterations,
        "stop_reason": stop.reason if stop else "interrupted",
        "message": summary.outcome(run),
        "explained": stop.explained if stop else None,
        "misfit": run.last.misfit if run.last else None,
        "metrics": metrics,
        "scale": run.scale,
        "choices": summary.choices(run),
    }


def _quoted(path: Path) -> str:
    return subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(str(path))


def _figures(metrics: dict[str, float], time: str) -> str:
    scores = (
        f"{title} {metrics[f'{name}_{time}']:.4f}"
        for name, title in summary.METRIC_TITLES.items()
        if f"{name}_{time}" in metrics
    )
    return ", ".join([f"area {metrics[f'area_{time}']:.4g} mm²", *scores])
