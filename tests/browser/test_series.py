"""The Time tab takes a series of scans."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

import recon_core as hindcast
from recon_core.cli import main
from recon_core.exports import EXPORTS


def choose(board, button, file):
    with board.page.expect_file_chooser() as chooser:
        board.press(button)
    chooser.value.set_files(file)


def test_a_dated_scan_gives_the_speed_a_forecast_and_a_calibration(visit, tmp_path):
    tumour = hindcast.Shape([hindcast.Ellipse(1400, 1550, 190, 150, 20)])
    history = hindcast.simulate(tumour, 20, hindcast.Parameters(K_rho=0.013), frames=3)
    for name, frame in (("<i>first", 1), ("last", 2)):
        np.save(tmp_path / f"{name}.npy", history.phi[frame] > 0.5)
    board = visit()
    board.upload(tmp_path / "last.npy")
    board.press("Use this file")
    board.tab("Time")
    choose(board, "Add an earlier scan…", tmp_path / "<i>first.npy")
    board.says("facts", "Say when it was taken")
    board.enter("Date of the last scan", "2024-02-11")
    board.enter("When", "01/02/2024")
    board.says("facts", "ambiguous")
    board.enter("When", "1 Feb 2024")
    board.press("Use this file")
    board.says("scans", "10 days before: <i>first.npy")
    board.reconstruct()
    board.says("verdict", re.compile("Doubling time.* days 90%: .*Forecast, 10 days on.* 90%: "))
    assert board.until(lambda: board.model("area.scans", "model.data.x")) == [-10, 0]
    board.until(
        lambda: board.model("area.bands", "model.data.xs.length") and board.lines("area.dashed")
    )
    board.page.locator("#time_tools input").fill("60")
    board.says("found_title", "Forecast")
    assert "2024" not in board.page.url

    board.page.get_by_label("Fit the speed").uncheck()
    board.page.locator("#series_fields .choices").click()
    board.page.locator("#series_fields .choices__item--choice", has_text=re.compile("^K_ρ")).click()
    board.link_has("calibrated=k_rho")
    board.reconstruct()
    board.tab("Save")
    saved = board.download(EXPORTS["run"].title, tmp_path)
    assert hindcast.load_run(saved).last.series.values["K_rho"] == pytest.approx(0.013, rel=0.05)

    board.tab("Time")
    board.page.locator("#scans").get_by_role("button").click()
    expect(board.page.locator("body")).to_have_attribute("data-series", "false")
    board.upload(saved)
    board.says("verdict", re.compile(r"Calibrated K_ρ\W*0\.01"))


def test_an_earlier_scan_is_aligned_on_its_gland(visit, tmp_path):
    main(["example", "--out", str(tmp_path)])
    board = visit()
    board.press("Example lesion")
    board.tab("Time")
    choose(board, "Add an earlier scan…", tmp_path / "example-earlier-lesion.nii.gz")
    board.enter("When", "730")
    choose(board, "Align it on its gland…", tmp_path / "example-earlier-gland.nii.gz")
    board.says("facts", "moved by 9.5 mm")
    board.press("Use this file")
    board.enter("Serum PSA values", "much")
    board.says("message", "is not a PSA value")
    board.enter("Serum PSA values", "4,1 at 700; 5.3 at 0")
    board.reconstruct()
    board.page.locator("#verdict summary").click()
    board.says("verdict", "moved by 9.5 mm")
    board.tab("Save")
    board.says("command", re.compile("--earlier-organ example-earlier-gland.*--serum-psa 4.1 700"))


def test_three_scans_are_checked_in_one_click_and_have_a_map_of_probability(visit, tmp_path):
    for name, radius in (("first", 380), ("second", 340), ("last", 300)):
        disc = hindcast.Shape([hindcast.Ellipse(1500, 1500, radius, radius)])
        np.save(tmp_path / f"{name}.npy", disc.picture(256) > 0.5)
    board = visit()
    board.upload(tmp_path / "last.npy")
    board.press("Use this file")
    expect(board.page.locator("body")).to_have_attribute("data-truth", "false")
    board.tab("Time")
    for name, days in (("first", "20"), ("second", "10")):
        expect(board.page.get_by_role("button", name="Check against baselines")).to_be_hidden()
        choose(board, "Add an earlier scan…", tmp_path / f"{name}.npy")
        board.enter("When", days)
        board.press("Use this file")
        board.says("scans", f"{days} days before")
    board.press("Check against baselines")
    board.says("series_check", re.compile(r"no change.*first\s*0\.9\d\d.*last\s*0\.9\d\d", re.S))

    board.reconstruct()
    board.says("verdict", re.compile("Forecast, 20 days on.*The series shrinks"))
    board.page.locator("#time_field select").select_option(label="Chance of tumour")
    board.says("found_title", "with the model's error")
