"""Reconstruction in three dimensions."""

from dataclasses import replace

import numpy as np
import pytest

import recon_core as hindcast
from benchmarks import baseline
from recon_core import Earlier, Ellipsoid, Experiment, Numerics, Run, Shape
from recon_core.inverse.metrics import dice
from recon_core.inverse.observations import PHI, Sliced
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.outlines.forward import ForwardMap
from recon_core.inverse.outlines.harmonics import harmonics
from recon_core.inverse.outlines.jacobian import linearise
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model import Domain, profile
from recon_core.progress import silent
from recon_core.results.runfile import run_to_bytes
from recon_core.solver.space import Space

BOX, PIXELS, DAYS = Domain((825.0, 900.0, 975.0)), 65, 12


@pytest.fixture(scope="module")
def grown():
    """A lumpy tumour off the middle, and what the spectral solver makes of it in 4 and 12 days."""
    x, y, z = (
        u - at for u, at in zip(BOX.centres(BOX.shape(PIXELS)), (470, 455, 405), strict=True)
    )
    distance = np.sqrt(0.85 * x**2 + y**2 + 1.1 * z**2)
    bump = 35 * np.exp(5 * ((0.6 * x + 0.8 * z) / distance - 1))
    origin = profile(distance - 205 - bump, 22.6).astype(np.float32)
    later = baseline.solutions(origin, [4, DAYS], 52, 0.25, PIXELS, BOX, with_psa=False)
    return origin, *(fields[0] for fields in later)


def experiment(measurement, **settings):
    usual = {"days": DAYS, "numerics": Numerics(side=BOX.longest), "pixels": PIXELS}
    return Experiment(measurement=measurement, **usual | settings)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_harmonics_are_orthogonal_and_know_their_gradients(dimensions):
    family = harmonics(dimensions)
    points, units = family.directions, np.eye(len(family.orders))
    stretches = np.einsum("jab,an,bn->jn", family.stretches, points, points)
    values = np.r_[stretches, [family.series(unit, points)[0] for unit in units]]
    np.testing.assert_allclose(
        values @ values.T / points.shape[1], np.eye(len(values)) / 2, atol=0.01
    )
    random = np.random.default_rng(0)
    coefficients, move = random.normal(size=len(units)), 1e-7 * random.normal(size=points.shape)
    value, gradient = family.series(coefficients, points)
    moved = family.series(coefficients, (points + move) / np.linalg.norm(points + move, axis=0))[0]
    np.testing.assert_allclose(moved - value, np.sum(gradient * move, axis=0), atol=1e-9)


def test_an_outline_is_read_off_a_volume_and_drawn_again(grown):
    outline = Foci.of_picture(grown[0], BOX, order=4)
    assert dice(outline.picture(BOX, grown[0].shape, 22.6), grown[0]) > 0.99
    assert abs(outline.longest_axis()[2][0]) > 0.8


def test_thick_slices_hide_all_but_their_means():
    space, random = Space(BOX, (30, 8, 9), pinned=True), np.random.default_rng(0)
    first, second = random.normal(size=(2, *space.shape))
    seen = Sliced(PHI, 1, first, slices=5).seen

    def means(controls):
        return space.picture(controls, (600, 8, 9)).reshape(5, -1, 8, 9).mean(axis=1)

    np.testing.assert_allclose(means(seen(space, first)), means(first), atol=1e-3)
    assert space.inner(seen(space, first), second - seen(space, second)) == pytest.approx(
        0, abs=1e-3
    )
    assert np.linalg.matrix_rank(seen(space, first).reshape(30, -1)) == 5


@pytest.mark.slow
def test_the_gradient_is_exact_with_a_wall_and_thick_slices():
    tumour = Shape([Ellipsoid(310, 300, 290, 200, 170, 180)]).picture(40, 600)[:36, 2:]
    organ = Shape([Ellipsoid(100, 300, 290, 330, 400, 400)])
    numerics = Numerics(side=600, elements=28)
    check = hindcast.check_gradient(
        Experiment(days=1, measurement=tumour, organ=organ, slices=4, numerics=numerics)
    )
    assert check.transpose_error < 1e-8
    assert check.order == pytest.approx(2, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "noise"), [("auto", 0.1), ("lbfgs", 0)])
def test_the_origin_is_found_from_another_solvers_measurement(grown, method, noise):
    noisy = grown[2] * (1 + noise * np.random.default_rng(0).normal(size=grown[2].shape))
    *_, last = hindcast.reconstruct(experiment(noisy, method=method, max_iterations=10))
    assert last.stop.explained
    assert dice(last.phi_0, grown[0]) > 0.97 > 0.85 > dice(grown[2], grown[0])
    band, truth = last.resolution, grown[0] > 0.5
    if method == "lbfgs":
        assert band is None and "a method on the field" in last.no_resolution
        return
    assert band.points.shape[1] == 3 and 2 < np.median(band.distances) < 30
    assert truth[band.inner > 0.5].mean() > 0.995 and (band.outer[truth] > 0.5).mean() > 0.995


@pytest.mark.slow
@pytest.mark.parametrize("method", ["landweber", "adaptive", "fixed"])
def test_the_papers_methods_descend_and_resume(grown, method):
    settings = {"days": 4, "method": method, "fixed_step": 0.05, "max_iterations": 2, "pixels": 32}
    whole, stopped = (Run(experiment(grown[1], **settings)) for _ in range(2))
    misfits = [each.misfit for each in whole.advance()]
    assert misfits[2] < misfits[1] < misfits[0]
    next(each for each in stopped.advance() if each.index == 1)
    resumed = hindcast.load_run(run_to_bytes(stopped))
    list(resumed.advance())
    np.testing.assert_array_equal(resumed.last.phi_0, whole.last.phi_0)
    np.testing.assert_array_equal(resumed.maps(0)["q_T"], whole.maps(0)["q_T"])


@pytest.mark.slow
def test_the_wider_model_gives_nearly_the_true_jacobian(grown, monkeypatch):
    forward = ForwardMap(Reconstruction(experiment(grown[2])).problem, silent)
    outline = Foci.of_picture(grown[0], BOX, order=3)
    at, active = forward.evaluate(outline), np.isin(np.arange(81), (0, 3, 5, 12))
    cheap = linearise(forward, outline, at, active, blur=45.0).matrix()
    monkeypatch.setattr("recon_core.inverse.outlines.jacobian.surrogate_at", lambda *_: None)
    exact = linearise(forward, outline, at, active, blur=45.0).matrix()
    errors = np.linalg.norm(cheap - exact, axis=1) / np.linalg.norm(exact, axis=1)
    assert 1e-3 < errors.min() < errors.max() < 0.25


@pytest.mark.slow
def test_a_series_of_masks_gives_the_speed(grown):
    series = experiment(grown[2] > 0.5, days=120, earlier=[Earlier(grown[1] > 0.5, 80)])
    *_, last = hindcast.reconstruct(replace(series, forecast_days=30, max_iterations=3))
    assert last.scene.time_scale == pytest.approx(10, rel=0.05)
    assert dice(last.phi_0, grown[0]) > 0.96
    assert BOX.measure(last.series.forecast) > 1.05 * BOX.measure(grown[2])
