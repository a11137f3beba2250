"""A density's files, flags and patch."""

import json
import shlex

import nibabel
import numpy as np
import pytest

import recon_core as hindcast
from dashboards.settings import Settings
from dashboards.work.case import run_of
from dashboards.work.examples import example_files
from recon_core import FisherKPP, InputError, open_case
from recon_core.cli import main
from recon_core.exports import EXPORTS
from recon_core.exports.command import case_file, repeat_command
from recon_core.results.records import encode

KPP = {"model": "fisher-kpp"}
AFFINE = np.array([[-1, 0, 0, 30], [0, 1, 0, -20], [0, 0, 1, 5], [0, 0, 0, 1.0]])
RADIUS = np.linalg.norm(np.indices((48, 48, 40)).T - [20, 26, 18], axis=-1).T
CENTRE = [10, 6, 23]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arrays = {
        "mask": (RADIUS < 7).astype(np.uint8),
        "seed": 0.3 * np.exp(-(RADIUS**2) / 10),
        "adc": (600 + 100 * RADIUS).astype(np.int16),
    }
    for name, values in arrays.items():
        nibabel.save(nibabel.Nifti1Image(values, AFFINE), f"{name}.nii")


def command(line, capsys):
    assert main([*shlex.split(line), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def described(run):
    arrays = {}
    return encode(run.experiment, "", arrays), {k: v.tobytes() for k, v in arrays.items()}


def test_a_lesion_keeps_its_true_size_and_has_room_for_its_tail():
    usual, wide = (open_case("mask.nii", **KPP, set={"D": D}) for D in (0.01, 0.3))
    assert usual.scale == wide.scale == 1 and usual.experiment.days == 365
    assert 25_000 < usual.domain.longest < 40_000 < 70_000 < wide.domain.longest
    for run in (usual, wide):
        assert run.domain.measure(run.experiment.measurement) == pytest.approx(145, rel=0.02)
    assert open_case("mask.nii", **KPP, side=50_000).domain.longest == 50_000
    with pytest.raises(InputError, match="13 mm across, too large for a patch of 10 mm"):
        open_case("mask.nii", **KPP, side=10_000)


@pytest.mark.slow
def test_a_faint_seed_is_grown_in_3d_and_found_again_where_the_patient_has_it(capsys):
    model = "--model fisher-kpp --set D=0.3 --set rho=0.08 --days 80 --3d"
    grown = command(f"simulate --initial seed.nii {model} --out grown.npz", capsys)
    assert grown["volume_0"] == 0 < grown["volume_T"]
    with np.load("grown.npz") as saved:
        assert "sigma_T" not in saved and saved["phi_T"][0].max() < 0.01
    found = command(f"reconstruct grown.npz {model} --mask-threshold 0.3 --out run.npz", capsys)
    assert found["model"] == "fisher-kpp" and found["explained"]
    np.testing.assert_allclose(found["seeds"][0]["centre_mm"], CENTRE, atol=0.2)
    run = hindcast.load_run("run.npz")
    for kind in ("nifti", "surface", "vtk", "png"):
        assert len(EXPORTS[kind].render(run)) > 1000


def test_an_adc_map_gives_the_density_between_two_stated_ends():
    def middle_and_notes(**more):
        run = open_case("mask.nii", **KPP, slice=18, adc="adc.nii", **more)
        picture = run.experiment.measurement
        assert picture[0, 0] == 0
        return picture.max(), np.median(picture[picture > 0]), " ".join(run.placement.notes)

    for ends in ((0.4, 2.0), (400, 2000), (4e-4, 2e-3)):
        most, usual, notes = middle_and_notes(adc_range=ends)
        assert (most, usual) == pytest.approx((1.4 / 1.6, (1.4 - 0.48) / 1.6), abs=0.015)
        assert "1 at an ADC of 0.4 (as given) to 0 at 2 × 10⁻³ mm²/s" in notes
    most, _, notes = middle_and_notes()
    assert most == 1 and "to 0 at 3 × 10⁻³ mm²/s (free water)" in notes


@pytest.mark.parametrize(
    "case",
    [
        {"measurement": "mask.nii", "mask_threshold": 0.3, "set": {"rho": 0.02}},
        {"measurement": "mask.nii", "adc": "adc.nii", "adc_range": (0.4, 2), "side": 60_000},
        {"truth": "seed.nii", "volume": True, "truth_set": {"D": 0.02}, "set": {"rho": 0.01}},
        {"truth": [{"x": 900, "y": 900, "a": 200, "b": 150}], "truth_model": "phase-field"}
        | {"side": 2000, "days": 5},
    ],
)
def test_the_repeat_command_and_the_case_file_give_the_same_run(case, tmp_path):
    run = open_case(**KPP, **case)
    (tmp_path / "case.toml").write_bytes(case_file(run))
    assert described(open_case("case.toml")) == described(run)
    assert "--model fisher-kpp" in repeat_command(run)


def test_the_page_places_its_files_again_for_another_model():
    main(["example"])
    given = {"organ": "example-gland.nii.gz", "mri": "example-mri.nii.gz", "days": 365}
    by_case = open_case("example-lesion.nii.gz", **KPP, **given)
    on_page = run_of(Settings(**Settings.defaults("fisher-kpp")), example_files())
    assert described(on_page) == described(by_case) and on_page.scale == 1


def test_a_saved_growth_is_read_at_the_scale_that_each_model_needs(capsys):
    command("simulate --initial mask.nii --days 1 --out scaled.npz", capsys)
    command("simulate --initial mask.nii --days 1 --model fisher-kpp --out true.npz", capsys)
    for file in ("scaled.npz", "true.npz"):
        for model, is_scaled in (("fisher-kpp", False), ("phase-field", True)):
            run = open_case(file, model=model)
            area = run.domain.measure(run.experiment.measurement) * run.domain.size_factor
            assert area == pytest.approx(145, rel=0.05) and (run.scale != 1) == is_scaled


def test_calibrating_every_parameter_leaves_no_speed_to_fit():
    earlier = [("seed.nii", 100)]
    for names, fits_speed in ((["D"], True), (["D", "ρ"], False)):
        run = open_case("mask.nii", **KPP, earlier=earlier, calibrate=names)
        assert run.experiment.fit_speed == fits_speed


def test_a_sweep_varies_the_model(tmp_path):
    (tmp_path / "plan.toml").write_text(
        'tumours = ["paper"]\nmodels = ["fisher-kpp"]\ndays = 50\nmax_iterations = 1\n'
        "[parameters]\nrho = [0.004, 0.02]\n[numerics]\nelements = 64\n"
    )
    rows = hindcast.sweep("plan.toml", "out", workers=1).rows
    assert [row["parameters.rho"] for row in rows] == [0.004, 0.02]
    assert rows[0]["misfit_mm2"] != rows[1]["misfit_mm2"]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        ({"model": "fisher"}, "model must be one of phase-field, fisher-kpp"),
        ({**KPP, "set": {"K_rho": 1}}, "no parameter 'K_rho'. The parameters are D, rho"),
        ({**KPP, "preset": "mild"}, "fisher-kpp has no presets"),
        ({**KPP, "measurement": None, "case": "paper-15"}, "paper's cases are of its own model"),
        ({"mask_threshold": 0.3}, "mask_threshold is for a model of a density"),
        ({"adc": "adc.nii"}, "An ADC map gives a density"),
        ({**KPP, "adc_range": (1, 2)}, "adc_range is about an ADC map"),
        ({**KPP, "adc": "adc.nii", "adc_range": (2, 1)}, "must lie from 0 up to that of no cells"),
        ({**KPP, "adc": "adc.nii", "adc_range": (0.1, 0.5)}, "it has no cells"),
        ({**KPP, "measurement": "adc.nii"}, "grey-level image"),
        ({"side": 60_000}, "side must be between 100 and 12000"),
    ],
)
def test_a_case_that_does_not_suit_its_model_is_refused(case, words):
    with pytest.raises(InputError, match=words):
        open_case(**{"measurement": "mask.nii"} | case)


def test_the_default_side_is_the_models():
    experiment = hindcast.Experiment(days=1, truth=np.ones((8, 8)), parameters=FisherKPP())
    assert experiment.numerics.side == 60_000
