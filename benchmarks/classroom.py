"""A class on one server, in real browser tabs on loopback, and the memory of a long run.

python -m benchmarks.classroom
"""

import shutil
import socket
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import psutil
from playwright.sync_api import Browser, Page, sync_playwright
from threadpoolctl import threadpool_limits

from benchmarks.common import ROOT, machine
from dashboards.links import to_query
from dashboards.settings import Settings
from recon_core.cases import paper_tumour
from recon_core.reconstruction import reconstruct

VISITORS = 20
LONG_RUN = 500
_PATIENCE = 300
# The server keeps the session of a closed tab for up to 32 s, and releases its memory 6 s later.
_SETTLING_SECONDS = 45
_MISFITS = "[...(Bokeh.documents[0].get_model_by_name('misfit.lines').data.ys[0] ?? [])]"
_TIME_A_CLICK = """(button, phase) => new Promise((resolve) => {
    const start = performance.now()
    const answer = () => document.body.dataset.phase == phase && resolve(performance.now() - start)
    new MutationObserver(answer).observe(document.body, {attributes: true})
    setTimeout(() => resolve(Infinity), 60000)
    button.click()
})"""


def _wait(condition: Callable[[], object]) -> None:
    deadline = time.monotonic() + _PATIENCE
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("The server did not get there.")
        time.sleep(0.2)


@contextmanager
def _server() -> Iterator[tuple[int, psutil.Process]]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def listening() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    command = [sys.executable, "-m", "panel", "serve", "app.py", "--address", "127.0.0.1"]
    server = subprocess.Popen([*command, "--port", str(port)], cwd=ROOT, stderr=subprocess.DEVNULL)
    try:
        _wait(listening)
        yield port, psutil.Process(server.pid)
    finally:
        server.kill()
        server.wait()


class _Class:
    def __init__(self, browser: Browser, port: int, server: psutil.Process) -> None:
        self._browser, self._port, self._server = browser, port, server

    def level(self) -> tuple[int, int]:
        """The server's threads, and its resident memory in MB."""
        return self._server.num_threads(), round(self._server.memory_info().rss / 1e6)

    def settled_level(self, since: float) -> tuple[int, int]:
        """The level once the tabs that were closed at the time `since` are forgotten."""
        time.sleep(max(0, since + _SETTLING_SECONDS - time.monotonic()))
        return self.level()

    def visit(self, settings: Settings) -> Page:
        page = self._browser.new_page(viewport={"width": 1366, "height": 768})
        page.set_default_timeout(1000 * _PATIENCE)
        page.goto(f"http://localhost:{self._port}/app?{to_query(settings)}")
        page.wait_for_selector("body[data-phase] canvas")
        return page


def _press(page: Page, button: str, phase: str) -> float:
    """Seconds from a click to the server's answer being on the page."""
    control = page.get_by_role("button", name=button, exact=True)
    return control.evaluate(_TIME_A_CLICK, phase) / 1000


def _settings(seed: int) -> Settings:
    return Settings(method="landweber", noise_percent=10, seed=seed, tolerance=0, max_iterations=24)


def _lesson(room: _Class) -> dict[str, Any]:
    """Everyone starts a run with their own noise, and then every second visitor leaves."""
    pages = [room.visit(_settings(seed)) for seed in range(VISITORS)]
    start = time.perf_counter()
    answers = [_press(page, "Reconstruct", "running") for page in pages]
    for page in pages[-8:]:
        answers += [_press(page, "Pause", "paused"), _press(page, "Resume", "running")]
    running = sum(page.locator("body[data-phase=running]").count() for page in pages)
    peak = room.level()
    for page in pages[1::2]:
        page.close()
    for page in pages[::2]:
        page.wait_for_selector("body[data-phase=finished]")
    seconds = time.perf_counter() - start
    curves = [page.evaluate(_MISFITS) for page in pages[::2]]
    for page in pages[::2]:
        page.close()
    closed = time.monotonic()
    alone = (
        np.log10([iterate.misfit for iterate in reconstruct(_settings(seed).experiment({}))])
        for seed in range(0, VISITORS, 2)
    )
    return {
        "runs under way at once": running,
        "median answer to a click (s)": round(statistics.median(answers), 2),
        "slowest answer to a click (s)": round(max(answers), 2),
        "until the remaining runs finished (s)": round(seconds),
        "of those, runs with exactly the misfits they give alone": sum(
            map(np.array_equal, curves, alone)
        ),
        "threads and MB with all running": peak,
        "threads and MB after": room.settled_level(closed),
    }


def _long_run(room: _Class) -> dict[str, Any]:
    # A small patch iterates quickly, and its maps have as many pixels as any other's.
    settings = Settings(side=1500, tumour=paper_tumour(1500), days=1, noise_percent=10)
    settings.param.update(method="fixed", tolerance=0, max_iterations=LONG_RUN)
    page, megabytes = room.visit(settings), {}
    _press(page, "Reconstruct", "running")
    for count in range(100, LONG_RUN + 1, 100):
        page.wait_for_function(f"{_MISFITS}.length > {count}", polling=100)
        megabytes[count] = room.level()[1]
    page.close()
    return {"MB after so many iterations of one run": megabytes}


def _figures() -> Iterator[tuple[str, Any]]:
    # One BLAS thread, as on the server, so that sums are rounded alike.
    with _server() as (port, server), sync_playwright() as playwright, threadpool_limits(1):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        room = _Class(browser, port, server)
        # One visit first, so that imports and compiled kernels are part of the level.
        first = room.visit(_settings(0))
        _press(first, "Reconstruct", "running")
        first.wait_for_selector("body[data-phase=finished]")
        first.close()
        yield "visitors", VISITORS
        yield "threads and MB before", room.settled_level(time.monotonic())
        yield from _lesson(room).items()
        yield from _long_run(room).items()
        browser.close()


def measure() -> dict[str, Any]:
    return dict(_figures())


if __name__ == "__main__":
    print(machine())
    for name, value in _figures():
        print(f"{name}: {value}", flush=True)
