import numpy as np
import pytest

from recon_core import Experiment
from recon_core.errors import InputError
from recon_core.model.phase_field import Parameters
from recon_core.model.shapes import Ellipse, Shape
from recon_core.solver.growth import simulate
from recon_core.solver.numerics import Numerics
from recon_core.studies.calibration import calibration_steps

K_RHO = 0.011
PATCH = Numerics(side=1125)


@pytest.fixture(scope="module")
def history():
    """A tumour at days 0, 20, 40 and 60, from a mesh and a step twice as fine."""
    tumour, finer = Shape((Ellipse(550, 570, 150, 190, 30),)), Numerics(side=1125, elements=192)
    return simulate(tumour, 60, Parameters(K_rho=K_RHO), finer, pixels=96, frames=4)


def calibrate(first, second, days, names=("K_rho",), parameters=None, executor=None):
    parameters = parameters or Parameters()
    later = Experiment(days=days, measurement=second, parameters=parameters, numerics=PATCH)
    return calibration_steps(first, later, names, executor)


def noisy(picture, seed):
    return picture * (1 + 0.1 * np.random.default_rng(seed).standard_normal(picture.shape))


@pytest.mark.parametrize("measured", [noisy, lambda picture, _: picture > 0.5])
def test_two_measurements_give_the_growth_rate_and_the_future(history, measured):
    first, second = (measured(history.phi[frame], frame) for frame in (1, 2))
    *steps, last = calibrate(first, second, 20)
    assert last.values["K_rho"] == pytest.approx(K_RHO, rel=0.05)
    assert (last.stop.reason, last.stop.explained) == ("converged", True)
    assert not any(step.stop for step in steps)
    forecast, uncalibrated = last.forecast(20), steps[0].forecast(20)
    assert forecast.area[-1] == pytest.approx(history.area[3], rel=0.03)
    assert uncalibrated.area[-1] > 1.1 * history.area[3]


def test_a_start_under_which_the_tumour_dies_still_leads_there(history):
    start = Parameters(K_rho=0.003)
    *_, last = calibrate(history.phi[0], history.phi[3], 60, ["K_ρ"], start)
    assert last.parameters.K_rho == pytest.approx(K_RHO, rel=0.05)


def test_parameters_that_act_alike_are_named_and_workers_change_nothing(history, workers):
    question = history.phi[1], history.phi[2], 20, ["K_rho", "K_rho_bar"]
    (*_, here), (*_, there) = calibrate(*question), calibrate(*question, executor=workers)
    assert here.values == there.values
    assert "do not fix K_ρ, K̄_ρ" in here.warnings[-1]


def test_measurements_that_are_not_aligned_are_not_explained(history):
    *_, last = calibrate(history.phi[1], np.roll(history.phi[2], 6, 1), 20)
    assert not last.stop.explained
    assert "aligned" in last.describe()


@pytest.mark.parametrize(
    ("names", "cause"), [([], "at least one"), (["D"], "cannot"), (["rho"], "no parameter")]
)
def test_a_parameter_that_cannot_be_calibrated_is_refused(history, names, cause):
    with pytest.raises(InputError, match=cause):
        calibrate(history.phi[1], history.phi[2], 20, names)
