"""The main job: draw or load a tumour, and watch it reconstructed."""

import os
import re

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

MAPS = ("phi_0", "q_0", "phi_T", "q_T")
CURVES = ("misfit", "metric", "error", "step")
ENDLESS = "method=landweber&tolerance=0"


def test_first_screen_shows_a_tumour_and_one_button_gives_a_good_result(visit):
    board = visit()
    assert board.picture("phi_0").max() == 1
    expect(board.field("Algorithm")).to_have_value("Automatic")
    expect(board.page.locator("#verdict .steps li")).to_have_count(3)
    board.reconstruct()
    board.until(lambda: board.curve("metric")[-1] > 0.98)
    board.says("verdict", re.compile("outline", re.IGNORECASE))
    assert "Do not rely" not in board.words("verdict")
    board.says("verdict", re.compile(r"Its outline± [\d.]+ µm"))
    board.until(lambda: len(board.lines("phi_0.past")) == 2)


def test_a_pace_holds_an_iterate_until_it_is_lifted(visit):
    board = visit("days=1&method=landweber&tolerance=0&max_iterations=6&pace=10")
    board.press("Reconstruct")
    board.says("status", "Running · iteration 0")
    board.choose("Pace", "Full speed")
    board.says("status", "Finished · iteration 6")


def test_draw_run_pause_step_stop_reset_then_upload_and_run(visit, tmp_path):
    board = visit(ENDLESS)
    board.press("Clear")
    board.says("verdict", "There is no tumour")
    time_slice = np.linspace(0, 2 * np.pi, 12)
    board.drag(
        "phi_0", *zip(1300 + 170 * np.cos(time_slice), 1650 + 130 * np.sin(time_slice), strict=True)
    )
    board.press("Ellipse")
    board.drag("phi_0", (1600, 1150), (1860, 1410))
    board.until(lambda: len(board.foci("tumour")) == 2)
    assert board.foci("tumour")[1][:4] == pytest.approx([1730, 1280, 130, 130], abs=8)

    board.press("Step")
    seen = []
    for count in (1, 2, 3):
        board.until(lambda count=count: all(len(board.curve(name)) == count for name in CURVES))
        board.reaches("paused")
        seen.append([board.fingerprint(name) for name in MAPS])
        board.press("Step" if count < 3 else "Resume")
    assert all(len(set(history)) == 3 for history in zip(*seen, strict=True))
    assert len(board.lines("phi_0.reference")) == 2
    low, high = board.model("q_0.colours", "[model.low, model.high]")
    assert low == -high

    board.until(lambda: len(board.curve("misfit")) > 6)
    board.press("Pause")
    board.reaches("paused")
    board.page.wait_for_timeout(300)
    paused_at = board.curve("misfit")
    board.page.wait_for_timeout(700)
    assert board.curve("misfit") == paused_at and paused_at[-1] < paused_at[0]
    board.press("Stop")
    board.reaches("stopped")
    assert board.curve("misfit") == paused_at
    board.press("Reset")
    board.until(lambda: not board.curve("misfit"))

    rows, columns = np.ogrid[:256, :256]
    Image.fromarray(np.hypot(rows - 100, columns - 150) < 20).save(tmp_path / "mask.png")
    board.upload(tmp_path / "mask.png")
    board.press("Use this file")
    board.says("tumour", "mask.png")
    board.press("Reconstruct")
    board.until(lambda: max(board.curve("metric"), default=0) > 0.9)
    assert len(board.lines("metric.lines")) == 1, "Without a truth, only time T can be scored."
    assert board.lines("phi_0.reference") == board.lines("phi_T.reference") != []


def test_drawing_has_handles_undo_and_a_keyboard_alternative(visit):
    board = visit("days=1")
    board.drag("phi_0", (1500, 1500), (1600, 1450))
    board.until(lambda: board.foci("tumour"))
    board.drag("phi_0", (1750, 1450), (1850, 1450))
    board.until(lambda: board.foci("tumour")[0][2] > 200)
    knob = board.page.locator("#phi_0 [data-handle=angle]").bounding_box()
    board.drag_on_screen((knob["x"] + 5, knob["y"] + 5), *board.on_screen("phi_0", [(1300, 1750)]))
    board.until(lambda: board.foci("tumour")[0][4])
    assert board.foci("tumour")[0] == pytest.approx([1600, 1450, 250, 200, 45], abs=10)
    for _ in range(3):
        board.press("Undo")
    board.until(lambda: "tumour" not in board.page.url)

    board.press("Clear")
    board.button("Ellipse").press("Enter")
    for key in ("ArrowRight", "Shift+ArrowUp", "r"):
        board.page.keyboard.press(key)
    board.until(lambda: [focus[2:] for focus in board.foci("tumour")] == [[120, 130, 10]])
    board.choose("Preset", "Two foci")
    expect(board.page.locator("#phi_0 path.outline")).to_have_count(2)
    board.press("Undo")
    board.until(lambda: len(board.foci("tumour")) == 1)


def test_replay_slope_fit_and_linked_zoom_that_survives_updates(visit):
    board = visit(f"{ENDLESS}&max_iterations=8&days=30")
    board.until(lambda: board.fingerprint("phi_T"))
    framed = board.limits("q_T")
    board.page.mouse.move(*board.on_screen("phi_T", [(1500, 1500)])[0])
    board.page.mouse.wheel(0, -200)
    board.until(lambda: board.limits("q_T") != framed)
    zoomed = board.limits("q_T")
    board.reconstruct()
    assert all(board.limits(name) == zoomed for name in MAPS)
    board.says("fit", re.compile(r"slope -0\.\d+ over \d+–\d+"))
    board.says("fit", re.compile(r"R² .*e²: slope .* c = "))

    board.says("replay", "iterate 8 of 8")
    last = board.picture("phi_0")
    board.field("Iteration").fill("0")
    board.says("replay", "iterate 0 of 8")
    board.until(lambda: board.picture("phi_0").sum() < 0.6 * last.sum())
    board.press("Play: Iteration")
    board.says("replay", "iterate 8 of 8")
    board.until(lambda: (board.picture("phi_0") == last).all())
    board.choose("Metric", "Volume error")
    board.until(lambda: abs(board.curve("metric")[-1]) < 0.2)
    board.press("patch")
    board.until(lambda: board.limits("q_0") == [0, 3000, 0, 3000])


def test_an_unexplained_measurement_and_a_refused_value_are_said_plainly(visit):
    board = visit("method=fixed&fixed_step=1e-6&max_iterations=1&days=2&noise_percent=10")
    board.reconstruct()
    board.says("verdict", re.compile("Do not rely.* does not explain the measurement"))
    assert board.lines("misfit.dashed"), "The noise level is drawn."
    board.enter("Time T (days)", 5000)
    board.says("message", "between 0.01 and 1000")
    expect(board.field("Time T (days)")).to_have_value("2")
    board.reaches("finished")

    board.page.get_by_text("Advanced").click()
    board.enter("κ₂ on σ", 0.5)
    board.choose("Stop at the noise level", "Yes")
    board.link_has("discrepancy=true.*weight_sigma=0.5")
    board.enter("Time step (days)", 0.001)
    board.enter("Elements", 1024)
    board.says("message", "above the dashboard's limit")
    board.says("method", re.compile("You changed settings that are out of sight.*Elements"))
    board.press("Reset them")
    board.link_has("days=2&noise_percent=10&method=fixed&fixed_step=1e-06$")


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="The queue's size is unknown.")
def test_visitors_share_only_the_queue_and_a_closed_tab_ends_its_work(visit, server):
    # Three endless runs share two slots, so one of them waits for as long as the test looks.
    boards = [visit(f"{ENDLESS}&days=60{view}") for view in ("&view=guess", "", "")]
    *others, last = boards
    others[0].says("guess_score", "suggestion")
    others[0].press("Map the misfit")
    for board in boards:
        board.reaches("idle")
        board.press("Reconstruct")
        board.reaches("running")
    last.until(lambda: any("Number 1 in the queue" in board.words("status") for board in boards))
    last.until(lambda: len(last.curve("misfit")) > 4)
    last.press("Stop")
    last.reaches("stopped")
    *_, process = server
    threads = process.num_threads()
    for board in others:
        board.reaches("running")
        board.page.close()
    last.until(lambda: process.num_threads() < threads)
    last.until(lambda: process.cpu_percent(interval=0.5) < 20)
