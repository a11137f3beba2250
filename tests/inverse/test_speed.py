"""A doubling time scales every rate together."""

import re
from dataclasses import replace

import numpy as np
import pytest

import recon_core as hindcast
from recon_core import Ellipse, Experiment, InputError, Numerics, Shape

NUMERICS = Numerics(side=1500)
LESION = Shape([Ellipse(720, 760, 330, 270, 25)])
PATIENT = Experiment(
    days=1200, measurement=LESION, doubling_days=1400, numerics=NUMERICS, pixels=64
)


@pytest.mark.parametrize(("doubling", "days"), [(900, 730), (20000, 9000), (4, 3)])
def test_the_volume_doubles_as_asked_and_only_time_is_scaled(doubling, days):
    slow = hindcast.simulate(LESION, days, None, NUMERICS, doubling_days=doubling, frames=2)
    assert (slow.area[1] / slow.area[0]) ** 1.5 == pytest.approx(2 ** (days / doubling), rel=0.04)
    assert slow.doubling_days == doubling and slow.times[-1] == days
    plain = hindcast.simulate(LESION, days / slow.time_scale, None, NUMERICS)
    np.testing.assert_allclose(slow.phi_T, plain.phi_T, atol=1e-6)
    assert plain.doubling_days * slow.time_scale == pytest.approx(doubling)


def test_the_result_has_the_years_on_the_way_and_the_origin_at_other_speeds():
    *_, last = hindcast.reconstruct(replace(PATIENT, doubling_range=(100, 2800)))
    now, origin = last.metrics["area_T"], last.metrics["area_0"]
    assert (now / origin) ** 1.5 == pytest.approx(2 ** (1200 / 1400), rel=0.06)
    assert [round(each.days_before) for each in last.earlier_years] == [365, 730, 1096]
    areas = [now, *(each.area for each in last.earlier_years), origin]
    assert (np.diff(areas) < 0).all()
    fast, slow = last.at_other_speeds
    assert fast.phi is None and "longer than the lesion can have existed" in fast.doubt
    assert (now / slow.area) ** 1.5 == pytest.approx(2 ** (1200 / 2800), rel=0.06)


def test_too_long_a_time_is_refused_with_the_age_that_is_possible():
    with pytest.raises(InputError, match="longer than the lesion can have existed") as refusal:
        next(hindcast.reconstruct(replace(PATIENT, days=30000)))
    age = float(re.search(r"about (\d+) days", str(refusal.value))[1])
    *_, last = hindcast.reconstruct(replace(PATIENT, days=0.9 * age, max_iterations=8))
    assert last.metrics["dice_T"] > 0.93 and last.metrics["area_0"] < 0.2 * last.metrics["area_T"]


def test_the_limits_are_in_model_days():
    with pytest.raises(InputError, match="days of the model"):
        hindcast.simulate(LESION, 900, None, NUMERICS, doubling_days=2)
    with pytest.raises(InputError, match="1000 without a doubling time"):
        replace(PATIENT, doubling_days=None)


def test_a_tumour_that_does_not_grow_has_no_doubling_time():
    speck = Shape([Ellipse(750, 750, 30, 30)])
    assert hindcast.simulate(speck, 1, None, NUMERICS).doubling_days is None
    with pytest.raises(InputError, match="does not grow"):
        hindcast.simulate(speck, 100, None, NUMERICS, doubling_days=900)


@pytest.mark.parametrize(
    "changes",
    [
        {"doubling_days": 0},
        {"doubling_days": float("nan")},
        {"doubling_range": (2000, 3000)},
        {"doubling_range": (3000, 500)},
        {"doubling_range": (500,)},
    ],
)
def test_bad_doubling_times_are_refused(changes):
    with pytest.raises(InputError, match="doubling time"):
        replace(PATIENT, **changes)


def test_an_outline_error_ends_the_fit_sooner():
    lobed = Shape([Ellipse(720, 760, 330, 270, 25, ((5, 0.06, 0.0),))])
    exact, rough = (
        list(
            hindcast.reconstruct(replace(PATIENT, days=700, measurement=lobed, outline_error=error))
        )[-1]
        for error in (0, 20)
    )
    assert rough.index < exact.index and rough.misfit > exact.misfit
    assert rough.stop.explained and "as close as the outline is known" in rough.stop.message
