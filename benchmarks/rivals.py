"""The general packages that a user might pick instead. They need the extra `rivals`."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks.common import error, reference, timed
from recon_core.model.domain import SIDE
from recon_core.model.phase_field import Parameters, tilt_range

P = Parameters()
_STARVED, _FED = tilt_range(P)
_MEAN = (_FED + _STARVED) / 2
_SWING = (_FED - _STARVED) / np.pi


def _py_pde() -> tuple[str, float, float | None]:
    import pde

    grid = pde.CartesianGrid([(0, SIDE)] * 2, 256)
    phi = reference("phi_0")
    start = (phi, P.c0_sigma + P.c1_sigma * phi, P.c0_p + P.c1_p * phi)
    state = pde.FieldCollection([pde.ScalarField(grid, field) for field in start])
    tilt = f"({_MEAN} + {_SWING} * atan((s - {P.sigma_l}) / {P.sigma_r}))"
    equation = pde.PDE(
        {
            "f": f"{P.lambda_} * laplace(f) + {2 * P.M} * f * (1 - f) * (2 * f - 1 + 3 * {tilt})",
            "s": f"{P.eta} * laplace(s) + {P.S_h} * (1 - f) + {P.S_c} * f"
            f" - ({P.gamma_h} * (1 - f) + {P.gamma_c} * f) * s",
            "p": f"{P.D} * laplace(p) + {P.alpha_h} * (1 - f) + {P.alpha_c} * f - {P.gamma_p} * p",
        },
        bc={"derivative": 0},
        bc_ops={"f:laplace": {"value": 0}},
    )
    # Just inside the stability limit h² / (4 η) of its explicit steps.
    advance = pde.solvers.EulerSolver(equation, adaptive=False).make_stepper(state, dt=5e-4)
    advance(state.copy(), 0.0, 1e-3)
    begin = time.perf_counter()
    advance(state, 0.0, 15.0)
    return "py-pde, 256² cells, 15 days", time.perf_counter() - begin, error(state.data[0], 15)


def _nutils() -> tuple[str, float, float | None]:
    from nutils import function, mesh

    domain, x = mesh.rectilinear([np.linspace(0, SIDE, 257)] * 2)
    basis = domain.basis("spline", degree=2)
    phi, sigma, test_phi, test_sigma = (
        function.dotarg(name, basis) for name in ("phi", "sigma", "v", "w")
    )
    tilt = _MEAN + _SWING * np.arctan((sigma - P.sigma_l) / P.sigma_r)
    form = (
        P.lambda_ * (test_phi.grad(x) @ phi.grad(x))
        - test_phi * 2 * P.M * phi * (1 - phi) * (2 * phi - 1 + 3 * tilt)
        + P.eta * (test_sigma.grad(x) @ sigma.grad(x))
        + test_sigma * ((P.gamma_h + (P.gamma_c - P.gamma_h) * phi) * sigma - (P.S_c - P.S_h) * phi)
    )
    weak = domain.integral(form * function.J(x), degree=4)
    blocks = [
        function.as_csr(weak.derivative(test).derivative(trial))
        for test in ("v", "w")
        for trial in ("phi", "sigma")
    ]
    values = np.pad(reference("phi_0"), 1).ravel()
    arguments = {"phi": values, "sigma": P.c0_sigma + P.c1_sigma * values}
    seconds, _ = timed(lambda: function.eval(blocks, arguments), 1, warm=False)
    return "Nutils, 256² elements, one Jacobian of φ and σ", seconds, None


def measure() -> Iterator[tuple[str, float, float | None]]:
    """What was solved, its seconds, and its error where it has one."""
    yield _py_pde()
    yield _nutils()
