"""The project can make its reference solutions again."""

import numpy as np
import pytest

from benchmarks import reference
from benchmarks.common import REFERENCES

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", reference.TUMOURS)
def test_a_cheaper_run_of_the_generator_gives_the_first_entries(name):
    draw, days = reference.TUMOURS[name]
    kept = np.load(REFERENCES / f"{name}.npz")
    assert set(kept) == {"phi_0", *(f"{f}_{day}" for f in ("phi", "sigma", "p") for day in days)}
    for entry, array in reference.solve(draw, days[:1], modes=256, step=0.25).items():
        assert np.linalg.norm(array - kept[entry]) < 2e-3 * np.linalg.norm(kept[entry])
