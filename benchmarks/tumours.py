"""Seeded origins, what the spectral solver grows from them, and how an answer is scored."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.spatial import KDTree

from benchmarks import baseline
from benchmarks.common import ROOT
from recon_core import Ellipse, Parameters, Shape
from recon_core.inverse.edges import contour_points
from recon_core.inverse.paper_cases import PAPER_NOISE, random_tumour
from recon_core.model import SIDE, Domain, interface_width, profile

PATCH = Domain.square()
PIXELS = 256
WIDTH = interface_width(Parameters())
MODES = 256
STEP = 1 / 8
YEAR_STEP = 1 / 32
"""Over a year the longer step would leave 0.3% of error, as much as the solver that is judged."""
FIRST_SEED = 5000
"""The first seed of the reported tumours. No method was designed on a seed from here on."""
_CACHE = ROOT / "build" / "truths"

Random = np.random.Generator


def _along(z: np.ndarray, path: np.ndarray, radius: np.ndarray | float) -> np.ndarray:
    """The signed distance to a tube around a path of complex points."""
    return np.min(np.abs(z[..., None] - path) - radius, axis=-1)


def _bean(z: np.ndarray, random: Random) -> np.ndarray:
    bend = random.uniform(150, 200)
    turn = random.uniform(0.9, 1.3)
    return _along(
        z + bend, bend * np.exp(1j * np.linspace(-turn, turn, 60)), random.uniform(95, 125)
    )


def _ell(z: np.ndarray, random: Random) -> np.ndarray:
    arms = np.outer(random.uniform(200, 300, 2) * [1, 1j], np.linspace(0, 1, 40))
    return _along(z + 80 + 80j, arms.ravel(), random.uniform(90, 115))


def _ring(z: np.ndarray, random: Random) -> np.ndarray:
    stretched = np.hypot(z.real, z.imag * random.uniform(1, 1.1))
    return np.abs(stretched - random.uniform(280, 360)) - random.uniform(85, 110)


def _dumbbell(z: np.ndarray, random: Random) -> np.ndarray:
    half = random.uniform(200, 260)
    ends = random.uniform(125, 165, 2)
    neck = _along(z, np.linspace(-half, half, 60), random.uniform(60, 80))
    return np.minimum(neck, _along(z, np.array([-half, half]), ends))


def _three_foci(z: np.ndarray, random: Random) -> np.ndarray:
    angles = 2 * np.pi * (np.arange(3) + random.uniform(-0.1, 0.1, 3)) / 3
    return _along(z, random.uniform(280, 420, 3) * np.exp(1j * angles), random.uniform(125, 170, 3))


def _merging(z: np.ndarray, random: Random) -> np.ndarray:
    radii = random.uniform(120, 160, 2)
    return _along(z, np.array([-1, 1]) * (radii + random.uniform(10, 35)), radii)


LOBES = {"lobed": (3, 4), "finely lobed": (3, 4, 5, 6)}
OTHER_SHAPES: dict[str, Callable[[np.ndarray, Random], np.ndarray]] = {
    "bean": _bean,
    "L": _ell,
    "ring": _ring,
    "dumbbell": _dumbbell,
    "three foci": _three_foci,
    "merging foci": _merging,
}
"""None is an ellipse with a few harmonics."""


def origin(kind: str, seed: int, pixels: int = PIXELS) -> np.ndarray:
    """`kind` is one of `LOBES` or of `OTHER_SHAPES`."""
    if kind in LOBES:
        return random_tumour(seed, LOBES[kind]).picture(pixels)
    random = np.random.default_rng(seed)
    x, y = PATCH.centres((pixels, pixels))
    centre = complex(*random.uniform(SIDE / 2 - 150, SIDE / 2 + 150, 2))
    z = (x + 1j * y - centre) * np.exp(2j * np.pi * random.uniform())
    return profile(OTHER_SHAPES[kind](z, random), WIDTH)


@cache
def grown(kind: str, seed: int, days: int) -> np.ndarray:
    """The origin after `days`. It is cached under build/, as a year takes most of a minute."""
    step = STEP if days <= 90 else YEAR_STEP
    file = _CACHE / f"{kind}-{seed}-{days}-{step}.npy"
    if not file.exists():
        start = origin(kind, seed, MODES).astype(np.float32)
        phi, _ = next(baseline.solutions(start, [days], MODES, step, PIXELS, with_psa=False))
        _CACHE.mkdir(parents=True, exist_ok=True)
        np.save(file, phi)
    return np.load(file).astype(float)


def measured(kind: str, seed: int, days: int, noise: float = PAPER_NOISE) -> np.ndarray:
    clean = grown(kind, seed, days)
    return clean * (1 + noise * np.random.default_rng([seed, days]).standard_normal(clean.shape))


def disc(centre: tuple[float, ...], radius: float) -> np.ndarray:
    return Shape((Ellipse(centre[0], centre[1], radius, radius),)).picture(PIXELS)


def outline_distance(first: np.ndarray, second: np.ndarray) -> float:
    """The mean distance in µm from each outline to the other."""
    points = [contour_points(picture, 0.2) for picture in (first, second)]
    if not all(map(len, points)):
        return np.nan
    distances = [KDTree(a).query(b)[0] for a, b in (points, points[::-1])]
    return float(np.concatenate(distances).mean() * PATCH.pixel(first))
