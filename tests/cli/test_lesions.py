"""A patient's lesion, from its files to its report."""

import contextlib
import csv
import re
import shlex
import shutil
from itertools import islice
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK

import recon_core
from recon_core import Run, load_run
from recon_core.cli import main
from recon_core.exports import EXPORTS, repeat_command
from recon_core.results.runfile import run_to_bytes

pytestmark = pytest.mark.slow
SAMPLES = Path(__file__).parents[3] / "shared" / "samples"
LESION = "example-lesion.nii.gz --fit --organ example-gland.nii.gz"
WHOLE = (
    f"{LESION} --mri example-mri.nii.gz --days 800 --doubling-days 900 --doubling-range 700:1500"
)


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    with contextlib.chdir(folder := tmp_path_factory.mktemp("patient")):
        assert main(["example"]) == 0
        assert (
            main(
                shlex.split(f"reconstruct {WHOLE} --window 500 --out run.npz --report report.html")
            )
            == 0
        )
    return folder


@pytest.fixture
def run(made, hindcast, tmp_path):
    shutil.copytree(made, tmp_path, dirs_exist_ok=True)
    return load_run("run.npz")


def test_the_report_states_the_speed_the_threshold_and_the_past(run):
    page = Path("report.html").read_text("utf-8")
    for words in (
        "assumes a doubling time of 900 days",
        "One scan cannot tell",
        "σ_l is 0.25",
        "1 year before",
        "if it doubles in 700 to 1500 days",
    ):
        assert words in page
    order = ("<img", "<h2>Result", "<h2>Assumptions", "<details>", "<h2>To repeat")
    assert sorted(order, key=page.index) == list(order)
    in_view = re.sub("base64,[^>]*", "", page.split("<details>")[0])
    assert "µm²" not in in_view and len(re.findall(r"\bk = ", in_view)) == 1


def test_the_command_leads_with_the_answer_and_keeps_the_rest_for_verbose(run, hindcast):
    short, long = (hindcast(f"resume run.npz {flag}").out for flag in ("", "--verbose"))
    assert re.match(r"Origin, 2.2 years before: 1\d\d mm²  \(1\d0 to 2\d0 if it doubles", short)
    assert short.count("k = ") == 1 and "iterations" not in short
    assert long.index("Assumptions") < long.index("How it was computed") < long.index("iterations")


def test_the_overlays_lie_in_the_lesion_and_have_the_reported_areas(run, hindcast):
    summary = hindcast("resume run.npz --json").json
    assert hindcast("export run.npz --out all").status == 0
    lesion = SimpleITK.ReadImage("example-lesion.nii.gz")
    layers = SimpleITK.ReadImage("all/hindcast-years.seg.nrrd")
    assert hindcast("export run.npz --out one.seg.nrrd").status == 0
    assert SimpleITK.ReadImage("one.seg.nrrd").GetMetaDataKeys() == layers.GetMetaDataKeys()
    (year,), (fast, slow) = summary["earlier_years"], summary["at_other_speeds"]
    areas = [
        summary["metrics"]["area_T"],
        year["area"],
        summary["metrics"]["area_0"],
        fast["area"],
        slow["area"],
    ]
    for index, area in enumerate(areas):
        layer = SimpleITK.VectorIndexSelectionCast(layers, index)
        layer = SimpleITK.Resample(
            layer, lesion, SimpleITK.Transform(), SimpleITK.sitkNearestNeighbor
        )
        voxels = SimpleITK.GetArrayFromImage(layer) > 0
        assert 0.25 * voxels.sum() == pytest.approx(area, rel=0.03)
        assert SimpleITK.GetArrayFromImage(lesion)[voxels].mean() > 0.98
    assert (
        b"doubling time of 900" in nibabel.load("all/hindcast-phi0.nii.gz").header["descrip"].item()
    )
    assert (
        b'Name="mri"' in (vtk := Path("all/hindcast-fields.vti").read_bytes())
        and b"doubling_days" in vtk
    )
    *_, row = csv.DictReader(EXPORTS["csv"].render(run).decode("utf-8-sig").splitlines())
    assert float(row["misfit_mm2"]) == pytest.approx(summary["misfit"] * 0.02**2)
    assert float(row["time_scale"]) == summary["time_scale"] > 10


def test_the_repeat_command_and_a_resumed_run_give_the_same_result(run, hindcast):
    assert hindcast(repeat_command(run).removeprefix("hindcast ")).status == 0
    cut = Run(run.experiment, run.placement, run.source, run.mri)
    list(islice(cut.advance(), 2))
    resumed = load_run(run_to_bytes(cut))
    list(resumed.advance())
    for other in (load_run("hindcast-repeat.npz"), resumed):
        np.testing.assert_allclose(
            other.last.at_other_speeds[0].phi, run.last.at_other_speeds[0].phi, atol=1e-3
        )
        np.testing.assert_array_equal(other.mri.picture, run.mri.picture)
        assert other.mri.window == 500 and other.domain == run.domain


def test_fit_alone_warns_of_the_speed_that_it_implies(run, hindcast):
    for line in (
        "reconstruct example-lesion.nii.gz --iterations 0",
        "simulate --initial example-lesion.nii.gz",
    ):
        found = hindcast(f"{line} --fit --days 5 --out plain.npz --json").json
        assert found["time_scale"] == 1 and 30 < found["doubling_days"] < 200
        assert any(
            f"doubling time of {found['doubling_days']:.3g} days" in each
            for each in found["warnings"]
        )


def test_simulate_grows_at_the_speed_asked_and_not_beyond_the_wall(run, hindcast):
    found = hindcast(
        f"simulate --initial {LESION} --days 1500 --doubling-days 1500 --out on.npz --json"
    ).json
    assert (found["area_T"] / found["area_0"]) ** 1.5 == pytest.approx(2, rel=0.05)
    saved = np.load("on.npz")
    assert not saved["phi_T"][saved["organ"] == 0].any() and saved["doubling_days"] == 1500
    back = hindcast(
        "reconstruct on.npz --organ on.npz --days 1500 --doubling-days 1800 --out back.npz --json"
    )
    assert back.json["metrics"]["area_0"] == pytest.approx(found["area_0"], rel=0.1)


def test_the_studies_work_in_the_patients_units(run):
    area = run.last.metrics["area_0"] * run.scale**2
    sure, scan = (
        recon_core.ensemble(run, 3, workers=1),
        recon_core.ages(run, [800, 1600], workers=1),
    )
    assert (
        sure.area_median == pytest.approx(area, rel=0.15) and " mm on the patch" in sure.describe()
    )
    assert not sure.probability[run.last.scene.organ == 0].any()
    assert scan.fits[0].area == pytest.approx(area, rel=0.01) and scan.fits[1].area < 0.85 * area
    for result in (sure, scan, recon_core.sensitivity(run)):
        assert "doubling time of 900 days" in result.describe() and result._repr_png_()


def test_a_sweep_takes_an_organ_and_doubling_times(run, hindcast):
    Path("plan.toml").write_text(
        'files = [{file = "example-lesion.nii.gz", fit = true, organ = "example-gland.nii.gz"}]\n'
        "days = 800\ndoubling_days = [900]"
    )
    (row,) = recon_core.sweep("plan.toml", "swept", workers=1).rows
    assert row["area_0_mm2"] == pytest.approx(run.last.metrics["area_0"] * run.scale**2, rel=1e-3)
    assert row["volume_doubling_days"] == 900


def test_calibration_respects_the_wall(hindcast):
    np.save("organ.npy", np.arange(64) + np.zeros((64, 1)) < 36)
    given = "--side 750 --organ organ.npy"
    for days in (3, 13):
        line = f"simulate --initial tumour.npy {given} --set K_rho=0.012"
        hindcast(f"{line} --days {days} --out {days}.npz")
    found = hindcast(
        f"calibrate 3.npz 13.npz --days 10 {given} --forecast 9 --out on.npz --json"
    ).json
    assert found["parameters"]["K_rho"] == pytest.approx(0.012, rel=0.03)
    assert not np.load("on.npz")["phi_T"][np.load("13.npz")["organ"] == 0].any()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{LESION} --days 30000 --doubling-days 900", "smallest size"),
        (f"{LESION} --window 3", "Give --mri"),
        (f"{LESION} --organ-label 7", "no label 7"),
        ("example-lesion.nii.gz --fit --organ tumour.npy", "no position"),
        ("example-lesion.nii.gz --fit --organ-slice 2", "Give --organ"),
        (f"{LESION} --doubling-range 900", "LOW:HIGH"),
        (f"{LESION} --report example-gland.nii.gz", "overwrite"),
    ],
)
def test_bad_input_is_named_and_the_earlier_run_is_kept(run, hindcast, line, cause):
    before, outcome = Path("run.npz").read_bytes(), hindcast(f"reconstruct {line} --out run.npz")
    assert outcome.status == 2 and cause in outcome.err and Path("run.npz").read_bytes() == before


def test_the_example_replaces_no_other_file(hindcast):
    Path("example-mri.nii.gz").write_text("mine")
    assert hindcast("example").status == 2 and Path("example-mri.nii.gz").read_text() == "mine"


@pytest.mark.skipif(not SAMPLES.is_dir(), reason="The public sample files are not here.")
@pytest.mark.parametrize("in_gland", [False, True])
def test_a_real_lesion_goes_back_at_its_doubling_time(hindcast, in_gland):
    organ = f"--organ {SAMPLES}/picai_10021_gland.nii.gz" * in_gland
    line = f"{SAMPLES}/picai_10021_lesion.nii.gz {organ} --fit --days 730 --doubling-days 900"
    found = hindcast(f"reconstruct {line} --out run.npz --json").json
    ratio = (found["metrics"]["area_T"] / found["metrics"]["area_0"]) ** 1.5
    assert found["explained"] and ratio == pytest.approx(2 ** (730 / 900), rel=0.1)
    assert any("lies outside the organ" in note for note in found["notes"]) == in_gland
