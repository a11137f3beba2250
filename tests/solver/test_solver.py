from dataclasses import replace

import numpy as np
import pytest

from recon_core import Ellipse, Numerics, Parameters, Shape, SolverError
from recon_core.inverse.problem import dot
from recon_core.model.domain import Domain
from recon_core.solver.numerics import discretise
from recon_core.solver.solver import Solver

DEFAULT = Parameters()
TIGHT = {"precision": "double", "tolerance": 1e-12}


def solver_for(parameters=DEFAULT, **numerics):
    return Solver(parameters, discretise(Numerics(**numerics), parameters), True)


def start(solver, picture):
    return solver.initial_fields(solver.spaces[0].project(picture))


def pictures(solver, fields):
    return np.array([s.picture(f, 300) for s, f in zip(solver.spaces, fields, strict=True)])


def grown(solver, picture, days):
    return pictures(solver, solver.grow(start(solver, picture), days))


def distances(pictures, references):
    return np.linalg.norm(pictures - references, axis=(1, 2)) / np.linalg.norm(
        references, axis=(1, 2)
    )


def bump():
    x, y = Domain.square(400).centres((600, 600))
    return np.exp(-(((x - 190) / 55) ** 2) - ((y - 210) / 45) ** 2)


@pytest.mark.slow
def test_third_order_in_space():
    settings = {"side": 400, "coarsening": 1, "step": 0.1, **TIGHT}
    *coarse, fine = (grown(solver_for(elements=n, **settings), bump(), 0.5) for n in (64, 128, 384))
    orders = np.log2(distances(coarse[0], fine) / distances(coarse[1], fine))
    np.testing.assert_allclose(orders, 3, atol=0.25)


def test_second_order_in_time():
    settings = {"side": 400, "elements": 32, "ramp": False, **TIGHT}
    solvers = [solver_for(step=step, **settings) for step in (1 / 32, 1 / 64, 1 / 128)]
    # σ₀ is far from equilibrium and relaxes within minutes, which no step here resolves.
    settled = solvers[-1].grow(start(solvers[-1], bump()), 0.5)
    coarse, middle, fine = (pictures(solver, solver.grow(settled, 1)) for solver in solvers)
    orders = np.log2(distances(coarse, middle) / distances(middle, fine))
    np.testing.assert_allclose(orders, 2, atol=0.15)


TUMOURS = {
    "off centre": [Ellipse(330, 870, 110, 160, 30)],
    "many foci": [
        Ellipse(x, y, 90, 80) for x, y in [(200, 250), (950, 200), (600, 620), (250, 1000)]
    ],
    "patch-filling": [Ellipse(600, 600, 640, 600)],
    "touching the boundary": [Ellipse(40, 1100, 200, 170)],
}
PARAMETERS = {
    "aggressive": DEFAULT,
    "mild": Parameters.preset("mild"),
    "fast": Parameters(m_ref=0.2),
    "wide interface": Parameters(lambda_=1200, eta=3e5, gamma_c=30),
    "poor diffusion": Parameters(eta=8000, D=100, M=1.5),
}


@pytest.mark.parametrize("tumour", TUMOURS)
@pytest.mark.parametrize("parameters", PARAMETERS)
@pytest.mark.slow
def test_the_shortcuts_agree_with_a_solve_without_them(tumour, parameters):
    parameters = PARAMETERS[parameters]
    picture = Shape(TUMOURS[tumour]).picture(208, 1200)
    quick = solver_for(parameters, side=1200)
    plain = {"coarsening": 1, "active_region": False, "precision": "double", "tolerance": 1e-7}
    slow = solver_for(parameters, side=1200, step=quick.mesh.step / 5, **plain)
    found, expected = grown(quick, picture, 12), grown(slow, picture, 12)
    assert distances(found[1:], expected[1:]).max() < 0.005
    # Some of these tumours die out, which leaves only the initial one to measure against.
    size = max(
        np.linalg.norm(expected[0]), np.linalg.norm(Shape(TUMOURS[tumour]).picture(300, 1200))
    )
    assert np.linalg.norm(found[0] - expected[0]) < 0.005 * size

    def gradient(solver):
        trajectory = solver.forward(start(solver, picture), [4])
        loads = [np.zeros(space.shape) for space in solver.spaces]
        loads[0] = solver.spaces[0].load(trajectory.fields[4][0])
        return solver.spaces[0].represent(
            solver.initial_load(solver.adjoint(trajectory, {4: loads}))
        )

    assert distances(gradient(quick)[None], gradient(slow)[None]) < 0.03


@pytest.mark.parametrize("tumour", TUMOURS)
@pytest.mark.parametrize("local", [False, True])
def test_the_adjoint_is_the_transpose(tumour, local):
    solver = solver_for(side=1200, **TIGHT)
    random = np.random.default_rng(0)
    # A threshold as at the default tolerance, so that the window moves during the solve.
    solver._negligible = 3e-3
    trajectory = solver.forward(start(solver, Shape(TUMOURS[tumour]).picture(208, 1200)), [12])
    change, loads = ([random.uniform(-1, 2, s.shape) for s in solver.spaces] for _ in range(2))
    forward = sum(map(dot, solver.linearised(trajectory, change, local=local)[12], loads))
    backward = sum(map(dot, solver.adjoint(trajectory, {12: loads}, local=local), change))
    assert backward == pytest.approx(forward, rel=1e-8)


def test_the_active_region_follows_the_tumour():
    solver = solver_for()
    picture = Shape([Ellipse(900, 2000, 150, 200)]).picture()
    first, *_, last = solver.forward(start(solver, picture), [60]).steps
    areas = [rows.length * columns.length for rows, columns in (first.window, last.window)]
    assert areas[0] < areas[1] < 256**2 / 4


def test_unstable_healthy_tissue_turns_the_active_region_off():
    assert not discretise(Numerics(), Parameters(m_ref=0.4)).active_region


def test_checkpoints_give_the_same_derivatives():
    solver = solver_for(side=800, step=0.1)
    initial = start(solver, Shape([Ellipse(400, 400, 100, 130)]).picture(128, 800))
    whole, sparse = solver.forward(initial, [25]), solver.forward(initial, [25], budget=10**6)
    assert len(sparse._checkpoints) == 3

    def derivatives(trajectory):
        return *solver.linearised(trajectory, initial)[25], *solver.adjoint(
            trajectory, {25: initial}
        )

    for found, expected in zip(derivatives(sparse), derivatives(whole), strict=True):
        np.testing.assert_array_equal(found, expected)


def test_a_step_that_fails_is_halved():
    parameters = Parameters(m_ref=0.24, M=10, lambda_=2560)
    solver = solver_for(parameters, side=800, step=10, ramp=False)
    trajectory = solver.forward(
        start(solver, Shape([Ellipse(400, 400, 100, 130)]).picture(128, 800)), [10]
    )
    assert len(trajectory.steps) > 1
    assert sum(step.size for step in trajectory.steps) == pytest.approx(10)


def test_a_step_that_keeps_failing_is_reported():
    mesh = replace(discretise(Numerics(side=400), DEFAULT), tolerance=1e-12)  # Beyond float32.
    with pytest.raises(SolverError, match=r"day 0 .* halved 5 times"):
        grown(Solver(DEFAULT, mesh, True), bump(), 1)
