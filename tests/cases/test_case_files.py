import json
import re
from pathlib import Path

import nibabel
import numpy as np
import pytest

import recon_core as hindcast
from recon_core import InputError, open_case
from recon_core.cases.keys import KEYS, flag
from recon_core.cli import _parser, main

START = 'measurement = "lesion.nii.gz"\n'


@pytest.fixture(autouse=True)
def patient(tmp_path, monkeypatch):
    """patient/lesion.nii.gz has a block of 12 × 8 × 9 mm with label 3, and a smaller label 1."""
    monkeypatch.chdir(tmp_path)
    labels = np.zeros((48, 48, 7), np.uint8)
    labels[10:34, 12:28, 2:5], labels[40:44, 40:44, 1] = 3, 1
    Path("patient").mkdir()
    nibabel.save(nibabel.Nifti1Image(labels, np.diag([0.5, 0.5, 3, 1])), "patient/lesion.nii.gz")


def opened(text, encoding="utf-8", **settings):
    Path("patient/case.toml").write_bytes(text.encode(encoding))
    return open_case("patient/case.toml", **settings)


def test_every_flag_of_a_case_is_a_key():
    parser = _parser("reconstruct")._subparsers._group_actions[0].choices["reconstruct"]
    flags = {each.option_strings[0] for each in parser._actions if each.option_strings}
    own = {"-h", "--json", "--out", "--report", "--ensemble", "--vary", "--workers", "--scheduler"}
    own.add("--verbose")
    assert flags - own == {flag(name) for name in (*KEYS, "earlier", "earlier_organ")} - {
        "--measurement"
    }


def test_paths_start_from_the_case_and_flags_override_it(capsys):
    run = opened(START + "label = 3\ndays = 9\nset = {K_rho = 0.01, M = 2}")
    assert (run.experiment.days, run.scale, len(run)) == (9, 10, 0)
    line = "reconstruct patient/case.toml --days 2 --set M=3 --iterations 0 --out run.npz --json"
    assert main(line.split()) == 0
    assert json.loads(capsys.readouterr().out)["days"] == 2
    parameters = hindcast.load_run("run.npz").experiment.parameters
    assert (parameters.K_rho, parameters.M) == (0.01, 3)
    assert open_case(Path("patient/case.toml"), label=1, days=None).scale == 1


@pytest.mark.parametrize("out", ["patient/case.toml", "patient/lesion.nii.gz"])
def test_the_command_overwrites_no_file_of_the_case(out, capsys):
    opened(START + "label = 3")
    assert main(["reconstruct", "patient/case.toml", "--out", out]) == 2
    assert "overwrite" in capsys.readouterr().err


def test_a_large_lesion_is_scaled_and_that_is_said_once(capsys):
    line = "reconstruct patient/lesion.nii.gz --label 3 --days 1 --iterations 0 --out run.npz"
    assert main([*line.split(), "--report", "report.html"]) == 0
    said = "".join(capsys.readouterr())
    assert said.count("k = 10") == Path("report.html").read_text("utf-8").count("k = 10") == 1
    assert "too large" not in said
    with pytest.raises(InputError, match="too large for the 3 mm patch"):
        opened(START + "label = 3\nfit = false")


def test_the_default_time_is_stated():
    run = open_case("patient/lesion.nii.gz", label=3)
    assert "days was not given, so T = 15 days." in hindcast.summarise(run)["notes"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("dayz = 5", "'dayz' is not a key of a case. Did you mean days?"),
        ("doubling-days = 900", "Did you mean doubling_days?"),
        ("[lesion]\ndays = 5", "'lesion' is not a key"),
        ('out = "run.npz"', "Give --out as a flag"),
        ('days = "730"', "days must be a number, not '730'"),
        ("days = true", "days must be a number"),
        ("days = nan", "days must be a number"),
        ("days = -1", "days must be between"),
        ("days = 1" + "0" * 400, "days is too large"),
        ("days = 2 years", "The line is: days = 2 years"),
        ("doubling_days = 0", "doubling_days: The doubling time must be between"),
        ("doubling_range = 900", "doubling_range must be two numbers"),
        ("doubling_range = [900, 600]", "doubling_range: The range"),
        ("iterations = 1.5", "iterations must be a whole number"),
        ("time_step = 99", "time_step: step must be between"),
        ("pixel_size = 0", "pixel_size: The pixel size"),
        ("slice = [1]", "slice must be a whole number"),
        ("forecast = -1", "forecast: The forecast"),
        ('fit = "yes"', "fit must be true or false"),
        ('method = "newton"', "method must be one of"),
        ("method = [1]", "method must be text"),
        ("organ = 3", "organ must be a file's name"),
        ('organ = "absent.nii"', "absent.nii"),
        ("organ = [1, 2]", "organ: This does not describe a shape"),
        ("organ_label = 1", "organ_label is about a file. Give organ too."),
        ("set = {K_roh = 1}", "no parameter 'K_roh'"),
        ('set = {K_rho = "high"}', "K_rho in set must be a number"),
        ("set = 3", "set must be NAME=NUMBER"),
        ("weight = {size = 1}", "The name in weight"),
        ('calibrate = ["D"]', "calibrate: D does not change"),
        ('earlier = "old.nii"', "earlier must be a list of [FILE, WHEN]"),
        ('earlier = [{file = "lesion.nii.gz"}]', "needs its file, and when"),
        ('earlier = [{file = "lesion.nii.gz", wen = 3}]', "Did you mean when?"),
        ('earlier = [["lesion.nii.gz", true]]', "earlier must give days or a date"),
        ('earlier = [["lesion.nii.gz", 2023-01-01]]', "give the date of the last scan"),
        ('earlier_organ = "gland.nii"', "Give earlier too"),
        ("serum_psa = [4.1, 365]", "serum_psa must be a list of [VALUE, WHEN]"),
        ('date = "soon"', "date: 'soon' is not a date"),
        ("date = 12:00:00", "date must give days or a date"),
        ('case = "paper-15"', "measurement and case both give the data"),
        ("outline_error = -1", "outline_error must be between"),
        ("inverse_crime = true", "inverse_crime need truth or case"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_key_or_value_is_named(text, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        opened(f"{START}label = 3\n{text}")


def test_a_case_without_data_or_too_large_is_refused():
    with pytest.raises(InputError, match="Give a measurement"):
        opened("days = 3")
    with pytest.raises(InputError, match="at most 1 MB"):
        opened("#" * 2**21)
    with pytest.raises(InputError, match="'doubling' is not a key"):
        open_case("patient/lesion.nii.gz", doubling=900)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "name",
    [
        "“lesion.nii.gz”",
        r'"..\patient\lesion.nii.gz"',
        r'"..\\patient\\lesion.nii.gz"',
        r"'.\lesion.nii.gz'",
    ],
)
def test_an_ordinary_case_reads_like_a_clean_one(name, encoding):
    clean = opened(START + "label = 3")
    run = opened(f"# Größe\r\nmeasurement\u00a0= {name}\r\nlabel = 3\r\n", encoding)
    np.testing.assert_array_equal(run.experiment.measurement, clean.experiment.measurement)


def test_a_case_saved_elsewhere_still_finds_its_files():
    run = open_case("patient/lesion.nii.gz", label=3, days=4)
    Path("cases").mkdir()
    assert hindcast.export(run, "cases/a.toml") == {"case": Path("cases/a.toml")}
    assert 'measurement = "../patient/lesion.nii.gz"' in Path("cases/a.toml").read_text()
    assert open_case("cases/a.toml").placement == run.placement


def test_an_array_is_read_as_a_file_is():
    mask = np.pad(np.ones((16, 24), bool), 10)
    run = open_case(mask, pixel_size=0.5, days=0.1, iterations=0, method="fixed", guess=mask)
    assert run.finish().metrics["area_0"] == pytest.approx(96, rel=0.03)


def test_a_volume_is_in_the_patients_units_and_called_a_volume():
    run = open_case(
        "patient/lesion.nii.gz", label=3, volume=True, side=1200, days=0.1, iterations=0
    )
    result = hindcast.summarise(run.finish())
    assert result["metrics"]["volume_T"] == pytest.approx(12 * 8 * 9, rel=0.25)
    assert "area" not in json.dumps(list(result["metrics"]))


def test_a_placed_volume_on_another_side_is_refused():
    scan = hindcast.read_scan("patient/lesion.nii.gz")
    placed = hindcast.place(hindcast.select(scan, hindcast.Selection(3, volume=True)), fit=True)
    experiment = hindcast.Experiment(days=1, measurement=placed.picture)
    with pytest.raises(InputError, match=r"Numerics\(side=placement.side\)"):
        hindcast.Run(experiment, placed.placement)


def test_every_export_is_public():
    run = open_case("patient/lesion.nii.gz", label=3, side=750, days=1, iterations=0, pixels=32)
    with pytest.raises(InputError, match="no iteration yet"):
        hindcast.export(run, "report.html")
    files = hindcast.export(run.finish(), "folder", ["csv", "mask"])
    assert {kind: path.name for kind, path in files.items()} == {
        "csv": "hindcast-metrics.csv",
        "mask": "hindcast-mask.nii.gz",
    }
    assert nibabel.load(files["mask"]).shape == (48, 48, 7)
    for path, kinds, cause in (
        ("a.docx", (), "ending in .html"),
        ("folder", "pdf", "not 'pdf'"),
        ("patient/lesion.nii.gz", (), "overwrite"),
    ):
        with pytest.raises(InputError, match=cause):
            hindcast.export(run, path, kinds)
