"""Follows something that is dragged: a solve in hand is finished, and then the newest taken."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, NamedTuple, TypeVar

from dashboards.work.jobs import Job
from dashboards.work.workspace import Workspace

Outcome = TypeVar("Outcome")
Solve = Callable[[Any, Job[Any], Any], Outcome]
"""Takes the subject, its own job, and the `Reconstruction` of the data."""

_PACES = (50, 100, 200)


class Solved(NamedTuple, Generic[Outcome]):
    subject: Any
    outcome: Outcome
    started: float
    seconds: float


class LivePreview(Generic[Outcome]):
    """With two `names` for its jobs, a second solve starts half-way through the first, if a core
    is free."""

    def __init__(self, workspace: Workspace, solve: Solve[Outcome], *names: str) -> None:
        self._workspace, self._solve, self._names = workspace, solve, names
        self.latest: Solved[Outcome] | None = None
        """The newest subject that has been solved."""
        self._problem: Job[Any] | None = None
        self._taken: object = None
        self._started = 0.0

    @property
    def busy(self) -> bool:
        return any(map(self._workspace.jobs.active, self._names))

    @property
    def pace(self) -> int:
        """Milliseconds between positions. More than two for each solve would only slow it."""
        seconds = self.latest.seconds if self.latest else 0
        return max((pace for pace in _PACES if pace <= 500 * seconds), default=_PACES[0])

    def follow(self, subject: object) -> None:
        """Call this at every refresh, with the same object for as long as nothing has moved."""
        jobs = self._workspace.jobs
        if subject is None or jobs.get("problem") is not self._problem:
            self.latest = self._taken = None
            for name in self._names:
                jobs.drop(name)
        idle = [name for name in self._names if not jobs.active(name)]
        finished = filter(None, [self.latest, *map(jobs.result, self._names)])
        self.latest = max(finished, key=lambda solved: solved.started, default=None)
        if subject is None or subject is self._taken or not idle:
            return
        self._problem = problem = self._workspace.data.problem()
        halfway = self.latest and time.monotonic() - self._started >= self.latest.seconds / 2
        if len(idle) == len(self._names) or (halfway and problem.queue.has_free_slot()):
            self._taken, self._started = subject, time.monotonic()
            work = partial(self._work, problem=problem, subject=subject, started=self._started)
            jobs.start(idle[0], work, after=problem)

    def _work(
        self, job: Job[Any], problem: Job[Any], subject: object, started: float
    ) -> Solved[Outcome]:
        return Solved(subject, self._solve(subject, job, problem.result), started, job.seconds)


def guess_preview(workspace: Workspace) -> LivePreview[Any]:
    """Its outcomes are each a guess's `Trial`."""

    def grow(guess: Any, job: Job[Any], reconstruction: Any) -> Any:
        return reconstruction.try_guess(guess, job.progress)

    return LivePreview(workspace, grow, "trial", "second trial")
