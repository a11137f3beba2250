"""The one-dimensional factors of the operators, for a range of control variables."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from recon_core.solver.axis import Axis, along_axes, refinement, solve_pentadiagonal
from recon_core.solver.layout import IndexRange
from recon_core.solver.quadrature import quadrature_rule
from recon_core.solver.tuned.plans import Band
from recon_core.solver.wall import Wall


class BandPair(NamedTuple):
    band: Band
    transposed: Band


def _pair(matrix: np.ndarray, negligible: float = 0.0) -> BandPair:
    return BandPair(Band.of(matrix, negligible), Band.of(matrix.T, negligible))


def _dense(axis: Axis, indices: IndexRange) -> tuple[np.ndarray, np.ndarray]:
    part = indices.as_slice
    return axis.mass[part, part].toarray(), axis.stiffness[part, part].toarray()


@lru_cache(maxsize=512)
def mass_and_stiffness(axis: Axis, indices: IndexRange) -> tuple[Band, Band]:
    mass, stiffness = _dense(axis, indices)
    return Band.of(mass), Band.of(stiffness)


@lru_cache(maxsize=1024)
def line_inverse(axis: Axis, indices: IndexRange, diffusion: float, negligible: float) -> Band:
    """(mass + diffusion × stiffness)⁻¹, whose entries fall off so fast that it is a band."""
    mass, stiffness = _dense(axis, indices)
    inverse = solve_pentadiagonal(mass + diffusion * stiffness, np.eye(indices.length))
    # Rows at a free end have larger entries, which must not set the scale for the rest.
    return Band.of(inverse, negligible * np.median(inverse.diagonal()) / inverse.max())


@lru_cache(maxsize=16)
def lowest_modes(axis: Axis, count: int) -> BandPair:
    return _pair(axis.modes[1][:, :count])


def elements_under(axis: Axis, indices: IndexRange) -> IndexRange:
    dropped = 1 if axis.pinned else 0  # The basis function at the end.
    first, last = indices.start + dropped - 2, indices.stop + dropped
    return IndexRange(max(first, 0), min(last, axis.elements))


def _to_uniform(fine: Axis, own: Axis, window: IndexRange | None) -> sparse.csr_array:
    """From a field's control variables to the uniform B-splines of the tumour's mesh.

    The tumour has only those of its `window`. For the other fields that is None.
    """
    return fine.to_uniform[:, window.as_slice] if window else refinement(fine, own)


@lru_cache(maxsize=1024)
def to_uniform(fine: Axis, own: Axis, indices: IndexRange, is_tumour: bool) -> BandPair:
    """From a field's control variables to the uniform B-splines under a range of the tumour's."""
    elements = elements_under(fine, indices)
    matrix = _to_uniform(fine, own, indices if is_tumour else None)
    return _pair(matrix[elements.start : elements.stop + 2].toarray())


class AtPoints(NamedTuple):
    """From a field's control variables to the quadrature points under a range of the tumour's."""

    values: BandPair
    weights: BandPair
    points: slice


@lru_cache(maxsize=1024)
def at_points(fine: Axis, own: Axis, indices: IndexRange, is_tumour: bool, count: int) -> AtPoints:
    elements = elements_under(fine, indices)
    points = slice(count * elements.start, count * elements.stop)
    field = _to_uniform(fine, own, indices if is_tumour else None)
    values, weights = (
        _pair((matrix[points] @ field).toarray())
        for matrix in _rule(fine.elements, fine.length, count)
    )
    return AtPoints(values, weights, points)


_rule = lru_cache(maxsize=16)(quadrature_rule)


@lru_cache(maxsize=512)
def mixed_mass(fine: Axis, coarse: Axis, indices: IndexRange) -> BandPair:
    """The matrix that takes a range of φ to its load on the coarse mesh."""
    return _pair(coarse.products(fine)[:, indices.as_slice].toarray())


@lru_cache(maxsize=8)
def uniform_psi(wall: Wall, fine: tuple[Axis, ...]) -> np.ndarray:
    """A wall's ψ in the uniform B-splines of φ's mesh."""
    return along_axes((each.dot for each in map(refinement, fine, wall.axes)), wall.psi)
