"""How often the 90% bands hold the true origin: its size, and the points of its outline.

python -m benchmarks.coverage [--days 15] [--tumours 40] [--members 20] [--3d]

The tumours are in turn lobed, finely lobed and of another shape; after 90 days only the first two.
In 3D they are lumpy, and seen in turn as a noisy field and as a mask on thick slices.
There the defaults are 12 tumours and 10 members.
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
from skimage.measure import block_reduce

from benchmarks import baseline, tumours
from benchmarks.volumes import NOISE, lumpy
from recon_core import Experiment, Numerics
from recon_core.inverse.edges import contour_points
from recon_core.inverse.metrics import dice
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model import Domain
from recon_core.model.surfaces import Surface
from recon_core.scans.locating import clipped_to_stack, sampled_mask
from recon_core.solver.cores import core_count, limit_threads
from recon_core.studies.ensembles.running import fit_members

_FIRST_SEED = 7000
"""The members' draws were chosen with lower seeds in view."""
_BOX = Domain((1200.0,) * 3)
_PIXELS, _SLICES, _PIXELS_PER_MASK_PIXEL = 80, 10, 2
VOLUME_KINDS = ("noisy volume", "thick slices")


def share_within(band: Sequence[np.ndarray] | None, truth: np.ndarray) -> float:
    """The share of the true outline that lies within the band, or 0 if there is no band."""
    if band is None:
        return 0.0
    points = (contour_points(truth, 0.5) if truth.ndim == 2 else Surface.of(truth).points).T
    inner, outer = (ndimage.map_coordinates(picture, points) for picture in band)
    return float(np.mean((inner <= 0.5) & (outer >= 0.5)))


def _flat_case(kind: str, seed: int, days: int) -> tuple[Experiment, np.ndarray, float]:
    """The experiment, and the true origin with its size."""
    experiment = Experiment(days=days, measurement=tumours.measured(kind, seed, days), seed=seed)
    size = tumours.PATCH.measure(tumours.origin(kind, seed, pixels=1024))
    return experiment, tumours.origin(kind, seed), size


def _volume_case(kind: str, seed: int, days: int) -> tuple[Experiment, np.ndarray, float]:
    truth = lumpy(seed, _BOX, _PIXELS)
    grown, _ = next(baseline.solutions(truth, [days], 64, 0.25, _PIXELS, _BOX, with_psa=False))
    settings: dict[str, Any] = {"numerics": Numerics(side=_BOX.longest), "pixels": _PIXELS}
    if kind == "noisy volume":
        noise = NOISE * np.random.default_rng(seed).standard_normal(grown.shape)
        settings["measurement"] = grown * (1 + noise)
    else:
        settings["measurement"] = _through_slices(grown)
        settings["slices"] = _SLICES
        settings["outline_error"] = _PIXELS_PER_MASK_PIXEL * _BOX.pixel(grown)
    return Experiment(days=days, seed=seed, **settings), truth, _BOX.measure(truth)


def _through_slices(phi: np.ndarray) -> np.ndarray:
    """A mask of the voxels that the tumour half fills, interpolated as a file's is."""
    voxel = np.array([_PIXELS // _SLICES, _PIXELS_PER_MASK_PIXEL, _PIXELS_PER_MASK_PIXEL])
    mask = block_reduce(phi > 0.5, tuple(voxel), np.mean) > 0.5
    centres = (np.indices(phi.shape) + 0.5) / voxel[:, None, None, None] - 0.5
    points, reached = clipped_to_stack(centres, mask.shape)
    return reached * sampled_mask(lambda index: mask[index], len(mask), points)


def trial(kind: str, seed: int, days: int, members: int) -> dict[str, Any]:
    """The interval's ends are relative to the truth. With no interval, the trial is a miss."""
    experiment, truth, size = (_volume_case if kind in VOLUME_KINDS else _flat_case)(
        kind, seed, days
    )
    with limit_threads(1):
        reconstruction = Reconstruction(experiment)
        *_, last = reconstruction.iterates()
        *_, result = fit_members(reconstruction, members, last.phi_0)
    low, high = (end / size - 1 for end in result.area_interval or (math.nan, math.nan))
    resolution = (last.resolution.inner, last.resolution.outer) if last.resolution else None
    return {
        "kind": kind,
        "seed": seed,
        "dice": round(dice(last.phi_0, truth), 3),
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
    means = ("dice", "area", "outline", "resolution", "kept")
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
    parser.add_argument("--3d", dest="in_3d", action="store_true")
    if parser.parse_args().in_3d:
        parser.set_defaults(tumours=12, members=10)
    arguments = parser.parse_args()
    kinds = cycle(VOLUME_KINDS) if arguments.in_3d else _kinds(arguments.days)
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.tumours)
    trials = []
    run = partial(trial, days=arguments.days, members=arguments.members)
    with ProcessPoolExecutor(core_count()) as pool:
        for result in pool.map(run, kinds, seeds):
            trials.append(result)
            print(json.dumps(result), flush=True)
    groups = {"all": trials}
    for kind in (*tumours.LOBES, *VOLUME_KINDS):
        groups[kind] = [each for each in trials if each["kind"] == kind]
    groups["other"] = [each for each in trials if each["kind"] in tumours.OTHER_SHAPES]
    for name, group in groups.items():
        if group:
            print(name, json.dumps(summarise(group)))


if __name__ == "__main__":
    main()
