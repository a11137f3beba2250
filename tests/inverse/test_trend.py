"""The trend of a series' sizes lets the speed change only as far as the scans show it."""

import numpy as np
import pytest

from recon_core.inverse.trend import Trend

DAYS = np.array([-30.0, -20, -10, 0])


def trend(radii, error=1.0, days=DAYS):
    return Trend(days, np.array(radii, float), error, to_radius=1.0, dimensions=2)


def ahead(found):
    return found.predict(np.array([10.0]))


def test_a_steady_series_goes_on_along_its_line():
    found = trend([100, 150, 200, 250])
    assert ahead(found).estimate == pytest.approx(300, abs=0.5)
    assert found.speed_change == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("ratio", [0.6, 1.5])
def test_a_clear_change_of_speed_goes_on(ratio):
    radii = 100 + np.cumsum([0, *(50 * ratio ** np.arange(4))])
    found = trend(radii[:4])
    assert ahead(found).estimate == pytest.approx(radii[4], rel=0.02)
    assert found.speed_change == pytest.approx(ratio**3, rel=0.15)


def test_a_change_within_the_noise_or_of_two_scans_is_not_believed():
    radii = [100, 160, 210, 250]
    assert trend(radii).speed_change < 0.65 < 0.85 < trend(radii, error=40).speed_change
    assert trend([100, 250], days=DAYS[[0, -1]]).speed_change == pytest.approx(1)


def test_the_models_error_widens_the_band_and_holds_the_estimate_back():
    exact = trend([100, 150, 200, 250])
    rough = exact.with_model_error(80**2, model_weight=0)
    assert ahead(rough).deviation > 5 * ahead(exact).deviation
    assert 250 < ahead(rough).estimate < ahead(rough).mean


def test_the_band_holds_nine_in_ten_of_series_that_err_as_it_assumes():
    random, held = np.random.default_rng(0), []
    for _ in range(200):
        radii = 100 + 50 * np.arange(5) + 5 * random.standard_normal(5)
        found = trend(radii[:4], error=5)
        low, high = found.band(np.array([10.0]), np.pi * ahead(found).estimate ** 2)
        held.append(low[0] <= np.pi * radii[4] ** 2 <= high[0])
    assert 0.85 <= np.mean(held) <= 0.97
