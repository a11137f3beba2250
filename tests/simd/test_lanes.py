import numba
import numpy as np
import pytest

from recon_core.simd.functions import arctan, exp, log
from recon_core.simd.lanes import LANES, load, store


@numba.njit
def arctan_in_place(values):
    for at in range(0, len(values), LANES):
        store(values, at, arctan(load(values, at)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_arctan_is_good_to_a_few_roundings(dtype):
    values = np.concatenate([np.linspace(-3, 3, 4001), np.geomspace(1e-20, 1e20, 999)]).astype(
        dtype
    )
    expected = np.arctan(values.astype(float))
    arctan_in_place(values)
    np.testing.assert_allclose(values, expected, rtol=64 * np.finfo(dtype).eps)


@numba.njit
def exp_and_log_in_place(exponents, positive):
    for at in range(0, len(exponents), LANES):
        store(exponents, at, exp(load(exponents, at)))
        store(positive, at, log(load(positive, at)))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_exp_and_log_are_good_to_a_few_roundings(dtype):
    exponents = np.linspace(-60, 60, 4000).astype(dtype)
    positive = np.r_[np.geomspace(1e-30, 1e30, 2000), np.linspace(0.5, 2, 2000)].astype(dtype)
    expected = np.exp(exponents.astype(float)), np.log(positive.astype(float))
    exp_and_log_in_place(exponents, positive)
    np.testing.assert_allclose([exponents, positive], expected, rtol=64 * np.finfo(dtype).eps)


def test_exp_stays_finite_and_log_of_a_negative_number_is_not():
    exponents, negative = np.tile(np.float32([-1e9, 1e9]), 4), np.full(8, -1, np.float32)
    exp_and_log_in_place(exponents, negative)
    assert exponents[0] < 1e-30 and 1e30 < exponents[1] < np.inf
    assert np.isnan(negative).all()
