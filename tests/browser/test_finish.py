"""Layout, themes and the keyboard."""

import io

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from dashboards.views import VIEWS

MAPS = ("phi_0", "q_0", "phi_T", "q_T")
PLOTS = (*MAPS, "misfit", "metric", "error", "step")


def brightness(board):
    return np.median(Image.open(io.BytesIO(board.page.screenshot())).convert("L")) / 255


def test_all_shows_without_scrolling_at_each_size_and_nothing_jumps(visit):
    board = visit("method=landweber&max_iterations=3")
    board.until(lambda: board.fingerprint("phi_T"))
    before = [board.frame(name) for name in PLOTS]
    board.reconstruct()
    board.until(lambda: len(board.curve("misfit")) == 4)
    assert [board.frame(name) for name in PLOTS] == before
    for width, height in ((1366, 768), (1920, 1080), (1024, 768), (820, 1180)):
        board.page.set_viewport_size({"width": width, "height": height})
        slot = board.page.locator("#phi_0").bounding_box()
        board.until(
            lambda slot=slot: board.frame("q_T")[2] == pytest.approx(slot["width"] - 108, abs=1)
        )
        for name in PLOTS:
            left, top, across, down = board.frame(name)
            assert left + across < width and top + down < height and down > 70
            assert name not in MAPS or (across == pytest.approx(down, abs=1) and across > 200)
        expect(board.button("Reconstruct")).to_be_in_viewport(ratio=1)
        scrolled = "[document.documentElement.scrollWidth, document.documentElement.scrollHeight]"
        assert board.page.evaluate(scrolled) == [width, height]
    expect(board.field("Algorithm")).to_have_count(0)
    board.press("Settings")
    expect(board.field("Algorithm")).to_be_in_viewport()


def test_dark_follows_the_system_and_every_view_is_labelled_and_reached_by_keyboard(visit):
    board = visit("method=landweber&max_iterations=1", color_scheme="dark")
    board.button("Reconstruct").press("Enter")
    board.reaches("finished")
    assert brightness(board) < 0.2
    dark_palette = board.model("q_0.colours", "model.palette")
    board.button("Switch between light and dark").press("Enter")
    board.until(lambda: board.model("q_0.colours", "model.palette") != dark_palette)
    assert brightness(board) > 0.9

    board.page.get_by_role("tab", name="Reconstruct").focus()
    for view in list(VIEWS)[1:]:
        board.page.keyboard.press("ArrowRight")
        board.shows(view)
        board.link_has(f"view={view}")
    unlabelled = """(controls) => controls.filter((control) =>
        !control.getAttribute("aria-label") && !control.labels[0]?.textContent.trim()).length"""
    controls = board.page.locator("input, select")
    assert controls.count() > 40 and controls.evaluate_all(unlabelled) == 0


def test_the_link_is_copied(visit):
    board = visit("days=2", permissions=["clipboard-read", "clipboard-write"])
    board.press("Copy link")
    board.says("message", "copied")
    assert board.page.evaluate("navigator.clipboard.readText()").endswith("/app?days=2")


def test_the_tumour_shows_before_any_script_has_loaded(browser, server):
    page = browser.new_page(java_script_enabled=False)
    page.goto(f"{server[0]}?tumour=e900_900_100_300_0")
    box = page.locator("#sketch polygon").bounding_box()
    assert box["width"] > 30 and box["height"] == pytest.approx(3 * box["width"], rel=0.02)
    page.close()
