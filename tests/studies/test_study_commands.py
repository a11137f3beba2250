import nibabel
import numpy as np
import pytest
from PIL import Image

from recon_core.model.shapes import Ellipse, Shape

CASE = "--case paper-15 --days 3 --side 750"
pytestmark = pytest.mark.slow


def test_an_ensemble_is_reported_in_the_files_own_millimetres(hindcast):
    mask = Shape((Ellipse(1500, 1500, 800, 1000),)).picture(100) > 0.5
    image = nibabel.Nifti1Image(mask[..., None].astype(np.uint8), np.diag([0.1, 0.1, 1, 1]))
    nibabel.save(image, "lesion.nii")
    line = "reconstruct lesion.nii --fit --side 750 --days 3 --ensemble 3 --workers 1 --out run.npz"
    status, report, _ = hindcast(f"{line} --vary K_rho=0.014:0.016")
    assert (status, report["ensemble"]["kept"]) == (0, 3)
    assert report["scale"] > 1
    assert report["ensemble"]["area_median"] == pytest.approx(report["metrics"]["area_0"], rel=0.05)
    with np.load("run.ensemble.npz") as saved:
        assert np.median(saved["area_0"]) == pytest.approx(report["ensemble"]["area_median"])
        assert saved["probability"].shape == (256, 256)
        assert saved["K_rho"].shape == saved["kept"].shape == (3,)
    assert np.asarray(Image.open("run.ensemble.png")).std() > 0


def test_ages_and_sensitivity_report_and_draw(hindcast):
    status, report, _ = hindcast(f"ages {CASE} --ages 2,3 --workers 1 --out ages.png")
    assert (status, [row["plausible"] for row in report["ages"]]) == (0, [True, True])
    status, report, _ = hindcast(f"sensitivity {CASE} --out ranking.png")
    effects = {row["name"]: row["effect"] for row in report["parameters"]}
    assert effects["K_rho"] > 0 > effects["K_A"]
    assert all(np.asarray(Image.open(name)).std() > 0 for name in ("ages.png", "ranking.png"))


def test_calibrate_reads_the_end_of_each_simulation_and_forecasts(hindcast):
    for days in (5, 20, 30):
        grown = hindcast(f"simulate --days {days} --side 750 --set K_rho=0.012 --out {days}.npz")[1]
    line = "calibrate 5.npz 20.npz --days 15 --forecast 10 --workers 1 --out future.npz"
    _, report, _ = hindcast(line)
    assert report["parameters"]["K_rho"] == pytest.approx(0.012, rel=0.01)
    assert report["forecast"]["area"][-1] == pytest.approx(grown["area_T"], rel=0.02)
    with np.load("future.npz") as future, np.load("30.npz") as truth:
        assert np.abs(future["phi_T"] - truth["phi_T"]).max() < 0.05


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"reconstruct {CASE} --out run.npz --ensemble 1", "number of members"),
        (f"reconstruct {CASE} --out run.npz --vary K_rho=0.01:0.02", "Add --ensemble"),
        (f"reconstruct {CASE} --out run.npz --ensemble 5 --vary K_rho=1", "NAME=LOW:HIGH"),
        (f"reconstruct {CASE} --out run.npz --ensemble 5 --workers 0", "workers must be"),
        (f"ages {CASE} --ages soon", "expected days"),
        (f"ages {CASE} --out ages.csv", "must end in .png"),
        ("calibrate a.npz b.npz --days 5", "a.npz"),
        ("sweep absent.toml --out folder", "no such file"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(hindcast, tmp_path, line, cause):
    status, _, err = hindcast(line)
    assert (status, err.count("\n")) == (2, 1)
    assert cause in err
    assert not list(tmp_path.iterdir())
