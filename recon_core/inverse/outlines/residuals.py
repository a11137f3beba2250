"""The residual that an outline is fitted to, and how much of it is error.

It is blurred, widely at first and less as the fit improves. A plain misfit cannot tell a near
miss from a far one, and leaves plateaus that no gradient crosses. Near the end it also leans
on the side of the interface where the data are less noisy.

The constants' lengths are in interface widths. Those with no formula were set by trial.
"""

import math
from collections.abc import Sequence

import numpy as np

from recon_core.inverse.edges import edge_size, inner_pixels, roughness
from recon_core.inverse.observations import PHI, SerumPsa
from recon_core.inverse.problem import Problem
from recon_core.model import interface_width

_WIDEST_BLUR = 6.5
"""About a small tumour's radius, so that outlines which do not touch still attract each other."""
_EXCESS_AT_WIDEST = 0.5
"""Below this relative distance the outlines overlap, and the blur narrows in proportion."""
_MOST_EMPHASIS = 5.0
"""More would trust the tail of φ further than the mesh deserves."""
_TAIL, _PLATEAU = (0.02, 0.15), 0.85
"""The values of φ at which its noise is sampled: clear of the steep edge, on either side."""
_EDGE_CORRELATION = 6
"""Errors along the outline are alike over this length, so few of them are independent."""
_FEWEST_EDGE_VALUES = {2: 6, 3: 10}
"""Even the smallest outline can be wrong in its place, its size and its stretch."""
_NOISE_CELL = {2: 3.3, 3: 6.0}
"""The elements over which a spline's noise is alike: 1 / ∫ N², with 11/20 along each axis."""
_NOISE_ALLOWANCE = 1.5
"""Times the expected noise, so that chance does not pass for model error."""
_NOISE_AFTER_BLUR = 0.5
"""The narrowest blur takes about half of the noise that lies on the interface."""
_SIZE_EMPHASIS = 20.0
"""Where the model cannot follow the outlines, their sizes count this much more. Otherwise the fit
would hedge, with an origin too large that grows too slowly."""
_STAIRS = 1 / 30
"""An error of variance pixel² / 12, alike over two pixels, on an edge with ∫ φ′² ≈ 1 / (5 w)."""
_WALL_PIXEL = 1.25
"""A wall errs by about 1% of φ, as the stairs of a mask do whose pixels are this many elements."""


class Residuals:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.width = interface_width(problem.solver.parameters)
        phi = problem.measured.clip(0, 1)
        along, fewest = phi.ndim - 1, _FEWEST_EDGE_VALUES[phi.ndim]
        edge = edge_size(phi) * (problem.space.spacing / self.width) ** along
        self._edge_values = max(edge / _EDGE_CORRELATION**along, fewest)
        # A change of size s moves the edge by s / its length, which costs that² / (3 w) a length.
        self._size_weight = math.sqrt(_SIZE_EMPHASIS / (3 * max(edge, 1) * self.width**phi.ndim))
        self._edge_values *= len(problem.scans)
        if problem.has_model_error:
            # A wrong model errs alike over long stretches, and in every scan.
            self._edge_values = fewest
        quiet = self._noise_outside(phi)
        self._emphasis = 1 / np.sqrt(quiet**2 + (1 - quiet**2) * phi**2)
        pictures = (each for each in problem.observations if not isinstance(each, SerumPsa))
        noise = sum(each.weight * each.noise for each in pictures) / float(np.sum(phi**2))
        self._emphasised_noise = noise * float(np.sum((self._emphasis * phi) ** 2))
        self._noise_density = _NOISE_CELL[phi.ndim] * noise

    def _noise_outside(self, phi: np.ndarray) -> float:
        """The noise just outside the tumour, as a share of that inside."""
        data, inner = self._problem.latest, inner_pixels(phi)
        outside, inside = (inner > _TAIL[0]) & (inner < _TAIL[1]), inner > _PLATEAU
        if data.mask_pixel or not (data.noise and outside.any() and inside.any()):
            return 1.0
        rough = roughness(data.values)
        share = np.median(rough[outside]) / max(float(np.median(rough[inside])), 1e-12)
        return float(np.clip(share, 1 / _MOST_EMPHASIS, 1))

    def blur(self, excess: float) -> float:
        """The length in µm to blur over, for a fit at this relative distance."""
        widths = _WIDEST_BLUR * excess / _EXCESS_AT_WIDEST
        return self.width * float(np.clip(widths, 1, _WIDEST_BLUR))

    def of(self, differences: Sequence[np.ndarray], blur: float) -> np.ndarray:
        """A vector r such that, without blur and emphasis, ½ |r|² is the misfit. It is linear."""
        problem, parts = self._problem, []
        for each, difference in zip(problem.observations, differences, strict=True):
            if each is problem.latest and blur <= self.width:
                difference = self._emphasis * difference
            if each.weight:
                space = problem.solver.spaces[each.field]
                parts.append(math.sqrt(each.weight) * each.blurred(space, difference, blur))
        if problem.has_model_error:
            pairs = zip(problem.observations, differences, strict=True)
            sizes = [problem.space.integral(d) for each, d in pairs if each.field == PHI]
            parts.append(self._size_weight * np.array(sizes))
        return np.concatenate(parts)

    def per_change(self, total: float) -> float:
        """How much of an error along the outline falls on one smooth change of it."""
        return total / self._edge_values

    def error_variance(self, total: float, blur: float) -> float:
        """How much of an error |r|² = `total` falls on one smooth change of the outline.

        Noise is spread over the whole tumour. Other errors, such as a mask's stairs or a wrong
        model, lie along the outline and have far fewer independent values.
        """
        data, axes = self._problem.latest, self._problem.domain.dimensions
        cell = _NOISE_CELL[axes] * self._problem.space.element_size
        kept = min(cell / (4 * np.pi * blur**2) ** (axes / 2), 1)
        noise = _NOISE_ALLOWANCE * kept * self._emphasised_noise
        along_edge = self.per_change(max(total - noise, 0))
        # Stairs can line up with one harmonic and vanish from the residual, so they set a floor.
        pixel = _WALL_PIXEL * self._problem.space.spacing * self._problem.at_wall
        pixel = max(data.mask_pixel, pixel)
        stairs = _STAIRS * data.weight * pixel**3 * (2 * pixel) ** (axes - 2) / self.width
        return _NOISE_AFTER_BLUR * self._noise_density + max(along_edge, stairs)
