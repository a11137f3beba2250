"""How often the 90% bands hold the true origin: its area, and the points of its outline.

python -m benchmarks.coverage [--days 15] [--tumours 40] [--members 20]

The tumours are in turn lobed, finely lobed and of another shape; after 90 days only the first two.
"""

import argparse
import json
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
from scipy import ndimage, stats

from benchmarks import tumours
from recon_core import Experiment
from recon_core.inverse.edges import contour_points
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.solver.cores import core_count, limit_threads
from recon_core.studies.ensembles.running import fit_members

_FIRST_SEED = 7000
"""The members' draws were chosen with lower seeds in view."""


def share_within(band: Sequence[np.ndarray] | None, truth: np.ndarray) -> float:
    """The share of the true outline that lies within the band, or 0 if there is no band."""
    if band is None:
        return 0.0
    points = contour_points(truth, 0.5).T
    inner, outer = (ndimage.map_coordinates(picture, points) for picture in band)
    return float(np.mean((inner <= 0.5) & (outer >= 0.5)))


def trial(kind: str, seed: int, days: int, members: int) -> dict[str, Any]:
    """The interval's ends are relative to the truth. With no interval, the trial is a miss."""
    experiment = Experiment(days=days, measurement=tumours.measured(kind, seed, days), seed=seed)
    with limit_threads(1):
        reconstruction = Reconstruction(experiment)
        *_, last = reconstruction.iterates()
        *_, result = fit_members(reconstruction, members, last.phi_0)
    truth = tumours.origin(kind, seed)
    area = tumours.PATCH.measure(tumours.origin(kind, seed, pixels=1024))
    low, high = (end / area - 1 for end in result.area_interval or (math.nan, math.nan))
    resolution = (last.resolution.inner, last.resolution.outer) if last.resolution else None
    return {
        "kind": kind,
        "seed": seed,
        "kept": len(result.kept),
        "low": round(low, 4),
        "high": round(high, 4),
        "area": bool(low <= 0 <= high),
        "outline": round(share_within(result.band, truth), 3),
        "resolution": round(share_within(resolution, truth), 3),
    }


def _kinds(days: int) -> Iterator[str]:
    for shape in cycle(tumours.OTHER_SHAPES):
        yield from tumours.LOBES
        if days <= 90:
            yield shape


def summarise(trials: list[dict[str, Any]]) -> dict[str, Any]:
    held = sum(each["area"] for each in trials)
    means = ("area", "outline", "resolution", "kept")
    return {
        "tumours": len(trials),
        **{name: np.mean([each[name] for each in trials]) for name in means},
        "area_95": list(stats.binomtest(held, len(trials)).proportion_ci()),
        "median_width": np.nanmedian([each["high"] - each["low"] for each in trials]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=15)
    parser.add_argument("--tumours", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=_FIRST_SEED)
    parser.add_argument("--members", type=int, default=20)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.tumours)
    trials = []
    run = partial(trial, days=arguments.days, members=arguments.members)
    with ProcessPoolExecutor(core_count()) as pool:
        for result in pool.map(run, _kinds(arguments.days), seeds):
            trials.append(result)
            print(json.dumps(result), flush=True)
    groups = {"all": trials}
    for kind in tumours.LOBES:
        groups[kind] = [each for each in trials if each["kind"] == kind]
    groups["other"] = [each for each in trials if each["kind"] in tumours.OTHER_SHAPES]
    for name, group in groups.items():
        if group:
            print(name, json.dumps(summarise(group)))


if __name__ == "__main__":
    main()
