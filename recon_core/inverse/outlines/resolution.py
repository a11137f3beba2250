"""How far the origin's outline could move without the measurement noticing.

This is the spread that the fit's own cost leaves, linearised at the result. Detail that growth
smooths away could move any distance, so it takes the outline to be about as smooth as usual.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage, special
from scipy.spatial import KDTree

from recon_core.errors import SolverError
from recon_core.inverse.depth import picture_of
from recon_core.inverse.edges import signed_distance
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.iterate import Resolution
from recon_core.inverse.outlines.cost import Coordinates
from recon_core.inverse.outlines.curves import Curves
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.outlines.forward import ForwardMap, Outline
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.outlines.jacobian import Jacobian, linearise
from recon_core.inverse.outlines.local_model import GrownOutline
from recon_core.inverse.outlines.seeds import Seeds
from recon_core.inverse.problem import Problem, dot
from recon_core.inverse.trend import DEVIATIONS
from recon_core.inverse.tuning import UNCERTAINTY
from recon_core.model import Domain, frozen, profile
from recon_core.model.growth_model import diffusivities


def resolution(forward: ForwardMap, fitted: GrownOutline, pixels: int) -> Resolution | None:
    """None if it is all specks, or lies beyond the wall."""
    at = fitted.evaluation
    domain, space = at.problem.domain, at.problem.space
    picture = space.picture(at.phi_0)
    # In 2D free curves can move in more ways than were fitted.
    outline = Curves.traced(picture, domain, forward.width) if picture.ndim == 2 else fitted.outline
    if outline is None or isinstance(outline, Seeds):
        return None
    outline = replace(outline, extras=at.problem.extras)
    try:
        covariance = _covariance(forward, outline, at, fitted.jacobian)
    except SolverError:
        return None

    points, moves = outline.displacements()
    without_extras = covariance[: len(moves), : len(moves)]
    variances = np.einsum("ip,ip->p", moves, without_extras @ moves)
    if at.misfit < at.problem.outline_misfit:
        # The fit stops short of its optimum, by as much as the measured outline may be off.
        variances += max(scan.edge_error(space) for scan in at.problem.scans) ** 2
    distances = DEVIATIONS * np.sqrt(variances.clip(0))
    indices = domain.indices(points, picture.shape).T
    in_organ = ndimage.map_coordinates(domain.inside(picture), indices, order=0, mode="constant")
    if not in_organ.any():
        return None
    points = points[in_organ]
    distances = distances[in_organ].clip(0, UNCERTAINTY.max_distance * domain.longest)
    inner, outer = _band(domain, space.picture(at.phi_0, pixels), points, distances)
    return Resolution(points, distances, inner, outer)


def uniform_resolution(domain: Domain, depth: np.ndarray, distance: float) -> Resolution | None:
    """For the outline of this depth, all of which is uncertain by one distance in µm."""
    pixel, in_organ = domain.pixel(depth), domain.inside(depth)
    on_edge = in_organ & (np.abs(depth) <= pixel / 2)
    if not on_edge.any():
        return None
    points = np.column_stack(
        [np.broadcast_to(x, depth.shape)[on_edge] for x in domain.centres(depth.shape)]
    )
    inner, outer = (picture_of(domain, depth + move, 1.5 * pixel) for move in (-distance, distance))
    return Resolution(points, np.full(len(points), distance), inner, outer)


def _visible(
    outline: Foci | Curves | FreeSurface, problem: Problem, picture: np.ndarray
) -> np.ndarray:
    """The coefficients that are worth a solve. The others count as unseen."""
    if isinstance(outline, FreeSurface):
        return np.ones(len(outline.vector), bool)
    if isinstance(outline, Foci):
        return outline.orders <= UNCERTAINTY.solved_orders_3d
    # Both limits are on 1 / q², for a wave of number q. Its usual height is roughness / (q² R).
    diffusivity = diffusivities(problem.solver.parameters)[0]
    by_damping = diffusivity * problem.days[0] / UNCERTAINTY.max_damping
    radius = np.sqrt(problem.domain.measure(picture) * 1e6 / np.pi)
    error = min(each.outline_error for each in problem.observations)
    by_height = UNCERTAINTY.min_wave_height * error * radius / UNCERTAINTY.roughness
    wavelength = 2 * np.pi * np.sqrt(max(by_damping, by_height))
    return outline.longer_than(wavelength, UNCERTAINTY.solved_orders_2d)


def _covariance(
    forward: ForwardMap,
    outline: Foci | Curves | FreeSurface,
    at: Evaluation,
    earlier: Jacobian | None,
) -> np.ndarray:
    """Of the coefficients, in µm² of outline moved."""
    picture = forward.picture(outline).clip(1e-9, 1 - 1e-9)
    visible = _visible(outline, at.problem, picture)
    jacobian = linearise(forward, outline, at, visible, forward.width, earlier)
    rows = jacobian.matrix()
    residual = forward.residual(at, forward.width)
    variance = forward.residuals.total_variance(dot(residual, residual))

    precision = _prior_precision(outline)
    precision[np.ix_(visible, visible)] += rows @ rows.T / variance
    # What neither the data nor the roughness holds could be anywhere in the box.
    precision += np.eye(len(visible)) / forward.problem.domain.longest**2
    covariance = np.linalg.inv(precision)

    # The fit would make up for a wider initial edge by moving the outline this far.
    wider_edge = -UNCERTAINTY.edge_spread * picture * (1 - picture) * special.logit(picture)
    response = jacobian.response(forward, outline, at, wider_edge)
    offset = covariance[:, visible] @ (rows @ response) / variance
    return covariance + np.outer(offset, offset)


def _prior_precision(outline: Outline) -> np.ndarray:
    coordinates = Coordinates.of(outline, np.ones(len(outline.vector), bool))
    rows = coordinates.roughness_derivative(outline) / usual_roughness(outline)
    return rows @ rows.T


def usual_roughness(outline: Outline) -> np.ndarray | float:
    """The deviation that each entry of its roughness is taken to have."""
    if isinstance(outline, Seeds):
        return 1.0
    if outline.dimensions == 2:
        return UNCERTAINTY.roughness
    # An order's 2 k + 1 harmonics share the roughness that two have in the plane.
    return UNCERTAINTY.roughness / np.sqrt(outline.orders[outline.orders >= 2] + 0.5)


def _band(
    domain: Domain, origin: np.ndarray, points: np.ndarray, distances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The origin shrunk and swollen by the distance at the nearest point."""
    pixel = domain.pixel(origin)
    to_edge = signed_distance(domain.continued(origin), distances.max() / pixel + 4)
    near = np.isfinite(to_edge)
    _, nearest = KDTree(domain.indices(points, origin.shape)).query(np.argwhere(near))
    margin = np.zeros(origin.shape)
    margin[near] = distances[nearest] / pixel
    inner = domain.inside(origin) * profile(to_edge + margin, 1.5)
    outer = domain.inside(origin) * profile(to_edge - margin, 1.5)
    return frozen(inner), frozen(outer)
