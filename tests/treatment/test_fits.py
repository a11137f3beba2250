"""Going back through a course, its strength, and forecasts under other schedules."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import recon_core as hindcast
from recon_core import Dose, Earlier, Ellipse, Experiment, InputError, Numerics, Parameters, Shape
from recon_core.cli import main
from recon_core.inverse.metrics import dice
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.results.verdict import verdict_of
from recon_core.studies.validation.check import hiding
from recon_core.studies.validation.cohort import read_cohort
from recon_core.studies.validation.planning import plan_checks

REFERENCES = Path(__file__).parents[1] / "reference"
SMALL = Numerics(side=1200)
TUMOUR = Shape((Ellipse(600, 580, 230, 190, 20),))
DOSE = Dose(2, "cytotoxic", 60)


def grown(days, doses, model=None, tumour=TUMOUR):
    return hindcast.simulate(tumour, days, model, SMALL, pixels=128, frames=2, treatment=doses)


@pytest.fixture(scope="module")
def reference():
    return np.load(REFERENCES / "treated.npz"), hindcast.read_treatment(REFERENCES / "treated.csv")


@pytest.fixture(scope="module")
def fitted():
    """One scan after a dose, with another planned."""
    doses, scan = (DOSE, Dose(12, "cytotoxic", 60)), grown(10, [DOSE]).phi_T
    experiment = Experiment(days=10, measurement=scan, numerics=SMALL, pixels=128, treatment=doses)
    return hindcast.Run(experiment).finish()


@pytest.mark.slow
def test_the_origin_is_found_through_ninety_days_of_two_drugs(reference):
    known, doses = reference
    *_, result = hindcast.reconstruct(
        Experiment(days=90, measurement=known["phi_90"] > 0.5, treatment=doses)
    )
    assert dice(known["phi_90"], known["phi_0"]) < 0.6 and dice(result.phi_0, known["phi_0"]) > 0.93
    assert result.stop.explained and result.resolution is not None


@pytest.mark.slow
def test_three_masks_give_the_strength_from_half_of_it(reference):
    known, doses = reference
    *_, result = hindcast.reconstruct(
        Experiment(
            days=60,
            measurement=known["phi_60"] > 0.5,
            earlier=[Earlier(known[f"phi_{day}"] > 0.5, 60 - day) for day in (0, 30)],
            treatment=doses,
            parameters=Parameters(beta_c=0.0159 / 2),
            calibrated="beta_c",
            forecast_days=30,
        )
    )
    series = result.series
    assert series.values["beta_c"] == pytest.approx(0.0159, rel=0.1)
    assert result.scene.time_scale == pytest.approx(1, rel=0.1)
    assert dice(series.forecast, known["phi_90"]) > 0.95 > dice(known["phi_60"], known["phi_90"])
    assert series.low[-1] < 9 * np.mean(known["phi_90"] > 0.5) < series.high[-1]


def test_a_density_is_found_again_through_radiation_and_a_drug():
    known, model = np.load(REFERENCES / "kpp_treated.npz"), hindcast.FisherKPP(D=0.02, rho=0.015)
    doses = hindcast.read_treatment(REFERENCES / "kpp_treated.csv", model)
    *_, result = hindcast.reconstruct(
        Experiment(days=240, measurement=known["phi_240"], parameters=model, treatment=doses)
    )
    assert dice(result.phi_0, known["phi_0"]) > 0.97


def test_the_result_says_how_large_a_focus_the_treatment_has_erased(fitted):
    radius = fitted.last.erased_radius
    focus = {k: Shape((Ellipse(600, 600, k * radius, k * radius),)) for k in (1, 1.25)}
    assert grown(10, [DOSE], tumour=focus[1]).phi_T.max() < 0.5
    assert grown(10, [], tumour=focus[1]).phi_T.max() > 0.5
    assert grown(10, [DOSE], tumour=focus[1.25]).phi_T.max() > 0.5
    assert "has erased any separate focus" in " ".join(verdict_of(fitted).warnings)
    assert hindcast.summarise(fitted)["erased_diameter_mm"] == pytest.approx(radius / 500)


def test_what_if_holds_each_schedules_truth_in_its_band(fitted):
    found = hindcast.what_if(fitted, 8, {"low": [Dose(2, "cytotoxic", 20)]})
    assert [each.name for each in found.scenarios] == ["no further treatment", "as planned", "low"]
    for each in found.scenarios:
        truth = grown(18, [DOSE, *(replace(dose, day=10 + dose.day) for dose in each.doses)])
        assert each.size[-1] == pytest.approx(truth.area[-1], rel=0.02)
        assert each.low[-1] < truth.area[-1] < each.high[-1]
        assert each.psa[-1] == pytest.approx(truth.psa[-1], rel=0.01)
    assert "not for clinical decisions" in found.describe()
    with pytest.raises(InputError, match="early: A dose is 1 days before the last scan"):
        hindcast.what_if(fitted, 8, {"early": [Dose(-1, "cytotoxic", 20)]})


def test_the_command_compares_schedules(fitted, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    hindcast.save_run(fitted, "run.npz")
    Path("a$b$.csv").write_text("date;kind;dose\n03.02.2031;antiangiogenic;15")
    line = "what-if run.npz --forecast 6 --schedule a$b$.csv --date 2031-02-01 --out a.png --json"
    assert main(line.split()) == 0
    *_, last = scenarios = json.loads(capsys.readouterr().out)["scenarios"]
    assert last["treatment"] == [{"day": 2, "kind": "antiangiogenic", "dose": 15}]
    assert last["area"][-1] < scenarios[0]["area"][-1]
    assert Path("a.png").stat().st_size > 10_000


def test_another_age_keeps_the_doses_as_far_before_the_scan(fitted):
    problem = Reconstruction(fitted.experiment).problem
    older, faster = problem.at_age(25).solver.schedule, problem.sped_up(2).solver.schedule
    assert (older.day_of(DOSE), faster.day_of(DOSE)) == pytest.approx((17, 4))


def test_an_untreated_series_forecasts_a_treatment_that_is_yet_to_begin():
    first, last = (grown(days, []).phi_T > 0.5 for days in (1, 11))
    dose = Dose(12, "cytotoxic", 75)
    run = hindcast.Run(
        Experiment(
            days=10,
            measurement=last,
            earlier=Earlier(first, 10),
            numerics=SMALL,
            pixels=128,
            forecast_days=8,
            treatment=[dose],
        )
    ).finish()
    series, truth = run.last.series, grown(19, [replace(dose, day=13)]).area[-1]
    assert series.area[-1] == pytest.approx(truth, rel=0.05)
    assert run.last.erased_radius is None
    none, planned = hindcast.what_if(run, 8).scenarios
    assert planned.size[-1] == pytest.approx(series.area[-1], rel=0.01)
    assert planned.high[-1] - planned.low[-1] > 2 * (none.high[-1] - none.low[-1])


def test_a_series_that_shrinks_more_than_its_doses_can_explain_says_so():
    first, last = (grown(days, []).phi_T > 0.5 for days in (11, 1))
    weak = [Dose(2, "cytotoxic", 1)]
    *_, result = hindcast.reconstruct(
        Experiment(
            days=10, measurement=last, earlier=Earlier(first, 10), numerics=SMALL, treatment=weak
        )
    )
    assert not result.stop.explained and "calibrate their strength" in result.stop.message


def test_a_check_keeps_each_dose_on_its_day_among_the_scans(tmp_path):
    rows = ["subject,file,day,doses"]
    for day in (10, 14, 20):
        np.save(tmp_path / f"{day}.npy", Shape((Ellipse(1500, 1500, 20 * day, 300),)).picture(64))
        rows += [f"shared,{day}.npy,{day},", f"own,{day}.npy,{day},own.csv"]
    (tmp_path / "cohort.csv").write_text("\n".join(rows))
    (tmp_path / "own.csv").write_text("days_before,kind,dose\n3,cytotoxic,75")
    shared = {"treatment": [{"day": 11, "kind": "cytotoxic", "dose": 75}]}
    checks = plan_checks(read_cohort(tmp_path / "cohort.csv"), shared)
    assert [each.check.run.experiment.treatment[0].day for each in checks] == [1, 1, 7, 7]

    earlier = [[tmp_path / "10.npy", 10], [tmp_path / "14.npy", 6]]
    run = hindcast.open_case(
        tmp_path / "20.npy", earlier=earlier, days=30, treatment=tmp_path / "own.csv"
    )
    for which in ("first", "last"):
        assert hiding(run, which).run.experiment.treatment[0].day == 7
