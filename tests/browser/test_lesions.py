"""A lesion in its gland, on its MRI, at its own speed."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from recon_core import load_run
from recon_core.cli import main
from recon_core.exports import EXPORTS


def at_step(board, step):
    expect(board.page.locator("body")).to_have_attribute("data-step", step)


def test_the_guide_leads_from_a_lesion_to_its_past_over_the_mri(visit, tmp_path):
    main(["example", "--out", str(tmp_path)])
    board = visit()
    board.upload(tmp_path / "example-lesion.nii.gz")
    board.press("Use this file")
    at_step(board, "organ")
    np.save(tmp_path / "wrong.npy", np.eye(20))
    board.upload(tmp_path / "wrong.npy")
    board.says("facts", "no position")
    for step, name in (("organ", "gland"), ("mri", "mri")):
        at_step(board, step)
        board.upload(tmp_path / f"example-{name}.nii.gz")
    at_step(board, "speed")
    board.reconstruct()
    board.says("verdict", re.compile("if it doubles in 730 to.*assumes a doubling time of 1095"))
    expect(board.page.locator("#map_keys")).to_contain_text("2 years before")
    # On the origin lie the two limits of its resolution, and the two other speeds.
    board.until(lambda: len(board.lines("phi_T.past")) == 3 and len(board.lines("phi_0.past")) == 4)
    assert board.lines("maps.wall") and board.model("phi_0.scale", "model.visible")
    assert [board.model(f"q_T.{edge}", "model.text") for edge in ("left", "top")] == ["R", "A"]

    black = board.model("maps.mri.colours", "model.low")
    board.page.locator("#tumour").get_by_role("slider").last.press("ArrowRight")
    board.until(lambda: board.model("maps.mri.colours", "model.low") > black)
    board.reaches("finished")
    board.tab("Save")
    saved = board.download(EXPORTS["run"].title, tmp_path)
    run = load_run(saved)
    assert run.mri.limits[0] == pytest.approx(board.model("maps.mri.colours", "model.low"))
    board.says("command", re.compile("--organ example-gland.nii.gz --mri example-mri.nii.gz"))

    board.tab("Time")
    areas = board.until(lambda: board.curve("area"))
    assert board.lines("area.lines", "xs")[0][-1] == pytest.approx(1095)
    assert areas[-1] == pytest.approx(400 * run.last.metrics["area_T"], rel=0.02)

    board.press("Close the files")
    board.until(lambda: not board.lines("maps.wall") and board.page.url.endswith("?view=time"))
    expect(board.page.locator("#growth").get_by_label("Doubling time (days)")).to_have_value("")
    board.upload(saved)
    board.reaches("finished")
    board.until(
        lambda: (
            board.lines("maps.wall") and board.model("maps.mri.image", "model.data.image.length")
        )
    )


def test_the_example_takes_one_click(visit):
    board = visit("method=landweber&noise_percent=30")
    board.press("Example lesion")
    board.reaches("finished")
    board.says("verdict", re.compile("Origin, 3 years before1[78]\\d mm²"))


def test_a_wall_is_drawn_and_travels_in_the_link(visit):
    board = visit("days=20")
    board.press("Draw a wall")
    board.until(lambda: board.limits("phi_0") == [0, 3000, 0, 3000])
    expect(board.button("Undo").first).to_be_disabled()
    board.drag("phi_0", (600, 600), (1680, 600), (1680, 2400), (600, 2400))
    board.link_has("organ=p")
    board.press("Wall is done")
    board = visit(board.page.url.split("?")[1])
    board.reconstruct()
    grown = board.picture("phi_T")
    # The wall cuts off the nutrient on its side, so the tumour grows away from it.
    assert grown[:, 112].max() > 0.9 and not grown[:, 143:].any()
