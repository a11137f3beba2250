"""Three classes of 50 on one server, on loopback, and the memory of a long run.

python -m benchmarks.classroom [--classes N] [--quick]
"""

import argparse
import asyncio
import random
import shutil
import time
from functools import cache

import numpy as np
from playwright.async_api import Browser, async_playwright

from benchmarks.common import machine
from benchmarks.serving import Server, serving
from benchmarks.visitors import LightClient, Tab, Visitor
from dashboards.links import to_query
from dashboards.settings import Settings
from dashboards.work.case import run_of
from dashboards.work.visits import KEPT_SECONDS
from recon_core.inverse.paper_cases import paper_tumour
from recon_core.inverse.reconstruction import reconstruct

VISITORS = 50
TABS = 2
_LONG_RUN = 500
_CLICKING_SECONDS = 10
"""Each of a visitor's three clicks comes at a random moment within this time."""
# The server keeps the session of a closed tab for up to 32 s, and releases its memory 6 s later.
_SETTLING_SECONDS = 45


def class_settings(seed: int) -> Settings:
    return Settings(method="landweber", noise_percent=10, seed=seed, tolerance=0, max_iterations=10)


@cache
def _misfits_when_alone(seed: int) -> np.ndarray:
    experiment = run_of(class_settings(seed)).experiment
    return np.log10([iterate.misfit for iterate in reconstruct(experiment)])


def _usage(server: Server) -> str:
    return (
        f"{server.process.memory_info().rss / 1e6:.0f} MB, {server.process.num_threads()} threads"
    )


async def _clicks(visitor: Visitor, seed: int) -> list[float]:
    moments = random.Random(seed)
    answers = []
    for action, phase in (("reconstruct", "running"), ("pause", "paused"), ("pause", "running")):
        await asyncio.sleep(moments.uniform(0, _CLICKING_SECONDS if phase != "paused" else 1))
        answers.append(await visitor.press(action, phase))
    return answers


async def _one_class(server: Server, browser: Browser) -> None:
    """All arrive at once. Each starts a run with their own noise, pauses it and resumes it."""
    tabs = [Tab(await browser.new_page()) for _ in range(TABS)]
    visitors: list[Visitor] = [*tabs, *(LightClient() for _ in range(VISITORS - TABS))]
    urls = (f"{server.url}?{to_query(class_settings(seed))}" for seed in range(VISITORS))
    start = time.perf_counter()
    await asyncio.gather(
        *(visitor.arrive(url) for visitor, url in zip(visitors, urls, strict=True))
    )
    print(f"  all have their page after {time.perf_counter() - start:.0f} s")
    start = time.perf_counter()
    answers = await asyncio.gather(*map(_clicks, visitors, range(VISITORS)))
    for who, seconds in (("all", np.ravel(answers)), ("the tabs", np.ravel(answers[:TABS]))):
        print(f"  clicks of {who}: median {np.median(seconds):.3f} s, most {max(seconds):.2f} s")
    print(f"  with all running: {_usage(server)}")
    curves = await asyncio.gather(*(visitor.result() for visitor in visitors))
    print(f"  all have finished after {time.perf_counter() - start:.0f} s: {_usage(server)}")
    await asyncio.gather(*(visitor.leave() for visitor in visitors))
    await asyncio.sleep(_SETTLING_SECONDS)
    print(f"  {_SETTLING_SECONDS} s after they left: {_usage(server)}")
    same = sum(
        np.array_equal(curve, _misfits_when_alone(seed)) for seed, curve in enumerate(curves)
    )
    print(f"  runs with exactly the misfits that they give alone: {same} of {VISITORS}", flush=True)


async def _one_run(server: Server, settings: Settings) -> None:
    visitor = LightClient()
    await visitor.arrive(f"{server.url}?{to_query(settings)}")
    await visitor.press("reconstruct", "running")
    await visitor.result()
    print(f"After one visitor's {settings.max_iterations} iterations: {_usage(server)}", flush=True)
    await visitor.leave()


async def _measure(classes: int, quick: bool) -> None:
    with serving() as server:
        # One visit first, so that imports and compiled kernels are counted from the start.
        await _one_run(server, class_settings(0))
        async with async_playwright() as playwright:
            browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
            for number in range(1, classes + 1):
                print(f"Class {number}")
                await _one_class(server, browser)
        if quick:
            return
        await asyncio.sleep(KEPT_SECONDS)
        print(f"Once no run is kept for its visitor's return: {_usage(server)}")
        # A small patch iterates quickly, and its maps have as many pixels as any other's.
        long = Settings(side=1500, tumour=paper_tumour(1500), days=1, noise_percent=10)
        long.param.update(method="fixed", tolerance=0, max_iterations=_LONG_RUN)
        await _one_run(server, long)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--classes", type=int, default=3)
    parser.add_argument("--quick", action="store_true", help="end with the last class")
    arguments = parser.parse_args()
    print(machine())
    asyncio.run(_measure(arguments.classes, arguments.quick))


if __name__ == "__main__":
    main()
