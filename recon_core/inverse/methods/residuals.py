"""The residual that an outline is fitted to, and how much of it is error.

It is blurred, widely at first and less as the fit improves. A plain misfit cannot tell a near
miss from a far one, and leaves plateaus that no gradient crosses. Near the end it also leans
on the side of the interface where the data are less noisy.
"""

import math

import numpy as np

from recon_core.inverse.observations import roughness
from recon_core.inverse.problem import Problem
from recon_core.model.contours import contour_points
from recon_core.model.parameters import interface_width
from recon_core.solver.layout import Fields

_WIDEST_BLUR = 6.5
"""In interface widths."""
_MOST_EMPHASIS = 5.0
"""More would trust the tail of φ further than the mesh deserves."""
_WIDTHS_PER_EDGE_VALUE = 6
_NOISE_CELL = 3.3
"""The area over which noise in the control variables is alike, in elements."""


class Residuals:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self.width = interface_width(problem.solver.parameters)
        phi, spacing = problem.measured_picture().clip(0, 1), problem.space.axis.spacing
        perimeter = len(contour_points(phi)) * spacing
        self._edge_values = max(perimeter / self.width / _WIDTHS_PER_EDGE_VALUE, 6)
        quiet = self._noise_outside(phi)
        self._emphasis = 1 / np.sqrt(quiet**2 + (1 - quiet**2) * phi**2)
        self._emphasised_noise = float(np.sum((self._emphasis * phi) ** 2) / np.sum(phi**2))
        self._noise_density = 2 * _NOISE_CELL * problem.field_noise / float(np.sum(phi**2))

    def _noise_outside(self, phi: np.ndarray) -> float:
        """The noise just outside the tumour, as a share of that inside."""
        data, inner = self._problem.data, phi[1:-1, 1:-1]
        outside, inside = (inner > 0.02) & (inner < 0.15), inner > 0.85
        if data.mask_pixel or not (data.noise[0] and outside.any() and inside.any()):
            return 1.0
        rough = roughness(data.fields[0])
        share = np.median(rough[outside]) / max(float(np.median(rough[inside])), 1e-12)
        return float(np.clip(share, 1 / _MOST_EMPHASIS, 1))

    def blur(self, excess: float) -> float:
        """The length to blur over, for a fit at this relative distance."""
        return self.width * float(np.clip(2 * _WIDEST_BLUR * excess, 1, _WIDEST_BLUR))

    def of(self, final: Fields, blur: float) -> np.ndarray:
        """A vector r such that, without blur and emphasis, ½ |r|² is the misfit."""
        difference, psa_offset = self._problem.difference(final)
        return self.of_change(difference, blur, psa_offset)

    def of_change(self, change: Fields, blur: float, psa_offset: float = 0.0) -> np.ndarray:
        """The change of r for a change of the final fields."""
        problem, solver = self._problem, self._problem.solver
        if blur <= self.width:
            change = (self._emphasis * change[0], *change[1:])
        terms = zip(problem.kappas, solver.spaces, change, strict=False)
        parts = [math.sqrt(k) * space.blurred(f, blur) for k, space, f in terms if k]
        if problem.weights.psa:
            total = solver.spaces[2].integral(change[2]) + psa_offset
            parts.append(np.array([math.sqrt(problem.weights.psa) * total / solver.mesh.side]))
        return np.concatenate(parts)

    def error_variance(self, total: float, blur: float) -> float:
        """How much of an error |r|² = `total` falls on one smooth change of the outline.

        Noise is spread over the whole tumour. Other errors, such as a mask's stairs or a wrong
        model, lie along the outline and have far fewer independent values.
        """
        problem = self._problem
        kept = min(_NOISE_CELL * problem.space.axis.spacing**2 / (4 * np.pi * blur**2), 1)
        # Half as much again as expected, so that chance does not pass for model error.
        noise = 1.5 * kept * self._emphasised_noise * 2 * problem.field_noise
        along_edge = max(total - noise, 0) / self._edge_values
        # Stairs can line up with one harmonic and vanish from the residual, so they set a floor:
        # an error of variance pixel² / 12, alike over two pixels, on an edge of this width.
        stairs = problem.weights.phi * problem.data.mask_pixel**3 / (30 * self.width)
        # The blur takes about half of the noise that lies on the interface.
        return self._noise_density / 2 + max(along_edge, stairs)
