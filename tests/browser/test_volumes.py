"""A volume in three linked planes, and as surfaces."""

import re

import numpy as np
from playwright.sync_api import expect

import recon_core as hindcast

PAINTED = """(canvas) => {
    const pixels = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data
    let [blue, digest] = [0, 0]
    for (let at = 0; at < pixels.length; at += 4) {
        blue += pixels[at + 3] == 255 && pixels[at + 2] > pixels[at] + 30
        digest = (31 * digest + pixels[at + 3]) % 1000003
    }
    return [blue, digest]
}"""


def test_an_opened_volume_is_reconstructed_live_and_the_page_turns_flat_again(visit, tmp_path):
    tumour = hindcast.Shape([hindcast.Ellipsoid(430, 400, 380, 260, 230, 210)])
    np.save(tmp_path / "volume.npy", tumour.picture(56, 840)[:52])
    board = visit("days=3&method=landweber&max_iterations=2")
    board.upload(tmp_path / "volume.npy")
    board.choose("Work on", "The whole volume, in 3D")
    board.enter("Side of the patch (µm)", 840)
    board.says("facts", "0.84 mm at its longest")
    board.press("Use this file")
    names = [f"{name}_{axis}" for name in ("phi_0", "q_0", "phi_T", "q_T") for axis in range(3)]
    board.press("Step")
    board.until(lambda: all(map(board.fingerprint, names)))
    first = [board.fingerprint(name) for name in names]
    board.press("Resume")
    board.reaches("finished")
    board.says("verdict", "mm³")
    board.until(lambda: all(map(int.__ne__, map(board.fingerprint, names), first)))

    before = [board.fingerprint(name) for name in names]
    board.page.mouse.click(*board.on_screen("phi_T_0", [(560, 300)])[0])
    board.says("plane_2", re.compile("x = 5[56]. µm"))
    board.says("plane_1", re.compile("y = [23][09]. µm"))
    moved = [False, True, True] * 4
    board.until(lambda: list(map(int.__ne__, map(board.fingerprint, names), before)) == moved)
    board.page.locator("#plane_0 input").fill("2")
    board.until(lambda: board.lines("phi_T_0.reference") == [])

    canvas = board.page.locator("#solid canvas")
    blue, digest = canvas.evaluate(PAINTED)
    assert blue > 2000
    canvas.press("ArrowLeft")
    board.until(lambda: canvas.evaluate(PAINTED)[1] != digest)

    board.tab("Time")
    board.until(lambda: board.fingerprint("found_growth"))
    board.tab("Certainty")
    board.press("Rank the parameters")
    board.says("ranking_words", "Ranked by effect")
    board.tab("Save")
    assert board.download("φ₀ = ½ as a mesh (STL)", tmp_path).stat().st_size > 10_000
    saved = board.download("Run file, to reopen or resume", tmp_path)
    board.press("Close the file")
    board.tab("Reconstruct")
    expect(canvas).to_be_hidden()
    board.reconstruct()
    board.says("data", "The paper's ellipse")
    board.upload(saved)
    board.says("data", "volume.npy")
    expect(canvas).to_be_visible()


def test_the_example_shows_its_origin_inside_the_lesion_inside_the_gland(visit):
    board = visit(size=(1366, 860))
    board.press("Example in 3D")
    board.until(lambda: board.fingerprint("q_0_2"))
    board.press("Stop")
    assert [board.model(f"phi_0_1.{edge}", "model.text") for edge in ("top", "left")] == ["S", "R"]
    assert board.lines("across_x.wall")
    board.says("surfaces", "gland")
    fit = board.page.locator("#fit").bounding_box()
    assert fit["x"] + fit["width"] <= 1366 and fit["y"] + fit["height"] <= 860
    board.until(lambda: board.page.locator("#solid canvas").evaluate(PAINTED)[0] > 300)
