"""A dashboard server on loopback, for the benchmarks and the browser tests."""

import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

import psutil

from benchmarks.common import ROOT
from dashboards.addresses import free_port, wait_for

PANEL = ("panel", "serve", "app.py")
HINDCAST = ("recon_core.cli", "serve", "--no-show")


class Server(NamedTuple):
    port: int
    process: psutil.Process

    @property
    def url(self) -> str:
        """The page's address under `panel serve`."""
        return f"http://localhost:{self.port}/app"


@contextmanager
def serving(
    *command: str,
    address: str = "127.0.0.1",
    environment: Mapping[str, str] | None = None,
    log: IO[str] | int = subprocess.DEVNULL,
    checkout: Path = ROOT,
) -> Iterator[Server]:
    """Run `python -m COMMAND`, by default `panel serve app.py`, and yield once it listens."""
    port = free_port("127.0.0.1", 0)
    words = [sys.executable, "-m", *(command or PANEL), "--address", address, "--port", str(port)]
    with subprocess.Popen(words, cwd=checkout, env=environment, stdout=log, stderr=log) as process:
        server = Server(port, psutil.Process(process.pid))
        try:
            wait_for("::1" if ":" in address else "127.0.0.1", port, lambda: process.poll() is None)
            yield server
        finally:
            for each in (*server.process.children(recursive=True), server.process):
                each.kill()
