"""An organ's wall on the spline grid.

A field is u = v / ψ, where v is the spline that is solved for and ψ a fixed one: 1 in the organ and
0 beyond it. The weak form, weighted by ψ², has no flux through the wall. In v it reads

    M v′ = −κ (K + V) v + ∫ χ ψ f(v / ψ),     V = −K ψ / ψ.

M and K stay tensor products, and V is diagonal. It makes ψ a null vector of K + V, so a constant
field stays constant and diffusion loses nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import ndimage

from recon_core.model import coverage
from recon_core.model.organ import Organ, depth
from recon_core.solver.axis import Axis, along_axes, gradient_products, shared_axis

TINY = 1e-6
"""Added to ψ wherever it divides."""
_LEAST_SHARE = 0.02
"""A basis function with less of itself in the organ is left out, as it would slow the iteration."""
_FOLD_ELEMENTS, _FOLD_DEPTH = 5, 0.18
"""A fold of the wall, such as a brain's sulcus, is a dip of ψ that is narrower than so many
elements. Where it is deeper than this it is closed altogether: a spline reaches across a thin wall,
and whatever density leaks through soon grows."""
_BALANCING_STEPS = 12
_MIXED = 0.1
"""The factor of a term h² ∂ₓᵧχ ∂ₓᵧu, which leaves K no positive entry off its diagonal. Without it
a field is unstable where the organ is under three elements wide. A pinned field goes without: the
paper's φ is kept stable by its reaction."""
_TRIPLE = 0.35
"""In 3D, the factor of a further term h⁴ × the derivatives along all three axes. φ needs it too,
because V would otherwise outweigh K on a chequered pattern along the wall."""


@dataclass(frozen=True, eq=False)
class Wall:
    axes: Sequence[Axis]
    """The space's axes without the boundary condition, which must not bend ψ."""
    psi: np.ndarray
    """The control variables of ψ on those axes."""
    weights: np.ndarray
    """ψ at the control variables of the space itself."""
    potential: np.ndarray
    mixed: float
    triple: float
    """`mixed` and `triple` are the factors for `gradient_products`."""


@lru_cache(maxsize=8)
def wall_on(own_axes: tuple[Axis, ...], organ: Organ) -> Wall:
    axes = [shared_axis(axis.elements, axis.length, pinned=False) for axis in own_axes]
    covered = organ.mask
    if not organ.as_drawn:
        least = [(2 if len(axes) == 2 else 1) * axis.elements for axis in axes]
        covered = coverage(0.5 + depth(organ, tuple(np.maximum(covered.shape, least).tolist())))
    pairs = zip(axes, covered.shape, strict=True)
    share = along_axes((axis.pixel_shares(count).dot for axis, count in pairs), covered)
    if organ.as_drawn:
        share[ndimage.black_tophat(share, _FOLD_ELEMENTS, mode="nearest") > _FOLD_DEPTH] = 0
    # The basis is irregular at the box's edge, so there the wall is made to run straight out.
    share = np.pad(share[*[slice(2, -2)] * share.ndim], 2, "edge")
    share = np.where(share > _LEAST_SHARE, share, 0)
    psi = share
    averages = [(axis.mass / axis.integrals[:, None]).tocsr().dot for axis in axes]
    # Sinkhorn's balancing gives each control variable the mass that it has in the organ.
    for _ in range(_BALANCING_STEPS):
        psi = np.sqrt(psi * share / np.maximum(along_axes(averages, psi), TINY))
    mixed = 0.0 if own_axes[0].pinned else _MIXED * axes[0].spacing * axes[1].spacing
    triple = _TRIPLE * axes[0].spacing ** 4 if len(axes) == 3 else 0.0
    potential = -gradient_products(axes, psi, mixed, triple) / np.where(psi, psi, np.inf)
    own = tuple(slice(1, -1) if axis.pinned else slice(None) for axis in own_axes)
    return Wall(axes, psi, weights=psi[own], potential=potential[own], mixed=mixed, triple=triple)
