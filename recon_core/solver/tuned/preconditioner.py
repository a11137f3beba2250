"""A tensor-product approximation to the inverse of (rate × mass + diffusivity × stiffness).

(M + τ K)⁻¹ along each axis matches the operator over a range of about sixteen in stiffness. Where
diffusion dominates more than that, the smoothest modes are corrected by fast diagonalisation.
"""

import math

import numpy as np

from recon_core.model.reactions import Transport
from recon_core.solver.axis import Axis
from recon_core.solver.layout import Window, padded, padded_array
from recon_core.solver.space import Space
from recon_core.solver.tuned.bands import line_inverse, lowest_modes
from recon_core.solver.tuned.plans import Buffer, Planner

_NEGLIGIBLE = 3e-3
"""Entries of a line's inverse below this share of its diagonal are dropped."""
_TAU_RATIO = 1.25
"""τ is rounded to a power of this, so that steps of similar size share their bands."""
_ROUGHEST = 10
"""The largest eigenvalue of an axis's stiffness against its mass, times h²."""


def mode_count(axis: Axis) -> int:
    # The modes are dense, so on fine meshes more of them cost more than they save.
    return min(padded(min(axis.elements // 4, int(3 * axis.elements**0.5)) or 1), axis.size)


def plan_preconditioner(
    planner: Planner,
    space: Space,
    window: Window,
    transport: Transport,
    shift: float,
    residual: Buffer,
    correction: Buffer,
    amplitudes: Buffer | None,
) -> None:
    """Plan residual → correction.

    `amplitudes` is room for those of the smoothest modes, if they may be used.
    """
    slowest = shift + transport.slowest
    fastest = shift + transport.fastest
    # A field may not diffuse at all.
    stiffest = max(_ROUGHEST * transport.diffusivity / space.spacing**2, 1e-6 * slowest)
    if stiffest <= 8 * slowest:
        amplitudes = None
    lowest = slowest + stiffest / 20 if amplitudes else slowest
    axes = len(window)
    triple = space.wall.triple / space.spacing**4 if space.wall else 0
    roughest = (axes + _ROUGHEST**2 * triple) * stiffest
    # This τ fits the smoothest and the roughest mode equally well.
    tau = ((1 + roughest / lowest) ** (1 / axes) - 1) / stiffest
    tau = _TAU_RATIO ** round(math.log(tau, _TAU_RATIO))
    highest = max((fastest + n * stiffest) / (1 + tau * stiffest) ** n for n in range(axes))
    gain = 2 / (lowest + highest)
    *others, across = (
        line_inverse(axis, indices, tau * transport.diffusivity, _NEGLIGIBLE)
        for axis, indices in zip(space.axes, window, strict=True)
    )
    if amplitudes:
        rates = np.ix_(*(transport.diffusivity * a.modes[0][: mode_count(a)] for a in space.axes))
        missing = 1 / sum(rates, (slowest + fastest) / 2)
        missing -= gain / math.prod(1 + tau * rate for rate in rates)
        modes = [lowest_modes(axis, mode_count(axis)) for axis in space.axes]
        planner.new_pass(amplitudes.slices)
        planner.tensor([each.transposed for each in modes], residual, amplitudes, add=False)
        planner.scale(amplitudes, padded_array(np.asarray(missing)))
    planner.new_pass(correction.slices)
    planner.tensor([*others, gain * across], residual, correction, add=False)
    if amplitudes:
        planner.tensor([each.band for each in modes], amplitudes, correction, add=True)
