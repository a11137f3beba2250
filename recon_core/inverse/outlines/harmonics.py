"""Smooth functions of a direction: Fourier series on the circle, spherical harmonics on the sphere.

Both are sums of Re[(x + i y)ᵐ Cₘ(z)] with polynomials Cₘ, which on the circle are constants. Each
has a mean square of ½, as a cosine does. Run files depend on how many there are.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import Legendre, Polynomial


@dataclass(frozen=True, eq=False)
class Harmonics:
    """Those from order 3 on. Order 2 is a stretch, given by the matrices `stretches`."""

    orders: np.ndarray
    tables: np.ndarray
    """For each, the coefficients of Cₘ, as [m, power of z]."""
    stretches: np.ndarray
    directions: np.ndarray
    """Evenly spread, as [coordinate, direction]."""

    def series(
        self, coefficients: np.ndarray, directions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Its values in these directions, and its gradient along the circle or the sphere."""
        table = np.einsum("j,jmk->mk", coefficients, self.tables)
        w, z = directions[0] + 1j * directions[1], directions[-1]
        highest = max(self.orders[coefficients != 0], default=-1)
        # Horner's rule in w = x + i y, and for each of its powers in z, with the derivatives.
        value = along_w = along_z = np.zeros_like(w)
        for m in range(highest, -1, -1):
            factor = slope = 0
            for coefficient in np.trim_zeros(table[m], "b")[::-1]:
                slope = slope * z + factor
                factor = factor * z + coefficient
            along_z = along_z * w + slope
            along_w = along_w * w + value
            value = value * w + factor
        gradient = np.array([along_w.real, -along_w.imag, along_z.real][: len(directions)])
        return value.real, gradient - directions * np.sum(gradient * directions, axis=0)


@cache
def harmonics(dimensions: int) -> Harmonics:
    return _on_circle() if dimensions == 2 else _on_sphere()


def _on_circle() -> Harmonics:
    highest, samples = 10, 256
    orders, tables = [], []
    for order in range(3, highest + 1):
        for table in _tables(highest, order, np.ones(1)):
            orders.append(order)
            tables.append(table)
    stretches = np.array([[[1.0, 0], [0, -1]], [[0, 1], [1, 0]]])
    w = np.exp(2j * np.pi * np.arange(samples) / samples)
    return Harmonics(np.array(orders), np.array(tables), stretches, np.array([w.real, w.imag]))


def _on_sphere() -> Harmonics:
    # The sphere has 2 k + 1 harmonics of order k, and each costs a solve.
    highest, samples = 8, 2000
    orders, tables = [], []
    for order in range(3, highest + 1):
        for m in range(order + 1):
            norm = (2 * order + 1) / math.perm(order + m, 2 * m) / (1 if m else 2)
            legendre = Legendre.basis(order).deriv(m).convert(kind=Polynomial)
            for table in _tables(highest, m, norm**0.5 * legendre.coef):
                orders.append(order)
                tables.append(table)
    x, y, z = np.eye(3)
    shears = [np.outer(a, b) + np.outer(b, a) for a, b in ((x, y), (x, z), (y, z))]
    flattening = np.diag([-1, -1, 2]) / 3**0.5
    stretches = (15 / 8) ** 0.5 * np.array([np.diag([1, -1, 0]), *shears, flattening])
    return Harmonics(np.array(orders), np.array(tables), stretches, _fibonacci_spiral(samples))


def _tables(highest: int, m: int, polynomial: np.ndarray) -> list[np.ndarray]:
    """Of the cosine and, unless m is 0, of the sine."""
    cosine = np.zeros((highest + 1, highest + 1), complex)
    cosine[m, : len(polynomial)] = polynomial
    return [cosine, -1j * cosine] if m else [cosine]


def _fibonacci_spiral(count: int) -> np.ndarray:
    turns = np.arange(count)
    z = (2 * turns + 1) / count - 1
    w = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (1 + 5**0.5) * turns)
    return np.array([w.real, w.imag, z])
