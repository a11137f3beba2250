"""The baselines and the scores, on discs for which they are known."""

import numpy as np
import pytest
from scipy import stats

from recon_core import Ellipse, Shape
from recon_core.model import Domain
from recon_core.studies.validation import scores, wording
from recon_core.studies.validation.baselines import baselines, blurred
from recon_core.studies.validation.summary import paired

PATCH = Domain.square(scale=10)


def disc(radius):
    return Shape([Ellipse(1500, 1500, radius, radius)]).picture(256)


@pytest.mark.parametrize(
    ("day", "radii"),
    [(0, (400, 200, 400**2 / 600)), (30, (600, 800, 900))],
)
def test_the_baselines_follow_their_laws(day, radii):
    found = baselines(PATCH, {10: disc(400), 20: disc(600)}, day)
    areas = [PATCH.measure(found[name]) for name in ("no_change", "line", "exponential")]
    assert areas == pytest.approx([np.pi * (r / 1000) ** 2 for r in radii], rel=0.01)


def test_two_discs_are_scored_in_the_patients_millimetres():
    found = scores.outline_scores(PATCH, disc(600), disc(400))
    expected = {"dice": 2 * 16 / (16 + 36), "distance_mm": 2.0, "size_error": 1.25}
    assert found == pytest.approx(expected, rel=0.02)


def test_a_band_holds_an_outline_only_as_far_as_it_reaches():
    probability = blurred(PATCH, disc(500), 0.1)
    assert scores.outline_in_band(PATCH, probability, disc(550)) == 1
    assert scores.outline_in_band(PATCH, probability, disc(650)) == 0


def test_the_brier_score_rewards_the_true_probability():
    hidden = np.repeat([[1.0] * 30 + [0.0] * 70], 10, axis=0)
    found = {p: scores.map_scores(np.full(hidden.shape, p), hidden, 1000) for p in (0.1, 0.3, 0.5)}
    assert min(found, key=lambda p: found[p]["brier"]) == 0.3
    assert found[0.3]["brier"] == pytest.approx(0.21)
    assert np.sum(found[0.5]["reliability"], axis=1) == pytest.approx([1, 0.5, 0.3])


@pytest.mark.parametrize(
    ("shift", "words"), [(0.1, "better than"), (0, "level with"), (-0.1, "worse than")]
)
def test_the_verdict_follows_the_paired_interval(shift, words):
    theirs = np.array([0.2, 0.5, 0.7, 0.8])
    ours = theirs + shift + [0.02, -0.01, 0.03, -0.02]
    gain = paired(ours, theirs)
    assert (gain["low"], gain["high"]) == pytest.approx(
        stats.ttest_rel(ours, theirs).confidence_interval()
    )
    dice = {"no_change": 0.1, "line": theirs.mean(), "exponential": 0.2}
    summary = {"subjects": 4, "dice": dice, "dice_gain": {"line": gain}}
    assert f"{words} the best baseline (line)" in wording.verdict(summary)
