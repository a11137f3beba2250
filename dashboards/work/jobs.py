"""Work in a background thread. The page reads a job's latest result; a job never draws."""

import logging
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from dashboards.work.queue import FairQueue, QueueEntry, Visitor
from recon_core import Cancelled, HindcastError

Result = TypeVar("Result")

_CANCEL_CHECK_SECONDS = 0.5
_logger = logging.getLogger(__name__)


def explain(error: Exception) -> str:
    """An error in words for the page. One that was not foreseen also goes to the log."""
    if isinstance(error, HindcastError):
        return str(error)
    if isinstance(error, MemoryError):
        return "The server ran out of memory. Use fewer elements or a shorter time."
    _logger.error("An unforeseen error", exc_info=error)
    return (
        f"Something went wrong on the server ({type(error).__name__}); its log has the details. "
        "Your work is still here."
    )


class Job(QueueEntry, Generic[Result]):
    """Runs `work(job)`, which may set `job.result` as it goes, or return it at the end.

    With `after`, the work starts once that job has its result, and holds no slot until then.
    """

    def __init__(
        self,
        queue: FairQueue,
        visitor: Visitor,
        work: Callable[["Job[Result]"], Result | None],
        after: "Job[Any] | None" = None,
    ) -> None:
        super().__init__(visitor)
        self._result: Result | None = None
        self.publications = 0
        """How often the result has been replaced."""
        self.queue, self.error, self.reported = queue, "", False
        self._activity = ("Starting", 0.0)
        self._after = after
        queue.join(self)
        self._ended = threading.Event()
        threading.Thread(target=self._run, args=(work,), name="hindcast-job", daemon=True).start()

    @property
    def result(self) -> Result | None:
        return self._result

    @result.setter
    def result(self, result: Result | None) -> None:
        self._result = result
        self.publications += 1

    @property
    def done(self) -> bool:
        return self._ended.is_set()

    @property
    def active(self) -> bool:
        return not (self.done or self.cancelled)

    @property
    def seconds(self) -> float:
        """Time spent working, without pauses and waits in the queue."""
        return self.queue.seconds_worked(self)

    def activity(self) -> tuple[str, float]:
        """What the job is doing, with its place in the queue, and how far that solve is."""
        after = self._after  # Read once: the job's own thread clears it.
        if after is not None:
            return after.activity()
        text, fraction = self._activity
        place = self.queue.place(self)
        return (f"Number {place} in the queue" if place else text), fraction

    def progress(self, text: str, fraction: float) -> None:
        """The solver's progress callback: this is where a job pauses, queues and stops."""
        self._activity = (text, fraction)
        self.queue.wait_for_slot(self)

    def rest(self, seconds: float) -> None:
        """Leave the slot to others for this long, which does not count as work."""
        self.queue.step_aside(self)
        time.sleep(seconds)
        self.queue.wait_for_slot(self)

    def pause(self) -> None:
        self.queue.signal(self, paused=True)

    def resume(self) -> None:
        self.queue.signal(self, paused=False)

    def cancel(self) -> None:
        self.queue.signal(self, cancelled=True)

    def wait(self, seconds: float | None = None) -> bool:
        return self._ended.wait(seconds)

    def _run(self, work: Callable[["Job[Result]"], Result | None]) -> None:
        try:
            self._wait_for_predecessor()
            self.progress("Starting", 0.0)
            result = work(self)
            if result is not None:
                self.result = result
        except Cancelled:
            self.cancel()
        except Exception as error:
            self.error = explain(error)
        finally:
            self._after = None
            self.queue.leave(self)
            self._ended.set()

    def _wait_for_predecessor(self) -> None:
        if self._after is None:
            return
        while not self._after.wait(_CANCEL_CHECK_SECONDS):
            if self.cancelled:
                raise Cancelled
        if self._after.result is None:
            raise Cancelled
        self._after = None


class Jobs:
    """One visitor's jobs, by name. A new job cancels the one that had its name."""

    def __init__(self, queue: FairQueue) -> None:
        self._queue = queue
        self._visitor = Visitor()
        self._jobs: dict[str, Job[Any]] = {}

    def start(
        self, name: str, work: Callable[[Job[Any]], Any], after: Job[Any] | None = None
    ) -> Job[Any]:
        self.drop(name)
        job = self._jobs[name] = Job(self._queue, self._visitor, work, after)
        return job

    def get(self, name: str) -> Job[Any] | None:
        return self._jobs.get(name)

    def result(self, name: str) -> Any:
        return self._jobs[name].result if name in self._jobs else None

    def active(self, name: str) -> bool:
        return name in self._jobs and self._jobs[name].active

    def busy(self) -> list[Job[Any]]:
        """The jobs that are neither over nor paused, oldest first."""
        return [job for job in self._jobs.values() if job.active and not job.paused]

    def status(self) -> list[Any]:
        """Differs from an earlier one once a job has begun, paused, ended or found something."""
        return [(job, job.publications, job.done, job.paused) for job in self._jobs.values()]

    def take(self, name: str) -> Any:
        """The result of a job that has ended well, once; otherwise None."""
        job = self._jobs.get(name)
        return self._jobs.pop(name).result if job and job.done and not job.error else None

    def cancel(self, name: str) -> None:
        """Stop a job, and keep what it has found so far."""
        if self.active(name):
            self._jobs[name].cancel()

    def drop(self, name: str) -> None:
        self.cancel(name)
        self._jobs.pop(name, None)

    def drop_all(self, keep: tuple[str, ...] = ()) -> None:
        for name in set(self._jobs) - set(keep):
            self.drop(name)

    def new_errors(self) -> list[str]:
        failed = [job for job in self._jobs.values() if job.error and not job.reported]
        for job in failed:
            job.reported = True
        return [job.error for job in failed]
