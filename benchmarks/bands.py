"""How much of the true outline the resolution holds, for each way in which a fit can end.

python -m benchmarks.bands [--tumours 12] [--days 15 90]
"""

import argparse
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import cycle, product
from typing import Any

import numpy as np

from benchmarks import tumours
from benchmarks.common import table
from benchmarks.coverage import share_within
from recon_core import Experiment, Run
from recon_core.solver.cores import core_count, limit_threads

_FIRST_SEED = 8000
_POOR_GUESS = tumours.disc((1380, 1580), 90)
_OUTLINE_ERROR = 12.0
"""In µm: a pixel."""
WAYS = ("auto", "auto, no noise", "auto, a mask with an outline error", "shape, a poor guess")


def _settings(way: str, kind: str, seed: int, days: int) -> dict[str, Any]:
    clean, noisy = tumours.grown(kind, seed, days), tumours.measured(kind, seed, days)
    in_order: list[dict[str, Any]] = [
        {"measurement": noisy},
        {"measurement": clean},
        {"measurement": clean > 0.5, "outline_error": _OUTLINE_ERROR},
        {"measurement": noisy, "method": "shape", "guess": _POOR_GUESS},
    ]
    return in_order[WAYS.index(way)]


def trial(way: str, days: int, kind: str, seed: int) -> tuple[str, float | None]:
    """Why it stopped, and the share that its band holds if it has one."""
    with limit_threads(1):
        last = Run(Experiment(days=days, **_settings(way, kind, seed, days))).finish().last
    assert last is not None and last.stop is not None
    if last.resolution is None:
        return last.stop.reason, None
    band = last.resolution.inner, last.resolution.outer
    return last.stop.reason, share_within(band, tumours.origin(kind, seed))


def _line(name: str, shares: list[float | None]) -> list[object]:
    given = [share for share in shares if share is not None]
    figures = [f"{pick(given):.0%}" if given else "" for pick in (np.mean, np.min)]
    return [name, f"{len(given)} of {len(shares)}", *figures]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--tumours", type=int, default=12)
    parser.add_argument("--days", type=int, nargs="+", default=[15, 90])
    parser.add_argument("--first-seed", type=int, default=_FIRST_SEED)
    arguments = parser.parse_args()
    kinds = [kind for shape in tumours.OTHER_SHAPES for kind in (*tumours.LOBES, shape)]
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.tumours)
    origins = list(zip(cycle(arguments.days), cycle(kinds), seeds))
    trials = [(way, *origin) for way, origin in product(WAYS, origins)]
    shares = defaultdict(list)
    with ProcessPoolExecutor(core_count()) as pool:
        results = pool.map(trial, *zip(*trials, strict=True))
        for (way, *origin), (reason, share) in zip(trials, results, strict=True):
            print(way, origin, reason, share, flush=True)
            shares[way].append(share)
            shares[f"stopped by {reason}"].append(share)
    lines = [_line(name, each) for name, each in sorted(shares.items())]
    print(table(("fit", "with a band", "it holds: mean", "least"), lines))


if __name__ == "__main__":
    main()
