"""A tumour that is its own mirror image has no flux across the mirror: a wall's exact answer."""

from dataclasses import replace

import numpy as np
import pytest

import recon_core as hindcast
from recon_core import Ellipse, Experiment, InputError, Numerics, Parameters, Shape, Weights
from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.metrics import dice
from recon_core.model import Domain
from recon_core.model.organ import Organ
from recon_core.solver.numerics import discretise
from recon_core.solver.solver import Solver
from recon_core.solver.wall import TINY

NUMERICS = Numerics(side=1500)
X, Y = Domain.square(1500).centres((128, 128))
DISC = Shape([Ellipse(700, 760, 430, 400, 10)])
ON_ITS_EDGE = Shape([Ellipse(1080, 800, 150, 170)])


def halves(angle, days):
    whole = hindcast.simulate(
        Shape([Ellipse(750, 750, 200, 150, angle)]), days, None, NUMERICS, pixels=128
    )
    organ = (Y - 750) * np.cos(np.radians(angle)) - (X - 750) * np.sin(np.radians(angle)) > 1e-6
    return whole, organ


@pytest.mark.parametrize("angle", [0, 11, 30, 45, 90, 200])
def test_half_a_tumour_at_a_wall_grows_as_half_of_the_whole(angle):
    whole, organ = halves(angle, 60)
    half = hindcast.simulate(whole.phi_0 * organ, 60, None, NUMERICS, pixels=128, organ=organ)
    assert not half.warnings and not half.phi_T[~organ].any()
    for name, at_rest in (("phi_T", 0), ("sigma_T", 1), ("p_T", 0)):
        found, known = getattr(half, name)[organ], getattr(whole, name)[organ]
        assert np.linalg.norm(found - known) < 0.03 * np.linalg.norm(known - at_rest), name


@pytest.mark.slow
@pytest.mark.parametrize("angle", [0, 30, 45, 110])
def test_the_half_is_found_again(angle):
    whole, organ = halves(angle, 60)
    settings = {"organ": organ, "numerics": NUMERICS, "pixels": 128}
    *_, last = hindcast.reconstruct(
        Experiment(days=60, measurement=whole.phi_T * organ, **settings)
    )
    assert dice(whole.phi_0 * organ, last.phi_0) >= 0.96 and not last.phi_0[~organ].any()


@pytest.mark.parametrize("method", METHODS)
def test_every_method_works_inside_a_wall(method):
    whole, organ = halves(30, 6)
    settings = {"organ": organ, "numerics": NUMERICS, "pixels": 128, "max_iterations": 25}
    *_, last = hindcast.reconstruct(
        Experiment(days=6, measurement=whole.phi_T * organ, method=method, **settings)
    )
    assert dice(whole.phi_0 * organ, last.phi_0) > 0.95 and not last.phi_0[~organ].any()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"weights": Weights(sigma=2, p=3, psa=50)},
        {"weights": Weights(sigma=1), "free_initial_fields": True},
    ],
)
def test_the_gradient_is_exact_at_a_curved_wall(settings):
    whole = Shape([Ellipse(1000, 800, 120, 140)])
    organ = DISC
    check = hindcast.check_gradient(
        Experiment(days=8, truth=whole, organ=organ, numerics=NUMERICS, **settings)
    )
    assert check.transpose_error < 1e-8
    assert check.order == pytest.approx(2, abs=0.05)


def test_the_tuned_solves_equal_the_plain_ones():
    box = Domain((420.0, 560.0))
    x, y = box.centres(box.shape(96))
    domain = replace(box, organ=Organ(np.hypot(x - 200, y - 230) < 190))
    numerics = Numerics(elements=48, precision="double", tolerance=1e-12)
    solver = Solver(Parameters(), discretise(numerics, Parameters(), domain), True)
    ball = 0.5 - 0.5 * np.tanh((np.hypot(x - 330, y - 200) - 110) / 23)
    initial = solver.initial_fields(solver.spaces[0].project(ball))
    results = []
    for each in (solver, replace(solver, plain=True)):
        trajectory = each.forward(initial, [1])
        changes = each.linearised(trajectory, initial)
        results.append([*trajectory.fields[1], *changes[1], *each.adjoint(trajectory, changes)])
    for tuned, plain in zip(*results, strict=True):
        # They differ in where they add TINY.
        np.testing.assert_allclose(tuned, plain, atol=10 * TINY * np.abs(plain).max(), rtol=0)


def test_the_wall_of_a_coarse_round_mask_is_neither_stepped_nor_shrunk():
    known = 30 - np.hypot(*(np.indices((80, 80)).T - (39.3, 40.2)).T)
    errors = (Organ(known > 0).depth - known)[abs(known) < 1]
    assert abs(errors.mean()) < 0.1 and errors.std() < 0.1


def test_a_lesion_that_reaches_outside_is_held_whole_and_the_share_is_noted():
    grown = hindcast.simulate(ON_ITS_EDGE, 1, None, NUMERICS, pixels=128, organ=DISC)
    lesion, organ = (each.picture(128, 1500) > 0.5 for each in (ON_ITS_EDGE, DISC))
    assert dice(grown.phi_0, lesion) > 0.98
    assert int(grown.warnings[0].split("%")[0]) == pytest.approx(
        100 * (~organ[lesion]).mean(), abs=2
    )


def test_an_organ_that_covers_everything_changes_nothing():
    free, walled = (
        hindcast.simulate(DISC, 1, None, NUMERICS, organ=organ) for organ in (None, np.ones((9, 9)))
    )
    np.testing.assert_array_equal(free.phi_T, walled.phi_T)


@pytest.mark.parametrize(
    ("organ", "cause"), [(X + 0 * Y < 300, "misses the lesion"), (0 * X * Y, "empty")]
)
def test_an_organ_that_holds_nothing_of_the_lesion_is_refused(organ, cause):
    with pytest.raises(InputError, match=cause):
        hindcast.simulate(ON_ITS_EDGE, 1, None, NUMERICS, organ=organ)
