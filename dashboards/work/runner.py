"""The present run, and what its controls do: start, pause, step, resume, stop and reset."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dashboards.work import solves
from dashboards.work.data import Data
from dashboards.work.jobs import Jobs
from dashboards.work.kept_runs import KeptRuns
from recon_core import Run


class Runner:
    def __init__(self, data: Data, jobs: Jobs, kept: KeptRuns, pace: Callable[[], float]) -> None:
        """`pace` gives the least seconds between iterates, as they are set just now."""
        self._data, self._jobs, self._kept, self._pace = data, jobs, kept, pace
        self.replay: int | None = None
        """The iterate on show, or None to follow the latest."""
        self._run: Run | None = None
        self._launched_with: dict[str, Any] = {}
        self._single_step = threading.Event()

    @property
    def run(self) -> Run | None:
        """The latest snapshot of the run."""
        latest = self._jobs.result("run")
        return self._run if latest is None else latest

    @property
    def shown(self) -> int | None:
        """The index of the iterate on show."""
        run = self.run
        if not run:
            return None
        return len(run) - 1 if self.replay is None else min(self.replay, len(run) - 1)

    @property
    def phase(self) -> str:
        """One of idle, running, paused, stopped and finished."""
        job, run = self._jobs.get("run"), self.run
        if job and job.active:
            return "paused" if job.paused else "running"
        if not run:
            return "idle"
        return "finished" if run.finished else "stopped"

    @property
    def search_has_changed(self) -> bool:
        """Whether the guess, the method or its stopping rule changed since the run started."""
        return self.run is not None and bool(self._changed_settings())

    def start(self, single_step: bool = False) -> None:
        run = self._data.next_run()
        self.reset()
        self._launch(run, single_step)

    def resume(self, single_step: bool = False) -> None:
        """Go on from the last iterate, with whatever was changed in the meantime."""
        run, job = self.run, self._jobs.get("run")
        if job and job.active and not self.search_has_changed:
            self._set_single_step(single_step)
            self._data.problem()
            job.resume()
        elif not run or not run.last:
            self.start(single_step)
        elif self.search_has_changed:
            experiment = self._data.next_experiment()
            if "guess" not in self._changed_settings() or experiment.guess is None:
                experiment = replace(experiment, guess=run.last.phi_0)
            continued = run.copy()
            continued.continue_with(experiment)
            self._launch(continued, single_step)
        elif not run.finished:
            self._launch(run.copy(), single_step)

    def pause(self) -> None:
        for name in ("run", "problem"):
            job = self._jobs.get(name)
            if job:
                job.pause()

    def stop(self) -> None:
        """End every solve, and keep what is on screen."""
        self._run = self.run
        self._jobs.drop("run")
        for job in self._jobs.busy():
            job.cancel()
        self._jobs.cancel("problem")

    def reset(self) -> None:
        self._kept.set_aside(self.run)
        self._jobs.drop("run")
        self._run = self.replay = None
        problem = self._jobs.get("problem")
        if problem:
            problem.resume()

    def adopt(self, run: Run) -> None:
        """Show a saved or pinned run, ready to resume."""
        self._run, self._launched_with = run, self._data.search()

    def _changed_settings(self) -> set[str]:
        now = self._data.search()
        return {name for name in now if not _is_same(now[name], self._launched_with[name])}

    def _launch(self, run: Run, single_step: bool) -> None:
        self._set_single_step(single_step)
        problem = self._data.problem()
        work = partial(
            solves.iterate, problem=problem, run=run, single_step=self._single_step, pace=self._pace
        )
        self.adopt(run.copy())
        self.replay = None
        self._jobs.start("run", work, after=problem)

    def _set_single_step(self, single_step: bool) -> None:
        if single_step:
            self._single_step.set()
        else:
            self._single_step.clear()


def _is_same(first: Any, second: Any) -> bool:
    """Pictures go by identity."""
    if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
        return first is second
    return bool(first == second)
