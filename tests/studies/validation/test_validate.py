"""A cohort is checked from its table, by the command and from Python."""

import csv
import json
import shutil

import numpy as np
import pytest

import recon_core as hindcast
from recon_core import Ellipse, InputError, Shape
from recon_core.cli import main
from recon_core.results.runfile import run_to_bytes
from recon_core.studies.validation.check import hiding
from recon_core.studies.validation.cohort import read_cohort
from recon_core.studies.validation.planning import plan_checks

SIDE = 1312.5
FLAGS = ["--side", str(SIDE), "--pixels", "112", "--workers", "1"]
SETTINGS = {"side": SIDE, "pixels": 112}
HOSTILE = "=<b>gone</b>"


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """One tumour that the model grew, one that shrinks, and two that cannot be checked."""
    folder = tmp_path_factory.mktemp("cohort")
    origin = Shape([Ellipse(640, 670, 200, 130, 30, ((3, 0.06, 0.5),))])
    history = hindcast.simulate(
        origin, 60, None, hindcast.Numerics(side=SIDE), pixels=112, frames=3
    )
    lines = ["subject,file,day"]
    for frame, radius in enumerate((300, 260, 220)):
        np.save(folder / f"grown{frame}.npy", history.phi[frame] > 0.5)
        smaller = Shape([Ellipse(650, 650, radius, radius)]).picture(112, SIDE)
        np.save(folder / f"shrunk{frame}.npy", smaller > 0.5)
        for name in (HOSTILE, "grown", "shrunk"):
            lines.append(f"{name},{name.strip('=<b>/')}{frame}.npy,{100 * frame}")
    (folder / "cohort.csv").write_text("\n".join([*lines, "short,grown0.npy,0"]))
    return folder / "cohort.csv"


@pytest.fixture(scope="module")
def validation(cohort):
    return hindcast.validate(cohort, cohort.with_name("cohort-validation"), workers=1, **SETTINGS)


def row(validation, subject, hidden):
    (found,) = (r for r in validation.rows if (r["subject"], r["hidden"]) == (subject, hidden))
    return found


@pytest.mark.parametrize("hidden", ["first", "last"])
def test_each_end_is_predicted_beside_the_baselines(validation, hidden):
    grown, shrunk = (row(validation, name, hidden) for name in ("grown", "shrunk"))
    assert grown["dice"] > 0.96 and grown["dice"] > grown["dice_line"] > grown["dice_no_change"]
    assert grown["distance_mm"] < grown["distance_mm_line"] and grown["model_weight"] > 0.9
    assert shrunk["dice"] > 0.97 and (shrunk["model_weight"], shrunk["days_away"]) == (0, 100)
    assert grown["low_mm2"] < grown["hidden_mm2"] < grown["high_mm2"]
    summary = validation.summary[hidden]
    assert (summary["subjects"], summary["failed"]) == (2, 2)
    assert summary["dice"]["hindcast"] == pytest.approx((grown["dice"] + shrunk["dice"]) / 2)
    assert hindcast.load_run(validation.folder / grown["run"]).finished


def test_bad_subjects_are_named_and_their_names_stay_text(validation):
    assert "only 1" in row(validation, "short", "first")["message"]
    assert "gone2.npy" in row(validation, HOSTILE, "first")["message"]
    report = (validation.folder / "report.html").read_text("utf-8")
    assert "&lt;b&gt;gone" in report and HOSTILE not in report and report.count("<img") == 2
    with (validation.folder / "results.csv").open(encoding="utf-8-sig") as table:
        assert next(csv.DictReader(table))["subject"] == f"'{HOSTILE}"


def test_the_command_resumes_in_the_same_folder(cohort, validation, capsys):
    assert main(["validate", str(cohort), *FLAGS, "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["reused"] == result["planned"] == 8 and result["summary"] == validation.summary
    assert main(["validate", str(cohort), *FLAGS]) == 0
    assert "exponential" in capsys.readouterr().out
    assert main(["validate", str(cohort), *FLAGS, "--method", "lbfgs"]) == 2
    assert "another cohort" in capsys.readouterr().err


@pytest.mark.parametrize(("hidden", "frame"), [("first", 0), ("last", 2)])
def test_the_hidden_scan_does_not_reach_the_run(cohort, tmp_path, hidden, frame):
    def check():
        planned = plan_checks(read_cohort(tmp_path / "cohort.csv")[1:2], {"pixel_size": 0.5})
        return next(each for each in planned if each.settings["hidden"] == hidden)

    shutil.copytree(cohort.parent, tmp_path, dirs_exist_ok=True)
    before = check()
    shutil.copy(tmp_path / "shrunk0.npy", tmp_path / f"grown{frame}.npy")
    after = check()
    assert before.key != after.key and before.check.run.scale == after.check.run.scale
    first, second = (each.check.run.experiment for each in (before, after))
    np.testing.assert_array_equal(first.measurement, second.measurement)
    np.testing.assert_array_equal(first.earlier[0].measurement, second.earlier[0].measurement)


@pytest.mark.parametrize("hidden", ["first", "last"])
def test_an_open_series_gets_the_same_check(cohort, validation, hidden):
    files = [cohort.with_name(f"grown{frame}.npy") for frame in range(3)]
    run = hindcast.open_case(files[2], earlier=[(files[0], 200), (files[1], 100)], **SETTINGS)
    check = hiding(run, hidden)
    outcome = check.outcome(check.run.finish())
    assert outcome["dice"] == pytest.approx(row(validation, "grown", hidden)["dice"], abs=1e-3)


@pytest.mark.parametrize("setting", [{"days": 9}, {"methdo": "auto"}, {"method": "best"}])
def test_a_bad_setting_stops_all_before_any_work(cohort, tmp_path, setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        hindcast.validate(cohort, tmp_path / "out", **setting)
    assert not (tmp_path / "out").exists()


def test_a_tumour_too_small_for_the_model_is_magnified(cohort):
    files = [cohort.with_name(f"shrunk{frame}.npy") for frame in range(3)]
    run = hindcast.open_case(files[1], earlier=[(files[0], 1)], pixel_size=0.001, forecast=1)
    reopened = hindcast.load_run(run_to_bytes(run.finish()))
    forecast = hindcast.summarise(reopened)["forecast"]["area"]
    # A radius that falls does so by factors.
    before, now = (np.sqrt(np.load(file).sum() / 1e6) for file in files[:2])
    assert reopened.scale < 0.1
    assert forecast == pytest.approx((now * np.exp(1 - before / now)) ** 2, rel=0.03)
