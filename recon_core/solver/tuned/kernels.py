"""The three compiled operations that every operator is made of, and the loop that runs a plan.

Grids are row-major blocks of one flat `memory`, with both sides padded to whole lanes.
`plans.py` writes the instructions.
"""

from typing import Any, NamedTuple

import numpy as np

from recon_core.model.reactions import Rates, reaction, reaction_derivatives
from recon_core.simd.compiling import inlined, routine
from recon_core.simd.lanes import LANES, broadcast, load, shift_in, store, transpose, zeros
from recon_core.solver.axis import element_basis, gauss_rule
from recon_core.solver.stepping import ADJOINT, FORWARD

SWEEP, SCALE, QUADRATURE = range(3)
KEEP_DERIVATIVES = ADJOINT + 1
"""A mode of the quadrature beside a step's own: it only stores the reaction's derivatives."""


class Instruction(NamedTuple):
    """Kernels get these as the records of an array. Addresses are indices into flat arrays."""

    kind: int
    source: int
    target: int
    rows: int
    """A sweep writes this many values from each column. A quadrature has as many element rows."""
    columns: int
    """Of the source."""
    weights: int
    """The address of a sweep's band, the factors of a scaling, or the areas and then the rates."""
    width: int = 0
    """Of a sweep's band."""
    add: int = 0
    """Whether a sweep or a scaling adds to its target."""
    mode: int = 0
    grid_size: int = 0
    """A quadrature finds σ this far after φ."""
    scratch: int = 0
    wall: int = 0
    """The address among the weights of a quadrature's ψ for φ and for σ, or 0 for no wall."""


INSTRUCTION = np.dtype([(name, np.int64) for name in Instruction._fields])
DERIVATIVES_PER_ELEMENT = 4 * 9

_POINTS, _WEIGHTS = gauss_rule(1)
_VALUES = element_basis(_POINTS)
_TO_POINTS = tuple(_VALUES.ravel().tolist())
_TO_LOADS = tuple((_VALUES.T * _WEIGHTS).ravel().tolist())


@routine
def _sweep(instruction: Instruction, weights: np.ndarray, memory: np.ndarray) -> None:
    """target = (band · source)ᵀ, or target += that. Two sweeps make a tensor product."""
    source, columns, target = instruction.source, instruction.columns, instruction.target
    rows, starts, width = instruction.rows, instruction.weights, instruction.width
    for block in range(rows // LANES):
        first_row = source + int(weights[starts + block]) * columns
        band = starts + rows // LANES + block * width * LANES
        for column in range(0, columns, LANES):
            a = b = c = d = e = f = g = h = zeros(memory)
            for k in range(width):
                row = load(memory, first_row + k * columns + column)
                at = band + k * LANES
                a += broadcast(weights, at) * row
                b += broadcast(weights, at + 1) * row
                c += broadcast(weights, at + 2) * row
                d += broadcast(weights, at + 3) * row
                e += broadcast(weights, at + 4) * row
                f += broadcast(weights, at + 5) * row
                g += broadcast(weights, at + 6) * row
                h += broadcast(weights, at + 7) * row
            a, b, c, d, e, f, g, h = transpose((a, b, c, d, e, f, g, h))
            at = target + column * rows + block * LANES
            _put(memory, at, rows, instruction.add, a, b, c, d)
            _put(memory, at + 4 * rows, rows, instruction.add, e, f, g, h)


@inlined
def _put(memory: Any, at: int, stride: int, add: int, a: Any, b: Any, c: Any, d: Any) -> None:
    if add:
        a += load(memory, at)
        b += load(memory, at + stride)
        c += load(memory, at + 2 * stride)
        d += load(memory, at + 3 * stride)
    store(memory, at, a)
    store(memory, at + stride, b)
    store(memory, at + 2 * stride, c)
    store(memory, at + 3 * stride, d)


@inlined
def _three(memory: np.ndarray, at: int, stride: int) -> Any:
    return load(memory, at), load(memory, at + stride), load(memory, at + 2 * stride)


@inlined
def _times(m: Any, vector: Any) -> Any:
    a, b, c = vector
    return (
        m[0] * a + m[1] * b + m[2] * c,
        m[3] * a + m[4] * b + m[5] * c,
        m[6] * a + m[7] * b + m[8] * c,
    )


@inlined
def _at_point(mode: int, values: Any, walled: bool, rates: Any, kept: np.ndarray, at: int) -> Any:
    phi, sigma, psi, psi_sigma = values
    if walled:
        phi, sigma = phi / psi, sigma / psi_sigma
    if mode == FORWARD:
        f, g = reaction(phi, sigma, rates)
        return (psi * f, psi * g) if walled else (f, g)
    if mode == KEEP_DERIVATIVES:
        f_phi, f_sigma, g_phi, g_sigma = reaction_derivatives(phi, sigma, rates)
        if walled:
            f_sigma, g_sigma = f_sigma * (psi / psi_sigma), g_sigma * (psi / psi_sigma)
        _put(kept, at, LANES, False, f_phi, f_sigma, g_phi, g_sigma)
        return phi, sigma
    swap = LANES if mode == ADJOINT else 0
    return (
        load(kept, at) * phi + load(kept, at + LANES + swap) * sigma,
        load(kept, at + 2 * LANES - swap) * phi + load(kept, at + 3 * LANES) * sigma,
    )


@inlined
def _scatter(memory: np.ndarray, at: int, values: Any, area: Any, carry: Any) -> Any:
    """Element i loads functions i, i + 1 and i + 2; `carry` is what spills from the last lanes."""
    left, middle, right = _times(_TO_LOADS, values)
    right = right * area
    onward = middle * area + shift_in(carry[1], right)
    store(memory, at, left * area + shift_in(carry[0], onward))
    return onward, right


@routine
def _quadrature(
    instruction: Instruction, weights: np.ndarray, memory: np.ndarray, kept: np.ndarray
) -> None:
    """The loads of f and g by 3 × 3 Gauss points, sum-factorised, a row of elements at a time.

    φ and σ come as consecutive grids of uniform B-spline coefficients, and the loads leave so.
    """
    source, columns, target = instruction.source, instruction.columns, instruction.target
    grid, lines, mode = instruction.grid_size, instruction.scratch, instruction.mode
    areas, rates = instruction.weights, instruction.weights + columns
    constants = Rates(
        broadcast(weights, rates),
        broadcast(weights, rates + 1),
        broadcast(weights, rates + 2),
        broadcast(weights, rates + 3),
        broadcast(weights, rates + 4),
        broadcast(weights, rates + 5),
        broadcast(weights, rates + 6),
        broadcast(weights, rates + 7),
    )
    zero, walled = zeros(memory), instruction.wall > 0
    for at in range(0, 2 * grid, LANES):
        store(memory, target + at, zero)
    point = 0
    for row in range(instruction.rows):
        for field in range(4 if walled else 2):
            array, first = (memory, source) if field < 2 else (weights, instruction.wall - 2 * grid)
            coefficients, line = first + field * grid + row * columns, lines + 3 * field * columns
            for x in range(0, columns, LANES):
                a, b, c = _times(_TO_POINTS, _three(array, coefficients + x, columns))
                store(memory, line + x, a)
                store(memory, line + columns + x, b)
                store(memory, line + 2 * columns + x, c)
        for phi_line in range(lines, lines + 3 * columns, columns):
            sigma_line = phi_line + 3 * columns
            f_carry = g_carry = (zero, zero)
            for x in range(0, columns, LANES):
                psi = phi = _times(_TO_POINTS, _three(memory, phi_line + x, 1))
                psi_sigma = sigma = _times(_TO_POINTS, _three(memory, sigma_line + x, 1))
                if walled:
                    psi = _times(_TO_POINTS, _three(memory, phi_line + 6 * columns + x, 1))
                    psi_sigma = _times(_TO_POINTS, _three(memory, phi_line + 9 * columns + x, 1))
                left = phi[0], sigma[0], psi[0], psi_sigma[0]
                middle = phi[1], sigma[1], psi[1], psi_sigma[1]
                right = phi[2], sigma[2], psi[2], psi_sigma[2]
                f0, g0 = _at_point(mode, left, walled, constants, kept, point)
                f1, g1 = _at_point(mode, middle, walled, constants, kept, point + 4 * LANES)
                f2, g2 = _at_point(mode, right, walled, constants, kept, point + 8 * LANES)
                point += 12 * LANES
                area = load(weights, areas + x)
                f_carry = _scatter(memory, phi_line + x, (f0, f1, f2), area, f_carry)
                g_carry = _scatter(memory, sigma_line + x, (g0, g1, g2), area, g_carry)
        for field in range(2):
            loads, line = target + field * grid + row * columns, lines + 3 * field * columns
            for x in range(0, columns, LANES):
                a, b, c = _times(_TO_LOADS, _three(memory, line + x, columns))
                above, beside, below = _three(memory, loads + x, columns)
                store(memory, loads + x, above + a)
                store(memory, loads + columns + x, beside + b)
                store(memory, loads + 2 * columns + x, below + c)


@routine
def run(plan: np.ndarray, weights: np.ndarray, memory: np.ndarray, kept: np.ndarray) -> None:
    """Carry out the instructions of a plan. `kept` holds the reaction's derivatives."""
    for index in range(len(plan)):
        instruction = plan[index]
        if instruction.kind == SWEEP:
            _sweep(instruction, weights, memory)
        elif instruction.kind == QUADRATURE:
            _quadrature(instruction, weights, memory, kept)
        else:
            source, target, factors = instruction.source, instruction.target, instruction.weights
            for at in range(0, instruction.rows * instruction.columns, LANES):
                scaled = load(memory, source + at) * load(weights, factors + at)
                store(
                    memory,
                    target + at,
                    scaled + load(memory, target + at) if instruction.add else scaled,
                )
