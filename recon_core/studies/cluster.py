"""A Dask cluster as an executor. The scheduler hands a dead worker's jobs to the others.

Dask's own `ClientExecutor` would wait for ever if the scheduler went away.
"""

import asyncio
import logging
import threading
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import Any

from recon_core.errors import HindcastError, InputError, WorkerLost

CONNECT_SECONDS = 5.0
_POLL_SECONDS = 0.02


async def _check_connection(address: str) -> None:
    """A `Client` would wait for ever on a port that is open and silent."""
    from distributed import Security, comm

    connecting = comm.connect(address, **Security().get_connection_args("client"))
    (await asyncio.wait_for(connecting, CONNECT_SECONDS)).abort()


def _outcome(job: Callable[[], Any]) -> tuple[Any, Exception | None]:
    """A job's own error comes back as a value, so that it is never taken for one of the cluster."""
    try:
        return job(), None
    except Exception as error:
        error.add_note(f"In the worker:\n{traceback.format_exc()}")
        return None, error


class Cluster(Executor):
    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError as error:
            raise InputError(
                "A scheduler needs Dask. Install it with: pip install 'tumour-hindcast[cluster]'"
            ) from error
        # Given no address, Dask would start a cluster of its own.
        if not address.strip():
            raise InputError("The scheduler's address is empty. It looks like tcp://HOST:8786.")
        self._address, self._killed = address, distributed.KilledWorker
        # Dask would log each failure at length, and we report them in a line.
        for name in ("distributed.client", "distributed.batched"):
            logging.getLogger(name).setLevel(logging.CRITICAL)
        try:
            with ThreadPoolExecutor(1) as thread:  # The caller's may have an event loop already.
                thread.submit(asyncio.run, _check_connection(address.strip())).result()
            self._client = distributed.Client(
                address.strip(), timeout=CONNECT_SECONDS, set_as_default=False
            )
        except Exception as error:  # What answers at a wrong address can be anything.
            raise InputError(
                f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
                "and give the address that it prints, such as tcp://HOST:8786."
            ) from error
        self._pending: dict[Future[Any], distributed.Future] = {}
        self._closed = threading.Event()
        for watcher in (self._collect, self._watch_scheduler):
            threading.Thread(target=watcher, daemon=True).start()

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        if self._client.status != "running":
            raise self._gone()
        local: Future[Any] = Future()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            self._pending[local] = self._client.submit(
                _outcome, partial(function, *args, **kwargs), pure=False
            )
        return local

    def _collect(self) -> None:
        """A Dask future that nobody holds any more is cancelled, and its result freed."""
        while not self._closed.wait(_POLL_SECONDS):
            for local, remote in self._pending.copy().items():
                if local.cancelled():
                    self._resolve(local)
                elif remote.done():
                    try:
                        self._resolve(local, *remote.result())
                    except Exception as error:
                        self._resolve(local, error=self._explained(error))

    def _watch_scheduler(self) -> None:
        """In a thread of its own, since fetching a result from a dead scheduler can block."""
        while not self._closed.wait(_POLL_SECONDS):
            if self._client.status != "running":
                for local in self._pending.copy():
                    self._resolve(local, error=self._gone())

    def _resolve(
        self, local: Future[Any], value: Any = None, error: Exception | None = None
    ) -> None:
        if self._pending.pop(local, None) is not None and local.set_running_or_notify_cancel():
            if error is None:
                local.set_result(value)
            else:
                local.set_exception(error)

    def _explained(self, error: Exception) -> Exception:
        if isinstance(error, self._killed):
            return WorkerLost()
        if self._client.status != "running" or isinstance(error, OSError | CancelledError):
            return self._gone()
        cause = str(error).strip().partition("\n")[0]
        return HindcastError(
            f"The cluster could not take a job ({type(error).__name__}: {cause}). "
            "Check that the scheduler and its workers have this machine's version of Hindcast."
        )

    def _gone(self) -> HindcastError:
        return HindcastError(
            f"The scheduler at {self._address} has stopped answering. Start it, and run again."
        )

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Disconnect, which abandons this client's jobs. The cluster keeps running."""
        self._closed.set()
        for local in self._pending.copy():
            local.cancel()
        with suppress(OSError):  # The scheduler has gone already.
            self._client.close(timeout=CONNECT_SECONDS)
