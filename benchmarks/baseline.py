"""The fastest alternative found: sine and cosine modes with ETDRK4, in plain NumPy and SciPy."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import fft

from benchmarks.common import reference, timed
from recon_core.model.domain import Domain
from recon_core.model.phase_field import Parameters, tilt_range

EGG_BOX = Domain((1500.0,) * 3)


def _resized(modes: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    kept = modes[*map(slice, shape)] * math.sqrt(math.prod(shape) / modes.size)
    return np.pad(kept, [(0, n) for n in np.subtract(shape, kept.shape)])


def _etd_weights(z: np.ndarray) -> list[np.ndarray]:
    """Cox and Matthews' weights over Δt, averaged on a circle to avoid cancellation near 0."""
    distinct, where = np.unique(z, return_inverse=True)
    r = distinct[:, None] + np.exp(1j * np.pi * (np.arange(16) + 0.5) / 16)
    grown = np.exp(r)
    weights = (
        (np.exp(r / 2) - 1) / r,
        (-4 - r + grown * (4 - 3 * r + r**2)) / r**3,
        2 * (2 + r + grown * (r - 2)) / r**3,
        (-4 - 3 * r - r**2 + grown * (4 - r)) / r**3,
    )
    return [weight.mean(axis=1).real[where].reshape(z.shape) for weight in weights]


def grow(phi_0: np.ndarray, days: float, modes: int = 192, step: float = 0.25) -> np.ndarray:
    """φ after `days`, at the resolution of `phi_0`. σ and p are solved for too."""
    return next(solutions(phi_0, [days], modes, step, pixels=len(phi_0)))[0]


def timed_solve(repeats: int) -> tuple[float, np.ndarray]:
    """B, the median seconds for 90 days of the paper's ellipse, and that φ."""
    initial = reference("phi_0")
    return timed(lambda: grow(initial, 90), repeats, warm=False)


def timed_egg(repeats: int) -> tuple[float, np.ndarray]:
    """B₃, the median seconds for 60 days of the egg, and that φ."""
    initial = reference("phi_0", "egg_3d").astype(np.float32)
    solve = partial(
        solutions, initial, [60], modes=80, step=0.25, pixels=128, domain=EGG_BOX, with_psa=False
    )
    return timed(lambda: next(solve())[0], repeats, warm=False)


def solutions(
    phi_0: np.ndarray,
    days: Sequence[float],
    modes: int,
    step: float,
    pixels: int,
    domain: Domain | None = None,
    with_psa: bool = True,
) -> Iterator[tuple[np.ndarray, ...]]:
    """Pictures of φ, σ and p on each of the rising `days`, in the precision of `phi_0`."""
    p = Parameters()
    domain = domain or Domain.square()
    count = 3 if with_psa else 2
    starved, fed = tilt_range(p)
    # Half of the uptake goes with the linear part, or the explicit rest would be unstable.
    uptake = (p.gamma_h + p.gamma_c) / 2
    shape = domain.shape(modes)
    axes = list(zip(domain.lengths, shape, strict=True))
    sine, cosine = (
        sum(np.ix_(*((np.pi / length * np.arange(first, n + first)) ** 2 for length, n in axes)))
        for first in (1, 0)
    )
    z = -step * np.array([p.lambda_ * sine, p.eta * cosine + uptake, p.D * cosine + p.gamma_p])
    z = z[:count]
    dtype = phi_0.dtype
    whole, half = np.exp(z).astype(dtype), np.exp(z / 2).astype(dtype)
    halfway, first, middle, last = ((step * weight).astype(dtype) for weight in _etd_weights(z))

    def transformed(*fields: np.ndarray) -> list[np.ndarray]:
        transforms = zip((fft.dstn, fft.dctn, fft.dctn), fields[:count], strict=False)
        return [transform(field, norm="ortho") for transform, field in transforms]

    def sources(u: np.ndarray) -> np.ndarray:
        phi, sigma = fft.idstn(u[0], norm="ortho"), fft.idctn(u[1], norm="ortho")
        tilt = (fed + starved) / 2 + (fed - starved) / np.pi * np.arctan(
            (sigma - p.sigma_l) / p.sigma_r
        )
        growth = 2 * p.M * phi * (1 - phi) * (2 * phi - 1 + 3 * tilt)
        rest = uptake - p.gamma_h - (p.gamma_c - p.gamma_h) * phi
        nutrient = p.S_h + (p.S_c - p.S_h) * phi + rest * sigma
        psa = [p.alpha_h + (p.alpha_c - p.alpha_h) * phi] if with_psa else []
        return np.array(transformed(growth, nutrient, *psa))

    initial = transformed(phi_0, p.c0_sigma + p.c1_sigma * phi_0, p.c0_p + p.c1_p * phi_0)
    u = np.array([_resized(field, shape) for field in initial])
    for start, end in pairwise([0, *days]):
        for _ in range(round((end - start) / step)):
            at_u = sources(u)
            decayed = half * u
            a = decayed + halfway * at_u
            at_a = sources(a)
            at_b = sources(decayed + halfway * at_a)
            at_c = sources(half * a + halfway * (2 * at_b - at_u))
            u = whole * u + first * at_u + middle * (at_a + at_b) + last * at_c
        inverses = zip((fft.idstn, fft.idctn, fft.idctn), u, strict=False)
        yield tuple(back(_resized(f, domain.shape(pixels)), norm="ortho") for back, f in inverses)
