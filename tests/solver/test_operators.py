"""The tuned operator against the plain one, and the plain one against assembled matrices."""

import os
import subprocess
import sys
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
from scipy.interpolate import BSpline

from recon_core import Numerics, Parameters, simulate
from recon_core.inverse.paper_cases import paper_tumour
from recon_core.inverse.problem import dot
from recon_core.model.domain import Domain
from recon_core.solver.layout import IndexRange, Layout
from recon_core.solver.modes import ADJOINT, FORWARD, LINEARISED
from recon_core.solver.numerics import discretise
from recon_core.solver.plain.weak_form import WeakForm
from recon_core.solver.quadrature import GAUSS, MIDPOINT
from recon_core.solver.solver import Solver

P = Parameters(S_h=2.3, D=900.0)
OBLONG = Domain((260.0, 370.0))
BOX = Domain((60.0, 85.0, 100.0))
WINDOWS = {
    "whole": (IndexRange(0, 20), IndexRange(0, 28)),
    "inside": (IndexRange(3, 10), IndexRange(2, 17)),
    "corner": (IndexRange(0, 13), IndexRange(11, 28)),
    "whole volume": (IndexRange(0, 12), IndexRange(0, 20), IndexRange(0, 28)),
    "in a volume": (IndexRange(2, 9), IndexRange(3, 13), IndexRange(11, 28)),
}


def solver_on(domain, elements, coupling=1.0, **numerics):
    mesh = discretise(Numerics(elements=elements, **numerics), P, domain)
    return Solver(P, mesh, True, coupling)


def assert_close(found, expected, error):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, atol=error * np.abs(other).max(), rtol=0)


def basis(space, fine):
    """Values, weights and gradients at the Gauss points of `fine`, from SciPy's B-splines."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    lines = []
    for axis, count in zip(space.axes, fine.elements, strict=True):
        h = axis.length / count
        knots = np.linspace(0, axis.length, axis.elements + 1)
        x = (np.arange(count)[:, None] + (nodes + 1) / 2).ravel() * h
        splines = BSpline(np.pad(knots, 2, "edge"), np.eye(axis.elements + 2), 2)
        kept = slice(1, -1) if axis.pinned else slice(None)
        lines.append((splines(x)[:, kept], splines(x, 1)[:, kept], np.tile(weights * h / 2, count)))
    slopes = [[line[i == k] for i, line in enumerate(lines)] for k in range(len(lines))]
    values, _, weights = zip(*lines, strict=True)
    return reduce(np.kron, values), reduce(np.kron, weights), [reduce(np.kron, s) for s in slopes]


def assembled(spaces, fields):
    """−∫ χ (right-hand side of the strong form). Takes complex fields."""
    bases = [basis(space, spaces[0]) for space in spaces]
    phi, sigma, p = (b[0] @ f.ravel() for b, f in zip(bases, fields, strict=True))
    rho, a = P.K_rho / P.K_rho_bar, -P.K_A / P.K_A_bar
    m = P.m_ref * ((rho + a) / 2 + (rho - a) / np.pi * np.arctan((sigma - P.sigma_l) / P.sigma_r))
    sources = (
        -P.M * (2 * phi - 6 * phi**2 + 4 * phi**3) + m * P.M * (6 * phi - 6 * phi**2),
        P.S_h * (1 - phi) + P.S_c * phi - (P.gamma_h * (1 - phi) + P.gamma_c * phi) * sigma,
        P.alpha_h * (1 - phi) + P.alpha_c * phi - P.gamma_p * p,
    )
    terms = zip(bases, fields, sources, (P.lambda_, P.eta, P.D), strict=True)
    return [
        (kappa * sum(d.T @ (w * (d @ f.ravel())) for d in slopes) - n.T @ (w * source)).reshape(
            f.shape
        )
        for (n, w, slopes), f, source, kappa in terms
    ]


@pytest.mark.parametrize(("domain", "elements"), [(OBLONG, 14), (BOX, 10)])
def test_the_weak_forms_equal_the_assembled_ones(domain, elements):
    spaces = solver_on(domain, elements, coarsening=2).spaces
    random = np.random.default_rng(0)
    assert len(set(spaces[0].shape)) == len(domain.lengths)
    about, change, other = ([random.uniform(-1, 1, s.shape) for s in spaces] for _ in range(3))
    form = WeakForm(spaces, P, 1.0)
    linearised, adjoint = form.derivatives(about)
    assert_close(form.forward(about), assembled(spaces, about), 1e-12)
    nudged = assembled(spaces, [u + 1e-30j * h for u, h in zip(about, change, strict=True)])
    assert_close(linearised(change), [f.imag * 1e30 for f in nudged], 1e-12)
    there, back = sum(map(dot, linearised(change), other)), sum(map(dot, adjoint(other), change))
    assert back == pytest.approx(there, rel=1e-11)


@pytest.mark.parametrize("window", WINDOWS)
@pytest.mark.parametrize("coarsening", [1, 2, 4])
@pytest.mark.parametrize("points", [GAUSS, MIDPOINT])
@pytest.mark.parametrize(("precision", "error"), [("double", 1e-11), ("single", 3e-5)])
def test_the_tuned_operators_equal_the_plain_ones(window, coarsening, points, precision, error):
    domain = Domain((160.0, 260.0, 370.0)[-len(WINDOWS[window]) :])
    solver = solver_on(domain, 28, 0.7, coarsening=coarsening, precision=precision)
    solver = replace(solver, mesh=replace(solver.mesh, points=points))
    tuned, plain = solver.stepper(), replace(solver, plain=True).stepper()
    layout = Layout(solver.spaces, WINDOWS[window])
    random = np.random.default_rng(0)
    about, vector = (
        layout.pack([random.uniform(-1, 1, s.shape) for s in solver.spaces], solver.dtype)
        for _ in range(2)
    )
    for mode, at in ((FORWARD, None), (LINEARISED, about), (ADJOINT, about)):
        found, expected = (each.force(layout, vector, mode, at) for each in (tuned, plain))
        assert_close(layout.unpack(found), layout.unpack(expected), error)
    found, expected = (each.solve_mass(layout, vector) for each in (tuned, plain))
    assert_close(layout.unpack(found), layout.unpack(expected), error)


def ball(solver, radius):
    domain = solver.mesh.domain
    points = domain.centres(domain.shape(solver.mesh.pixels))
    middle = np.array(domain.lengths[::-1]) * 0.47
    distance = np.sqrt(sum((x - at) ** 2 for x, at in zip(points, middle, strict=True)))
    return solver.initial_fields(
        solver.spaces[0].project(0.5 - 0.5 * np.tanh((distance - radius) / 23))
    )


@pytest.mark.parametrize(("lengths", "elements"), [((420, 560), 48), ((300, 360, 420), 28)])
def test_whole_solves_agree_with_newton_steps_on_the_plain_operator(lengths, elements):
    solver = solver_on(Domain(lengths), elements, 0.7, precision="double", tolerance=1e-12)
    initial = ball(solver, 110)
    results = []
    for each in (solver, replace(solver, plain=True)):
        trajectory = each.forward(initial, [0.4, 2])
        changes = each.linearised(trajectory, initial)
        results.append([*trajectory.fields[2], *changes[2], *each.adjoint(trajectory, changes)])
    assert_close(*results, 1e-7)


def test_the_solver_runs_in_three_dimensions():
    """Along a tall box a column of tumour grows as its section does, until the ends are felt."""
    numerics = {
        "precision": "double",
        "tolerance": 1e-5,
        "coarsening": 2,
        "step": 0.25,
        "ramp": False,
    }
    flat = solver_on(Domain((240.0, 320.0)), 16, **numerics)
    tall = solver_on(Domain((2000.0, 240.0, 320.0)), 100, **numerics)
    flat = replace(flat, mesh=replace(flat.mesh, points=tall.mesh.points))
    section = ball(flat, 90)
    column = [np.broadcast_to(f, s.shape) for f, s in zip(section, tall.spaces, strict=True)]
    grown = flat.grow(section, 0.5)
    assert np.abs(grown[0] - section[0]).max() > 0.03
    assert_close([f[len(f) // 2] for f in tall.grow(column, 0.5)], grown, 1e-4)


def test_the_command_runs_with_the_compiler_off(tmp_path):
    line = "simulate --side 500 --days 2 --pixels 32 --out grown.npz"
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-m", "recon_core.cli", *line.split()]
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    compiled = simulate(paper_tumour(500), 2, numerics=Numerics(side=500), pixels=32)
    np.testing.assert_allclose(np.load(tmp_path / "grown.npz")["phi_T"], compiled.phi_T, atol=1e-3)
