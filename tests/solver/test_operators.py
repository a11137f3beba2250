"""The kernels against matrices assembled from SciPy's B-splines and the paper's weak forms."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from recon_core.model.parameters import Parameters, healthy_levels
from recon_core.solver.layout import Layout, Span
from recon_core.solver.space import Space
from recon_core.solver.tuned.kernels import ADJOINT, REACT, TANGENT
from recon_core.solver.tuned.stepper import Stepper
from recon_core.solver.tuned.system import System

ELEMENTS, SIDE, SHIFT = 20, 260.0, 1.7
P = Parameters(S_h=2.3, D=900.0)
WINDOWS = {
    "whole": (Span(0, 20), Span(0, 20)),
    "inside": (Span(3, 10), Span(2, 17)),
    "corner": (Span(0, 13), Span(11, 20)),
}


def basis(elements, pinned):
    """Values and x, y derivatives at the fine mesh's Gauss points, and the weights there."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    h = SIDE / ELEMENTS
    x = (np.arange(ELEMENTS)[:, None] + (nodes + 1) / 2).ravel() * h
    knots = np.r_[0, 0, np.linspace(0, SIDE, elements + 1), SIDE, SIDE]
    splines = BSpline(knots, np.eye(elements + 2), 2)
    kept = slice(1, -1) if pinned else slice(None)
    n, dn, w = splines(x)[:, kept], splines(x, 1)[:, kept], np.tile(weights * h / 2, ELEMENTS)
    return np.kron(n, n), np.kron(n, dn), np.kron(dn, n), np.kron(w, w)


def assembled(fields, coarsening):
    """−(shift M U + weak form) for U counted from the healthy levels. Takes complex fields."""
    bases = [basis(ELEMENTS, True), *[basis(ELEMENTS // coarsening, False)] * 2]
    deviations = [b[0] @ f.ravel() for b, f in zip(bases, fields, strict=True)]
    phi, sigma, p = (d + level for d, level in zip(deviations, healthy_levels(P), strict=True))
    rho, a = P.K_rho / P.K_rho_bar, -P.K_A / P.K_A_bar
    m = P.m_ref * ((rho + a) / 2 + (rho - a) / np.pi * np.arctan((sigma - P.sigma_l) / P.sigma_r))
    sources = (
        -P.M * (2 * phi - 6 * phi**2 + 4 * phi**3) + m * P.M * (6 * phi - 6 * phi**2),
        P.S_h * (1 - phi) + P.S_c * phi - (P.gamma_h * (1 - phi) + P.gamma_c * phi) * sigma,
        P.alpha_h * (1 - phi) + P.alpha_c * phi - P.gamma_p * p,
    )
    terms = zip(bases, fields, deviations, sources, (P.lambda_, P.eta, P.D), strict=True)
    return tuple(
        (
            n.T @ (w * (source - SHIFT * value))
            - kappa * (dx.T @ (w * (dx @ f.ravel())) + dy.T @ (w * (dy @ f.ravel())))
        ).reshape(f.shape)
        for (n, dx, dy, w), f, value, source, kappa in terms
    )


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("coarsening", [1, 2, 4])
@pytest.mark.parametrize(("dtype", "error"), [(np.float64, 1e-12), (np.float32, 2e-5)])
def test_operators_equal_the_assembled_ones(window, coarsening, dtype, error):
    coarse = Space(ELEMENTS // coarsening, SIDE, False)
    layout = Layout([Space(ELEMENTS, SIDE, True), coarse, coarse], WINDOWS[window])
    system, stepper = System(layout, P, SHIFT, dtype), Stepper(dtype, 1e-6)
    random = np.random.default_rng(0)

    def draw(low, high):
        return layout.pack([random.uniform(low, high, s.shape) for s in layout.spaces], dtype)

    def assert_equal(vector, fields):
        expected = layout.unpack(layout.pack(fields, float))
        for found, wanted in zip(layout.unpack(vector), expected, strict=True):
            np.testing.assert_allclose(found, wanted, atol=error * np.abs(wanted).max(), rtol=0)

    about, change, other = draw(-1, 1), draw(-1, 1), draw(-1, 1)
    assert_equal(stepper.apply(system, about, REACT), assembled(layout.unpack(about), coarsening))

    pairs = zip(layout.unpack(about), layout.unpack(change), strict=True)
    nudged = assembled([u + 1e-30j * h for u, h in pairs], coarsening)
    tangent = stepper.apply(system, change, TANGENT, about)
    assert_equal(tangent, [f.imag * 1e30 for f in nudged])

    adjoint = stepper.apply(system, other, ADJOINT, about)
    scale = float(np.linalg.norm(tangent) * np.linalg.norm(other))
    assert adjoint @ change == pytest.approx(tangent @ other, abs=error * scale)


def test_the_mass_is_inverted_exactly():
    layout = Layout([Space(ELEMENTS, SIDE, True), Space(10, SIDE, False)], WINDOWS["whole"])
    fields = [np.random.default_rng(1).normal(size=space.shape) for space in layout.spaces]
    loads = []
    for field, (n, _, _, w) in zip(fields, [basis(ELEMENTS, True), basis(10, False)], strict=True):
        loads.append((n.T @ (w * (n @ field.ravel()))).reshape(field.shape))
    system = System(layout, P, 0.0, np.float64)
    solved = Stepper(np.float64, 1e-6).solve_mass(system, layout.pack(loads, float))
    np.testing.assert_allclose(solved, layout.pack(fields, float), atol=1e-11)
