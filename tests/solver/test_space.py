import numpy as np
import pytest

from recon_core.model.domain import Domain
from recon_core.solver.space import Space


def wave(pixels):
    x, y = Domain.square(1.0).centres((pixels, pixels))
    return np.cos(np.pi * x) * np.cos(3 * np.pi * y) + np.cos(2 * np.pi * x)


def test_projection_converges_at_third_order():
    errors = []
    for elements in (16, 32, 64):
        space = Space(Domain.square(1.0), (elements, elements), pinned=False)
        errors.append(np.linalg.norm(space.picture(space.project(wave(500)), 500) - wave(500)))
    np.testing.assert_allclose(-np.diff(np.log2(errors)), 3, atol=0.15)


@pytest.mark.parametrize("pixels", [40, 64, 333])
def test_a_picture_of_any_size_gives_the_same_spline(pixels):
    space = Space(Domain.square(1.0), (64, 64), pinned=False)
    np.testing.assert_allclose(space.picture(space.project(wave(pixels)), 90), wave(90), atol=2e-4)


def test_integrals_and_norms():
    space = Space(Domain.square(10.0), (48, 48), pinned=False)
    controls = space.project(2 + wave(200))
    assert space.integral(controls) == pytest.approx(200, rel=1e-9)
    assert space.inner(controls, controls) == pytest.approx(475, rel=1e-6)
    assert np.sum(space.blurred(controls, 0) ** 2) == pytest.approx(475, rel=1e-6)


def test_a_coarse_spline_survives_the_finer_mesh():
    coarse, fine = (
        Space(Domain.square(1.0), (8, 8), pinned=False),
        Space(Domain.square(1.0), (32, 32), pinned=False),
    )
    controls = np.random.default_rng(0).normal(size=coarse.shape)
    refined = fine.transfer(controls, coarse)
    np.testing.assert_allclose(fine.picture(refined, 50), coarse.picture(controls, 50), atol=1e-12)
