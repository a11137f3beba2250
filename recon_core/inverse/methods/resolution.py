"""How far the origin's outline could move without the measurement noticing.

This is the spread that the fit's own cost leaves, linearised at the result. Detail that growth
smooths away could move any distance, so it takes the outline to be about as smooth as usual.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special
from scipy.spatial import KDTree

from recon_core.errors import SolverError
from recon_core.inverse.edges import signed_distance
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.iterate import Resolution
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.methods.trust_region import LocalModel, Outline
from recon_core.inverse.outlines.curves import traced
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.problem import Problem, dot
from recon_core.inverse.trend import LEVEL
from recon_core.model import Domain, frozen, profile

EDGE_SPREAD = 0.3
"""Of the logarithm of the origin's interface width, which no measurement shows."""
ROUGHNESS = 0.5
"""Of each harmonic in 2D, as a share of what the fit's cost allows."""
_SEEN_IN_2D, _SEEN_IN_3D = 6, 3
"""Orders that are always solved for. In 3D finer ones are too many."""
_SMOOTHED = 16.0
"""Curvature damps a wave of number q by exp(−λ q² t). Beyond this exponent nothing is left."""
_DROWNED = 0.15
"""A wave lower than this share of the measured outline's error does not show in it."""
_MOST_FOCI_IN_3D = 4
_MOST_SHARE = 0.1
"""Of the box. Nothing is known of a part that could move further."""


def resolution(fitter: Fitter, at: Evaluation, fitted: Outline | None = None) -> Resolution | None:
    """None if there is no tumour, or no outline to speak of. `fitted` is what drew the origin."""
    domain, picture = at.problem.domain, at.problem.space.picture(at.phi_0)
    if at.vanished or (family := _family(fitter, picture, fitted)) is None:
        return None
    family = replace(family, extras=at.problem.extras)
    try:
        covariance = _covariance(fitter, family, at)
    except SolverError:
        return None
    points, moves = family.displacements()
    variances = np.einsum("ip,ip->p", moves, covariance[: len(moves), : len(moves)] @ moves)
    distances = special.ndtri((1 + LEVEL) / 2) * np.sqrt(variances.clip(0))
    pixels = domain.indices(points, picture.shape).T
    free = ndimage.map_coordinates(domain.inside(picture), pixels, order=0, mode="constant")
    if not free.any():
        return None
    points, distances = points[free], distances[free].clip(0, _MOST_SHARE * domain.longest)
    shown = at.problem.space.picture(at.phi_0, fitter.task.pixels)
    return Resolution(points, distances, *_band(domain, shown, points, distances))


def _family(fitter: Fitter, picture: np.ndarray, fitted: Outline | None) -> Outline | None:
    domain = fitter.problem.domain
    if picture.ndim == 2:
        return traced(picture, domain, fitter.width)
    if fitted or picture.max() <= 0.5:
        return fitted
    rough = Foci.of_picture(picture, domain, _SEEN_IN_3D)
    near = ndimage.binary_dilation(picture > 0.5, iterations=3) & domain.inside(picture)
    few = len(rough.foci) <= _MOST_FOCI_IN_3D
    return rough.traced(picture, near, domain, fitter.width, _SEEN_IN_3D) if few else None


def _seen(family: Outline, problem: Problem, picture: np.ndarray) -> np.ndarray:
    """The coefficients that are worth a solve. The others count as unseen."""
    if isinstance(family, Foci):
        return family.orders <= _SEEN_IN_3D
    smoothed = problem.solver.parameters.lambda_ * problem.days[0] / _SMOOTHED
    # A wave of number q is usually ROUGHNESS / (q² radius) high.
    radius = np.sqrt(problem.domain.measure(picture) * 1e6 / np.pi)
    error = min(each.outline_error for each in problem.observations)
    drowned = _DROWNED * error * radius / ROUGHNESS
    return family.longer_than(2 * np.pi * np.sqrt(max(smoothed, drowned)), _SEEN_IN_2D)


def _covariance(fitter: Fitter, family: Outline, at: Evaluation) -> np.ndarray:
    """Of the coefficients, in µm² of outline moved."""
    drawn = fitter.picture(family).clip(1e-9, 1 - 1e-9)
    blur, seen = fitter.width, _seen(family, at.problem, drawn)
    wider = -EDGE_SPREAD * drawn * (1 - drawn) * special.logit(drawn)
    if relay := fitter.relay(family, at, seen, blur):
        rows, by_edge = relay.jacobian, relay.response(family, wider)
    else:
        rows, by_edge = fitter.jacobian(family, at, seen, blur), fitter.response(at, wider, blur)
    residual = fitter.residual(at, blur)
    alpha = fitter.variance(dot(residual, residual))
    rough = LocalModel(family, family.highest_order, rows, residual, 0).roughness_rows() / ROUGHNESS
    if family.dimensions == 3:
        # An order's 2 k + 1 harmonics share the roughness that two have in the plane.
        rough *= np.sqrt(family.orders + 0.5)[:, None]
    precision = rough @ rough.T
    precision[np.ix_(seen, seen)] += rows @ rows.T / alpha
    # What neither the data nor the roughness holds could be anywhere in the box.
    precision += np.eye(len(seen)) / fitter.problem.domain.longest**2
    covariance = np.linalg.inv(precision)
    offset = covariance[:, seen] @ (rows @ by_edge) / alpha
    return covariance + np.outer(offset, offset)


def _band(
    domain: Domain, origin: np.ndarray, points: np.ndarray, distances: np.ndarray
) -> list[np.ndarray]:
    """The origin shrunk and swollen by the distance at the nearest point."""
    pixel = domain.pixel(origin)
    distance = signed_distance(domain.continued(origin), distances.max() / pixel + 4)
    near, reach = np.isfinite(distance), np.zeros(origin.shape)
    nearest = KDTree(domain.indices(points, origin.shape)).query(np.argwhere(near))[1]
    reach[near] = distances[nearest] / pixel
    return [frozen(domain.inside(origin) * profile(distance + s * reach, 1.5)) for s in (1, -1)]
