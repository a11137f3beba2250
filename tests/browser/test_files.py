"""From an upload to a download."""

import re
import shlex

import nibabel
import numpy as np
import pydicom
import pytest
import SimpleITK
from playwright.sync_api import expect
from threadpoolctl import threadpool_limits

from recon_core import open_case
from recon_core.exports import EXPORTS
from recon_core.inverse.reconstruction import reconstruct
from recon_core.results.runfile import load_run
from tests.browser.driver import mask_file
from tests.scans.series import MASK, SERIES, series, written

QUICK = "method=landweber&days=2&max_iterations=2"


def save_volume(path, labels, spacing):
    nibabel.save(nibabel.Nifti1Image(labels, np.diag([*spacing, 1.0])), path)
    return path


def test_a_real_lesion_is_scaled_and_comes_back_where_it_was(visit, samples, tmp_path):
    source = samples / "picai_10021_lesion.nii.gz"
    board = visit("days=5&max_iterations=8")
    board.upload(source)
    board.says("facts", "464.25 mm²")
    expect(board.page.locator("#facts .warning")).to_have_count(0)
    board.press("Use this file")
    board.says("tumour", "k = 25")
    board.press("patch")
    board.until(lambda: board.limits("phi_T") == pytest.approx([0, 75, 0, 75]))
    assert board.model("phi_T", "model.below[0].axis_label") == "x (mm)"
    board.reconstruct()
    board.tab("Save")
    board.says("command", re.compile("picai_10021_lesion.nii.gz --days 5"))

    # The download is written with nibabel, so SimpleITK is the second opinion.
    lesion = SimpleITK.ReadImage(source)
    found = SimpleITK.ReadImage(board.download(EXPORTS["nifti"].title, tmp_path))
    found = SimpleITK.Resample(found, lesion, SimpleITK.Transform(), SimpleITK.sitkNearestNeighbor)
    origin, measured = SimpleITK.GetArrayFromImage(found) > 0.5, SimpleITK.GetArrayFromImage(lesion)
    assert np.flatnonzero(origin.any(axis=(1, 2))).tolist() == [9]
    assert (measured[origin] > 0).mean() > 0.98
    assert 0.7 < origin.sum() / (measured[9] > 0).sum() < 1


def test_a_real_mask_serves_as_the_initial_tumour_and_as_the_measurement(visit, samples):
    board = visit(QUICK)
    board.upload(samples / "spheroid_day0_1bit.tif")
    for role, scored in (
        ("The initial tumour, to grow and recover", 2),
        ("The measurement, at time T", 1),
    ):
        board.tab("Open")
        board.choose("Use it as", role)
        board.says("facts", f"as {role[0].lower()}{role[1:]}")
        board.press("Use this file")
        board.reaches("idle")
        board.reconstruct()
        board.until(lambda scored=scored: len(board.lines("metric.lines")) == scored)
        assert board.curve("misfit")[-1] < board.curve("misfit")[0]


def test_the_preview_follows_label_slice_pixel_size_side_threshold_and_inversion(visit, tmp_path):
    labels = np.zeros((60, 60, 3), np.uint8)
    labels[10:20, 10:20, 0] = labels[10:15, 10:20, 1] = 2
    labels[30:50, 30:50, 2] = 5
    board = visit(QUICK)
    board.upload(save_volume(tmp_path / "<b>two.nii.gz", labels, (0.1, 0.1, 1)))
    board.says("facts", "<b>two.nii.gz")
    board.says("facts", "2 labels")
    board.choose("Label", "2")
    board.says("facts", re.compile("^1 mm²"))
    board.enter("Slice", 1)
    board.says("facts", re.compile(r"^0\.5 mm²"))
    board.enter("Pixel size (mm)", 0.3)
    board.press("Keep its true size, on a side of 3500 µm")
    board.says("facts", "3.5 mm patch at true scale")
    board.press("Use this file")
    board.link_has("side=3500")

    rows, columns = np.ogrid[:64, :64]
    distance = np.hypot(rows - 32, columns - 32)
    np.save(tmp_path / "grey.npy", 100 + 20 * distance)
    board.upload(tmp_path / "grey.npy")
    board.says("facts", "grey.npy")
    board.enter("Threshold", 301)
    board.choose("Tumour is", "Dark on light")
    board.says("facts", f"{(distance < 10.05).sum()} pixels")
    board.choose("Use it as", "The initial guess")
    board.says("facts", "as the initial guess")
    board.press("Use this file")
    board.says("method", "your guess")


def test_bad_and_large_files_leave_the_work_on_screen(visit, tmp_path):
    board = visit(QUICK)
    board.reconstruct()
    board.until(lambda: len(board.curve("misfit")) == 3)
    volume = np.zeros((400, 400, 200), np.uint8)
    empty = save_volume(tmp_path / "empty.nii.gz", volume[:40, :40, :2], (1, 1, 1))
    volume[200:220, 200:220, 150] = 1
    large = save_volume(tmp_path / "large.nii", volume, (0.05, 0.05, 1))
    (tmp_path / "cut.nii").write_bytes(large.read_bytes()[:1000])

    board.upload(tmp_path / "cut.nii")
    board.says("message", re.compile("cut.nii: .*truncated"))
    board.shows("reconstruct")
    board.upload(empty)
    board.says("facts", re.compile("mask is empty"))
    assert large.stat().st_size > 30e6, "More than a socket takes in one message."
    board.upload(large)
    board.says("facts", "400 × 400 × 200")
    board.tab("Reconstruct")
    board.reaches("finished")
    assert len(board.curve("misfit")) == 3


def test_a_stopped_run_is_saved_reopened_and_resumed_to_the_same_result(visit, tmp_path):
    board = visit("method=adaptive&days=3&max_iterations=4&noise_percent=10&view=save")
    board.press("Step")
    board.reaches("paused")
    board.press("Stop")
    saved = board.download(EXPORTS["run"].title, tmp_path)
    with threadpool_limits(1):  # As on the server, so that sums are rounded alike.
        *_, alone = reconstruct(load_run(saved).experiment)

    board = visit()
    board.upload(saved)
    board.reaches("stopped")
    expect(board.field("Time T (days)")).to_have_value("3")
    board.press("Resume")
    board.reaches("finished")
    board.tab("Save")
    offered = dict(EXPORTS)
    for key in ("surface", "seg", "probability", "forecast"):
        expect(board.button(offered.pop(key).title)).to_have_count(0)
    files = {key: board.download(export.title, tmp_path) for key, export in offered.items()}
    assert all(path.name == EXPORTS[key].file_name for key, path in files.items())
    assert all(path.stat().st_size > 50 for path in files.values())
    assert files["png"].read_bytes().startswith(b"\x89PNG")
    resumed = load_run(files["run"])
    assert len(resumed) == 5
    np.testing.assert_array_equal(resumed.last.phi_0, alone.phi_0)
    command = shlex.split(board.page.locator("#command pre").inner_text())
    assert command[:2] == ["hindcast", "reconstruct"] and "adaptive" in command


def test_a_dicom_folder_is_opened_and_its_result_saved_as_a_seg(visit, tmp_path):
    board = visit("days=3&max_iterations=2&view=open")
    board.page.locator("#folder").set_input_files(written(tmp_path / "T2 mask", series()))
    board.says("facts", re.compile(r"T2 mask.*60 × 48 × 5.*two values", re.DOTALL))
    expect(board.button("Use this file")).to_be_enabled()
    board.reconstruct()
    board.tab("Save")
    seg = pydicom.dcmread(board.download(EXPORTS["seg"].title, tmp_path))
    assert seg.ReferencedSeriesSequence[0].SeriesInstanceUID == SERIES


def test_a_folder_can_be_dropped_on_the_page(visit, tmp_path):
    board = visit()
    written(tmp_path / "study" / "mask", series())
    dragged = {"items": [], "files": [str(tmp_path / "study")], "dragOperationsMask": 1}
    mouse = board.page.context.new_cdp_session(board.page)
    for event in ("dragEnter", "dragOver", "drop"):
        mouse.send("Input.dispatchDragEvent", {"type": event, "x": 600, "y": 400, "data": dragged})
    board.says("facts", re.compile(r"study.*60 × 48 × 5", re.DOTALL))


def test_the_page_asks_for_the_axes_of_a_doubtful_array(visit, tmp_path):
    np.save(file := tmp_path / "two.npy", MASK[1:3])
    board = visit()
    board.upload(file)
    board.says("facts", "Choose its axes")
    board.enter("Axes", "cyx")
    board.choose("Label", "2 channel 1")
    board.says("facts", f"{MASK[2].sum()} pixels")
    expect(board.button("Use this file")).to_be_enabled()


def test_a_case_is_saved_and_opens_with_its_files(visit, tmp_path):
    labels = np.zeros((40, 40, 3), np.uint8)
    labels[10:30, 12:26, 1] = 1
    lesion = save_volume(tmp_path / "lesion.nii.gz", labels, (0.5, 0.5, 3))
    board = visit(QUICK)
    board.upload(lesion)
    board.press("Use this file")
    board.tab("Save")
    case = board.download(EXPORTS["case"].title, tmp_path)
    expected = open_case(case).finish()

    for uploads in ([[case, lesion]], [case, lesion]):
        other = visit()
        other.upload(uploads[0])
        for file in uploads[1:]:
            other.says("verdict", "hindcast-case.toml needs lesion.nii.gz")
            other.upload(file)
        other.says("message", "hindcast-case.toml is open")
        other.says("data", "Data: lesion.nii.gz")
    other.reconstruct()
    other.tab("Save")
    run = load_run(other.download(EXPORTS["run"].title, tmp_path))
    np.testing.assert_array_equal(run.last.phi_0, expected.last.phi_0)


def test_a_tab_chosen_before_the_server_answers_stays(visit, tmp_path):
    board = visit(QUICK)
    board.upload(mask_file(tmp_path))
    use = board.button("Use this file")
    expect(use).to_be_enabled()
    save = board.page.get_by_role("tab", name="Save").element_handle()
    use.evaluate("(button, tab) => { button.click(); tab.click() }", save)
    board.says("data", "Data: mask.png")
    board.link_has("view=save")
    board.shows("save")
