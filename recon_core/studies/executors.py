"""Running independent solves: in this thread, in local processes or on a Dask cluster.

A job is a picklable function of one `Progress`. Its result must not depend on where it runs.
"""

import traceback
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from itertools import islice
from typing import TypeVar

from threadpoolctl import threadpool_limits

from recon_core.errors import InputError, WorkerLost, check_whole
from recon_core.progress import Progress, silent
from recon_core.solver.cores import core_count, limit_threads
from recon_core.studies.cluster import Cluster
from recon_core.studies.workers import LocalWorkers

Result = TypeVar("Result")

MAX_WORKERS = 256
_MOST_SUBMITTED = 512
_HEARTBEAT_SECONDS = 0.1


def open_executor(workers: int | None = None, scheduler: str | None = None) -> Executor:
    """Local processes, one for each core by default, or the Dask scheduler at an address.

    Use it in a `with` block. Leaving the block abandons the jobs that are still running.
    """
    if scheduler is not None:
        if workers is not None:
            raise InputError("A scheduler brings its own workers. Give one of the two.")
        return Cluster(scheduler)
    workers = min(core_count(), MAX_WORKERS) if workers is None else workers
    check_whole("workers", workers, 1, MAX_WORKERS)
    return LocalWorkers(workers)


def completed(
    jobs: Iterable[Callable[[Progress], Result]], executor: Executor | None, progress: Progress
) -> Iterator[tuple[int, Result | WorkerLost]]:
    """Each job's position and result, as they finish.

    With no executor, each `next` runs one job in this thread, and `progress` sees its time steps.
    Otherwise `progress` is called while waiting, so that it can still cancel.
    """
    numbered = enumerate(jobs)
    if executor is None:
        for position, job in numbered:
            yield position, job(progress)
        return
    pending: dict[Future[Result | Exception], int] = {}
    finished = 0
    try:
        while True:
            for position, job in islice(numbered, _MOST_SUBMITTED - len(pending)):
                pending[executor.submit(_in_worker, job)] = position
            if not pending:
                return
            progress("Waiting for the workers", finished / (finished + len(pending)))
            if isinstance(executor, Cluster):
                executor.check_alive()
            for future in wait(pending, _HEARTBEAT_SECONDS, FIRST_COMPLETED).done:
                try:
                    outcome = future.result()
                    finished += 1
                except Exception as error:
                    outcome = executor.explained(error) if isinstance(executor, Cluster) else error
                if isinstance(outcome, Exception) and not isinstance(outcome, WorkerLost):
                    raise outcome
                yield pending.pop(future), outcome
    finally:
        for future in pending:
            future.cancel()


def _in_worker(job: Callable[[Progress], Result]) -> Result | Exception:
    """A job's own error comes back as a value, so that it is never taken for the cluster's."""
    try:
        with limit_threads(1), threadpool_limits(1):
            return job(silent)
    except Exception as error:
        error.add_note(f"In the worker:\n{traceback.format_exc()}")
        return error
