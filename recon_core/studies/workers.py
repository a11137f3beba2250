"""Local worker processes, by loky: they start afresh on every system, and run no user's script.

A loky pool fails as a whole when one of its processes dies, so each worker is a pool of one.
"""

import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

import psutil
from loky import ProcessPoolExecutor
from loky.process_executor import TerminatedWorkerError

from recon_core.errors import Cancelled, WorkerLost
from recon_core.solver.cores import ONE_BLAS_THREAD

_ATTEMPTS = 3


class LocalWorkers(ThreadPoolExecutor):
    """Each thread hands its jobs to a process of its own, which starts when first needed."""

    def __init__(self, count: int) -> None:
        super().__init__(count, "hindcast-worker")
        self._pools: dict[int, ProcessPoolExecutor] = {}
        self._lock = threading.Lock()
        self._closed = False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._delegate, function, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Abandon all jobs."""
        with self._lock:
            self._closed = True
            pools = list(self._pools.values())
        for pool in pools:
            pool.shutdown(kill_workers=True)
        super().shutdown(cancel_futures=True)

    def _delegate(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Any:
        """Run a job in this thread's process, and again in a new one if that dies."""
        thread = threading.get_ident()
        initializer = partial(follow_parent, os.getpid())
        for attempt in range(_ATTEMPTS):
            with suppress(TerminatedWorkerError):
                with self._lock:
                    if self._closed:
                        raise Cancelled
                    if attempt > 0 or thread not in self._pools:
                        self._pools[thread] = ProcessPoolExecutor(
                            max_workers=1, initializer=initializer, env=ONE_BLAS_THREAD
                        )
                    future = self._pools[thread].submit(function, *args, **kwargs)
                return future.result()
        raise WorkerLost


def follow_parent(parent: int) -> None:
    """Leave Ctrl-C and stdout to the parent, and end with it, even if it is killed."""

    def wait_and_exit() -> None:
        with suppress(psutil.NoSuchProcess):
            psutil.Process(parent).wait()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    threading.Thread(target=wait_and_exit, daemon=True).start()
