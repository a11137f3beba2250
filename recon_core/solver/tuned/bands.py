"""The one-dimensional factors of the operators, for a span of control variables."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from recon_core.solver.axis import Axis, along_axes, solve_pentadiagonal
from recon_core.solver.layout import Span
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


@lru_cache(maxsize=16)
def _refinement(fine: Axis, coarse: Axis) -> np.ndarray:
    """Knot insertion: from `coarse` control variables to the uniform B-splines of `fine`."""
    free = Axis(fine.elements, fine.length, pinned=False)
    return free.to_uniform @ free.solve_mass(free.products(coarse).toarray())


@lru_cache(maxsize=512)
def to_uniform(fine: Axis, coarse: Axis, span: Span) -> tuple[Pair, Pair]:
    """For φ and for σ, from control variables to the uniform B-splines under a span of φ."""
    elements = elements_under(fine, span)
    splines = slice(elements.start, elements.stop + 2)
    phi = fine.to_uniform[splines, slice(*span)].toarray()
    return _pair(phi), _pair(_refinement(fine, coarse)[splines], negligible=1e-9)


@lru_cache(maxsize=512)
def mixed_mass(fine: Axis, coarse: Axis, span: Span) -> Pair:
    """From a span of φ to its load on the coarse mesh."""
    return _pair(coarse.products(fine)[:, slice(*span)].toarray())


@lru_cache(maxsize=16)
def uniform_psi(wall: Wall, fine: tuple[Axis, ...]) -> np.ndarray:
    """A wall's ψ in the uniform B-splines of φ's mesh."""
    return along_axes((each.dot for each in map(_refinement, fine, wall.axes)), wall.psi)
