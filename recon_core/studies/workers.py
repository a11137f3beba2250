"""Local worker processes.

Unlike a `ProcessPoolExecutor`, these outlive the death of one of their number, stop in the middle
of a job, end with their parent however it ends, and never import the user's script.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from recon_core.errors import Cancelled
from recon_core.studies.executors import WorkerLost

_ATTEMPTS = 3
_SINGLE_THREADED = {
    f"{library}_THREADS": "1"
    for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "VECLIB_MAXIMUM")
}


class LocalWorkers(ThreadPoolExecutor):
    """Each thread hands its jobs to a process of its own, which starts when first needed."""

    def __init__(self, count: int) -> None:
        super().__init__(count, "hindcast-worker")
        self._processes: dict[int, subprocess.Popen[bytes]] = {}
        self._guard = threading.Lock()
        self._closed = False

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return super().submit(self._delegate, (function, args, kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Abandon all jobs."""
        with self._guard:
            self._closed = True
        super().shutdown(wait=False, cancel_futures=True)
        for process in self._processes.values():
            process.kill()
        super().shutdown()
        for process in self._processes.values():
            _bury(process)

    def _own_process(self) -> subprocess.Popen[bytes]:
        with self._guard:
            if self._closed:
                raise Cancelled
            process = self._processes.get(threading.get_ident())
            if process is None or process.returncode is not None:
                path = os.pathsep.join(entry or os.curdir for entry in sys.path)
                process = self._processes[threading.get_ident()] = subprocess.Popen(
                    [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    env={**os.environ, **_SINGLE_THREADED, "PYTHONPATH": path},
                    process_group=0,  # Ctrl-C is for the parent to handle.
                )
            return process

    def _delegate(self, call: tuple[Any, ...]) -> Any:
        request = pickle.dumps(call)
        for _ in range(_ATTEMPTS):
            process = self._own_process()
            assert process.stdin and process.stdout
            try:
                pickle.dump(request, process.stdin)
                process.stdin.flush()
                reply = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                _bury(process)
                continue
            succeeded, value = pickle.loads(reply)
            if succeeded:
                return value
            raise value
        raise WorkerLost


def _bury(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with suppress(OSError), process:  # Closes the pipes, and waits.
        pass


def serve() -> None:
    """Answer calls from stdin on stdout, and end the moment that stdin closes."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # What a job prints must not mix with the replies.
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        try:
            with os.fdopen(os.dup(0), "rb") as stream:
                while True:
                    requests.put(pickle.load(stream))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        try:
            function, args, kwargs = pickle.loads(requests.get())
            reply = pickle.dumps((True, function(*args, **kwargs)))
        except Exception as error:
            error.add_note(f"In the worker:\n{traceback.format_exc()}")
            reply = pickle.dumps((False, error))
        pickle.dump(reply, replies)
        replies.flush()
