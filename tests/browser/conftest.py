"""One server and one Chromium for all browser tests. Each test is a new visitor."""

import os
import re
import shutil

import pytest
from playwright.sync_api import Error, expect, sync_playwright

from benchmarks.common import ROOT
from benchmarks.serving import serving
from tests.browser.driver import PATIENCE, Dashboard

expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="session")
def browser():
    """Chromium from HINDCAST_CHROMIUM or the PATH, and otherwise Playwright's own."""
    names = (os.environ.get("HINDCAST_CHROMIUM"), "chromium", "chromium-browser", "google-chrome")
    path = next(filter(None, (shutil.which(name) for name in names if name)), None)
    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=path)
        except Error:
            if os.environ.get("CI"):
                raise
            pytest.skip("No Chromium. Install it, or run `playwright install chromium`.")
        yield chromium
        chromium.close()


@pytest.fixture(scope="session")
def server(browser, tmp_path_factory):
    """The address, the log and the process of `panel serve app.py`."""
    log = tmp_path_factory.mktemp("server") / "log"
    with log.open("w") as output, serving(log=output) as served:
        # With two cores the queue has two slots, so a third solve waits on any machine.
        if hasattr(os, "sched_setaffinity"):
            os.sched_setaffinity(served.process.pid, sorted(os.sched_getaffinity(0))[:2])
        yield served.url, log, served.process


@pytest.fixture
def visit(browser, server):
    """Opens the page. Fails the test on any error, and on a request that leaves the server."""
    address, log, _ = server
    logged, faults, contexts = len(log.read_text()), [], []

    def open_page(query="", size=(1366, 768), url=address, arrive=None, **options):
        """`arrive(page)` takes the place of going straight to the address."""
        local = (re.match("http://[^/]*/", url)[0], "data:", "blob:")
        contexts.append(
            browser.new_context(viewport={"width": size[0], "height": size[1]}, **options)
        )
        page = contexts[-1].new_page()
        page.set_default_timeout(PATIENCE)
        page.on("console", lambda line: line.type == "error" and faults.append(line.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("request", lambda sent: sent.url.startswith(local) or faults.append(sent.url))
        (arrive or (lambda page: page.goto(f"{url}?{query}")))(page)
        return Dashboard(page)

    yield open_page
    for context in contexts:
        context.close()
    assert not faults
    # Tornado logs a traceback of its own when a tab closes during a write.
    written = log.read_text()[logged:]
    assert not re.search(r'File ".*(dashboards|recon_core)', written), written


@pytest.fixture
def samples():
    folder = ROOT.parent / "shared" / "samples"
    if not folder.is_dir():
        pytest.skip("The public sample files are not here.")
    return folder
