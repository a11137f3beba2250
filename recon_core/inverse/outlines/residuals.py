"""The residual that an outline is fitted to, and how much of it is error.

It is blurred, widely at first and less as the fit improves. A plain misfit cannot tell a near
miss from a far one, and leaves plateaus that no gradient crosses. Near the end it also gives more
weight to the side of the interface where the data are less noisy.
"""

import math
from collections.abc import Sequence

import numpy as np

from recon_core.inverse.edges import edge_size, inner_pixels, pixel_noise
from recon_core.inverse.observations import PHI, SPLINE_GRAIN, SerumPsa
from recon_core.inverse.problem import Problem
from recon_core.inverse.tuning import RESIDUAL

_FEWEST_EDGE_ERRORS = {2: 6, 3: 10}
"""By the dimensions. Even the smallest outline can be wrong in its place, size and stretch."""
_PIXELATION = 1 / 30
"""An error of variance pixel² / 12, alike over two pixels, on an edge with ∫ φ′² ≈ 1 / (5 w)."""


class Residuals:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.width = problem.solver.edge_width
        phi = problem.last_picture.clip(0, 1)
        # A space that is not pinned has one more control variable at each end.
        phi = np.pad(phi, (problem.space.shape[0] - len(phi)) // 2, "edge")
        edge_in_widths = edge_size(phi) * (problem.space.spacing / self.width) ** (phi.ndim - 1)
        self._edge_errors = _independent_errors(problem, edge_in_widths)
        # A change of size s moves the edge by s / its length, which costs that² / (3 w) a length.
        per_size = 3 * max(edge_in_widths, 1) * self.width**phi.ndim
        self._size_weight = math.sqrt((1 - problem.model_weight) * RESIDUAL.size_weight / per_size)

        outside = _noise_outside(problem, phi)
        self._weights = 1 / np.sqrt(outside**2 + (1 - outside**2) * phi**2)
        pictures = [each for each in problem.observations if not isinstance(each, SerumPsa)]
        noise = sum(each.weight * each.noise for each in pictures) / float(np.sum(phi**2))
        self._weighted_noise = noise * float(np.sum((self._weights * phi) ** 2))
        self._noise_density = SPLINE_GRAIN[phi.ndim] * noise

    def blur(self, excess: float) -> float:
        """The length in µm to blur over, for a fit at this relative distance."""
        widths = RESIDUAL.max_blur * excess / RESIDUAL.distance_at_max_blur
        return self.width * float(np.clip(widths, 1, RESIDUAL.max_blur))

    def of(self, differences: Sequence[np.ndarray], blur: float) -> np.ndarray:
        """A vector r such that, without blur and weights, ½ |r|² is the misfit. It is linear."""
        return np.concatenate([self.of_pictures(differences, blur), self.of_sizes(differences)])

    def of_pictures(self, differences: Sequence[np.ndarray], blur: float) -> np.ndarray:
        """The part of `of` that compares place by place."""
        problem, parts = self._problem, []
        for each, difference in zip(problem.observations, differences, strict=True):
            if each is problem.latest and blur <= self.width:
                difference = self._weights * difference
            if each.weight:
                space = problem.solver.spaces[each.field]
                parts.append(math.sqrt(each.weight) * each.blurred(space, difference, blur))
        return np.concatenate(parts)

    def of_sizes(self, differences: Sequence[np.ndarray]) -> np.ndarray:
        """The rest, which compares the scans' sizes. It is empty if the model is exact."""
        problem = self._problem
        if problem.model_weight >= 1:
            return np.zeros(0)
        pairs = zip(problem.observations, differences, strict=True)
        sizes = [problem.space.integral(change) for each, change in pairs if each.field == PHI]
        return self._size_weight * np.array(sizes)

    def error_variance(self, squared: float, blur: float) -> float:
        """How much of an error |r|² = `squared` falls on one smooth change of the outline.

        Noise is spread over the whole tumour. Other errors, such as a mask's pixels or a wrong
        model, lie along the outline and have far fewer independent values.
        """
        dimensions = self._problem.domain.dimensions
        cell = SPLINE_GRAIN[dimensions] * self._problem.space.element_size
        kept_by_blur = min(cell / (4 * np.pi * blur**2) ** (dimensions / 2), 1)
        noise = RESIDUAL.noise_allowance * kept_by_blur * self._weighted_noise
        along_edge = max(squared - noise, 0) / self._edge_errors
        # Pixels can line up with one harmonic and vanish from the residual, so they set a floor.
        along_edge = max(along_edge, self._pixelation_variance())
        return RESIDUAL.noise_after_blur * self._noise_density + along_edge

    @property
    def solver_cost(self) -> float:
        """The |r|² that the discretisation alone may leave."""
        return 2 * RESIDUAL.solver_error**2 * self._problem.empty_misfit

    def total_variance(self, squared: float) -> float:
        """The `error_variance` at the least blur, plus that of the discretisation."""
        return self.error_variance(squared, self.width) + self.solver_cost / self._edge_errors

    def _pixelation_variance(self) -> float:
        problem, scan = self._problem, self._problem.latest
        pixel = scan.mask_pixel
        if problem.at_wall:
            pixel = max(pixel, RESIDUAL.wall_pixel * problem.space.spacing)
        across = (2 * pixel) ** (problem.domain.dimensions - 2)
        return _PIXELATION * scan.weight * pixel**3 * across / self.width


def _independent_errors(problem: Problem, edge_in_widths: float) -> float:
    """How many independent errors the scans' outlines have."""
    dimensions = problem.domain.dimensions
    fewest = _FEWEST_EDGE_ERRORS[dimensions]
    stretches = edge_in_widths / RESIDUAL.edge_correlation ** (dimensions - 1)
    most = max(stretches, fewest) * len(problem.scans)
    # A wrong model errs alike over long stretches, and in every scan.
    return most - (1 - problem.model_weight) * (most - fewest)


def _noise_outside(problem: Problem, phi: np.ndarray) -> float:
    """The noise just outside the tumour, as a share of that inside."""
    scan, inner = problem.latest, inner_pixels(phi)
    low, high = RESIDUAL.outside_phi
    outside = (inner > low) & (inner < high)
    inside = inner > RESIDUAL.inside_phi
    if scan.mask_pixel or not (scan.noise and outside.any() and inside.any()):
        return 1.0
    noise = pixel_noise(scan.values)
    share = np.median(noise[outside]) / max(float(np.median(noise[inside])), 1e-12)
    return float(np.clip(share, 1 / RESIDUAL.max_outer_weight, 1))
