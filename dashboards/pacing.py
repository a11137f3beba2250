"""When a page is drawn: at once for a new result, and never so often that others must wait."""

import math
import time
from collections.abc import Callable
from typing import Any

from bokeh.document import Document
from tornado.ioloop import PeriodicCallback

from dashboards.work.jobs import Jobs
from dashboards.work.queue import SHARED_QUEUE

_POLL_MILLISECONDS = 30
_PROGRESS_SECONDS = 0.3
"""How often a progress bar moves."""
_UNCROWDED = 5
"""With more solves than this on the server, both slow down, or they would take all its time."""
_SLOWEST_POLL = 5
_WAIT_FACTOR = 2
"""After drawing, a page leaves the server to others for this many times as long."""


class Scheduler:
    """Calls `draw` when `jobs` have something to show, and `disconnect` once nobody looks."""

    def __init__(
        self,
        document: Document,
        jobs: Jobs,
        draw: Callable[[], None],
        disconnect: Callable[[], None],
    ) -> None:
        self._document, self._jobs, self._draw, self._disconnect = document, jobs, draw, disconnect
        self._status: object = None
        self._next_draw = self._progress_due = 0.0
        # Not a callback of the document: those cost too much for a class that mostly waits.
        self._polling = PeriodicCallback(self._poll, _POLL_MILLISECONDS)
        self._polling.start()

    def note_drawing(self) -> None:
        """The page is about to show all that has happened so far."""
        self._status = self._jobs.status()

    def stop(self) -> None:
        self._polling.stop()

    def _poll(self) -> None:
        context: Any = self._document.session_context
        if not (context and context.session.connection_count):
            self._disconnect()
        elif self._is_due():
            self._next_draw = math.inf
            self._document.add_next_tick_callback(self._draw_and_wait)

    def _is_due(self) -> bool:
        now = time.monotonic()
        if now < self._next_draw:
            return False
        has_news = self._jobs.status() != self._status
        return has_news or (now >= self._progress_due and bool(self._jobs.busy()))

    def _draw_and_wait(self) -> None:
        start = time.monotonic()
        try:
            self._draw()
        finally:
            now = time.monotonic()
            crowding = max(1.0, len(SHARED_QUEUE) / _UNCROWDED)
            self._next_draw = now + _WAIT_FACTOR * (now - start)
            self._progress_due = now + crowding * _PROGRESS_SECONDS
            self._polling.callback_time = min(crowding, _SLOWEST_POLL) * _POLL_MILLISECONDS
