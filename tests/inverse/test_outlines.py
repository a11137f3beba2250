"""Origins of any shape, the Jacobian of long growth, and the resolution."""

from functools import cache

import numpy as np
import pytest

from recon_core import Ellipse, Experiment, Numerics, Run, Shape, load_run, reconstruct
from recon_core.exports import EXPORTS
from recon_core.inverse.metrics import dice
from recon_core.inverse.outlines import jacobian
from recon_core.inverse.outlines.cost import Coordinates, LinearisedCost, Prior
from recon_core.inverse.outlines.curves import Curves
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.outlines.forward import ForwardMap
from recon_core.inverse.outlines.jacobian import linearise
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model import Domain, profile
from recon_core.progress import silent
from recon_core.results.runfile import run_to_bytes

SIDE, WIDTH = 1500, 22.6
PATCH, NUMERICS = Domain.square(SIDE), Numerics(side=SIDE)
X, Y = PATCH.centres((128, 128))
Z = X + 1j * Y - (740 + 770j)
ELLIPSE = Shape([Ellipse(740, 770, 190, 150, 30)])


def tube(path, radius):
    return profile(np.min(np.abs(Z[..., None] - path) - radius, axis=-1), WIDTH)


RING = profile(np.abs(np.abs(Z) - 300) - 100, WIDTH)
BEAN = tube(180 * np.exp(1j * np.linspace(-1.2, 1.2, 50)) - 140, 105)


def run_to_end(**settings):
    run = Run(Experiment(**{"days": 10, "truth": ELLIPSE, "numerics": NUMERICS, **settings}))
    list(run.advance())
    return run


finished = cache(run_to_end)


@pytest.mark.parametrize(("picture", "holes"), [(RING, 1), (BEAN, 0)])
def test_curves_draw_the_picture_that_they_were_traced_from(picture, holes):
    curves = Curves.traced(picture, PATCH, WIDTH)
    assert curves.holes.sum() == holes
    assert np.abs(curves.picture(PATCH, picture.shape, WIDTH) - picture).max() < 0.05
    assert curves.size / 1e6 == pytest.approx(PATCH.measure(picture), rel=0.01)


@pytest.mark.parametrize("index", [0, 3, -1])
def test_the_change_of_curves_is_the_derivative_of_their_picture(index):
    curves = Curves.traced(RING, PATCH, WIDTH)
    nudge = 0.5 * np.eye(len(curves.vector))[index]
    ahead, behind = (curves.moved(s * nudge).picture(PATCH, RING.shape, WIDTH) for s in (1, -1))
    change = curves.picture_derivative(PATCH, RING.shape, WIDTH)(index)
    assert np.linalg.norm(ahead - behind - change) < 0.05 * np.linalg.norm(change)


@pytest.mark.slow
@pytest.mark.parametrize(("truth", "named"), [(RING, "1 hole"), (BEAN, "one free outline")])
def test_auto_finds_an_origin_that_is_far_from_round(truth, named):
    *_, last = reconstruct(Experiment(days=40, truth=truth, noise=0.1, numerics=NUMERICS))
    assert named in last.note
    assert last.metrics["dice_0"] > 0.96


@pytest.mark.slow
def test_auto_says_when_the_data_cannot_tell_a_neck_from_a_gap():
    truth = tube(np.array([-155, 155]), np.array([145, 130]))
    *_, last = reconstruct(Experiment(days=70, truth=truth, noise=0.1, numerics=NUMERICS))
    assert "cannot tell one focus with a neck from two that merged" in last.note
    assert last.metrics["dice_0"] > 0.92


@pytest.mark.slow
@pytest.mark.parametrize(("stretch", "spared"), [(0, 3), (25, 4)])
def test_the_symmetries_spare_solves_but_not_by_turning_a_disc(monkeypatch, stretch, spared):
    truth = Shape([Ellipse(1000, 1000, 160 + stretch, 160 - stretch, 20)])
    experiment = Experiment(days=180, truth=truth, numerics=Numerics(side=2000), inverse_crime=True)
    forward = ForwardMap(Reconstruction(experiment).problem, silent)
    outline = Foci.of_picture(truth.picture(192, 2000), forward.problem.domain, 3)
    at, solves, solve = forward.evaluate(outline), [], jacobian._response
    monkeypatch.setattr(jacobian, "_response", lambda *given: solves.append(1) or solve(*given))
    quick = linearise(forward, outline, at, outline.orders <= 3, forward.width)
    assert len(solves) == len(quick.late) - spared
    monkeypatch.setattr(jacobian, "has_symmetries", lambda _: False)
    solved = linearise(forward, outline, at, outline.orders <= 3, forward.width).matrix()
    assert np.linalg.norm(quick.matrix() - solved) < 0.05 * np.linalg.norm(solved)


def test_a_factored_jacobian_is_the_direct_one_and_follows_the_valley_further(monkeypatch):
    truth = Shape([Ellipse(1100, 1100, 175, 160, 20, ((3, 0.03, 1.0),))])
    experiment = Experiment(days=180, truth=truth, numerics=Numerics(side=2250), inverse_crime=True)
    forward = ForwardMap(Reconstruction(experiment).problem, silent)
    outline = Foci.of_picture(truth.picture(192, 2250), forward.problem.domain, 3)
    at, active, blur = forward.evaluate(outline), outline.orders <= 5, forward.width
    factored = linearise(forward, outline, at, active, blur).starting_at(forward, outline)
    monkeypatch.setattr("recon_core.inverse.outlines.jacobian.is_long", lambda _: False)
    direct = linearise(forward, outline, at, active, blur).matrix()
    assert len(factored.late) < len(direct)
    assert np.linalg.norm(factored.matrix() - direct) < 0.03 * np.linalg.norm(direct)

    # The data are those of an origin far along the valley, where the size changes most.
    directions = np.linalg.svd(direct, full_matrices=False)[0].T
    coordinates = Coordinates.of(outline, active)
    larger = coordinates.moved(outline, 18 * directions[np.abs(directions[:, 2]).argmax()])
    offset = forward.residual(forward.evaluate(larger), blur)
    residual = forward.residual(at, blur) - offset
    cost = LinearisedCost(outline, coordinates, residual, direct, Prior(variance=1.0))

    def left(step):
        return np.linalg.norm(forward.residual(forward.evaluate(cost.moved(step)), blur) - offset)

    plain = cost.best_step(blur)
    assert left(factored.corrected(forward, cost, plain, blur)) < 0.7 * left(plain)


@pytest.mark.parametrize("method", ["auto", "shape"])
def test_a_result_has_a_band_around_its_outline_that_holds_the_truth(method):
    last = finished(method=method, noise=0.1).last
    found, truth = last.resolution, last.scene.truth_0 > 0.5
    assert 2 < np.median(found.distances) < 15
    assert dice(found.inner, last.phi_0) < 0.99 and dice(found.outer, last.phi_0) < 0.99
    assert truth[found.inner > 0.5].all() and (found.outer[truth] > 0.5).all()
    u = ((found.points - (740, 770)) @ [1, 1j]) * np.exp(-1j * np.radians(30))
    assert np.hypot(u.real / 190, u.imag / 150) == pytest.approx(1, abs=0.04)


def test_the_resolution_is_finer_after_less_time_and_with_less_noise():
    runs = finished(days=2), finished(days=2, noise=0.3), finished(days=30, noise=0.3)
    sharp, noisy, late = (np.median(run.last.resolution.distances) for run in runs)
    assert 1.1 * sharp < noisy < late / 1.1


def test_the_resolution_is_saved_and_reported():
    run = finished(method="auto", noise=0.1)
    again = load_run(run_to_bytes(run))
    for name, array in vars(run.last.resolution).items():
        np.testing.assert_array_equal(getattr(again.last.resolution, name), array)
    report = EXPORTS["report"].render(again).decode()
    assert f"± {np.median(run.last.resolution.distances):.2g} µm" in report
    assert "without the measurement noticing" in report


def test_there_is_no_resolution_beyond_a_wall_or_of_a_tumour_that_vanished():
    organ = np.broadcast_to(X < 830, Z.shape)
    walled = Experiment(
        days=10, truth=ELLIPSE.picture(128, SIDE) * organ, organ=organ, numerics=NUMERICS
    )
    *_, last = reconstruct(walled)
    found = last.resolution
    assert 780 < found.points[:, 0].max() < 845
    assert not (found.outer[:, 150:] > 0.5).any()
    speck = Shape([Ellipse(740, 770, 25, 25)])
    assert finished(method="landweber", guess=speck).last.resolution is None


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"method": "lbfgs"}, "a method on the field"),
        ({"method": "adaptive"}, "a method on the field"),
        ({"method": "shape", "max_iterations": 2}, "before it converged"),
        ({"method": "shape", "truth": BEAN, "noise": 0.1}, "too far from round"),
    ],
)
def test_a_result_that_is_no_optimum_of_the_outline_says_why_it_has_no_band(changes, why):
    run = run_to_end(**changes)
    assert run.last.resolution is None and why in run.last.no_resolution
    assert why in EXPORTS["report"].render(load_run(run_to_bytes(run))).decode()


def test_a_fit_that_stops_at_the_outline_error_has_that_in_its_band():
    mask = finished().last.scene.measurement > 0.5
    last = run_to_end(truth=None, measurement=mask, outline_error=15).last
    assert "outline is known" in last.stop.message and last.resolution.distances.min() > 1.6 * 15
