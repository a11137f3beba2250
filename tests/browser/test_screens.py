"""Every tab on a phone, a tablet, a laptop and a projector, and drawing with a finger."""

import numpy as np
import pytest
from playwright.sync_api import expect

from dashboards.views import VIEWS
from tests.browser.driver import mask_file

PHONE = {"size": (390, 844), "has_touch": True, "is_mobile": True}
# What is cut off at the side, sticks out of the screen, or lies on something else.
FAULTS = """() => {
    const inside = (root) => [...root.querySelectorAll("*")].flatMap(
        (node) => [node, ...(node.shadowRoot ? inside(node.shadowRoot) : [])])
    const view = document.querySelector(".view.shown")
    const parts = [document.querySelector("header"), document.querySelector("#runbar"), view]
    const selector = "button, select, input, figcaption, .caption, .canvas, " +
        "#scores span, #fit small, #fit b"
    const shown = parts.flatMap(inside).filter((node) => node.matches(selector) &&
        node.checkVisibility({visibilityProperty: true}) && !node.closest("#fit_tools"))
    const name = (node) => node.id || node.textContent.trim() || node.tagName
    const extent = (node) => {
        if (node.matches("button, select, input, .canvas")) return node.getBoundingClientRect()
        const text = document.createRange()
        text.selectNodeContents(node)
        return text.getBoundingClientRect()
    }
    const boxes = shown.map(extent), faults = []
    if (document.documentElement.scrollWidth > document.documentElement.clientWidth) {
        faults.push("the page scrolls sideways")
    }
    shown.forEach((node, i) => {
        const a = boxes[i], card = node.closest(".card")?.getBoundingClientRect()
        const right = card?.right ?? innerWidth
        if (a.left < 0 || a.right > right) faults.push(`${name(node)} sticks out`)
        if (node.matches("button") && node.scrollWidth > node.clientWidth + 1) {
            faults.push(`${name(node)} is cut off`)
        }
        boxes.slice(0, i).forEach((b, j) => {
            const across = Math.min(a.right, b.right) - Math.max(a.left, b.left)
            const down = Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top)
            if (across > 1 && down > 3) faults.push(`${name(node)} lies on ${name(shown[j])}`)
        })
    })
    return faults
}"""
WITNESSES = {
    "reconstruct": "phi_0",
    "guess": "guess",
    "time": "found_growth",
    "compare": "compared_0",
    "certainty": "probability",
    "open": "placed",
}


def is_in_view(board, name):
    _, top, _, height = board.frame(name)
    return top >= 0 and top + height <= board.page.viewport_size["height"]


@pytest.mark.parametrize(
    "screen",
    [
        PHONE,
        PHONE | {"size": (844, 390)},
        *({"size": s} for s in ((1024, 768), (1440, 900), (1920, 1080))),
    ],
    ids=lambda screen: "{}x{}".format(*screen["size"]),
)
def test_every_tab_fits_the_screen(visit, screen, tmp_path):
    board = visit("method=landweber&days=2&max_iterations=3&noise_percent=10", **screen)
    board.reconstruct()
    if screen == PHONE:
        board.until(lambda: is_in_view(board, "phi_0"))
    for view, title in VIEWS.items():
        if view == "open":
            board.upload(mask_file(tmp_path))
            board.says("facts", "mask.png")
        board.tab(title)
        board.page.locator(f"#view-{view} [class*=for-]").first.wait_for()
        if view in WITNESSES:
            least = 110 if view == "compare" else 200
            board.until(lambda view=view, least=least: board.frame(WITNESSES[view])[2] > least)
        board.page.evaluate("scrollTo(0, 0)")
        assert board.page.evaluate(FAULTS) == [], view


def test_a_finger_draws_moves_and_scrolls(visit):
    board = visit("days=1&tumour=none", **PHONE)
    board.button("Freehand").tap()
    time_slice = np.linspace(0, 2 * np.pi, 16)
    ring = zip(1000 + 400 * np.cos(time_slice), 1800 + 300 * np.sin(time_slice), strict=True)
    board.touch(*board.on_screen("phi_0", ring))
    (outline,) = board.until(lambda: board.foci("tumour"))
    assert [min(outline[::2]), max(outline[::2])] == pytest.approx([600, 1400], abs=25)
    assert board.page.evaluate("scrollY") == 0

    board.until(lambda: board.fingerprint("phi_T") and board.limits("phi_0")[1] < 3000)
    board.says("verdict", "Press Reconstruct")
    board.button("Move").tap()
    expect(board.button("Move")).to_have_attribute("aria-pressed", "true")
    board.touch(*board.on_screen("phi_0", [(1000, 1800), (1100, 1750), (1200, 1700)]))
    board.until(lambda: min(board.foci("tumour")[0][::2]) == pytest.approx(800, abs=25))

    left, top, _, height = board.frame("phi_0")
    board.touch(*((left + 8, top + height - 8 - down) for down in range(0, 200, 20)))
    board.until(lambda: board.page.evaluate("scrollY") > 100)
