import math
from dataclasses import replace

import pytest

import recon_core
from recon_core.errors import InputError
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model.shapes import Ellipse, Shape
from recon_core.solver.numerics import MAX_DAYS, Numerics
from recon_core.studies.ages import AgeFit, AgeScan, checked_ages, scan_ages


@pytest.fixture(scope="module")
def small():
    truth, numerics = Shape((Ellipse(375, 375, 110, 130),)), Numerics(side=750)
    return Reconstruction(
        Experiment(days=8, truth=truth, noise=0.1, numerics=numerics, method="shape")
    )


def test_young_ages_all_fit_and_an_old_one_does_not(small, workers):
    scans = list(scan_ages(small, [60, 4, 8], executor=workers))
    assert [len(scan.fits) for scan in scans] == [1, 2, 3]
    young, true, _ = scans[-1].fits
    assert scans[-1].plausible == (4, 8)
    assert young.area > true.area == pytest.approx(math.pi * 0.11 * 0.13, rel=0.03)
    assert "cannot tell apart ages of 4 and 8 days" in scans[-1].describe()
    assert "explains it at 60 days" in scans[-1].describe()
    *_, ordinary = small.iterates()
    assert true.misfit == ordinary.misfit


@pytest.mark.parametrize(
    ("misfits", "sentence"),
    [
        ([9, 9], "No age tried"),
        ([0, 9], "only 1 days explains the measurement, from an initial area of 4 mm²"),
        ([0, 0], "Older ages may fit too"),
        ([0, math.nan], "The solver failed at 2 days"),
        ([0], "After 1 of 2 ages"),
    ],
)
def test_the_sentence_follows_the_fits(misfits, sentence):
    fits = tuple(AgeFit(day, misfit, 0, 4, None, "") for day, misfit in enumerate(misfits, 1))
    assert sentence in AgeScan(2, fits, noise_misfit=0, limit=1).describe()


def test_default_ages_hold_the_given_one_and_keep_to_the_limit(small):
    assert checked_ages(None, replace(small.experiment, days=12.345))[3] == 12.345
    assert max(checked_ages(None, replace(small.experiment, days=900))) <= MAX_DAYS


@pytest.mark.parametrize("ages", [[], [0], [5, math.nan], list(range(1, 300))])
def test_bad_ages_are_refused_at_once(small, ages):
    with pytest.raises(InputError, match="age"):
        recon_core.ages(small.experiment, ages, progress=pytest.fail)
