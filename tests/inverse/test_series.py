"""One problem fits the origin and the speed to a series of scans."""

import math
from dataclasses import replace
from itertools import islice

import nibabel
import numpy as np
import pytest
from scipy import ndimage

import recon_core as hindcast
from recon_core import Earlier, Ellipse, Experiment, InputError, Numerics, Parameters, Run, Shape
from recon_core.exports import EXPORTS
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.metrics import dice
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.progress import silent
from recon_core.results.runfile import load_run, run_to_bytes
from recon_core.solver.solver import Solver

PATCH = Numerics(side=1312.5)
ORIGIN = Shape([Ellipse(640, 670, 180, 140, 30, ((3, 0.06, 0.5),))])


def grown(parameters=None):
    """At days 0, 15, 30, 45 and 60, from a mesh and a step twice as fine."""
    finer = replace(PATCH, elements=224, step=0.5)
    return hindcast.simulate(ORIGIN, 60, parameters, finer, pixels=112, frames=5)


@pytest.fixture(scope="module")
def history():
    return grown()


def series(history, slower=10, **changes):
    scans = {
        "measurement": history.phi[3] > 0.5,
        "earlier": [Earlier(history.phi[1] > 0.5, 30 * slower)],
    }
    return Experiment(**{"days": 45 * slower, "numerics": PATCH, "pixels": 112} | scans | changes)


def result(experiment):
    return list(hindcast.reconstruct(experiment))[-1]


@pytest.mark.parametrize("slower", [0.3, 30])
def test_two_masks_give_the_speed_the_origin_and_the_future(history, slower):
    last = result(series(history, slower, forecast_days=15 * slower))
    found = last.series
    assert last.scene.time_scale == pytest.approx(slower, rel=0.05) and last.stop.explained
    assert dice(last.phi_0, history.phi_0) >= 0.95 and dice(found.forecast, history.phi[4]) > 0.98
    low, high = found.doubling_interval
    assert 0.85 * high < low < last.scene.doubling_days * slower / last.scene.time_scale < high
    assert [(s.days_before, s.dice > 0.98) for s in found.scans] == [(30 * slower, True), (0, True)]
    for end in (0, -1):
        assert found.low[end] < history.area[end] < found.high[end] < 1.2 * found.low[end]


def test_the_fitted_doubling_time_given_to_one_scan_gives_the_same_speed(history):
    both = Reconstruction(series(history)).domain
    alone = Reconstruction(series(history, earlier=(), doubling_days=both.doubling_days)).domain
    assert alone.time_scale == pytest.approx(both.time_scale)


@pytest.mark.parametrize("method", ["lbfgs", "shape", "adaptive", "landweber"])
def test_every_method_takes_masks_and_fields_in_any_order(history, method):
    noisy = history.phi[2] * (1 + 0.1 * np.random.default_rng(0).standard_normal((112, 112)))
    earlier = Earlier(noisy, 150), Earlier(history.phi[0] > 0.5, 450)
    last = result(series(history, earlier=earlier, method=method, max_iterations=15))
    assert last.scene.time_scale == pytest.approx(10, rel=0.08)
    assert dice(last.phi_0, history.phi_0) > 0.93


def test_a_gradient_takes_two_solves_and_is_right_in_all_the_dynamics(history, monkeypatch):
    earlier = [Earlier(history.phi[frame], 150 * (3 - frame)) for frame in range(3)]
    psa = (3.0, 400), (3.1, 77), (5.0, 0)
    problem = Reconstruction(
        series(history, earlier=earlier, psa_series=psa, calibrated=["K_A"])
    ).problem
    unknowns = problem.unknowns(problem.space.project(history.phi_0))
    unknowns[-3:] = 4, -3, 2
    calls = []
    for name in ("forward", "adjoint"):
        solve = getattr(Solver, name)
        monkeypatch.setattr(
            Solver, name, lambda *a, f=solve, **k: calls.append(f.__name__) or f(*a, **k)
        )
    derivative = Evaluation(problem, unknowns, silent).derivative
    assert calls == ["forward", "adjoint"]
    for index in (-3, -2, -1):
        step = 0.2 * (np.arange(len(unknowns)) == len(unknowns) + index)
        ahead, behind = (Evaluation(problem, unknowns + s * step, silent).misfit for s in (1, -1))
        assert derivative[index] == pytest.approx((ahead - behind) / 0.4, rel=0.03)


def test_serum_psa_in_any_unit_gets_its_scale(history):
    psa = [(7 * history.psa[frame], 150 * (3 - frame)) for frame in (1, 2, 3)]
    assert result(series(history, psa_series=psa)).series.psa_scale == pytest.approx(
        1 / 7, rel=0.02
    )


def test_a_parameter_is_fitted_at_the_models_own_speed():
    history = grown(Parameters(K_rho=0.012))
    last = result(series(history, 1, calibrated=["K_ρ"], fit_speed=False))
    assert last.series.values["K_rho"] == pytest.approx(0.012, rel=0.03)
    assert last.scene.time_scale == 1 and dice(last.phi_0, history.phi_0) > 0.95


def test_a_series_may_have_nothing_but_its_origin_fitted(history):
    last = result(series(history, 1, fit_speed=False))
    assert last.series.doubling_interval is None and dice(last.phi_0, history.phi_0) > 0.95


@pytest.mark.parametrize(
    ("earlier", "reason"),
    [
        (lambda phi: phi[4] > 0.5, "shrinking"),
        (lambda phi: phi[3] > 0.5, "no_growth"),
        (lambda phi: np.roll(phi[3], 2, 0) > 0.55, "no_growth"),
    ],
)
def test_no_growth_is_invented(history, earlier, reason):
    scan = earlier(history.phi)
    run = Run(series(history, earlier=[Earlier(scan, 300)], forecast_days=100))
    (last,) = run.advance()
    assert (last.stop.reason, last.scene.time_scale, last.scene.doubling_days) == (
        reason,
        math.inf,
        None,
    )
    found, now = last.series, history.phi[3]
    if reason == "shrinking":
        assert found.area[0] > found.scans[0].area > found.scans[1].area > found.area[-1] > 0
    else:
        assert dice(last.phi_0, scan) > 0.97 and dice(found.forecast, now) > 0.98
    assert np.all((found.low < found.area) & (found.area < found.high)) and not found.model_weight
    assert dice(found.forecast_probability, found.forecast) > 0.99 and last.resolution
    assert b"no doubling time" in EXPORTS["report"].render(load_run(run_to_bytes(run)))
    with pytest.raises(InputError, match="does not grow"):
        hindcast.sensitivity(run)


def test_growth_that_the_model_cannot_follow_keeps_its_sizes_and_widens_the_band(history):
    scans = [Shape([Ellipse(560 + shift, 650, 130 + shift, 150)]) for shift in (0, 60, 120)]
    earlier = Earlier(scans[0], 600), Earlier(scans[1], 300)
    last = result(
        series(history, days=700, measurement=scans[2], earlier=earlier, forecast_days=300)
    )
    found = last.series
    assert not last.stop.explained and any("only roughly" in note for note in last.scene.notes)
    assert [s.fitted_area for s in found.scans] == pytest.approx(
        [s.area for s in found.scans], rel=0.05
    )
    assert (
        1.3 * found.low[-1] < found.high[-1]
        and found.low[-1] < np.pi * 0.31 * 0.15 < found.high[-1]
    )


def test_the_model_loses_its_weight_smoothly_as_the_scans_stray_from_it(history):
    def weight(stretch):
        drawn = ndimage.affine_transform(
            history.phi[3], [stretch, 1 / stretch], 56 - 56 * np.array([stretch, 1 / stretch])
        )
        return Reconstruction(series(history, measurement=drawn > 0.5)).problem.model_weight

    weights = [weight(stretch) for stretch in (1, 1.03, 1.06, 1.2)]
    assert weights[0] > 0.95 and weights[-1] < 0.05 and np.all(np.diff(weights) < 0)


def test_where_the_model_errs_the_past_is_near_the_first_scan_and_not_the_last():
    """A second focus joins between the scans, which says nothing of the origin."""
    discs = [Ellipse(520, 650, radius, radius) for radius in (140, 170, 200)]
    scans = Shape(discs[1:2]), Shape([discs[2], Ellipse(790, 650, 110, 110)])
    last = result(
        Experiment(
            days=130,
            measurement=scans[1],
            earlier=[Earlier(scans[0], 100)],
            numerics=PATCH,
            pixels=112,
        )
    )
    assert dice(last.phi_0, Shape(discs[:1]).picture(112, PATCH.side)) > 0.88
    assert last.series.origin_probability[56, 67] < 0.2 and not last.stop.explained


def test_a_clean_series_that_slows_down_is_followed(history):
    days_before = 600, 500, 320
    earlier = [Earlier(history.phi[n] > 0.5, days) for n, days in enumerate(days_before)]
    last = result(series(history, days=600, earlier=earlier))
    assert last.series.speed_change < 0.4 and last.stop.explained
    assert min(scan.dice for scan in last.series.scans) > 0.97


@pytest.mark.parametrize("changes", [{"forecast_days": 3000}, {"days": 3000}])
def test_times_beyond_the_models_limits_still_get_an_answer(history, changes):
    found = result(series(history, 0.1, **changes)).series
    assert found.days[-1] - found.days[0] >= 3000 and np.all(np.diff(found.area) >= -1e-3)
    assert np.all((found.low <= found.area) & (found.area <= found.high))


def test_the_maps_of_probability_are_saved_and_exported(history, tmp_path):
    run = load_run(run_to_bytes(Run(series(history, forecast_days=150)).finish()))
    found, files = run.last.series, hindcast.export(run, tmp_path, ["probability", "forecast"])
    maps = found.origin_probability, found.forecast_probability
    for chance, truth, file in zip(maps, history.phi[[0, 4]], files.values(), strict=True):
        assert chance[truth > 0.9].min() > 0.5 > chance[truth < 0.1].max()
        np.testing.assert_array_equal(nibabel.load(file).get_fdata()[..., 0].T, chance)
    assert b'"probability_forecast"' in EXPORTS["vtk"].render(run)
    with pytest.raises(InputError, match="no map of probability"):
        hindcast.export(Run(series(history)).finish(), tmp_path, "forecast")


@pytest.mark.parametrize("days", [300, 450])
def test_an_unfinished_fit_to_clean_scans_has_no_map_of_its_origin(history, days):
    last = result(series(history, days=days, guess=ORIGIN, max_iterations=0, forecast_days=90))
    assert last.series.origin_probability is None and last.resolution is None and last.no_resolution
    assert last.series.forecast_probability is not None


def test_too_long_a_time_is_said(history):
    scene = Reconstruction(series(history, days=2000)).scene
    assert any("longer than the lesion can have existed" in note for note in scene.notes)


@pytest.mark.parametrize("method", ["auto", "lbfgs"])
def test_a_saved_series_resumes_to_the_same_result(history, method):
    whole, cut = (
        Run(series(history, method=method, max_iterations=5, forecast_days=90)) for _ in range(2)
    )
    list(whole.advance()), list(islice(cut.advance(), 3))
    resumed = load_run(run_to_bytes(cut))
    list(resumed.advance())
    kept = load_run(run_to_bytes(resumed)).last
    assert kept.scene.time_scale == whole.last.scene.time_scale
    assert kept.series.doubling_interval == whole.last.series.doubling_interval
    np.testing.assert_array_equal(kept.series.forecast, whole.last.series.forecast)


@pytest.mark.slow
def test_studies_hold_the_speed_that_was_found(history):
    run = Run(series(history))
    list(run.advance())
    sure, scan = hindcast.ensemble(run, 3, workers=1), hindcast.ages(run, [350, 450], workers=1)
    assert sure.area_median == pytest.approx(history.area[0], rel=0.1)
    assert scan.plausible == (350, 450) and scan.fits[0].area > 1.1 * scan.fits[1].area
    with pytest.raises(InputError, match="between 300"):
        hindcast.ages(run, [200])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"days": 200}, "does not reach back"),
        ({"doubling_days": 900}, "leave that out"),
        ({"earlier": [Earlier(ORIGIN, 9)] * 2}, "same day"),
        ({"earlier": (), "forecast_days": 9}, "need an earlier scan"),
        ({"psa_series": [(4, 0)]}, "only sets their scale"),
        ({"calibrated": ["D"]}, "cannot calibrate"),
        ({"earlier": [Earlier(Shape([Ellipse(150, 150, 80, 80)]), 9)]}, "share no pixel"),
        ({"earlier": [Earlier(np.zeros((9, 9)), 9)]}, "scan 9 days before the last holds no"),
    ],
)
def test_a_bad_series_is_refused_with_its_cause(history, changes, cause):
    with pytest.raises(InputError, match=cause):
        result(series(history, **changes))
