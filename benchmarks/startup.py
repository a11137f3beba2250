"""From launching the server to the first page, and to the first result, in a real browser."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time

from playwright.sync_api import sync_playwright

from benchmarks.common import ROOT

_PATIENCE = 180


def _wait_for(port: int) -> None:
    deadline = time.monotonic() + _PATIENCE
    while time.monotonic() < deadline:
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", port)) == 0:
                return
        time.sleep(0.02)
    raise TimeoutError("The server did not start.")


def visit(cold: bool) -> tuple[float, float, float]:
    """Seconds until the server listens, the page is drawn, and the default run has finished."""
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "panel", "serve", "app.py", "--address", "127.0.0.1"]
    with sync_playwright() as playwright, tempfile.TemporaryDirectory() as cache:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page()
        page.set_default_timeout(1000 * _PATIENCE)
        environment = os.environ | ({"NUMBA_CACHE_DIR": cache} if cold else {})
        start = time.perf_counter()
        server = subprocess.Popen(
            [*command, "--port", str(port)], cwd=ROOT, env=environment, stderr=subprocess.DEVNULL
        )
        try:
            _wait_for(port)
            listening = time.perf_counter() - start
            page.goto(f"http://localhost:{port}/app")
            page.wait_for_selector("body[data-phase] canvas")
            drawn = time.perf_counter() - start
            page.get_by_role("button", name="Reconstruct", exact=True).click()
            page.wait_for_selector("body[data-phase=finished]")
            return listening, drawn, time.perf_counter() - start
        finally:
            server.kill()
            server.wait()
            browser.close()
