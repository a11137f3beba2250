"""Fisher–KPP in a brain at 1 mm, side by side with TumorGrowthToolkit's finite differences.

python -m benchmarks.brain FOLDER OUT [--tumours N] [--seed N]

FOLDER is a checkout of github.com/m1balcerak/TumorGrowthToolkit. The peer grows every tumour, and
OUT keeps those, so that a second run takes less time.
"""

import argparse
import sys
import time
from importlib import import_module
from pathlib import Path
from typing import Any

import nibabel
import numpy as np
from scipy import ndimage

import recon_core as hindcast
from benchmarks.common import machine, table, timed, warm_up
from recon_core.model import organ
from recon_core.solver import solver, space, wall

_ATLAS = "dataset/sub-mni152_tissue-with-antsN4_space-sri.nii.gz"
_FLUID, _GREY, _WHITE = 1, 2, 3
_RATES = {"D": 0.3, "rho": 0.08}
_DAYS = 100
_EXAMPLE = (0.3, 0.7, 0.5)
"""Where the peer's own example has its seed, as shares of the atlas."""
_BESIDE_VENTRICLE = (2, 5)
"""In mm."""


def _grow_by_peer(labels: np.ndarray, voxel: np.ndarray) -> dict[str, Any]:
    shares = (voxel + 0.5) / labels.shape
    settings = {f"N{axis}T1_pct": share for axis, share in zip("xyz", shares, strict=True)}
    settings |= {"gm": 1.0 * (labels == _GREY), "wm": 1.0 * (labels == _WHITE), "RatioDw_Dg": 1}
    settings |= {"Dw": _RATES["D"], "rho": _RATES["rho"], "stopping_time": _DAYS}
    return (
        import_module("TumorGrowthToolkit.FK").Solver(settings | {"resolution_factor": 1}).solve()
    )


def _forget_walls() -> None:
    """So that each timing pays for its whole set-up, as the peer's does."""
    for cached in (solver._recent_solver, wall.wall_on, space._psi):
        cached.cache_clear()
    for cached in (organ.depth, organ.mirror_pixels):
        cached.cache_clear()


def forward(labels: np.ndarray) -> str:
    """From the seed and the tissue to the density, all as arrays of the whole atlas."""
    voxel = (np.multiply(_EXAMPLE, labels.shape)).astype(int)
    peer_seconds, peer = timed(lambda: _grow_by_peer(labels, voxel), repeats=1, warm=False)
    tissue, model = labels >= _GREY, hindcast.FisherKPP(**_RATES)
    numerics, pixels = hindcast.Numerics(side=1000.0 * max(labels.shape)), max(labels.shape)

    def grow() -> np.ndarray:
        _forget_walls()
        start = peer["initial_state"]
        return hindcast.simulate(start, _DAYS, model, numerics, organ=tissue, pixels=pixels).phi_T

    seconds, ours = timed(grow, repeats=3)
    theirs = peer["final_state"]
    rows = [
        (name, f"{took:.2f}", f"{np.sum(each > 0.5) / 1000:.1f}", f"{each.sum() / 1000:.1f}")
        for name, took, each in (("the peer", peer_seconds, theirs), ("Hindcast", seconds, ours))
    ]
    header = ("solver", "seconds", "volume above 0.5 (cc)", "∫ N (cc)")
    return table(header, rows) + f"\nHindcast is {peer_seconds / seconds:.1f} times as fast.\n"


def seeds_beside_ventricles(labels: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Random voxels of tissue.

    The ventricles, with the cisterns, are the thick fluid deep in the head.
    """
    depth = ndimage.distance_transform_edt(ndimage.binary_fill_holes(labels > 0))
    ventricles = ndimage.binary_opening((labels == _FLUID) & (depth > 35), iterations=2)
    distance = ndimage.distance_transform_edt(~ventricles)
    near, far = _BESIDE_VENTRICLE
    beside = np.argwhere((labels >= _GREY) & (distance >= near) & (distance <= far))
    return np.random.default_rng(seed).choice(beside, count, replace=False)


def _save(path: Path, mask: np.ndarray) -> Path:
    """With a voxel's indices as its place in mm."""
    nibabel.save(nibabel.Nifti1Image(mask.astype(np.uint8), np.eye(4)), path)
    return path


def backward(labels: np.ndarray, voxels: np.ndarray, out: Path) -> str:
    """From the files of the mask and the tissue to the seed."""
    tissue = _save(out / "tissue.nii.gz", labels >= _GREY)
    rows: list[list[Any]] = []
    for voxel in voxels:
        file = out / f"tumour-{'-'.join(map(str, voxel))}.nii.gz"
        if not file.exists():
            _save(file, _grow_by_peer(labels, voxel)["final_state"] > 0.5)
        start = time.perf_counter()
        run = hindcast.open_case(
            file, organ=tissue, volume=True, days=_DAYS, model="fisher-kpp", set=_RATES
        ).finish()
        seconds, result = time.perf_counter() - start, hindcast.summarise(run)
        places = result["seeds"][0]["centre_mm"], result["centre_of_mass_mm"]
        errors = [np.linalg.norm(place - voxel) for place in places]
        rows.append([*errors, run.metrics["dice_T"], seconds, len(result["seeds"])])
        print(voxel, np.round(rows[-1], 3), flush=True)
    names = "seed's error (mm)", "centre of mass (mm)", "Dice with the mask", "seconds", "seeds"
    picks: dict[str, Any] = {"median": np.median, "least": np.min, "most": np.max}
    lines = [[title, *(f"{x:.3g}" for x in pick(rows, axis=0))] for title, pick in picks.items()]
    return table(["", *names], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--tumours", type=int, default=12)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    sys.path.insert(0, str(arguments.folder))
    atlas: Any = nibabel.load(arguments.folder / _ATLAS)
    labels = np.asarray(atlas.dataobj).astype(int)
    arguments.out.mkdir(parents=True, exist_ok=True)
    warm_up()
    print(machine(), forward(labels), sep="\n", flush=True)
    voxels = seeds_beside_ventricles(labels, arguments.tumours, arguments.seed)
    print(backward(labels, voxels, arguments.out))


if __name__ == "__main__":
    main()
