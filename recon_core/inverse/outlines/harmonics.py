"""Smooth functions of a direction: Fourier series on the circle, spherical harmonics on the sphere.

Both are sums of Re[(x + i y)ᵐ Cₘ(z)] with polynomials Cₘ, which on the circle are constants. Each
has a mean square of ½, as a cosine does.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Legendre, Polynomial

HIGHEST_ORDERS = {2: 10, 3: 8}
"""By the dimensions. The sphere has 2 k + 1 harmonics of order k, and each costs a solve."""
_SAMPLES = {2: 256, 3: 2000}


@dataclass(frozen=True, eq=False)
class Harmonics:
    """Those from order 3 on. Order 2 is a stretch, given by the matrices `stretches`."""

    orders: np.ndarray
    tables: np.ndarray
    """For each, the coefficients of Cₘ, as [m, power of z]."""
    stretches: np.ndarray
    directions: np.ndarray
    """Evenly spread, as [coordinate, direction]."""

    def series(self, coefficients: np.ndarray, directions: np.ndarray) -> tuple[np.ndarray, ...]:
        """Its values in these directions, and its gradient along the circle or the sphere."""
        table = np.einsum("j,jmk->mk", coefficients, self.tables)
        w, z = directions[0] + 1j * directions[1], directions[-1]
        value = along_w = along_z = np.zeros_like(w)
        for m in range(max(self.orders[coefficients != 0], default=-1), -1, -1):
            factor = slope = 0
            for coefficient in np.trim_zeros(table[m], "b")[::-1]:
                factor, slope = factor * z + coefficient, slope * z + factor
            value, along_w, along_z = value * w + factor, along_w * w + value, along_z * w + slope
        gradient = np.array([along_w.real, -along_w.imag, along_z.real][: len(directions)])
        return value.real, gradient - directions * np.sum(gradient * directions, axis=0)


@cache
def harmonics(dimensions: int) -> Harmonics:
    highest, turns = HIGHEST_ORDERS[dimensions], np.arange(count := _SAMPLES[dimensions])
    orders, tables = [], []
    for order in range(3, highest + 1):
        for m in [order] if dimensions == 2 else range(order + 1):
            factor = np.ones(1)
            if dimensions == 3:
                norm = (2 * order + 1) / math.perm(order + m, 2 * m) / (1 if m else 2)
                factor = norm**0.5 * Legendre.basis(order).deriv(m).convert(kind=Polynomial).coef
            for phase in (1, -1j)[: 1 + bool(m)]:
                table = np.zeros((highest + 1, highest + 1), complex)
                table[m, : len(factor)] = phase * factor
                orders.append(order)
                tables.append(table)
    if dimensions == 2:
        stretches = np.array([[[1.0, 0], [0, -1]], [[0, 1], [1, 0]]])
        w, z = np.exp(2j * np.pi * turns / count), []
    else:
        x, y, up = np.eye(3)
        shears = [np.outer(a, b) + np.outer(b, a) for a, b in ((x, y), (x, up), (y, up))]
        flattening = np.diag([-1, -1, 2]) / 3**0.5
        stretches = (15 / 8) ** 0.5 * np.array([np.diag([1, -1, 0]), *shears, flattening])
        z = [(2 * turns + 1) / count - 1]  # A Fibonacci spiral.
        w = np.sqrt(1 - z[0] ** 2) * np.exp(1j * np.pi * (1 + 5**0.5) * turns)
    return Harmonics(np.array(orders), np.array(tables), stretches, np.array([w.real, w.imag, *z]))
