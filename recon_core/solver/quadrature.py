"""Where the reaction is evaluated along an axis, and how its values there become loads."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from recon_core.solver.axis import banded_rows, element_basis, gauss_rule

GAUSS, MIDPOINT = 3, 1
"""The points in an element along each axis."""
QUADRATURES = {"midpoint": MIDPOINT, "gauss": GAUSS}

_CORRECTION = 7 / 960 - 1 / 720
"""The factor of a fourth difference. Its first term makes the midpoint rule give the mass matrix to
sixth order, and its second cancels the stiffness matrix's own error of fourth order."""


class QuadratureRule(NamedTuple):
    """Both matrices have a row for each point, and a column for each uniform B-spline."""

    values: sparse.csr_array
    weights: sparse.csr_array
    """∫ Nⱼ f ≈ Σᵢ weights[i, j] f(point i)"""


def quadrature_rule(elements: int, length: float, points: int) -> QuadratureRule:
    positions, shares = gauss_rule(elements, points)
    element = np.arange(elements).repeat(points)
    values = banded_rows(element, element_basis(positions * elements - element), elements + 2)
    weights = values
    if points == MIDPOINT:
        second = sparse.diags_array([1.0, -2, 1], offsets=[0, 1, 2], shape=(elements - 2, elements))
        centred = sparse.eye_array(elements, elements + 2, k=1)
        weights = values - _CORRECTION * (second.T @ second @ centred)
    return QuadratureRule(values, (sparse.diags_array(length * shares) @ weights).tocsr())
