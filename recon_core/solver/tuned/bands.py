"""The one-dimensional factors of the operators, for a range of control variables."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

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
    return IndexRange(max(indices.start - 1, 0), min(indices.stop + 1, axis.elements))


@lru_cache(maxsize=512)
def to_uniform(fine: Axis, coarse: Axis, indices: IndexRange) -> tuple[BandPair, BandPair]:
    """For φ and for σ, from control variables to the uniform B-splines under a range of φ."""
    elements = elements_under(fine, indices)
    splines = slice(elements.start, elements.stop + 2)
    phi = fine.to_uniform[splines, indices.as_slice].toarray()
    return _pair(phi), _pair(refinement(fine, coarse)[splines].toarray())


class AtPoints(NamedTuple):
    """For φ and for σ, from control variables to the quadrature points under a range of φ."""

    values: tuple[BandPair, ...]
    weights: tuple[BandPair, ...]
    points: slice


@lru_cache(maxsize=512)
def at_points(fine: Axis, coarse: Axis, indices: IndexRange, count: int) -> AtPoints:
    elements = elements_under(fine, indices)
    points = slice(count * elements.start, count * elements.stop)
    fields = fine.to_uniform[:, indices.as_slice], refinement(fine, coarse)
    values, weights = (
        tuple(_pair((matrix[points] @ field).toarray()) for field in fields)
        for matrix in quadrature_rule(fine.elements, fine.length, count)
    )
    return AtPoints(values, weights, points)


@lru_cache(maxsize=512)
def mixed_mass(fine: Axis, coarse: Axis, indices: IndexRange) -> BandPair:
    """The matrix that takes a range of φ to its load on the coarse mesh."""
    return _pair(coarse.products(fine)[:, indices.as_slice].toarray())


@lru_cache(maxsize=8)
def uniform_psi(wall: Wall, fine: tuple[Axis, ...]) -> np.ndarray:
    """A wall's ψ in the uniform B-splines of φ's mesh."""
    return along_axes((each.dot for each in map(refinement, fine, wall.axes)), wall.psi)
