"""Takes a run to its end, saving it on the way, and reports it."""

import os
import shlex
import subprocess
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from recon_core import Cancelled, InputError, Run, SolverError, save_run
from recon_core.cli.console import Console
from recon_core.inverse.experiment import setting_warnings
from recon_core.model import Domain
from recon_core.results import summary
from recon_core.results.atomic import write_atomically
from recon_core.results.result import summarise
from recon_core.results.verdict import verdict_of

_VOLUMES = ("volume", "volume_0", "volume_T", "fitted_volume")
SAVE_SECONDS = 2.0
_SAVING_SHARE = 0.1
"""Of the time, at most. A volume takes long to save."""


def run_to_end(run: Run, out: Path, console: Console) -> dict[str, Any]:
    """An interruption is an outcome: the run is saved, and `console.status` tells."""
    console.hold_notes()
    console.warn(*setting_warnings(run.experiment))
    try:
        with _saving(run, out, console):
            for iterate in run.advance(console.progress):
                _tell_notes(run, console)
                misfit = iterate.misfit * run.domain.square_unit[0]
                console.headline(
                    f"iteration {iterate.index} ({iterate.stage})  J = {misfit:.4g}  "
                    f"Dice at T = {iterate.metrics['dice_T']:.4f}  "
                    f"{summary.time_left(iterate)}"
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
            snapshot = run.copy()
            if len(snapshot) > saved:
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
    """Say the result, and return it for --json."""
    result = summarise(run)
    _tell_notes(run, console)
    if result["explained"] is False:
        console.warn(summary.doubt(run))
    if run.last:
        console.conclude(verdict_of(run))
    console.say(f"Saved {out}")
    on_patch = run.last.misfit if run.last else None
    return {"out": out, "misfit": on_patch, **with_released_names(result)}


def with_released_names(entries: Any) -> Any:
    """In --json each volume stands under the name of an area too, as it was first released."""
    if isinstance(entries, list):
        return [with_released_names(each) for each in entries]
    if not isinstance(entries, dict):
        return entries
    named = {name: with_released_names(value) for name, value in entries.items()}
    return named | {
        name.replace("volume", "area"): named[name] for name in _VOLUMES if name in named
    }


def _tell_notes(run: Run, console: Console) -> None:
    if run.last and not run.domain.fitted_speed:
        tell_speed(run.domain, console, run.experiment.doubling_range is not None)
    console.note(*(note for note in summary.notes(run) if note != summary.speed_of(run)))


def tell_speed(domain: Domain, console: Console, with_range: bool = False) -> None:
    """A speed that nobody chose is a reason to doubt the result."""
    note = summary.speed_note(domain, with_range)
    if not note:
        return
    if domain.time_scale == 1 and not domain.fitted_speed:
        console.warn(f"{note} See --doubling-days.")
    else:
        console.note(note)


def _quoted(path: Path) -> str:
    return subprocess.list2cmdline([path]) if os.name == "nt" else shlex.quote(str(path))
