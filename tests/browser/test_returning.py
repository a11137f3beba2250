"""A reload or a dropped connection comes back to the visitor's run."""

import numpy as np
from playwright.sync_api import expect

from dashboards.settings import Settings
from dashboards.work.case import run_of
from recon_core import reconstruct
from tests.browser.driver import mask_file

RUN = {"method": "landweber", "days": 5, "tolerance": 0, "max_iterations": 30}
QUERY = "&".join(f"{name}={value}" for name, value in RUN.items())


def open_mask(board, folder):
    board.upload(mask_file(folder))
    board.says("verdict", "to use mask.png")


def test_a_run_goes_on_through_a_reload_and_a_dropped_connection(visit, server):
    def keep_sockets(page):
        page.add_init_script(
            "WebSocket = class extends WebSocket {"
            "  constructor(...given) { window.socket = super(...given) }"
            "}"
        )
        page.goto(f"{server[0]}?{QUERY}")

    board = visit(arrive=keep_sockets)
    board.press("Reconstruct")
    board.until(lambda: len(board.curve("misfit")) > 2)
    board.reload()
    with board.page.expect_event("load"):
        board.page.evaluate("socket.close(4000)")
        board.says("message", "connection to the server is lost")
    board.page.wait_for_selector("body[data-drawn]")
    board.reaches("finished")
    alone = [iterate.misfit for iterate in reconstruct(run_of(Settings(**RUN)).experiment)]
    np.testing.assert_allclose(board.curve("misfit"), np.log10(alone), rtol=1e-4)


def test_files_pins_and_a_preview_come_back_but_a_link_shares_none_of_them(visit, tmp_path):
    board = visit("method=landweber&days=2&max_iterations=1")
    open_mask(board, tmp_path)
    board.reload()
    board.says("facts", "mask.png")
    board.reconstruct()
    board.press("Pin")
    board.tab("Compare")
    board.link_has("view=compare")
    stranger = visit(board.page.url.partition("?")[2])
    stranger.says("data", "The paper's ellipse")
    board.reload()
    board.says("data", "Data: mask.png")
    board.says("compare_table", "Pin 1")
    expect(board.field("Run")).to_have_value("Pin 1")
    stranger.reaches("idle")


def test_a_visit_that_the_server_has_lost_is_not_passed_off_as_the_same(visit, tmp_path):
    board = visit("method=landweber&days=2&max_iterations=1")
    open_mask(board, tmp_path)
    board.reconstruct()
    board.until(lambda: board.page.evaluate("history.state.worked"))
    board.page.add_init_script("history.replaceState({...history.state, visit: 'forgotten'}, '')")
    board.reload()
    board.says("message", "no longer has your run or your files")
    board.says("data", "The paper's ellipse")
    expect(board.field("Time T (days)")).to_have_value("2")
