"""Grows a guess while it is dragged: the solve in hand is finished, and then the newest taken."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from dashboards.work.bench import Workbench
from dashboards.work.jobs import Job
from recon_core.shapes import Tumour

if TYPE_CHECKING:
    from recon_core.inverse.iterate import Trial

_PACES = (50, 100, 200)


class Grown(NamedTuple):
    guess: Tumour
    trial: Trial
    seconds: float


class Follower:
    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self._wanted: Tumour | None = None
        self._taken: Tumour | None = None

    @property
    def grown(self) -> Grown | None:
        return self._bench.jobs.result("trial")

    @property
    def pace(self) -> int:
        """Milliseconds between positions. More than two for each solve would only slow it."""
        seconds = self.grown.seconds if self.grown else 0
        return max((pace for pace in _PACES if pace <= 500 * seconds), default=_PACES[0])

    def follow(self, guess: Tumour | None) -> None:
        """Call this at every refresh, with the same object for as long as the guess is the same."""
        self._wanted, jobs = guess, self._bench.jobs
        if guess is None:
            jobs.drop("trial")
        elif not jobs.get("trial") or (guess is not self._taken and not jobs.active("trial")):
            problem, shown, self._taken = self._bench.problem(), self.grown, guess
            jobs.start("trial", lambda job: self._grow(job, problem), problem, result=shown)

    def _grow(self, job: Job[Grown], problem: Job[Any]) -> None:
        assert problem.result is not None
        done = None
        while (guess := self._wanted) is not None and guess is not done:
            self._taken = done = guess
            start = job.seconds
            trial = problem.result.try_guess(guess, job.progress)
            job.result = Grown(guess, trial, job.seconds - start)
