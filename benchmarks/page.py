"""How quickly the page appears and follows the mouse, in a real browser.

python -m benchmarks.page
"""

import math
import os
import shutil
import statistics
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from playwright.sync_api import Browser, Page, sync_playwright

from benchmarks import baseline
from benchmarks.common import machine, table
from benchmarks.serving import serving

_TIMEOUT_MILLISECONDS = 180_000
_DRAG_SECONDS = 4
_MOVE_SECONDS = 1 / 20
_LAUNCHES = _DRAGS = 5
_STAGES = (
    "the server listens",
    "the page is painted, with a sketch of the tumour",
    "the first map is drawn, and Reconstruct works",
    "all plots are drawn",
    "the default run has finished",
)
_FIRST_PAINT = "performance.getEntriesByName('first-contentful-paint').length && window.sketch"
_CAN_START = "!document.querySelector('[data-action=reconstruct]').disabled"
_MODEL = "Bokeh.documents[0].get_model_by_name"
_PAINTED = "[...Bokeh.index.all_views()].find((view) => view.model.name == '{}' && view.frame)"


@contextmanager
def chromium() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


def _new_page(browser: Browser) -> Page:
    page = browser.new_page(viewport={"width": 1366, "height": 768})
    page.set_default_timeout(_TIMEOUT_MILLISECONDS)
    return page


def launch(browser: Browser, cold: bool) -> list[float]:
    """Seconds until each of `_STAGES`."""
    page = _new_page(browser)
    marks = []
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        with serving(
            environment=os.environ | ({"NUMBA_CACHE_DIR": cache} if cold else {})
        ) as server:
            marks.append(time.perf_counter())
            page.goto(server.url, wait_until="commit")
            page.wait_for_function(_FIRST_PAINT)
            marks.append(time.perf_counter())
            for plot in ("phi_0", "step"):
                page.wait_for_function(f"{_CAN_START} && {_PAINTED.format(plot)}?.has_finished()")
                marks.append(time.perf_counter())
            page.get_by_role("button", name="Reconstruct", exact=True).click()
            page.wait_for_function("document.body.dataset.phase == 'finished'")
            marks.append(time.perf_counter())
            page.close()
    return [mark - start for mark in marks]


def _guess_tab(browser: Browser, url: str, days: int) -> Page:
    page = _new_page(browser)
    page.goto(f"{url}?view=guess&days={days}&guess=e1500_1500_130_170_0")
    page.get_by_text("Runs start from this guess").wait_for()
    page.evaluate(
        f"grown = 0; {_MODEL}('guess.found').properties.data.change.connect(() => grown++)"
    )
    return page


def updates_per_second(page: Page) -> float:
    """How often the grown outline updates while the guess is dragged steadily round a circle."""
    box = page.locator("#guess_map path.outline").bounding_box()
    assert box is not None
    radius = box["width"] / 2
    x = box["x"] + radius
    y = box["y"] + box["height"] / 2
    page.wait_for_function("document.body.dataset.lagging == 'false'")
    page.evaluate("grown = 0")
    page.mouse.move(x, y)
    page.mouse.down()
    start = time.perf_counter()
    while True:
        share = (time.perf_counter() - start) / _DRAG_SECONDS
        if share >= 1:
            break
        angle = 2 * math.pi * share
        page.mouse.move(x + radius * math.sin(angle), y + radius * (1 - math.cos(angle)))
        time.sleep(max(0, _MOVE_SECONDS - (time.perf_counter() - start - share * _DRAG_SECONDS)))
    count = page.evaluate("grown")
    page.mouse.up()
    return count / _DRAG_SECONDS


def map_seconds(page: Page, counts: tuple[int, ...]) -> list[float]:
    """The seconds until the map of the misfit shows each of these numbers of guesses."""
    page.wait_for_function("document.body.dataset.lagging == 'false'")
    seconds = []
    start = time.perf_counter()
    page.get_by_role("button", name="Map the misfit").click()
    for count in counts:
        page.wait_for_function(f"{_MODEL}('misfit_map.dots').data.x.length >= {count}", polling=30)
        seconds.append(time.perf_counter() - start)
    return seconds


def _spread(values: Sequence[float], unit: str) -> str:
    return f"{statistics.median(values):.2f} {unit} ({min(values):.2f} to {max(values):.2f})"


def figures() -> Iterator[tuple[str, str]]:
    with chromium() as browser:
        # B is timed between the launches, since a shared machine's speed drifts.
        runs = [
            (baseline.timed_solve(1)[0], *launch(browser, cold=False)) for _ in range(_LAUNCHES)
        ]
        for stage, seconds in zip(("B", *_STAGES), zip(*runs, strict=True), strict=True):
            yield stage, _spread(seconds, "s")
        yield "first result on a cold cache", f"{launch(browser, cold=True)[-1]:.1f} s"
        with serving() as server:
            for days in (15, 90, 365):
                page = _guess_tab(browser, server.url, days)
                rates = [updates_per_second(page) for _ in range(_DRAGS)]
                yield f"updates of a dragged guess, T = {days}", _spread(rates, "a second")
                if days == 90:
                    counts = 16, 28, 169
                    for count, seconds_taken in zip(counts, map_seconds(page, counts), strict=True):
                        yield (
                            f"map of the misfit, T = 90, {count} guesses",
                            f"{seconds_taken:.1f} s",
                        )
                page.close()


if __name__ == "__main__":
    print(machine(), "\n")
    print(table(("what", "measured"), figures()))
