"""Doses on the Time tab."""

from playwright.sync_api import expect

SMALL = "side=1200&tumour=e600_600_230_190_0&days=12&view=time"


def last_sizes(board):
    return [line[-1] for line in board.lines("area.lines")]


def hold_and_move(board, index, pixels):
    box = board.page.locator(".course").nth(index).bounding_box()
    board.page.mouse.move(box["x"] + 2, box["y"] + 8)
    board.page.mouse.down()
    board.page.mouse.move(box["x"] + 2 + pixels, box["y"] + 8, steps=4)


def test_a_course_is_added_dragged_and_compared_with_others(visit):
    board = visit(SMALL)
    board.press("Add a course of doses")
    board.enter("Dose (mg/m²)", 20)
    board.link_has("treatment=cytotoxic_20_3_3_3")
    board.enter("Number", 0)
    board.says("message", "number of doses")
    expect(board.field("Number")).to_have_value("3")

    board.until(lambda: len(board.lines("area.dashed")) == 2)
    untreated, treated = sorted((line[-1] for line in board.lines("area.dashed")), reverse=True)
    hold_and_move(board, 0, 200)
    board.until(lambda: any(1.05 * treated < size < untreated for size in last_sizes(board)))
    board.page.mouse.up()
    board.link_has(r"treatment=cytotoxic_20_[6-9]")

    board.reconstruct()
    board.shows("time")
    board.press("What if…")
    board.says("what_if", "Schedule 1")
    board.says("what_if", "not for clinical decisions")
    before = board.words("what_if") + board.page.locator("#what_if table").inner_text()
    hold_and_move(board, 1, 80)
    board.page.mouse.up()
    board.until(lambda: board.page.locator("#what_if table").inner_text() not in before)
    board.reaches("finished")
    assert board.model("area.bands", "model.data.xs.length") == 3


def test_a_table_with_dates_asks_for_the_scans_and_the_link_holds_none(visit, tmp_path):
    board = visit(SMALL)
    (tmp_path / "bad.csv").write_text("day,kind,dose\n1,<b>rays</b>,2")
    board.upload(tmp_path / "bad.csv")
    board.says("message", "Line 2: The model phase-field has no treatment of the kind '<b>rays")
    (tmp_path / "plan.csv").write_text("Date;Kind;Dose\n02.05.2031;Chemo;7,5\n06.05.2031;Chemo;7,5")
    board.upload(tmp_path / "plan.csv")
    board.enter("Date of the last scan", "2031-05-10")
    board.link_has(r"treatment=cytotoxic_7\.5_s-8_4_2")
    assert "2031" not in board.page.url
    board.says("data", "2 doses")
    board.page.locator(".course").press("Delete")
    expect(board.page.locator(".course")).to_have_count(0)
