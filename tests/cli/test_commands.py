import io
import json
import os
import subprocess
import sys
from pathlib import Path

import nibabel
import numpy as np
import pytest

from recon_core.cli import COMMANDS, main
from recon_core.cli.console import Console
from recon_core.exports import EXPORTS
from recon_core.inverse.metrics import dice
from recon_core.results.runfile import load_run

REFERENCE = Path(__file__).parents[1] / "reference" / "ellipse.npz"
GROW = "simulate --initial tumour.npy --side 750 --days 5 --pixels 64 --out grown.npz"
FIND = "reconstruct --truth tumour.npy --side 750 --days 5 --pixels 32 --method landweber"


def save_lesion():
    """12 × 8 mm with label 3, which is too large for any patch, and a small one with label 1."""
    labels = np.zeros((60, 50, 4), np.uint8)
    labels[20:44, 10:26, 2], labels[2:4, 2:4, 0] = 3, 1
    image = nibabel.Nifti1Image(labels, np.diag([0.5, 0.5, 3, 1]))
    image.header.set_xyzt_units("mm")
    nibabel.save(image, "lesion.nii.gz")
    return labels == 3


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help_and_json(command, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([command, "--help"])
    assert "--json" in capsys.readouterr().out


def test_simulate_grows_the_papers_ellipse(hindcast):
    result = hindcast("simulate --days 15 --out grown.npz --json").json
    assert result["seconds"] > 0
    assert result["area_T"] == pytest.approx(0.1610, rel=0.01)
    with np.load("grown.npz") as grown, np.load(REFERENCE) as reference:
        for name in ("phi_0", "phi_T", "sigma_T", "p_T"):
            expected = reference[name.replace("T", "15")]
            assert np.linalg.norm(grown[name] - expected) < 0.01 * np.linalg.norm(expected)


def test_preset_and_set_change_the_growth(hindcast):
    usual, mild, same = (
        hindcast(f"{GROW} --json {flags}").json["area_T"]
        for flags in ("", "--preset mild", "--set K_rho=0.008 --set K_A=0.007")
    )
    assert mild == same != usual


def test_what_simulate_writes_is_a_measurement_on_its_own_patch(hindcast):
    hindcast(GROW)
    outcome = hindcast("reconstruct grown.npz --days 5 --pixels 64 --out run.npz --json")
    assert outcome.json["explained"]
    assert "iteration 0" in outcome.err
    with np.load("run.npz") as run:
        assert outcome.json["iterations"] == len(run["history"]) - 1
        assert run["side"] == 750
        assert dice(run["phi_0"], np.load("tumour.npy")) > 0.97


@pytest.mark.parametrize("data", ["grown.npz", "--truth grown.npz"])
def test_what_simulate_writes_is_a_guess_and_a_truth(hindcast, data):
    hindcast(GROW)
    line = f"reconstruct {data} --guess grown.npz --days 5 --method fixed --iterations 0"
    assert hindcast(f"{line} --out run.npz --json").json["metrics"]["l2_error_T"] < 0.01


def test_further_measurements_are_read_as_plain_numbers_and_weighted(hindcast):
    hindcast(GROW)
    more = "--sigma grown.npz --p grown.npz --psa 0.1 --weight p=3"
    outcome = hindcast(f"reconstruct grown.npz --days 5 {more} --iterations 0 --out run.npz")
    assert outcome.status == 0
    experiment = load_run("run.npz").experiment
    assert vars(experiment.weights) == {"phi": 1, "sigma": 1, "p": 3, "psa": 1}
    np.testing.assert_array_equal(experiment.p_measurement, np.load("grown.npz")["p_T"])


def test_days_default_to_15_aloud_and_a_case_has_its_own(hindcast):
    quick = "--side 750 --elements 32 --method fixed --iterations 0 --out run.npz --json"
    outcome = hindcast(f"reconstruct tumour.npy {quick}")
    assert outcome.json["days"] == 15
    assert "T = 15 days" in outcome.json["notes"][0]
    assert "T = 15 days" in outcome.err
    assert "too coarse" in outcome.json["warnings"][0]
    assert hindcast(f"reconstruct --case paper-90 {quick}").json["days"] == 90
    assert hindcast(f"reconstruct --case paper-15 --days 2 {quick}").json["days"] == 2


def test_a_poor_fit_is_said_plainly(hindcast):
    outcome = hindcast(f"{FIND} --iterations 0 --out run.npz --json")
    assert (outcome.json["explained"], outcome.json["stop_reason"]) == (False, "max_iterations")
    assert "does not explain the measurement" in outcome.err


def test_resume_goes_past_a_limit_as_if_there_had_been_none(hindcast):
    hindcast(f"{FIND} --iterations 4 --out whole.npz")
    hindcast(f"{FIND} --iterations 2 --out run.npz")
    assert "already finished" in hindcast("resume run.npz").err
    assert hindcast("resume run.npz --iterations 2").status == 2
    assert hindcast("resume run.npz --iterations 4 --json").json["iterations"] == 4
    np.testing.assert_array_equal(np.load("run.npz")["phi_0"], np.load("whole.npz")["phi_0"])


def test_a_fitted_lesion_comes_back_where_it_was_and_at_its_own_size(hindcast):
    lesion = save_lesion()
    read = "lesion.nii.gz --label 3 --fit --side 750 --days 1 --json"
    grown = hindcast(f"simulate --initial {read} --out grown.npz").json
    assert grown["area_0"] == pytest.approx(96, rel=0.03)
    for data in (read, "grown.npz --days 1 --json"):
        found = hindcast(f"reconstruct {data} --method landweber --iterations 8 --out run.npz").json
        assert found["scale"] == grown["scale"] > 10
        assert found["metrics"]["area_T"] == pytest.approx(96, rel=0.1)
        assert hindcast("export run.npz --kind mask --out found.nii.gz").status == 0
        mask = nibabel.load("found.nii.gz").get_fdata()
        assert dice(mask[..., 2], lesion[..., 2]) > 0.9
        assert mask.sum() == mask[..., 2].sum()


def test_inspect_measures_and_says_whether_it_fits(hindcast):
    save_lesion()
    found = hindcast("inspect lesion.nii.gz --label 3 --json").json
    expected = {"labels": [1, 3], "slice": 2, "area_pixels": 384, "area_mm2": 96, "volume_mm3": 288}
    assert {name: found[name] for name in expected} == expected
    assert (found["fits"], found["scale"], found["warnings"]) == (False, 10, [])
    fitted = hindcast("inspect lesion.nii.gz --label 3 --fit --json").json
    assert (fitted["fits"], fitted["scale"]) == (True, 10)
    refused = hindcast("inspect lesion.nii.gz --label 3 --no-fit --json").json
    assert (refused["fits"], refused["scale"]) == (False, None)
    assert "--fit" in refused["warnings"][0]
    assert "96 mm²" in hindcast("inspect lesion.nii.gz").out
    plain = hindcast("inspect tumour.npy --json").json
    assert (plain["area_mm2"], plain["volume_mm3"], plain["fits"]) == (None, None, True)


def test_export_fills_a_folder_or_goes_by_the_ending(hindcast):
    hindcast(f"{FIND} --iterations 1 --out run.npz")
    files = hindcast("export run.npz --kind csv --kind vtk --out new/folder --json").json["files"]
    assert files == {kind: f"new/folder/{EXPORTS[kind].file_name}" for kind in ("csv", "vtk")}
    hindcast("export run.npz --out table.CSV")
    assert Path("table.CSV").read_bytes() == Path(files["csv"]).read_bytes()
    assert ".nrrd" in hindcast("export run.npz --out figure.bmp").err
    assert "overwrite" in hindcast("export run.npz --out run.npz").err


def test_json_is_strict_and_alone_on_stdout(capsys):
    console = Console()
    with console.command(as_json=True):
        print("a library's chatter")
        console.say("for people")
        console.finish({"values": [np.float32("nan"), np.inf, np.int64(3)]})
    assert json.loads(capsys.readouterr().out)["values"] == [None, None, 3]


@pytest.mark.parametrize(("given", "expected"), [({}, "1"), ({"OMP_NUM_THREADS": "2"}, "None")])
def test_starting_loads_no_numpy_and_limits_blas_unless_told_otherwise(given, expected):
    script = (
        "import os, sys; from recon_core.cli import main; main([]);"
        "print('numpy' in sys.modules, os.environ.get('OPENBLAS_NUM_THREADS'))"
    )
    environment = {k: v for k, v in os.environ.items() if not k.endswith("_THREADS")} | given
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.split() == ["False", expected]


def test_help_prints_where_there_are_no_greek_letters(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    with pytest.raises(SystemExit, match="0"):
        main(["reconstruct", "--help"])
    assert b"--tolerance" in stream.buffer.getvalue()


@pytest.mark.slow
def test_as_published_sets_the_papers_run_and_other_flags_override_it(hindcast):
    line = "reconstruct --case paper-90 --as-published --iterations 1 --out run.npz --json"
    report = hindcast(line).json
    assert (report["method"], report["coupling"], report["as_published"]) == ("adaptive", 0.4, True)
    assert "inference" in " ".join(report["notes"])
    with np.load("run.npz") as run:
        settings = json.loads(run["settings"].item())
        assert (settings["coupling"], settings["numerics"]["precision"]) == (0.4, "double")
        assert run["as_published"]
    exact = hindcast(f"{line} --coupling 1").json
    assert (exact["method"], exact["as_published"], exact["notes"]) == ("adaptive", False, [])


def test_a_method_that_needs_the_true_gradient_warns_of_a_coupling(hindcast):
    line = "reconstruct tumour.npy --side 750 --days 1 --iterations 0 --coupling 0.4 --out r.npz"
    assert "needs the true gradient" in hindcast(f"{line} --json").json["warnings"][0]


def test_an_overflow_costs_no_earlier_result(hindcast):
    Path("run.npz").write_bytes(b"earlier")
    outcome = hindcast(
        "reconstruct tumour.npy --side 1500 --days 400 --method fixed --coupling 0 --out run.npz"
    )
    assert outcome.status == 1 and "overflow" in outcome.err
    assert Path("run.npz").read_bytes() == b"earlier"


def test_the_resolution_is_given_in_millimetres(hindcast):
    found = hindcast(f"{FIND} --method auto --out run.npz --json").json["resolution"]
    saved = load_run("run.npz").last.resolution.distances
    assert found == pytest.approx(
        {"median": np.median(saved) / 1000, "largest": saved.max() / 1000}
    )
