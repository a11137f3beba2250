"""Fisher–KPP from the solver to the result. Files and flags are in cases/test_densities.py."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import recon_core as hindcast
from recon_core import Earlier, Experiment, FisherKPP, InputError, Numerics, Run, simulate
from recon_core.inverse.metrics import dice
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model import Ellipse, Shape
from recon_core.results.runfile import run_to_bytes

with np.load(Path(__file__).parents[1] / "reference" / "kpp.npz") as arrays:
    REFERENCE = dict(arrays)
MODEL = FisherKPP()
SMALL = Numerics(side=32_000, elements=56)
Y, X = (np.indices((64, 64)) + 0.5) / 2
"""In mm on the small patch, from its top."""
SEED = 0.6 * np.exp(-((X - 14) ** 2 + (Y - 15) ** 2) / 8)


def error(found, known):
    return np.linalg.norm(found - known) / np.linalg.norm(known)


def result(**settings):
    settings = {"days": 365, "parameters": MODEL, "numerics": SMALL, "pixels": 64} | settings
    return Run(Experiment(**settings)).finish()


def grown(days, model=MODEL, **options):
    return simulate(SEED, days, model, SMALL, pixels=64, **options).phi_T


@pytest.mark.parametrize("days", [180, 365])
def test_growth_matches_the_spectral_reference(days):
    assert error(simulate(REFERENCE["phi_0"], days, MODEL).phi_T, REFERENCE[f"phi_{days}"]) < 0.002


def test_a_fronts_speed_tends_to_twice_the_root_of_d_rho():
    model, start = FisherKPP(D=1, rho=1), np.zeros((256, 256))
    start[:, :4] = 1
    growth = simulate(start, 60, model, Numerics(side=128_000), frames=7, pixels=256)
    speeds = np.diff(growth.phi.mean(axis=(1, 2))) * 128 / 10
    # By Bramson's correction the speed is 2 − 3 / (2 t).
    np.testing.assert_allclose(speeds[2:], 2 - 1.5 / np.array([25, 35, 45, 55]), rtol=0.01)
    assert np.all(np.diff(speeds) > 0)


def test_the_active_region_does_not_cut_the_tail():
    x, y = np.indices((128, 128)) - 64
    start, numerics = 1e-4 * np.exp(-(x**2 + y**2) / 8), Numerics(side=128_000)
    ends = [
        simulate(start, 22, FisherKPP(D=1, rho=1), replace(numerics, active_region=active)).phi_T
        for active in (True, False)
    ]
    assert np.abs(np.subtract(*ends)).max() < 1e-3 and 0.1 < np.mean(ends[0] > 0.5) < 0.5


def test_a_thin_fold_of_an_organ_is_a_wall_and_nothing_is_lost():
    organ = np.abs(X - 19.25) > 0.3
    assert grown(700, organ=organ)[X > 20].max() < 0.1 < 0.8 < grown(700)[X > 20].max()
    still = grown(300, FisherKPP(rho=1e-4), organ=X < 16)
    assert still.sum() / SEED[X < 16].sum() == pytest.approx(np.exp(0.03 * 0.8), abs=0.015)


def test_a_volume_that_is_the_same_in_every_slice_grows_as_a_slice_does():
    volume = simulate(np.array([SEED] * 16), 200, MODEL, Numerics(side=32_000), pixels=64).phi_T
    assert error(volume[8], grown(200)) < 0.003


def test_noise_below_zero_does_not_run_away():
    noisy = SEED + 0.05 * np.random.default_rng(0).standard_normal(SEED.shape)
    assert 0.99 < simulate(noisy, 1500, MODEL, SMALL).phi_T.min() <= 1


@pytest.mark.parametrize(
    "settings", [{}, {"mask_threshold": 0.3}, {"mask_threshold": 0.7, "organ": X + Y / 3 < 22}]
)
def test_the_gradient_check_passes(settings):
    experiment = Experiment(days=365, truth=SEED, parameters=MODEL, numerics=SMALL, **settings)
    check = hindcast.check_gradient(experiment)
    assert check.transpose_error < 1e-9 and check.order == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("method", ["auto", "lbfgs"])
@pytest.mark.parametrize(("noise", "limit"), [(0, 0.15), (0.1, 0.22)])
def test_the_reference_is_taken_back_a_year(method, noise, limit):
    measured = {"measurement": REFERENCE["phi_365"], "numerics": Numerics(), "pixels": 256}
    run = result(**measured, method=method, noise=noise)
    assert error(run.last.phi_0, REFERENCE["phi_0"]) < limit and run.last.stop.explained


@pytest.mark.parametrize("method", ["landweber", "adaptive", "fixed"])
def test_the_papers_methods_lower_the_misfit(method):
    run = result(truth=SEED, days=100, method=method, max_iterations=12, fixed_step=0.3)
    assert run.rows[-1]["misfit"] < 0.1 * run.rows[0]["misfit"]


@pytest.mark.parametrize("threshold", [None, 0.2])
def test_a_seed_beside_a_wall_is_found_from_a_mask(threshold):
    organ = X < 15.5
    mask = grown(600, organ=organ) > (threshold or 0.5)
    run = result(measurement=mask, organ=organ, days=600, mask_threshold=threshold)
    found = hindcast.summarise(run)
    (seed,) = found["seeds"]
    assert np.hypot(*np.subtract(seed["centre_mm"], (14, 17))) < 1
    assert np.hypot(*np.subtract(found["centre_of_mass_mm"], (14, 17))) > 2
    assert "cannot tell a seed's peak from its width" in found["no_resolution"]
    assert f"density is above {threshold or 0.5}" in " ".join(found["notes"])


def test_two_seeds_that_merged_are_found():
    both = SEED + 0.4 * np.exp(-((X - 22) ** 2 + (Y - 19) ** 2) / 5)
    mask = simulate(both, 365, MODEL, SMALL, pixels=128).phi_T > 0.5
    seeds = hindcast.summarise(result(measurement=mask))["seeds"]
    np.testing.assert_allclose(
        [each["centre_mm"] for each in seeds], [(14, 17), (22, 13)], atol=0.6
    )


def test_a_long_time_gives_a_faint_seed_that_every_export_takes(tmp_path):
    run = result(measurement=Shape([Ellipse(16_000, 16_000, 4000, 4000)]), days=1200)
    assert run.last.phi_0.max() < 0.01 and run.metrics["dice_T"] > 0.97
    hindcast.export(run, tmp_path / "report.html")
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "The origin is faint" in report and "Seed</dt><dd>(16.0, 16.0) mm" in report


@pytest.mark.parametrize("stop_after", [1, 3, -2])
def test_a_saved_run_goes_on_exactly(stop_after):
    whole = result(truth=SEED * (1 + 0.5 * np.sin(X)), max_iterations=16)
    assert {"search", "shape", "lbfgs"} == {row["stage"] for row in whole.rows}
    part = Run(whole.experiment)
    for _ in zip(range(stop_after % len(whole)), part.advance(), strict=False):
        pass
    resumed = hindcast.load_run(run_to_bytes(part)).finish()
    np.testing.assert_array_equal(resumed.last.phi_0, whole.last.phi_0)


def test_d_and_rho_are_calibrated_from_two_densities():
    later = grown(365, FisherKPP(D=0.02, rho=0.005))
    fit = hindcast.calibrate(SEED, later, 365, parameters=MODEL, numerics=SMALL, workers=1)
    assert fit.values == pytest.approx({"D": 0.02, "rho": 0.005}, rel=0.01)
    forecast = fit.forecast(200).phi_T
    assert dice(forecast, simulate(SEED, 565, fit.parameters, SMALL).phi_T) > 0.99


@pytest.mark.parametrize("as_masks", [False, True])
def test_a_series_gives_the_speed_and_a_forecast(as_masks):
    faster = FisherKPP(D=0.015, rho=0.012)
    first, last, future = (grown(days, faster) for days in (200, 400, 550))
    scans = [each > 0.5 if as_masks else each for each in (first, last)]
    earlier = (Earlier(scans[0], 200),)
    run = result(measurement=scans[1], earlier=earlier, days=400, forecast_days=150)
    assert run.domain.time_scale == pytest.approx(1 / 1.5, rel=0.15 if as_masks else 0.02)
    assert dice(run.last.series.forecast, future) > 0.95 > dice(last, future)


def test_the_studies_run():
    run = result(measurement=grown(365) > 0.5)
    members = hindcast.ensemble(run, 4, vary={"rho": (0.007, 0.009)}, workers=1)
    assert np.hypot(*np.subtract(members.centre, (14, 17))) < 0.3
    assert "half its peak" in members.describe() and len(members.kept) == 4
    assert hindcast.ages(run, [200, 700], workers=1).plausible == (200, 700)
    effects = {row.name: row.effect for row in hindcast.sensitivity(run)}
    more = simulate(run.last.phi_0, 365, FisherKPP(rho=0.008 * 1.02), SMALL).phi_T.mean()
    assert effects["rho"] == pytest.approx(np.log(more / run.last.phi_T.mean()) / 0.02, rel=0.05)


def test_a_doubling_time_scales_the_days():
    growth = simulate(grown(365), 675, MODEL, SMALL, doubling_days=900, frames=2)
    assert (growth.area[1] / growth.area[0]) ** 1.5 == pytest.approx(2**0.75, rel=0.02)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"weights": hindcast.Weights(sigma=1)}, "fisher-kpp has no second field"),
        ({"psa_measurement": 3.0}, "fisher-kpp has no serum PSA"),
        ({"free_initial_fields": True}, "no other field"),
        ({"days": 30_000}, "between 0.01 and 25000 at these rates"),
        ({"parameters": hindcast.Parameters(), "days": 9}, "side must be between 100 and 12000"),
        ({"mask_threshold": 0.9}, "nowhere above the mask's threshold of 0.9"),
    ],
)
def test_what_the_model_cannot_use_is_refused(settings, words):
    usual = {"days": 365, "parameters": MODEL, "numerics": SMALL, "measurement": SEED}
    with pytest.raises(InputError, match=words):
        Reconstruction(Experiment(**usual | settings))
