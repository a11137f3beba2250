"""The studies in three dimensions."""

import numpy as np
import pytest

import recon_core as hindcast
from recon_core import Ellipsoid, Experiment, Numerics, Parameters, Run, Shape
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.studies.ages import scan_ages
from recon_core.studies.calibration import calibration_steps
from recon_core.studies.ensembles.running import fit_members

pytestmark = pytest.mark.slow

SIDE, PIXELS, DAYS = 750, 48, 3
NUMERICS = Numerics(side=SIDE)
ORIGIN = Shape([Ellipsoid(390, 370, 350, 250, 220, 210)])
VOLUME = 4 / 3 * np.pi * 0.25 * 0.22 * 0.21


def grow(parameters=None):
    return hindcast.simulate(ORIGIN, DAYS, parameters, NUMERICS, pixels=PIXELS, frames=2)


@pytest.fixture(scope="module")
def run():
    settings = {"numerics": NUMERICS, "pixels": PIXELS, "outline_error": 6.0}
    return Run(Experiment(days=DAYS, measurement=grow().phi_T > 0.5, **settings)).finish()


def test_an_ensemble_holds_the_true_volume_and_centre(run):
    *_, result = fit_members(Reconstruction(run.experiment), 4, run.last.phi_0)
    low, high = result.volume_interval
    assert len(result.kept) == 4 and 0.7 * VOLUME < low < VOLUME < high < 1.4 * VOLUME
    np.testing.assert_allclose(result.centre, (0.39, 0.37, 0.35), atol=0.015)
    assert result.probability.shape == run.last.phi_0.shape
    assert "initial volume was" in result.describe() and "mm³" in result.describe()
    assert result._repr_png_().startswith(b"\x89PNG")


def test_an_older_tumour_began_smaller(run):
    *_, scan = scan_ages(Reconstruction(run.experiment), [1, 6])
    young, old = scan.fits
    assert scan.plausible == (1, 6) and young.volume > VOLUME > old.volume
    assert "initial volumes between" in scan.describe()


def test_a_parameters_effect_is_that_of_a_finite_difference(run):
    effect = next(row.effect for row in hindcast.sensitivity(run) if row.name == "K_rho")
    faster, slower = (
        hindcast.simulate(run.last.phi_0, DAYS, Parameters(K_rho=rate), NUMERICS).phi_T.sum()
        for rate in (0.015 * 1.02, 0.015 / 1.02)
    )
    assert effect == pytest.approx(np.log(faster / slower) / np.log(1.02**2), rel=0.03)


def test_calibration_finds_the_rate_and_forecasts_a_volume():
    first = hindcast.simulate(ORIGIN, 2, numerics=NUMERICS, pixels=PIXELS)
    faster = Parameters(K_rho=0.018)
    both = hindcast.simulate(first.phi_T, 8, faster, NUMERICS, pixels=PIXELS, frames=5).phi
    later = Experiment(days=6, measurement=both[4], numerics=NUMERICS, pixels=PIXELS)
    *_, fit = calibration_steps(both[1], later, ["K_rho"])
    assert fit.values["K_rho"] == pytest.approx(0.018, rel=0.03)
    forecast = fit.forecast(2, frames=2)
    low, high = fit.band(forecast)[:, -1]
    assert forecast.volume[0] < low < forecast.volume[-1] < high
