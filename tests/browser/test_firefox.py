"""The main job in Firefox. Playwright drives only a build of its own, so this uses Marionette."""

import json
import subprocess

import numpy as np
import pytest
from marionette_driver import Wait
from marionette_driver.marionette import Marionette
from PIL import Image

from benchmarks.serving import free_port, wait_for
from tests.browser.driver import PATIENCE, mask_file


@pytest.fixture
def firefox(program, tmp_path):
    port = free_port("127.0.0.1", 0)
    # Every name resolves to loopback, so that Firefox's own services reach for nothing outside.
    preferences = {"marionette.port": port, "network.dns.forceResolve": "127.0.0.1"}
    lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});" for k, v in preferences.items())
    (tmp_path / "user.js").write_text("\n".join(lines))
    command = [
        program("firefox-esr", "firefox"),
        "--headless",
        "--marionette",
        "--profile",
        tmp_path,
    ]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for("127.0.0.1", port, lambda: process.poll() is None)
            driver = Marionette(port=port)
            driver.start_session({"strictFileInteractability": False})
            driver.set_window_rect(width=1366, height=850)
            yield driver
        finally:
            process.terminate()


def test_drag_a_tumour_reconstruct_it_reload_and_open_a_file(firefox, server, tmp_path):
    def until(expression):
        wait = Wait(firefox, timeout=PATIENCE / 1000)
        return wait.until(
            lambda _: firefox.execute_script(f"return {expression}"), message=expression
        )

    def says(slot, words):
        until(f"document.getElementById('{slot}').textContent.includes('{words}')")

    def press(selector):
        firefox.find_element("css selector", selector).click()

    firefox.navigate(f"{server[0]}?days=5")
    until("document.body.dataset.drawn && document.querySelector('#phi_0 path.outline[d]')")
    outline = firefox.find_element("css selector", "#phi_0 path.outline")
    mouse = firefox.actions.sequence("pointer", "mouse", {"pointerType": "mouse"})
    mouse.pointer_move(0, 0, origin=outline).pointer_down()
    mouse.pointer_move(25, 10, origin="pointer", duration=100).pointer_up().perform()
    says("data", "Your drawing")
    press("[data-action=reconstruct]")
    says("verdict", "Dice with the true origin0.99")
    says("fit", "log e: slope -")

    firefox.refresh()
    says("verdict", "Dice with the true origin0.99")
    until("document.body.dataset.drawn && document.querySelector('#phi_0 path.outline[d]')")
    picture = firefox.find_element("id", "phi_T")
    (tmp_path / "map.png").write_bytes(firefox.screenshot(picture, format="binary"))
    colours = np.asarray(Image.open(tmp_path / "map.png").convert("RGB"), int)
    assert (np.abs(colours - (0x8F, 0xD8, 0xC4)).sum(axis=-1) < 12).mean() > 0.01

    firefox.find_element("id", "file").send_keys(str(mask_file(tmp_path)))
    says("verdict", "to use mask.png")
    press("[data-action=reconstruct]")
    says("fit", "origin is unknown")
    press("[role=tab][data-view=guess]")
    says("guess_score", "suggestion")
