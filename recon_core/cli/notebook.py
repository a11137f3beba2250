"""The app inside a notebook: `hindcast serve` in a process of its own, shown in a frame."""

import os
from dataclasses import dataclass, field
from typing import Any

from loky.backend.process import LokyProcess

from dashboards.addresses import free_port, wait_for
from recon_core.errors import check_whole
from recon_core.inverse.catalogue import METHODS, MethodInfo
from recon_core.model import GrowthModel
from recon_core.model.catalogue import MODELS
from recon_core.studies.workers import follow_parent

_ADDRESS = "127.0.0.1"


@dataclass(frozen=True)
class Dashboard:
    """A running app. As a cell's last value it shows itself. It ends with Python at the latest."""

    url: str
    """Opens it in a tab of its own."""
    height: int
    _process: Any = field(repr=False)

    def close(self) -> None:
        """Stop its server."""
        self._process.terminate()
        self._process.join()

    def _repr_html_(self) -> str:
        size = f'width="100%" height="{self.height}" style="border: 0"'
        return f'<iframe src="{self.url}" title="Hindcast" {size} allow="clipboard-write"></iframe>'


def dashboard(*, port: int | None = None, height: int = 780) -> Dashboard:
    """Start the app for this machine's browser, with the methods and models registered so far."""
    check_whole("height", height, 100, 10_000)
    port = free_port(_ADDRESS, port)
    process = LokyProcess(target=_serve, args=(port, METHODS, MODELS, os.getpid()), daemon=True)
    process.start()
    wait_for(_ADDRESS, port, process.is_alive)
    return Dashboard(f"http://localhost:{port}/", height, process)


def _serve(
    port: int, methods: dict[str, MethodInfo], models: dict[str, type[GrowthModel]], parent: int
) -> None:
    follow_parent(parent)
    METHODS.update(methods)
    MODELS.update(models)
    from dashboards.server import serve

    serve(port, _ADDRESS, show=False)
