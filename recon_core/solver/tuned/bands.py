"""The one-dimensional factors of the operators, for a span of control variables."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from recon_core.solver.axis import Axis, along_axes, refinement, solve_pentadiagonal
from recon_core.solver.layout import Span
from recon_core.solver.quadrature import quadrature_rule
from recon_core.solver.tuned.plans import Band
from recon_core.solver.wall import Wall


class Pair(NamedTuple):
    band: Band
    transposed: Band


def _pair(matrix: np.ndarray, negligible: float = 0.0) -> Pair:
    return Pair(Band.of(matrix, negligible), Band.of(matrix.T, negligible))


def _dense(axis: Axis, span: Span) -> tuple[np.ndarray, np.ndarray]:
    part = slice(*span)
    return axis.mass[part, part].toarray(), axis.stiffness[part, part].toarray()


@lru_cache(maxsize=512)
def mass_and_stiffness(axis: Axis, span: Span) -> tuple[Band, Band]:
    mass, stiffness = _dense(axis, span)
    return Band.of(mass), Band.of(stiffness)


@lru_cache(maxsize=1024)
def line_inverse(axis: Axis, span: Span, diffusion: float, negligible: float) -> Band:
    """(mass + diffusion × stiffness)⁻¹, whose entries fall off so fast that it is a band."""
    mass, stiffness = _dense(axis, span)
    inverse = solve_pentadiagonal(mass + diffusion * stiffness, np.eye(span.length))
    # Rows at a free end have larger entries, which must not set the scale for the rest.
    return Band.of(inverse, negligible * np.median(inverse.diagonal()) / inverse.max())


@lru_cache(maxsize=16)
def lowest_modes(axis: Axis, count: int) -> Pair:
    return _pair(axis.modes[1][:, :count])


def elements_under(axis: Axis, span: Span) -> Span:
    return Span(max(span.start - 1, 0), min(span.stop + 1, axis.elements))


@lru_cache(maxsize=512)
def to_uniform(fine: Axis, coarse: Axis, span: Span) -> tuple[Pair, Pair]:
    """For φ and for σ, from control variables to the uniform B-splines under a span of φ."""
    elements = elements_under(fine, span)
    splines = slice(elements.start, elements.stop + 2)
    phi = fine.to_uniform[splines, slice(*span)].toarray()
    return _pair(phi), _pair(refinement(fine, coarse)[splines].toarray())


class AtPoints(NamedTuple):
    """For φ and for σ, from control variables to the quadrature points under a span of φ."""

    values: tuple[Pair, ...]
    weights: tuple[Pair, ...]
    points: slice


@lru_cache(maxsize=512)
def at_points(fine: Axis, coarse: Axis, span: Span, count: int) -> AtPoints:
    points = slice(*(count * end for end in elements_under(fine, span)))
    fields = fine.to_uniform[:, slice(*span)], refinement(fine, coarse)
    values, weights = (
        tuple(_pair((matrix[points] @ field).toarray()) for field in fields)
        for matrix in quadrature_rule(fine.elements, fine.length, count)
    )
    return AtPoints(values, weights, points)


@lru_cache(maxsize=512)
def mixed_mass(fine: Axis, coarse: Axis, span: Span) -> Pair:
    """From a span of φ to its load on the coarse mesh."""
    return _pair(coarse.products(fine)[:, slice(*span)].toarray())


@lru_cache(maxsize=8)
def uniform_psi(wall: Wall, fine: tuple[Axis, ...]) -> np.ndarray:
    """A wall's ψ in the uniform B-splines of φ's mesh."""
    return along_axes((each.dot for each in map(refinement, fine, wall.axes)), wall.psi)
