import base64
import csv
import io
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import nibabel
import nrrd
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image

from recon_core.errors import InputError
from recon_core.exports import EXPORTS, figures, plots
from recon_core.results.run import Run
from recon_core.results.runfile import load_run

FIXTURE = Path(__file__).parents[1] / "results" / "fixtures" / "format-1.npz"


@pytest.fixture
def run():
    """Three iterates on a 750 µm patch, which at k = 20 stands for 15 mm of a scan."""
    return load_run(FIXTURE)


def centre_in_ras(run):
    """Of φ₀, by hand: the patch starts at voxel (4.5, 4.5, 1) and spans 30 voxels of 0.5 mm."""
    rows, columns = np.indices((32, 32))
    i, j = (4.5 + (np.average(n, weights=run.last.phi_0) + 0.5) * 30 / 32 for n in (columns, rows))
    return np.array([-10 + 0.5 * i, 20 + 0.5 * j, 8])


def centroid(values):
    return np.array([np.average(axis, weights=values) for axis in np.indices(values.shape)])


def saved(run, kind, folder):
    path = folder / EXPORTS[kind].file_name
    path.write_bytes(EXPORTS[kind].render(run))
    return path


def test_nifti_and_nrrd_lie_on_the_source_grid(run, tmp_path):
    image = nibabel.load(saved(run, "nifti", tmp_path))
    assert image.shape == (40, 40, 3)
    found = image.affine[:3] @ [*centroid(image.get_fdata()), 1]
    np.testing.assert_allclose(found, centre_in_ras(run), atol=0.02)
    values, header = nrrd.read(str(saved(run, "nrrd", tmp_path)))
    found = header["space origin"] + centroid(values) @ header["space directions"]
    np.testing.assert_allclose(found * [-1, -1, 1], centre_in_ras(run), atol=0.02)


def test_the_mask_has_the_area_that_the_table_gives_in_the_files_millimetres(run, tmp_path):
    mask = nibabel.load(saved(run, "mask", tmp_path)).get_fdata()
    rows = list(csv.DictReader(io.StringIO(EXPORTS["csv"].render(run).decode("utf-8-sig"))))
    assert [row["iteration"] for row in rows] == ["0", "1", "2"]
    assert (rows[0]["step"], rows[0]["scale_k"]) == ("", "20")
    assert float(rows[-1]["dice_0"]) == run.last.metrics["dice_0"]
    assert float(rows[-1]["area_0_mm2"]) == pytest.approx(0.25 * mask.sum(), rel=0.06)


def test_vtk_lies_in_the_scans_lps_millimetres(run):
    image = ElementTree.fromstring(EXPORTS["vtk"].render(run)).find("ImageData")
    origin, spacing, direction = (
        np.array(image.get(name).split(), float) for name in ("Origin", "Spacing", "Direction")
    )
    arrays = {each.get("Name"): each.text for each in image.iter("DataArray")}
    assert {"phi_0", "q_0", "phi_T", "q_T", "measurement", "truth_0"} < set(arrays)
    assert float(arrays["scale_k"]) == 20
    values = np.frombuffer(base64.b64decode(arrays["phi_0"])[4:], "<f4").reshape(1, 32, 32)
    found = origin + direction.reshape(3, 3) @ (spacing * centroid(values.T))
    np.testing.assert_allclose(found * [-1, -1, 1], centre_in_ras(run), atol=1e-4)


@pytest.mark.parametrize(("scaled", "unit", "factor"), [(True, "mm", 0.02), (False, "µm", 1)])
def test_an_outline_is_drawn_upright_in_the_right_unit(run, scaled, unit, factor):
    run.placement = run.placement if scaled else None
    axes = Figure().subplots()
    plots.outlines(axes, run, "0")
    truth = axes.lines[0].get_xydata()[:-1]
    assert axes.get_xlabel() == f"x ({unit})"
    np.testing.assert_allclose(
        (truth.min(axis=0) + truth.max(axis=0)) / 2 / factor, [360, 390], atol=3
    )


@pytest.mark.slow
def test_figures_are_drawn_in_threads_and_state_k(run):
    with ThreadPoolExecutor(2) as pool:
        png, svg = pool.map(lambda kind: EXPORTS[kind].render(run), ["png", "svg"])
    assert np.asarray(Image.open(io.BytesIO(png)).convert("L")).std() > 20
    assert ElementTree.fromstring(svg).tag.endswith("svg")
    for text in ("k = 20", "t = T = 5 days", "Dice", "Convergence", "j = 2"):
        assert text in svg.decode()


def test_one_iterate_with_no_truth_and_no_tumour_left_can_be_drawn(run):
    nothing = np.zeros((32, 32), np.float32)
    metrics = {k: 0.0 for k in run.last.metrics if k.endswith("_T") or k == "area_0"}
    scene = replace(run.last.scene, truth_0=None, truth_T=None, noise_misfit=0)
    empty = Run(replace(run.experiment, truth=None, measurement=scene.measurement))
    maps = dict.fromkeys(("phi_0", "q_0", "phi_T", "q_T"), nothing)
    empty.add(replace(run.last, index=0, misfit=0, metrics=metrics, scene=scene, **maps))
    svg = EXPORTS["svg"].render(empty).decode()
    assert "Against the measurement" in svg
    assert "truth" not in svg


def test_the_animation_has_a_frame_for_each_iterate(run):
    assert Image.open(io.BytesIO(EXPORTS["animation"].render(run))).n_frames == 3


@pytest.mark.parametrize("length", [1, 4, 5, 31, 2001])
def test_the_iterations_shown_differ_and_span_the_run(length):
    chosen = figures.spread(length, 4)
    assert (chosen[0], chosen[-1], len(set(chosen))) == (0, length - 1, min(length, 4))


def test_the_report_stands_alone_and_keeps_text_as_text(run):
    run.source["truth"]["file"] = "<i>day 1</i>.nii"
    run.rows[0]["note"] = "<i>note</i>"
    page = EXPORTS["report"].render(run).decode()
    assert "<i>" not in page
    assert "&lt;i&gt;day 1" in page
    assert re.findall(r'(?:src|href)="(\w+)', page) == ["data"] * 4
    for text in ("k = 20", "has not finished", f"{400 * run.last.metrics['area_0']:.3g} mm²"):
        assert text in page


def test_a_note_does_not_become_a_formula(run):
    run.rows[0]["note"] = "=1+1"
    assert EXPORTS["csv"].render(run).splitlines()[1].endswith(b",'=1+1")


def test_before_the_first_iterate_only_the_settings_can_be_saved(run):
    unstarted = Run(run.experiment)
    assert load_run(EXPORTS["run"].render(unstarted)).experiment.seed == 7
    assert b"hindcast reconstruct" in EXPORTS["command"].render(unstarted)
    assert b'repeat = "hindcast-run.npz"' in EXPORTS["case"].render(unstarted)
    for kind in set(EXPORTS) - {"run", "command", "case"}:
        with pytest.raises(InputError, match="no iteration yet"):
            EXPORTS[kind].render(unstarted)
