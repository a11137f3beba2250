"""Each lesson is run as the page runs it, and its text is held against what comes out."""

from dataclasses import replace

import numpy as np
import pytest

from dashboards.lessons import LESSONS, PAPER_EXPERIMENTS
from dashboards.settings import Settings
from dashboards.work.case import run_of
from dashboards.work.lesson_runner import LessonRunner
from recon_core.inverse.metrics import dice
from recon_core.inverse.paper_cases import published_case

pytestmark = pytest.mark.slow


@pytest.fixture
def teach(make_bench, until):
    def run(key):
        workspace = make_bench()
        lessons = LessonRunner(workspace)
        lessons.begin(key)
        assert until(lessons.advance, seconds=600) == LESSONS[key].view
        assert lessons.finding
        return workspace.kept.of_lesson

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


def test_the_exact_adjoint_stretches_the_guess_and_the_weakened_one_inflates_it(teach):
    exact, weakened = teach("coupling")
    q, weak_q = (run.maps(0)["q_0"] for run in (exact, weakened))
    assert q[128].sum() > 0 > q[:, 128].sum()
    assert weak_q.max() < 0.02 * -weak_q.min()
    assert column(exact, "area_0")[-1] < 1.2 * column(exact, "area_0")[0]
    assert exact.rows[-1]["dice_0"] < 0.8 and weakened.rows[-1]["dice_0"] > 0.965
    assert exact.rows[-1]["misfit"] < weakened.rows[-1]["misfit"]


@pytest.mark.parametrize("key", PAPER_EXPERIMENTS)
def test_the_papers_experiments_are_those_of_the_command(key):
    experiment = run_of(Settings(**LESSONS[key].runs[0])).experiment
    assert (experiment.coupling, experiment.noise) == (
        1 if "exact" in key else 0.4,
        0.1 if "noise" in key else 0,
    )
    assert published_case(replace(experiment, coupling=0.4)) == "-".join(key.split("-")[:2])


def test_changing_a_setting_ends_the_lesson(make_bench):
    workspace = make_bench()
    lessons = LessonRunner(workspace)
    lessons.begin("step")
    workspace.settings.days = 2
    assert lessons.advance() == "" and lessons.lesson is None


def test_one_scan_is_explained_at_every_speed_from_origins_of_any_size(teach):
    runs = teach("scan")
    fast, middling, slow = (run.rows[-1]["area_0"] for run in runs)
    assert all(run.last.stop.explained for run in runs)
    assert 2 * fast < middling < 0.8 * slow


def test_two_models_fit_one_scan_from_unlike_origins(teach):
    solid, seeded = teach("models")
    assert dice(solid.last.scene.measurement, seeded.last.scene.measurement) > 0.99
    assert solid.last.stop.explained and seeded.last.stop.explained
    first, second = seeded.last.seeds
    assert np.hypot(*np.subtract(first.centre, second.centre)) > first.radius + second.radius
    assert dice(solid.last.phi_0, seeded.last.phi_0) < 0.75 < 0.98 < solid.metrics["dice_0"]
    radii = [np.sqrt(solid.metrics[f"area_{when}"] / np.pi) for when in "0T"]
    speed = 1000 * (radii[1] - radii[0]) / solid.experiment.days
    assert seeded.experiment.parameters.front.advance == pytest.approx(speed, rel=0.2)


def test_a_drug_hides_a_larger_origin_and_erases_a_focus(teach):
    known, ignored = teach("treatment")
    assert known.last.stop.explained and ignored.last.stop.explained
    assert known.metrics["area_0"] > known.metrics["area_T"] > ignored.metrics["area_0"]
    truth = known.last.scene.truth_0
    _, small = known.experiment.truth.foci
    assert known.last.erased_radius > small.a
    beside = truth[:, round(256 * (small.x - small.a) / 3000) :]
    assert beside.max() > 0.9 > 0.1 > known.last.phi_0[:, -beside.shape[1] :].max()
