"""Takes a run to its end, saving it on the way, and reports it."""

import os
import shlex
import subprocess
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from recon_core import Cancelled, InputError, Run, SolverError, save_run
from recon_core.cli import series
from recon_core.cli.console import Console
from recon_core.inverse.cases import published_case
from recon_core.inverse.experiment import setting_warnings
from recon_core.inverse.iterate import Estimate
from recon_core.model import Domain
from recon_core.results import past, summary
from recon_core.results.atomic import write_atomically

SAVE_SECONDS = 2.0
_SAVING_SHARE = 0.1
"""Of the time, at most. A volume takes long to save."""


def run_to_end(run: Run, out: Path, console: Console) -> dict[str, Any]:
    """An interruption is an outcome: the run is saved, and `console.status` tells."""
    console.warn(*setting_warnings(run.experiment))
    try:
        with _saving(run, out, console):
            for iterate in run.advance(console.progress):
                _tell_notes(run, console)
                misfit = iterate.misfit * run.domain.square_unit[0]
                console.headline(
                    f"iteration {iterate.index} ({iterate.stage})  J = {misfit:.4g}  "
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
        took = 0.0
        while not done.wait(max(SAVE_SECONDS, took / _SAVING_SHARE)):
            if len(snapshot := run.copy()) > saved:
                try:
                    began = time.perf_counter()
                    save_run(snapshot, out)
                    saved, took = len(snapshot), time.perf_counter() - began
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
    _tell_notes(run, console)
    if stop and not stop.explained:
        console.warn(summary.doubt(run))
    if run.last:
        for choice in summary.choices(run):
            console.say(choice)
        console.say(summary.outcome(run))
        console.say(f"Iterations: {iterations}, in {run.last.seconds:.1f} s.")
        for when in "0T":
            console.say(f"At t = {when}: {_figures(metrics, when, run.domain)}.")
        for sentence in (*past.scan_sentences(run), *past.sentences(run)):
            console.say(sentence)
    if run.scale != 1:
        console.say(summary.scale_meaning(run.scale))
    if run.last and run.domain.assumption and not run.last.series:
        console.say(run.domain.assumption)
    console.say(f"Saved {out}")
    entries = {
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
        **speed_entries(run.domain),
        **series.entries(run),
        "earlier_years": _estimates(run, run.last.earlier_years if run.last else ()),
        "at_other_speeds": _estimates(run, run.last.at_other_speeds if run.last else ()),
        "resolution": _resolution(run),
        "choices": summary.choices(run),
    }
    return with_volumes(entries, run.domain)


def with_volumes(entries: Any, domain: Domain) -> Any:
    """In 3D, each entry that is named for an area stands under the name of a volume as well."""
    if domain.dimensions == 2 or not isinstance(entries, dict | list):
        return entries
    if isinstance(entries, list):
        return [with_volumes(each, domain) for each in entries]
    volumes = {name.replace("area", "volume"): value for name, value in entries.items()}
    return {name: with_volumes(value, domain) for name, value in (entries | volumes).items()}


def _tell_notes(run: Run, console: Console) -> None:
    if run.last and not run.domain.fitted_speed:
        tell_speed(run.domain, console, run.experiment.doubling_range is not None)
    console.note(*(note for note in summary.notes(run) if note != summary.speed_of(run)))


def tell_speed(domain: Domain, console: Console, with_range: bool = False) -> None:
    """A speed that nobody chose is a reason to doubt the result."""
    if note := summary.speed_note(domain, with_range):
        if domain.time_scale == 1 and not domain.fitted_speed:
            console.warn(f"{note} See --doubling-days.")
        else:
            console.note(note)


def speed_entries(domain: Domain) -> dict[str, Any]:
    return {"time_scale": domain.time_scale, "doubling_days": domain.doubling_days}


def _resolution(run: Run) -> dict[str, float] | None:
    """In the patient's mm."""
    if run.last is None or run.last.resolution is None:
        return None
    distances = run.last.resolution.distances * run.scale / 1000
    return {"median": float(np.median(distances)), "largest": float(distances.max())}


def _estimates(run: Run, estimates: Iterable[Estimate]) -> list[dict[str, Any]]:
    factor = run.domain.size_factor
    return [
        {
            "days_before": each.days_before,
            "doubling_days": each.doubling_days,
            "area": None if each.phi is None else factor * each.area,
            "doubt": each.doubt,
        }
        for each in estimates
    ]


def _quoted(path: Path) -> str:
    return subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(str(path))


def _figures(metrics: dict[str, float], time: str, domain: Domain) -> str:
    scores = (
        f"{title} {metrics[f'{name}_{time}']:.4f}"
        for name, title in summary.METRIC_TITLES.items()
        if f"{name}_{time}" in metrics
    )
    size = past.size_text(metrics[f"area_{time}"], domain, 4)
    return ", ".join([f"{domain.size_name} {size}", *scores])
