"""The fit of a drawn volume by a free surface."""

from dataclasses import replace

import numpy as np
import pytest

import recon_core as hindcast
from recon_core import Experiment, Numerics, Run
from recon_core.inverse.metrics import dice
from recon_core.inverse.outlines import jacobian
from recon_core.inverse.outlines.forward import ForwardMap
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model import Domain, profile
from recon_core.progress import silent
from recon_core.results.runfile import run_to_bytes
from recon_core.results.summary import time_left

BOX, PIXELS, WIDTH = Domain((750.0, 900.0, 1125.0)), 72, 22.6
X, Y, Z = (
    u - length / 2
    for u, length in zip(BOX.centres(BOX.shape(PIXELS)), BOX.lengths[::-1], strict=True)
)
RADIUS = 250
BALL = profile(np.sqrt(X**2 + Y**2 + Z**2) - RADIUS, WIDTH)
BEAN = profile(np.sqrt((X / 2) ** 2 + (Y + 70 - X**2 / 700) ** 2 + Z**2) - 200, WIDTH)
"""It is bent, so its surface is not a smooth function of the direction from its middle."""


def experiment(measurement, **settings):
    usual = {"days": 4, "numerics": Numerics(side=BOX.longest), "pixels": PIXELS}
    return Experiment(measurement=measurement, **usual | {"outline_error": 8.0} | settings)


def test_the_waves_of_a_sphere_are_its_harmonics():
    surface = FreeSurface.of_picture(BALL, BOX, WIDTH)
    points, waves = surface.displacements()
    from_middle = np.linalg.norm(points - np.divide(BOX.lengths[::-1], 2), axis=1)
    np.testing.assert_allclose(from_middle, RADIUS, atol=5)
    orders = surface.orders[:36]
    found = surface.start.waves.squared_numbers[:36] * RADIUS**2
    np.testing.assert_allclose(found, orders * (orders + 1), rtol=0.15, atol=1e-6)
    np.testing.assert_allclose(waves[:16] @ waves[:16].T / len(points), np.eye(16), atol=0.15)
    assert np.abs(surface.roughness()[:32]).max() < 0.2


def test_a_coefficient_moves_the_surface_by_its_micrometres():
    surface = FreeSurface.of_picture(BALL, BOX, WIDTH)
    outwards = np.sign(surface.start.waves.values[0, 0])
    moved = surface.moved(20 * outwards * np.eye(len(surface.vector))[0])
    for each in (moved, moved.resampled()):
        assert each.radii[0] - surface.radii[0] == pytest.approx(20, abs=1.5)
    assert dice(surface.picture(BOX, BALL.shape, WIDTH), BALL) > 0.98


def test_the_jacobian_from_geometry_is_near_that_from_solves():
    forward = ForwardMap(Reconstruction(experiment(BEAN)).problem, silent)
    surface = FreeSurface.of_picture(BEAN, BOX, WIDTH)
    at, chosen = forward.evaluate(surface), (0, 1, 3, 6)
    active = np.isin(np.arange(len(surface.vector)), chosen)
    found = jacobian.linearise(forward, surface, at, active, blur=45.0)
    change = forward.picture_derivative(surface)
    exact = np.array([found.response(forward, surface, at, change(index)) for index in chosen])
    errors = np.linalg.norm(found.matrix() - exact, axis=1) / np.linalg.norm(exact, axis=1)
    assert errors.max() < 0.35


@pytest.mark.slow
def test_a_bent_origin_is_found_better_than_by_eroding_its_scan():
    grown = hindcast.simulate(BEAN, 4, numerics=Numerics(side=BOX.longest), pixels=PIXELS).phi_T
    run = Run(experiment(grown > 0.5, outline_error=3.0))
    start, *_, last = run.advance()
    assert "free surface" in last.note and last.stop.explained and last.resolution
    assert dice(last.phi_0, BEAN) > max(0.96, dice(start.phi_0, BEAN) + 0.01)
    assert start.seconds_left > 0 and last.seconds_left is None
    assert time_left(replace(start, seconds_left=17)) == "about 20 s left"
    assert time_left(replace(start, seconds_left=200, stage="lbfgs")) == "at most 3 min left"


@pytest.mark.slow
def test_the_volume_grows_as_the_doubling_time_says_and_a_run_resumes_at_that_pace():
    # Growth fills a neck, so the origin's is far deeper than that of an eroded copy.
    necked = np.sqrt((abs(X) - 190) ** 2 + Y**2 + Z**2) < 270
    whole, stopped = (Run(experiment(necked, days=400, doubling_days=900)) for _ in range(2))
    scales = [each.scene.time_scale for each in whole.advance()]
    metrics = whole.metrics
    assert metrics["volume_T"] / metrics["volume_0"] == pytest.approx(2 ** (400 / 900), rel=0.02)
    assert abs(scales[-1] / scales[0] - 1) > 0.04 and whole.domain.doubling_days == 900

    next(each for each in stopped.advance() if each.index == len(whole) - 2)
    resumed = hindcast.load_run(run_to_bytes(stopped)).finish()
    np.testing.assert_array_equal(resumed.last.phi_0, whole.last.phi_0)
    assert resumed.domain.time_scale == whole.domain.time_scale


@pytest.mark.slow
def test_a_poor_guess_is_a_free_surface_too_and_does_not_spoil_the_result():
    guess = profile(np.sqrt((X - 330) ** 2 + (Y - 200) ** 2 + Z**2) - 190, WIDTH)
    start, *_, last = Run(experiment(BEAN > 0.5, days=2, guess=guess)).advance()
    assert start.note == "Starting from your guess, a free surface."
    assert start.metrics["dice_T"] < 0.6 and last.metrics["dice_T"] > 0.95 and last.stop.explained
