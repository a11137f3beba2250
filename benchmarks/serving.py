"""A dashboard server on loopback, for the benchmarks and the browser tests."""

import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import IO, NamedTuple

import psutil

from benchmarks.common import ROOT

PANEL = ("panel", "serve", "app.py")
HINDCAST = ("recon_core.cli", "serve", "--no-show")
_PATIENCE_SECONDS = 120


class Server(NamedTuple):
    port: int
    process: psutil.Process

    @property
    def url(self) -> str:
        """Of the page, under `panel serve`."""
        return f"http://localhost:{self.port}/app"


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def wait_for(port: int, process: subprocess.Popen[bytes], host: str = "127.0.0.1") -> None:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while process.poll() is None and time.monotonic() < deadline:
        try:
            return socket.create_connection((host, port)).close()
        except ConnectionRefusedError:
            time.sleep(0.02)
    raise RuntimeError("The server did not start.")


@contextmanager
def serving(
    *command: str,
    address: str = "127.0.0.1",
    environment: Mapping[str, str] | None = None,
    log: IO[str] | int = subprocess.DEVNULL,
) -> Iterator[Server]:
    """Run `python -m COMMAND`, by default `panel serve app.py`, and yield once it listens."""
    port = free_port()
    words = [sys.executable, "-m", *(command or PANEL), "--address", address, "--port", str(port)]
    with subprocess.Popen(words, cwd=ROOT, env=environment, stdout=log, stderr=log) as process:
        server = Server(port, psutil.Process(process.pid))
        try:
            wait_for(port, process, "::1" if ":" in address else "127.0.0.1")
            yield server
        finally:
            for each in (*server.process.children(recursive=True), server.process):
                each.kill()
