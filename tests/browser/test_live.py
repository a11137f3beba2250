"""The guess follows the hand, and the convergence fit follows the run."""

import re
from itertools import count

import numpy as np
import pytest
from playwright.sync_api import expect

from recon_core import paper_case
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model.shapes import Ellipse, Shape


def settled(board):
    expect(board.page.locator("body")).to_have_attribute("data-lagging", "false")
    board.says("guess_score", "Runs start from this guess")


def test_the_guess_is_grown_again_and_again_while_the_hand_never_rests(visit):
    board = visit("view=guess&days=90&guess=e1500_1500_130_170_0")
    settled(board)
    ((x, y),) = board.on_screen("guess", [(1500, 1500)])
    board.page.mouse.move(x, y)
    board.page.mouse.down()
    outlines, words, turns = set(), set(), count()

    def moved_on():
        time_slice = next(turns) / 5
        board.page.mouse.move(x + 30 * np.sin(time_slice), y + 30 * (1 - np.cos(time_slice)))
        outlines.add(str(board.lines("guess.found")))
        words.add(
            (board.page.locator("#guess_score").inner_text(), bool(board.lines("guess.reference")))
        )
        return len(outlines) > 5

    board.until(moved_on)
    assert any("Catching up" in text and ghost for text, ghost in words)
    board.page.mouse.up()

    reconstruction = Reconstruction(paper_case("paper-90"))

    def shows_the_full_solve_of_the_last_position():
        guess = Shape([Ellipse(*board.foci("guess")[0])])
        shown = board.page.locator("#guess_score dd").first.inner_text()
        return shown == f"{reconstruction.try_guess(guess).misfit:,.0f}"

    board.until(shows_the_full_solve_of_the_last_position)
    settled(board)
    board.until(lambda: not board.lines("guess.reference"))


def test_the_guess_can_be_typed(visit):
    board = visit("view=guess&days=2")
    board.says("guess_score", "suggestion")
    for label, value in {"x (µm)": 1400, "a (µm)": 150, "b (µm)": 210, "angle (°)": 20}.items():
        board.enter(label, value)
    board.until(lambda: board.foci("guess") == [[1400, 1500, 150, 210, 20]])
    board.drag("guess", (1400, 1500), (1600, 1500))
    board.until(lambda: float(board.field("x (µm)").input_value()) == pytest.approx(1600, abs=8))
    board.enter("a (µm)", -3)
    board.says("guess_tools", "out of range")
    expect(board.field("a (µm)")).to_have_value("15")
    board.press("Undo")
    expect(board.field("a (µm)")).to_have_value("150")


def test_the_wheel_zooms_over_an_outline_too(visit):
    board = visit("days=1")
    before = board.limits("phi_T")
    board.page.mouse.move(*board.on_screen("phi_0", [(1500, 1500)])[0])
    board.page.mouse.wheel(0, -200)
    board.until(lambda: np.ptp(board.limits("phi_T")[:2]) < 0.9 * np.ptp(before[:2]))
    extent = "(path) => path.getBoundingClientRect().toJSON()"
    outline = board.page.locator("#phi_0 path.outline").evaluate(extent)
    (left, top), (right, _) = board.on_screen("phi_0", [(1350, 1700), (1650, 1300)])
    assert [outline[key] for key in ("x", "y", "width")] == pytest.approx(
        [left, top, right - left], abs=2
    )


def fitted(board):
    """The ends of the line, and its slope."""
    x, y = board.model("error.fit", "[[...model.data.x], [...model.data.y]]")
    return x and (*x, (y[1] - y[0]) / (x[1] - x[0]))


@pytest.mark.parametrize("query", ["", "days=90"])
def test_the_default_method_gets_a_fit_of_its_fall(visit, query):
    board = visit(query)
    board.reconstruct()
    first, last, slope = fitted(board)
    errors = board.curve("error")
    assert errors[first] - errors[last] > 0.85 * np.ptp(errors)
    board.says("fit", f"log e: slope {slope:.3g} over {first}–{last}")
    board.says("fit", f"c = {1 - 10 ** (2 * slope):.3g}")


def test_the_fit_is_live_and_its_range_can_be_dragged(visit):
    board = visit("method=fixed&days=5&tolerance=0&max_iterations=14&fixed_step=0.3")
    for iterates in (1, 2, 3):
        board.press("Step")
        board.until(lambda iterates=iterates: len(board.curve("error")) == iterates)
        board.reaches("paused")
    board.until(lambda: fitted(board)[:2] == (0, 2))
    board.press("Resume")
    board.reaches("finished")
    automatic, errors = fitted(board), board.curve("error")
    for start, end in ((automatic[1], 9), (0, 4)):
        board.drag_on_screen(*board.on_screen("error", [(x, errors[5]) for x in (start, end)]))
    board.says("fit", "over 4–9")
    assert fitted(board)[2] == pytest.approx(np.polyfit(range(4, 10), errors[4:10], 1)[0])
    board.page.locator("#convergence").press("ArrowRight")
    board.says("fit", "over 4–10")
    board.press("Refit")
    board.until(lambda: fitted(board) == automatic)


def test_the_lesson_on_noise_draws_its_noise_level_and_both_origins(visit):
    board = visit("lesson=noise", size=(1920, 1080))
    board.says("lesson", re.compile("The error is"))
    board.says("compare_noise", "noise level")
    ((level, _),) = board.lines("compared_misfits.dashed")
    assert level == pytest.approx(board.lines("compared_misfits.lines")[0][-1], abs=0.15)
    assert len({board.fingerprint(f"compared_{place}") for place in (0, 1)} - {0}) == 2
    expect(board.page.locator("#compared_maps canvas").last).to_be_in_viewport(ratio=1)
