import numba
import numpy as np
import pytest

from recon_core.simd.lanes import LANES, arctan, load, store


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
