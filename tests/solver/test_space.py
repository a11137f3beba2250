import numpy as np
import pytest

from recon_core.model.shapes import pixel_centres
from recon_core.solver.space import Space


def wave(pixels):
    x, y = pixel_centres(pixels, 1.0)
    return np.cos(np.pi * x) * np.cos(3 * np.pi * y) + np.cos(2 * np.pi * x)


def test_projection_converges_at_third_order():
    errors = []
    for elements in (16, 32, 64):
        space = Space(elements, 1.0, pinned=False)
        errors.append(np.linalg.norm(space.picture(space.project(wave(500)), 500) - wave(500)))
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 3, atol=0.15)


@pytest.mark.parametrize("pixels", [40, 64, 333])
def test_a_picture_of_any_size_gives_the_same_spline(pixels):
    space = Space(64, 1.0, pinned=False)
    np.testing.assert_allclose(space.picture(space.project(wave(pixels)), 90), wave(90), atol=2e-4)


def test_integrals_and_norms():
    space = Space(48, 10.0, pinned=False)
    controls = space.project(2 + wave(200))
    assert space.integral(controls) == pytest.approx(200, rel=1e-9)
    assert space.inner(controls, controls) == pytest.approx(475, rel=1e-6)
    assert np.sum(space.blurred(controls, 0) ** 2) == pytest.approx(475, rel=1e-6)


def test_a_coarse_spline_survives_the_finer_mesh():
    coarse, fine = Space(8, 1.0, pinned=False), Space(32, 1.0, pinned=False)
    controls = np.random.default_rng(0).normal(size=coarse.shape)
    refined = fine.transfer(controls, coarse)
    np.testing.assert_allclose(fine.picture(refined, 50), coarse.picture(controls, 50), atol=1e-12)
