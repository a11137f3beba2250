"""How long a class of 50 waits for its pages, and the server's peak memory while all of them run.

python -m benchmarks.arrival [--against CHECKOUT]
"""

import argparse
import asyncio
import os
import time
from pathlib import Path

from benchmarks.classroom import VISITORS, class_settings
from benchmarks.common import ROOT, machine
from benchmarks.serving import Server, serving
from benchmarks.visitors import LightClient
from dashboards.links import to_query

_SECONDS_BETWEEN_SAMPLES = 0.3


async def _arrive(server: Server, seed: int) -> LightClient:
    visitor = LightClient()
    await visitor.arrive(f"{server.url}?{to_query(class_settings(seed))}")
    return visitor


async def _run(visitor: LightClient) -> None:
    await visitor.press("reconstruct", "running")
    await visitor.result()


async def _measure(checkout: Path) -> None:
    environment = {**os.environ, "PYTHONPATH": str(checkout)}
    with serving(environment=environment, checkout=checkout) as server:
        # One visit first, so that imports and compiled kernels are not counted as waiting.
        await _run(await _arrive(server, VISITORS))
        start = time.perf_counter()
        visitors = await asyncio.gather(*(_arrive(server, seed) for seed in range(VISITORS)))
        arrived = time.perf_counter()
        runs, peak = asyncio.gather(*map(_run, visitors)), 0
        while not runs.done():
            peak = max(peak, server.process.memory_info().rss)
            await asyncio.sleep(_SECONDS_BETWEEN_SAMPLES)
        await runs
        print(
            f"{checkout}: all have their page after {arrived - start:.1f} s, and their runs take "
            f"{time.perf_counter() - arrived:.0f} s and at most {peak / 1e6:.0f} MB",
            flush=True,
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--against", type=Path, help="a checkout of another release")
    against = parser.parse_args().against
    print(machine())
    for checkout in filter(None, (against, ROOT)):
        asyncio.run(_measure(checkout.resolve()))


if __name__ == "__main__":
    main()
