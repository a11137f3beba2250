"""The Jacobian of a free surface, from its geometry in place of a solve for each wave.

A thin front advances at a speed less λ times its curvature. So a wave of number q on a tumour of
radius R is carried along the normals, and shrinks at the rate λ (q² − 2 / R²). That leaves out how
other fields, such as a nutrient, favour bumps. It only proposes steps: every misfit comes from the
model itself, and Broyden's updates correct the difference.
"""

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.observations import PHI, Observation
from recon_core.inverse.outlines.forward import ForwardMap
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.outlines.surrogate import advance_of
from recon_core.model.domain import ball_radius
from recon_core.model.growth_model import diffusivities

_NEGLIGIBLE = 1e-3
"""Of the residual's largest change. An entry that changes less lies far from the surface."""


def wave_rows(forward: ForwardMap, surface: FreeSurface, at: Evaluation, blur: float) -> np.ndarray:
    """The residual's change for each µm of each wave, as [wave, residual]."""
    return np.sum([_rows_of(scan, forward, surface, at, blur) for scan in at.problem.scans], axis=0)


def _rows_of(
    scan: Observation, forward: ForwardMap, surface: FreeSurface, at: Evaluation, blur: float
) -> np.ndarray:
    """Through this scan alone."""
    problem, residuals, start = at.problem, forward.residuals, surface.start
    phi = at.trajectory.fields[scan.day][PHI]

    def differences(change: np.ndarray) -> list[np.ndarray]:
        return [
            each.seen(problem.space, change) if each is scan else np.zeros(each.values.shape)
            for each in problem.observations
        ]

    # An entry of the residual sees one small part of the surface. Weighting an even advance by
    # each coordinate says which.
    advance = advance_of(problem.solver, phi)
    of_even = residuals.of_pictures(differences(advance), blur)
    is_near = np.abs(of_even) > _NEGLIGIBLE * np.abs(of_even).max()
    nodes = []
    shares = np.ix_(*((np.arange(count) + 0.5) / count for count in phi.shape))
    for share, count in zip(shares, start.depth.shape, strict=True):
        of_weighted = residuals.of_pictures(differences(advance * share), blur)
        nodes.append(
            (count * of_weighted[is_near] / of_even[is_near]).astype(int).clip(0, count - 1)
        )

    radius = ball_radius(problem.space.integral(phi))
    grown = _gains(surface, radius, diffusivities(problem.solver.parameters)[PHI] * scan.day)[
        :, None
    ]
    grown = grown * start.waves.values
    of_pictures = np.zeros((len(grown), len(of_even)), np.float32)
    of_pictures[:, is_near] = grown[:, start.nearest[tuple(nodes)]] * of_even[is_near]
    of_sizes = np.outer(grown.mean(axis=1), residuals.of_sizes(differences(advance)))
    return np.hstack([of_pictures, of_sizes], dtype=np.float32)


def _gains(surface: FreeSurface, grown_radius: float, diffusion: float) -> np.ndarray:
    """The factor on each wave's height. `diffusion` is λ t. Waves stretch with the radius."""
    radius = surface.start.radius
    squared_orders = surface.start.waves.squared_numbers * radius**2
    return np.exp(-diffusion * (squared_orders - 2) / (radius * max(grown_radius, radius)))
