"""Grows a guess while it is dragged: a solve in hand is finished, and then the newest taken."""

import time
from functools import partial
from typing import Any, NamedTuple

from dashboards.work.jobs import Job
from dashboards.work.workspace import Workspace
from recon_core.inverse.iterate import Trial
from recon_core.model import Tumour

_JOBS = ("trial", "second trial")
"""Where a core is free, a second solve starts half-way through the first."""
_PACES = (50, 100, 200)


class Grown(NamedTuple):
    guess: Tumour
    trial: Trial
    started: float
    seconds: float


class GuessPreview:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.grown: Grown | None = None
        """The newest guess that has been grown."""
        self._problem: Job[Any] | None = None
        self._taken: Tumour | None = None
        self._started = 0.0

    @property
    def busy(self) -> bool:
        return any(map(self._workspace.jobs.active, _JOBS))

    @property
    def pace(self) -> int:
        """Milliseconds between positions. More than two for each solve would only slow it."""
        seconds = self.grown.seconds if self.grown else 0
        return max((pace for pace in _PACES if pace <= 500 * seconds), default=_PACES[0])

    def follow(self, guess: Tumour | None) -> None:
        """Call this at every refresh, with the same object for as long as the guess is the same."""
        jobs = self._workspace.jobs
        if guess is None or jobs.get("problem") is not self._problem:
            self.grown = self._taken = None
            for name in _JOBS:
                jobs.drop(name)
        idle = [name for name in _JOBS if not jobs.active(name)]
        finished = filter(None, [self.grown, *map(jobs.result, _JOBS)])
        self.grown = max(finished, key=lambda grown: grown.started, default=None)
        if guess is None or guess is self._taken or not idle:
            return
        self._problem = problem = self._workspace.data.problem()
        halfway = self.grown and time.monotonic() - self._started >= self.grown.seconds / 2
        if len(idle) == len(_JOBS) or (halfway and problem.queue.has_free_slot()):
            self._taken, self._started = guess, time.monotonic()
            work = partial(_grow, problem=problem, guess=guess, started=self._started)
            jobs.start(idle[0], work, after=problem)


def _grow(job: Job[Grown], problem: Job[Any], guess: Tumour, started: float) -> Grown:
    assert problem.result is not None
    return Grown(guess, problem.result.try_guess(guess, job.progress), started, job.seconds)
