"""A Dask cluster as an executor. The scheduler hands a dead worker's jobs to the others."""

import asyncio
import logging
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from recon_core.errors import HindcastError, InputError, WorkerLost

CONNECT_SECONDS = 5.0


async def _check_connection(address: str) -> None:
    """Fail early, because a `Client` would wait for ever on a port that is open and silent."""
    from distributed import Security, comm

    connecting = comm.connect(address, **Security().get_connection_args("client"))
    (await asyncio.wait_for(connecting, CONNECT_SECONDS)).abort()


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
        self._address = address
        self._killed_worker_error = distributed.KilledWorker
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
        self._executor = self._client.get_executor(pure=False)

    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        self.check_alive()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._executor.submit(function, *args, **kwargs)

    def check_alive(self) -> None:
        """Raise if the scheduler has gone, because Dask's futures would wait for it for ever."""
        if self._client.status != "running":
            raise self.explained(ConnectionError())

    def explained(self, error: BaseException) -> HindcastError:
        """The user's error for a failure of the cluster itself, as opposed to one in a job."""
        if isinstance(error, self._killed_worker_error):
            return WorkerLost()
        if self._client.status != "running" or isinstance(error, OSError | CancelledError):
            return HindcastError(
                f"The scheduler at {self._address} has stopped answering. Start it, and run again."
            )
        cause = str(error).strip().partition("\n")[0]
        return HindcastError(
            f"The cluster could not take a job ({type(error).__name__}: {cause}). "
            "Check that the scheduler and its workers have this machine's version of Hindcast."
        )

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = True) -> None:
        """Disconnect, which abandons this client's jobs. The cluster keeps running."""
        with suppress(OSError):  # The scheduler has gone already.
            self._client.close(timeout=CONNECT_SECONDS)
