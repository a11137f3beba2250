"""A tensor-product approximation to the inverse of (rate × mass + diffusivity × stiffness).

(M + τ K)⁻¹ ⊗ (M + τ K)⁻¹ matches the operator over a range of about sixteen in stiffness. Where
diffusion dominates more than that, the smoothest modes are corrected by fast diagonalisation.
"""

import math

import numpy as np

from recon_core.model.reactions import Transport
from recon_core.solver.axis import Axis
from recon_core.solver.layout import Window, padded
from recon_core.solver.space import Space
from recon_core.solver.tuned.bands import line_inverse, lowest_modes
from recon_core.solver.tuned.plans import Grid, Planner

_NEGLIGIBLE = 3e-3
_TAU_RATIO = 1.25


def mode_count(axis: Axis) -> int:
    # The modes are dense, so on fine meshes more of them cost more than they save.
    return min(padded(min(axis.elements // 4, int(3 * axis.elements**0.5))), axis.size)


def plan_preconditioner(
    planner: Planner,
    space: Space,
    window: Window,
    transport: Transport,
    shift: float,
    grids: tuple[Grid, Grid, Grid],
) -> None:
    """`grids` are the residual, the correction, and room for the amplitudes of the modes."""
    residual, correction, amplitudes = grids
    slowest, fastest = shift + transport.slowest, shift + transport.fastest
    stiffest = 10 * transport.diffusivity / space.spacing**2
    # Modes exist only for a whole axis, so φ goes without.
    use_modes = not space.axes[0].pinned and stiffest > 8 * slowest
    lowest = slowest + stiffest / 20 if use_modes else slowest
    # This τ fits the smoothest and the roughest mode equally. Rounded, steps share it.
    tau = (math.sqrt(1 + 2 * stiffest / lowest) - 1) / stiffest
    tau = _TAU_RATIO ** round(math.log(tau, _TAU_RATIO))
    highest = max(fastest, (fastest + stiffest) / (1 + tau * stiffest))
    gain = 2 / (lowest + highest)
    down, across = (
        line_inverse(axis, span, tau * transport.diffusivity, _NEGLIGIBLE)
        for axis, span in zip(space.axes, window, strict=True)
    )
    planner.tensor(down, gain * across, residual, correction, add=False)
    if use_modes:
        y, x = np.ix_(*(transport.diffusivity * a.modes[0][: mode_count(a)] for a in space.axes))
        missing = 1 / ((slowest + fastest) / 2 + y + x) - gain / ((1 + tau * y) * (1 + tau * x))
        rows, columns = (lowest_modes(axis, mode_count(axis)) for axis in space.axes)
        planner.tensor(rows.transposed, columns.transposed, residual, amplitudes, add=False)
        planner.scale(amplitudes, np.pad(missing, [(0, padded(n) - n) for n in missing.shape]))
        planner.tensor(rows.band, columns.band, amplitudes, correction, add=True)
