import numpy as np
import pytest

from recon_core import Ellipse, Shape
from recon_core.inverse import metrics
from recon_core.model.domain import Domain


def disc(radius, x=1500):
    return Shape([Ellipse(x, 1500, radius, radius)]).picture()


def test_volumes_are_finer_than_a_pixel():
    scores = metrics.compare(disc(200), disc(197))
    assert Domain.square().measure(disc(200)) == pytest.approx(np.pi * 0.04, rel=2e-3)
    assert scores["volume_error"] == pytest.approx(1 - (197 / 200) ** 2, abs=2e-3)
    assert scores["dice"] == pytest.approx(2 * 197**2 / (197**2 + 200**2), abs=1e-3)


def test_dice_of_shifted_discs_is_that_of_their_lens():
    lens = 2 * np.arccos(0.25) - 0.5 * np.sqrt(1 - 0.25**2)
    assert metrics.dice(disc(200), disc(200, 1600)) == pytest.approx(lens / np.pi, abs=2e-3)


def test_a_mask_counts_its_pixels():
    mask = disc(300) > 0.5
    assert Domain.square().measure(mask) == pytest.approx(9 * mask.mean())


def test_concordance_is_taken_over_the_union():
    reference, picture = np.zeros((2, 6, 6))
    reference[2, 1:4], picture[2, 1:5] = (1, 0.8, 0.6), (0.9, 0.8, 0.1, 0.7)
    picture[5, 5] = 0.3
    a, b = reference[2, 1:5], picture[2, 1:5]
    expected = 1 - np.mean((a - b) ** 2) / (a.var() + b.var() + (a.mean() - b.mean()) ** 2)
    scores = metrics.compare(reference, picture)
    assert scores["ccc"] == pytest.approx(expected)
    assert scores["l2_error"] == pytest.approx(np.sqrt(0.84 / 2))


def test_the_fit_finds_the_linear_part_before_a_plateau():
    fit = metrics.fit_convergence(np.maximum(10 ** (-0.0947 * np.arange(60.0)), 0.05))
    assert fit.first == 0
    assert 13 <= fit.last <= 17
    assert fit.slope == pytest.approx(-0.0947, rel=0.15)


def test_c_is_that_of_the_squared_error():
    fit = metrics.fit_convergence(2 * np.sqrt(10 ** (-0.0947 * np.arange(10.0))))
    assert (fit.r_squared, fit.intercept) == pytest.approx((1, np.log10(2)))
    assert fit.c == pytest.approx(0.196, abs=1e-3)


@pytest.mark.parametrize(
    ("errors", "ends"),
    [
        ([1, 0.5], (0, 1)),
        ([1, 0.1, 0.099, 0.098, 0.097, 0.096], (0, 1)),
        ([0.9, 1, 1, 1, 0.5, 0.2, 0.1, 0.1, 0.3], (3, 6)),
        ([1, 0.5, 0.49, 0.48, 0.2, 0.19, 0.18, 0.1, 0.1], (0, 7)),
        ([0.2, 0.1, 5, 1, 0.3], (2, 4)),
    ],
)
def test_the_fit_spans_the_main_fall_and_no_plateau(errors, ends):
    fit = metrics.fit_convergence(errors)
    assert (fit.first, fit.last) == ends and fit.slope < 0


@pytest.mark.parametrize("errors", [[], [1], [1, 2, 4, 8], [1, 1, 1, 1], [1, 0, 0, 0]])
def test_no_fit_without_a_falling_line(errors):
    assert metrics.fit_convergence(errors) is None
