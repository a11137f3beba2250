"""The compiled operations that every operator is made of, and the loop that runs a plan.

Buffers are row-major blocks of one flat `memory`, with rows and columns padded to whole lanes. An
instruction works on one slice of a buffer; a 2D buffer has just one. `plans.py` writes them.

The kernels share four flat `arrays`: the constant weights, that memory, the stored derivatives of
the reaction, and the wall's arrays.
"""

from typing import Any, NamedTuple

import numpy as np

from recon_core.model.reactions import Rates, reaction, reaction_derivatives
from recon_core.simd.compiling import inlined, routine
from recon_core.simd.lanes import LANES, broadcast, load, shift_in, store, transpose, zeros
from recon_core.solver.axis import element_basis, gauss_rule
from recon_core.solver.stepping import ADJOINT, FORWARD

SWEEP, STACK, SCALE, REACT, QUADRATURE = range(5)
KEEP_DERIVATIVES = ADJOINT + 1
"""A further mode beside those of a step: it only stores the reaction's derivatives."""


class Instruction(NamedTuple):
    """Kernels get these as the records of an array. Addresses are indices into flat arrays."""

    kind: int
    source: int
    target: int
    rows: int
    """A sweep writes this many values from each column. A quadrature has as many element rows."""
    columns: int
    """The number of the source's columns."""
    weights: int
    """The address of a sweep's band, the factors of a scaling, the rates, or areas and rates."""
    width: int = 0
    """The width of a sweep's band."""
    add: int = 0
    """Whether a sweep or a scaling adds to its target."""
    mode: int = 0
    buffer_size: int = 0
    """The distance from φ to σ, or from f to g."""
    scratch: int = 0
    wall: int = 0
    """The address of ψ for φ, or 0 if there is no wall. For a quadrature it points into the
    weights. For a reaction, and for a scaling with a `wall_row`, it points into the wall's
    arrays."""
    wall_row: int = 0
    wall_slice: int = 0
    wall_size: int = 0
    """The strides from one row, one slice and one of the wall's arrays to the next."""
    source_step: int = 0
    """The stride from one slice to the next. 0 means a scratch slice, private to each thread."""
    target_step: int = 0
    slices: int = 1
    rest_of_pass: int = 0
    """How many instructions after this one belong to its pass. A pass runs slice by slice, in any
    order of the slices."""


INSTRUCTION = np.dtype([(name, np.int64) for name in Instruction._fields])
DERIVATIVES_PER_POINT = 4

_POINTS, _WEIGHTS = gauss_rule(1)
_VALUES = element_basis(_POINTS)
_TO_POINTS = tuple(_VALUES.ravel().tolist())
_TO_LOADS = tuple((_VALUES.T * _WEIGHTS).ravel().tolist())


@routine
def _sweep(
    instruction: Instruction, source: int, target: int, weights: np.ndarray, memory: np.ndarray
) -> None:
    """target = (band · source)ᵀ, or target += that. Two sweeps make a tensor product."""
    columns = instruction.columns
    rows = instruction.rows
    starts = instruction.weights
    width = instruction.width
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


@routine
def _stack(
    instruction: Instruction, index: int, target: int, weights: np.ndarray, memory: np.ndarray
) -> None:
    """target = Σ band[index, k] source[k], over the slices k of the source."""
    row = instruction.weights + index * (instruction.width + 2)
    step = instruction.source_step
    first = instruction.source + int(weights[row]) * step
    count = int(weights[row + 1])
    for at in range(0, step, 4 * LANES):
        a = b = c = d = zeros(memory)
        for k in range(count):
            weight = broadcast(weights, row + 2 + k)
            source = first + k * step + at
            a += weight * load(memory, source)
            b += weight * load(memory, source + LANES)
            c += weight * load(memory, source + 2 * LANES)
            d += weight * load(memory, source + 3 * LANES)
        _put(memory, target + at, LANES, False, a, b, c, d)


@inlined
def _put(memory: Any, at: int, stride: int, add: int, a: Any, b: Any, c: Any, d: Any) -> None:
    """Store four vectors `stride` apart, or with `add` add them to what is there."""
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
def _load_three(memory: np.ndarray, at: int, stride: int) -> Any:
    return load(memory, at), load(memory, at + stride), load(memory, at + 2 * stride)


@inlined
def _matrix_times(m: Any, vector: Any) -> Any:
    """The product of a row-major 3 × 3 matrix and a vector."""
    a, b, c = vector
    return (
        m[0] * a + m[1] * b + m[2] * c,
        m[3] * a + m[4] * b + m[5] * c,
        m[6] * a + m[7] * b + m[8] * c,
    )


@inlined
def _at_point(mode: int, values: Any, walled: bool, rates: Any, kept: np.ndarray, at: int) -> Any:
    """The reaction at eight points, or in the linear modes its derivative or the transpose."""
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
    # The transpose swaps ∂f/∂σ and ∂g/∂φ.
    swap = LANES if mode == ADJOINT else 0
    return (
        load(kept, at) * phi + load(kept, at + LANES + swap) * sigma,
        load(kept, at + 2 * LANES - swap) * phi + load(kept, at + 3 * LANES) * sigma,
    )


@inlined
def _rates(weights: np.ndarray, at: int) -> Rates:
    return Rates(
        broadcast(weights, at),
        broadcast(weights, at + 1),
        broadcast(weights, at + 2),
        broadcast(weights, at + 3),
        broadcast(weights, at + 4),
        broadcast(weights, at + 5),
        broadcast(weights, at + 6),
        broadcast(weights, at + 7),
    )


@routine
def _react(instruction: Instruction, index: int, source: int, target: int, arrays: Any) -> None:
    """Evaluate f and g from φ and σ at one slice of points."""
    weights, memory, kept, wall_arrays = arrays
    columns = instruction.columns
    size = instruction.rows * instruction.columns
    constants = _rates(weights, instruction.weights)
    mode = instruction.mode
    walled = instruction.wall > 0
    to_g = instruction.buffer_size
    for row in range(instruction.rows):
        first = row * columns
        wall = (
            instruction.wall + index * instruction.wall_slice + row * instruction.wall_row - first
        )
        for at in range(first, first + columns, LANES):
            phi = load(memory, source + at)
            sigma = load(memory, source + size + at)
            if walled:
                psi = load(wall_arrays, wall + at)
                psi_sigma = load(wall_arrays, wall + instruction.wall_size + at)
            else:
                psi, psi_sigma = phi, sigma  # Never read, but Numba needs values of this type.
            point = DERIVATIVES_PER_POINT * (index * size + at)
            f, g = _at_point(mode, (phi, sigma, psi, psi_sigma), walled, constants, kept, point)
            if mode != KEEP_DERIVATIVES:
                store(memory, target + at, f)
                store(memory, target + to_g + at, g)


@routine
def _scale(instruction: Instruction, index: int, source: int, target: int, arrays: Any) -> None:
    """target = source × factors, or target += that."""
    weights, memory, _, wall_arrays = arrays
    columns = instruction.columns
    rows = instruction.rows
    if instruction.wall_row:
        factors = wall_arrays
        first = instruction.wall + index * instruction.wall_slice
        row_step = instruction.wall_row
    else:
        factors = weights
        first = instruction.weights + index * rows * columns
        row_step = columns
    for row in range(rows):
        for x in range(0, columns, LANES):
            at = row * columns + x
            scaled = load(memory, source + at) * load(factors, first + row * row_step + x)
            if instruction.add:
                scaled += load(memory, target + at)
            store(memory, target + at, scaled)


@inlined
def _scatter(memory: np.ndarray, at: int, values: Any, area: Any, carry: Any) -> Any:
    """Element i loads functions i, i + 1 and i + 2; `carry` is what spills from the last lanes."""
    left, middle, right = _matrix_times(_TO_LOADS, values)
    right = right * area
    onward = middle * area + shift_in(carry[1], right)
    store(memory, at, left * area + shift_in(carry[0], onward))
    return onward, right


@routine
def _quadrature(
    instruction: Instruction, weights: np.ndarray, memory: np.ndarray, kept: np.ndarray
) -> None:
    """The loads of f and g by 3 × 3 Gauss points, sum-factorised, a row of elements at a time.

    In 2D this is several times as fast as sweeps to the points, `_react` and sweeps back.
    φ and σ are consecutive buffers of uniform B-spline coefficients, and so are the two loads.
    """
    source = instruction.source
    target = instruction.target
    columns = instruction.columns
    size = instruction.buffer_size
    lines = instruction.scratch
    mode = instruction.mode
    areas = instruction.weights
    constants = _rates(weights, areas + columns)
    zero = zeros(memory)
    walled = instruction.wall > 0
    for at in range(0, 2 * size, LANES):
        store(memory, target + at, zero)
    point = 0
    for row in range(instruction.rows):
        # Interpolate φ, σ and, with a wall, their two ψ to this row's three lines of points.
        for field in range(4 if walled else 2):
            array, first = (memory, source) if field < 2 else (weights, instruction.wall - 2 * size)
            coefficients = first + field * size + row * columns
            line = lines + 3 * field * columns
            for x in range(0, columns, LANES):
                a, b, c = _matrix_times(_TO_POINTS, _load_three(array, coefficients + x, columns))
                store(memory, line + x, a)
                store(memory, line + columns + x, b)
                store(memory, line + 2 * columns + x, c)
        # Along each line, evaluate the reaction and integrate it in place.
        for phi_line in range(lines, lines + 3 * columns, columns):
            sigma_line = phi_line + 3 * columns
            psi_line = phi_line + 6 * columns
            psi_sigma_line = phi_line + 9 * columns
            f_carry = g_carry = (zero, zero)
            for x in range(0, columns, LANES):
                phi = _matrix_times(_TO_POINTS, _load_three(memory, phi_line + x, 1))
                sigma = _matrix_times(_TO_POINTS, _load_three(memory, sigma_line + x, 1))
                psi, psi_sigma = phi, sigma  # Not read without a wall.
                if walled:
                    psi = _matrix_times(_TO_POINTS, _load_three(memory, psi_line + x, 1))
                    psi_sigma = _matrix_times(
                        _TO_POINTS, _load_three(memory, psi_sigma_line + x, 1)
                    )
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
        # Integrate across the lines, and add the result to the loads.
        for field in range(2):
            loads = target + field * size + row * columns
            line = lines + 3 * field * columns
            for x in range(0, columns, LANES):
                a, b, c = _matrix_times(_TO_LOADS, _load_three(memory, line + x, columns))
                above, beside, below = _load_three(memory, loads + x, columns)
                store(memory, loads + x, above + a)
                store(memory, loads + columns + x, beside + b)
                store(memory, loads + 2 * columns + x, below + c)


@routine
def run_slice(plan: np.ndarray, first: int, index: int, scratch_offset: int, arrays: Any) -> None:
    """Run one slice of the pass that starts at `first`. `scratch_offset` is this thread's own."""
    weights, memory, kept, _ = arrays
    for position in range(first, first + plan[first].rest_of_pass + 1):
        instruction = plan[position]
        source_step, target_step = instruction.source_step, instruction.target_step
        source = instruction.source + (index * source_step if source_step else scratch_offset)
        target = instruction.target + (index * target_step if target_step else scratch_offset)
        if instruction.kind == SWEEP:
            _sweep(instruction, source, target, weights, memory)
        elif instruction.kind == STACK:
            _stack(instruction, index, target, weights, memory)
        elif instruction.kind == REACT:
            _react(instruction, index, source, target, arrays)
        elif instruction.kind == QUADRATURE:
            _quadrature(instruction, weights, memory, kept)
        else:
            _scale(instruction, index, source, target, arrays)
