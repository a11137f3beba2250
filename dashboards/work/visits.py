"""A visitor's work outlives their page, so that a reload or a dropped connection loses nothing."""

import asyncio
import secrets
from typing import Any

from dashboards.settings import Settings
from dashboards.work.jobs import Job
from dashboards.work.lesson_runner import LessonRunner
from dashboards.work.memory import release_soon
from dashboards.work.opening import Opening
from dashboards.work.queue import FairQueue
from dashboards.work.workspace import Workspace

KEPT_SECONDS = 300
MOST_KEPT = 100
_SMALL_RESULTS = ("ensemble", "ages", "ranking")


class Visit:
    """Used from the event loop alone."""

    def __init__(self, settings: Settings, queue: FairQueue) -> None:
        self.key = secrets.token_urlsafe(16)
        """Only the visitor's own tab knows this. It is no part of a link."""
        self.workspace = Workspace(settings, queue)
        self.lessons, self.opening = LessonRunner(self.workspace), Opening(self.workspace)
        self.page: object | None = None
        """The page that shows this visit."""
        self.away = False
        self._held: list[Job[Any]] = []
        self._was_running = False

    @property
    def has_work(self) -> bool:
        """Whether there is more to it than its link holds."""
        workspace = self.workspace
        return bool(
            workspace.runner.run
            or workspace.kept.previous
            or workspace.kept.pins
            or workspace.files
        )

    def pause(self) -> None:
        """Nobody is watching, so nothing is computed."""
        if not self.away:
            self.away, self._was_running = True, self.workspace.runner.phase == "running"
            self._held = self.workspace.jobs.busy()
            for job in self._held:
                job.pause()

    def end_solves(self) -> None:
        """Give up the threads and most of the memory. A run can be resumed exactly."""
        self.pause()
        self.workspace.runner.stop()
        self.workspace.jobs.drop_all(keep=_SMALL_RESULTS)
        for name in _SMALL_RESULTS:
            self.workspace.jobs.cancel(name)
        self.opening.set_aside()
        self.opening, self._held = Opening(self.workspace), []

    def go_on(self) -> None:
        self.opening.upload.discard()
        for job in self._held:
            job.resume()
        if self.away and self._was_running and self.workspace.runner.phase in ("idle", "stopped"):
            self.workspace.runner.resume()
        self.away, self._held = False, []


class Visits:
    """The visits of one server process."""

    def __init__(self) -> None:
        self._visits: dict[str, Visit] = {}
        self._expiries: dict[str, asyncio.TimerHandle] = {}

    def add(self, visit: Visit) -> Visit:
        self._visits[visit.key] = visit
        return visit

    def find(self, key: str, reloaded: bool) -> Visit | None:
        """A copy of a tab knows its key too, but must not take the visit from it."""
        visit = self._visits.get(key)
        if visit is None or not (reloaded or visit.away):
            return None
        expiry = self._expiries.pop(key, None)
        if expiry:
            expiry.cancel()
        return visit

    def keep(self, visit: Visit) -> None:
        """Its page is gone. Wait a while for the visitor to come back."""
        visit.end_solves()
        visit.page = None
        seconds = KEPT_SECONDS if visit.has_work else 0
        loop = asyncio.get_running_loop()
        self._expiries[visit.key] = loop.call_later(seconds, self._forget, visit.key)
        if len(self._expiries) > MOST_KEPT:
            self._forget(next(iter(self._expiries)))

    def _forget(self, key: str) -> None:
        self._expiries.pop(key).cancel()
        del self._visits[key]
        release_soon()


VISITS = Visits()
