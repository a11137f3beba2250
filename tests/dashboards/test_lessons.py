"""Each lesson is run as the page runs it, and its text is held against what comes out."""

import numpy as np
import pytest

from dashboards.lessons import LESSONS
from dashboards.work.tutor import Tutor


@pytest.fixture
def teach(make_bench, until):
    def run(key):
        bench = make_bench()
        tutor = Tutor(bench)
        tutor.begin(key)
        assert until(tutor.advance, seconds=600) == LESSONS[key].view
        assert tutor.finding
        return bench.lesson_runs

    return run


def column(run, name):
    return np.array([row[name] for row in run.rows])


def test_the_adjoint_is_red_where_the_guess_is_too_wide_and_blue_where_too_short(teach):
    (run,) = teach("adjoint")
    for q in (run.last.q_0, run.last.q_T):
        assert q[128].sum() > 0 > q[:, 128].sum()


def test_longer_horizons_fit_as_well_and_recover_less(teach):
    runs = teach("horizons")
    origins = [run.rows[-1]["dice_0"] for run in runs]
    assert origins == sorted(origins, reverse=True)
    assert all(run.rows[-1]["dice_T"] > 0.95 for run in runs)

    # The lesson on the wrong origin is the last of these runs.
    assert LESSONS["origin"].runs == LESSONS["horizons"].runs[-1:]
    year = runs[-1].last
    assert origins[-1] < 0.8 and year.scene.truth_0[year.phi_0 > 0.5].min() > 0.5


def test_the_longer_step_starts_faster_and_then_stops_falling(teach):
    short, long = (column(run, "misfit") for run in teach("step"))
    assert long[1] < short[1] and (np.diff(short) < 0).all()
    assert long[3:].min() > long[2] > 100 * short[-1]


def test_iterating_below_the_noise_spoils_the_origin(teach):
    unchecked, stopped = teach("noise")
    errors, misfits = column(unchecked, "l2_error_0"), column(unchecked, "misfit")
    assert errors[-1] > 1.5 * errors.min()
    assert misfits[-1] == pytest.approx(misfits[errors.argmin()], rel=0.02)
    assert stopped.last.stop.reason == "discrepancy"
    assert stopped.rows[-1]["l2_error_0"] < errors[-1]


def test_the_inverse_crime_hides_a_useless_mesh(teach):
    crime, honest = teach("crime")
    assert crime.rows[-1]["dice_0"] > 0.9 and honest.rows[-1]["dice_0"] < 0.8
    assert crime.last.stop.explained and not honest.last.stop.explained


def test_changing_a_setting_ends_the_lesson(make_bench):
    bench = make_bench()
    tutor = Tutor(bench)
    tutor.begin("step")
    bench.settings.days = 2
    assert tutor.advance() == "" and tutor.lesson is None
