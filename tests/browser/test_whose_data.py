"""The page says whose data it is about to use, and the obvious press uses them."""

import re

import nibabel
import numpy as np
import pytest
from playwright.sync_api import expect

from recon_core import Ellipse, Shape, load_run, simulate
from recon_core.exports import EXPORTS

QUICK = "method=landweber&days=2&max_iterations=2"


@pytest.fixture
def lesion(tmp_path):
    """A mask 20 mm across, which is scaled to the patch."""
    rows, columns, _ = np.ogrid[:80, :80, :1]
    mask = (np.hypot(rows - 40, (columns - 36) * 1.3) < 20).astype(np.uint8)
    path = tmp_path / "<i>lesion.nii.gz"
    nibabel.save(nibabel.Nifti1Image(mask, np.diag([0.5, 0.5, 3, 1])), path)
    return path


def assert_ran_on(board, lesion):
    board.reaches("finished")
    board.says("data", f"Data: {lesion.name}")
    board.says("verdict", re.compile(r"Origin, .* before\d{3} mm²|Do not rely"))
    assert "true origin" not in board.words("verdict")
    board.until(lambda: len(board.lines("metric.lines")) == 1)


@pytest.mark.parametrize("tab", ["Open", "Reconstruct"])
def test_reconstruct_uses_the_file_that_was_just_opened(visit, lesion, tab):
    board = visit("days=2&max_iterations=2")
    board.says("data", "The paper's ellipse (synthetic)")
    board.upload(lesion)
    board.says("facts", "scaled by k = 15")
    board.tab(tab)
    board.says("data", f"Next run: {lesion.name}")
    board.says("verdict", f"Press Reconstruct to use {lesion.name} as the measurement")
    board.press("Reconstruct")
    assert_ran_on(board, lesion)
    assert board.lines("phi_0.reference") == board.lines("phi_T.reference") != []
    board.says("fit", "Misfit J, as the origin is unknown")
    board.says("fit", re.compile(r"log J: slope -\d"))


def test_a_press_during_the_preview_waits_for_it(visit, lesion):
    board = visit("days=2&max_iterations=2")
    board.upload(lesion)
    board.says("facts", "scaled by k = 15")
    board.field("Tumour is").evaluate(
        """(choice) => {
            choice.selectedIndex = 1
            choice.dispatchEvent(new Event("change"))
            document.querySelector("#buttons button").click()
        }"""
    )
    assert_ran_on(board, lesion)


def test_a_file_that_cannot_be_used_starts_nothing_until_it_is_set_aside(visit, tmp_path):
    board = visit(QUICK)
    np.save(tmp_path / "labels.npy", np.pad(np.kron([[1, 0, 2]], np.ones((9, 9), int)), 12))
    board.drop(tmp_path / "labels.npy")
    board.says("verdict", "Choose one label")
    for button in ("Reconstruct", "Step"):
        board.tab("Time")
        board.press(button)
        board.shows("open")
        board.says("message", "cannot be used yet")
        board.reaches("idle")
    board.press("Do not use this file")
    board.says("data", "Data: The paper's ellipse")
    board.reconstruct()
    board.until(lambda: len(board.lines("metric.lines")) == 2)


def test_choosing_other_data_sets_the_file_aside(visit, lesion):
    board = visit(QUICK)
    board.upload(lesion)
    board.says("facts", "scaled by k = 15")
    board.choose("Preset", "Lobed")
    board.says("data", "Data: Lobed (synthetic)")
    board.tab("Reconstruct")
    board.drag("phi_0", (1500, 1500), (1600, 1450))
    board.says("data", "Data: Your drawing (synthetic)")


def test_maps_of_sigma_and_p_join_the_measurement_and_leave_with_it(visit, tmp_path):
    growth = simulate(Shape([Ellipse(1400, 1600, 160, 130)]), 2)
    board = visit(QUICK)
    roles = {
        "phi_T": "The measurement, at time T",
        "sigma_T": "The measured nutrient σ",
        "p_T": "The measured tissue PSA p",
    }
    for name, role in roles.items():
        np.save(tmp_path / f"{name}.npy", getattr(growth, name))
        board.upload(tmp_path / f"{name}.npy")
        board.says("facts", f"{name}.npy")
        board.choose("Use it as", role)
        board.says("facts", f"as t{role[1:]}")
        board.press("Use this file")
        board.shows("reconstruct")
    board.says("data", "phi_T.npy + σ + p")
    board.reconstruct()
    board.tab("Save")
    experiment = load_run(board.download(EXPORTS["run"].title, tmp_path)).experiment
    assert (experiment.weights.sigma, experiment.weights.p) == (1, 1)
    np.testing.assert_allclose(experiment.sigma_measurement, growth.sigma_T, atol=1e-5)
    np.testing.assert_allclose(experiment.p_measurement, growth.p_T, atol=1e-5)
    board.press("Close the files")
    board.says("data", "The paper's ellipse")
    expect(board.page).not_to_have_url(re.compile("weight"))


def test_the_banner_and_the_sidebar_name_the_same_start(visit):
    board = visit(f"{QUICK}&guess=e1500_1500_100_150_0")
    for slot in ("verdict", "method"):
        board.says(slot, "your guess")
    board.press("Forget the guess")
    for slot in ("verdict", "method"):
        board.says(slot, "the measurement alone")


def test_a_run_that_is_cut_short_says_what_it_has(visit):
    board = visit("method=landweber&tolerance=0&days=5")
    board.press("Step")
    board.says("status", "Paused · iteration 0")
    board.press("Stop")
    board.says("status", "Stopped · iteration 0")
    board.says("verdict", re.compile(r"Origin at iteration 00\.03\d* mm².*true origin0\.[45]"))
    board.enter("Time T (days)", 600)
    board.reaches("idle")
    board.press("Reconstruct")
    board.reaches("running")
    board.press("Stop")
    board.says("verdict", "ended before its first iterate")
