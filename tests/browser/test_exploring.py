"""The views that tune a guess and explain a result."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from recon_core.studies.sensitivity import RANKING

QUICK = "method=landweber&days=5"


def score(board):
    """The misfit and the Dice of the guess, once it has been grown."""
    board.says("guess_score", re.compile("from (this guess|it)"))
    numbers = board.page.locator("#guess_score dd").all_inner_texts()
    return [float(number.replace(",", "").replace("–", "nan")) for number in numbers]


def test_dragging_the_guess_grows_it_and_the_misfit_map_sets_it(visit):
    board = visit("view=guess&days=2&guess=e1800_1500_150_200_0&elements=128")
    board.until(lambda: score(board)[1] < 0.2)
    board.drag("guess", (1800, 1500), (1700, 1600), (1600, 1400), (1500, 1500))
    board.until(lambda: score(board)[1] > 0.95)
    outline = board.lines("guess.found", "xs")[0]
    assert (min(outline) + max(outline)) / 2 == pytest.approx(1500, abs=15)

    board.press("Map the misfit")
    board.says("misfit_map_advice", re.compile(r"^\d\d? of 169"))
    board.says("misfit_map_advice", "169 of 169")
    board.page.mouse.click(*board.on_screen("misfit_map", [(300, 100)])[0])
    board.until(lambda: board.foci("guess")[0][2:4] == pytest.approx([300, 100], abs=4))
    board.until(lambda: score(board)[1] < 0.8)
    board.press("Take the best")
    board.until(lambda: board.foci("guess")[0][2:4] == pytest.approx([150, 200], abs=31))


def test_a_paused_run_goes_on_from_an_edited_iterate_and_with_another_method(visit):
    board = visit(f"{QUICK}&tolerance=0")
    board.press("Step")
    board.reaches("paused")
    board.press("Edit")
    board.shows("guess")
    board.until(lambda: score(board)[1] > 0.3)
    board.drag("guess", (1500, 1500), (1900, 1500))
    board.until(lambda: score(board)[1] < 0.05)
    board.press("Step")
    board.tab("Reconstruct")
    board.until(lambda: len(board.curve("misfit")) == 2)
    assert board.curve("metric")[1] < 0.05 < board.curve("metric")[0]

    board.choose("Algorithm", "Fixed step")
    board.enter("Fixed step µ", 0.25)
    board.link_has("fixed_step=0.25")
    board.says("verdict", "Resume goes on from here")
    board.press("Resume")
    board.until(lambda: len(board.curve("step")) > 3)
    assert 10 ** board.curve("step")[3] == pytest.approx(0.25)


def test_time_plays_every_field_and_the_adjoint_backwards(visit):
    board = visit("method=landweber&max_iterations=4")
    board.reconstruct()
    board.tab("Time")
    board.until(lambda: board.fingerprint("found_growth"))
    start = [board.picture(name).sum() for name in ("true_growth", "found_growth")]
    board.field("Time").fill("30")
    board.says("time_tools", "day 15 of 15")
    for name, before in zip(("true_growth", "found_growth"), start, strict=True):
        board.until(lambda name=name, before=before: board.picture(name).sum() > 1.4 * before)
    for name in ("area", "psa"):
        for curve in (board.curve(name), board.lines(f"{name}.dashed")[0]):
            assert len(curve) == 31 and curve[-1] > curve[0]
    seen = {board.fingerprint("found_growth")}
    for field in ("Nutrient σ (g/L)", "Tissue PSA p (ng/mL/cc)", "Adjoint q, backwards"):
        board.choose("Field", field)
        board.until(lambda: board.fingerprint("found_growth") not in {0, *seen})
        seen.add(board.fingerprint("found_growth"))
    board.field("Time").fill("3")
    board.press("Play: Time")
    board.says("time_tools", "day 0 of 15")
    board.until(lambda: board.fingerprint("found_growth") not in seen)


def test_pinned_runs_are_compared_and_brought_back(visit):
    board = visit(f"{QUICK}&max_iterations=3")
    board.reconstruct()
    board.press("Pin")
    board.tab("Compare")
    board.choose("Algorithm", "Adaptive gradient")
    board.link_has("adaptive")
    board.press("Reconstruct")
    board.until(lambda: board.lines("compared_misfits.lines", "xs") == [[0, 1, 2, 3]] * 2)
    expect(board.page.locator("#compare_table tbody tr")).to_have_text(
        [re.compile("Pin 1 Landweber"), re.compile("Present Adaptive gradient")]
    )
    board.choose("Horizontal axis", "Against seconds")
    board.until(lambda: board.lines("compared_metrics.lines", "xs")[0][0] > 0)
    board.press("Bring it back")
    expect(board.field("Algorithm")).to_have_value("Landweber")
    board.says("replay", "iterate 3 of 3")


def test_parameters_are_edited_and_the_truth_may_differ(visit):
    board = visit(f"{QUICK}&view=model")
    assert board.page.locator("math mfrac").first.bounding_box()["height"] > 20
    board.says("parameters", "µm²/day, from 10 to 1e+06")
    board.press("Mild")
    expect(board.field("K_ρ")).to_have_value("0.008")
    board.enter("M", 99)
    board.says("message", "between 0.05 and 25")
    board.tab("Reconstruct")
    board.until(lambda: board.fingerprint("phi_T"))
    mild = board.picture("phi_T").sum()
    board.tab("Model")
    board.page.get_by_text("Grow the truth with other parameters").click()
    board.enter("K_ρ of the truth", 0.03)
    board.link_has("K_rho=0.008.*true_K_rho=0.03")
    board.tab("Reconstruct")
    board.until(lambda: board.fingerprint("phi_T") and board.picture("phi_T").sum() > 1.2 * mild)


def test_a_lesson_is_one_click_and_ends_with_its_own_numbers(visit):
    board = visit("view=lessons")
    board.press("Too large a fixed step")
    board.says("lesson", re.compile(r"With µ = 1, J is \d.* With µ = 6, J is"))
    board.shows("compare")
    board.until(lambda: len(board.lines("compared_misfits.lines")) == 2)
    board.link_has("lesson=step")
    board.says("misfit_keys", "µ = 6")
    expect(board.page.locator("#verdict")).to_be_hidden()
    board.enter("Time T (days)", 3)
    expect(board.page.locator("#teaching")).to_be_hidden()


def test_the_papers_experiment_is_one_click_and_is_held_against_its_figures(visit):
    board = visit("view=lessons")
    board.press("90 days, as published")
    board.says("lesson", re.compile("The paper: 13 iterations.* Here: 1[234], median µ 1.[45]"))
    board.says("lesson", "our inference")
    board.link_has("coupling=0.4.*precision=double")


def test_two_adjoints_lie_side_by_side_and_the_gradient_check_tells_them_apart(visit):
    board = visit(f"{QUICK}&side=900&tumour=e450_450_150_200_0&max_iterations=1&view=compare")
    board.reconstruct()
    board.press("Pin")
    board.page.get_by_text("Advanced").click()
    board.enter("Coupling", 0.4)
    board.says("verdict", "Resume goes on")
    board.press("Reconstruct")
    board.says("compare_table", "coupling 0.4")
    board.choose("Maps", "First adjoint q₀")
    ends = [f"compared_{place}.colours" for place in (0, 1)]
    board.until(lambda: 0 > board.model(ends[0], "model.low") > board.model(ends[1], "model.low"))
    board.choose("Metric to compare", "Gradient check")
    board.until(lambda: len(board.lines("compared_metrics.lines")) == 2)
    board.says("compare_hint", re.compile(r"^(2\.0|1\.9)\d$"))
    board.says("compare_hint", re.compile(r"^(1\.0|0\.9)\d$"))
    board.choose("Algorithm", "L-BFGS")
    board.press("Reset")
    board.says("verdict", "needs the true gradient")


def test_a_link_reproduces_a_run_and_limits_hold_for_it(visit):
    first = visit(f"{QUICK}&max_iterations=2&seed=7")
    first.choose("Preset", "Lobed")
    first.enter("Noise (%)", 10)
    first.link_has("tumour=.*noise_percent=10")
    first.reconstruct()
    second = visit(first.page.url.partition("?")[2] + "&elements=99999&tolerance=<b>x</b>")
    second.says("message", re.compile("not '<b>x</b>'.*between 8 and 1024"))
    second.reconstruct()
    second.until(lambda: len(second.curve("misfit")) == 3)
    assert second.curve("misfit") == first.curve("misfit")


def test_the_ensemble_the_age_scan_and_the_ranking_fill_in(visit):
    board = visit("days=8&side=1500&tumour=e750_750_150_200_0&noise_percent=10&members=4")
    board.reconstruct()
    board.tab("Certainty")
    board.press("Run the ensemble")
    counts = set()

    def all_members_are_in():
        counts.add(board.model("probability.dots", "model.data.x.length"))
        return 4 in counts

    board.until(all_members_are_in)
    assert counts & {1, 2, 3}, "The members appear one by one."
    assert board.picture("probability").max() == 1
    board.press("Rank the parameters")
    board.says("ranking_words", RANKING)
    left, right, top = (
        np.concatenate(board.plotted("ranking", side)) for side in ("left", "right", "top")
    )
    lengths = np.abs(right - left)[np.argsort(top)]
    assert len(lengths) == 10 and (np.diff(lengths) >= 0).all()
    board.press("Scan the age")
    board.until(lambda: max(map(len, board.plotted("age_area", "area")), default=0) >= 3)
    board.button("Stop").dispatch_event("click")  # A quick machine has finished by now.
    expect(board.button("Stop")).to_be_disabled()
    areas = board.plotted("age_area", "area")[0]
    assert areas[0] > areas[-1], "An older tumour started smaller."
    board.says("ages_words", "days")


def test_the_maps_still_follow_the_buttons_once_another_tab_shares_their_ranges(visit):
    board = visit()
    board.tab("Time")
    board.until(lambda: board.fingerprint("true_growth"))
    board.press("patch")
    board.until(lambda: board.limits("phi_T") == [0, 3000, 0, 3000])
