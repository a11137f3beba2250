"""The app in a frame of another page, as a notebook shows it."""

import psutil
from playwright.sync_api import expect

import recon_core as hindcast
from recon_core.inverse.catalogue import METHODS
from recon_core.model.catalogue import MODELS
from tests.browser.driver import PATIENCE


def test_the_dashboard_runs_a_method_and_a_model_from_the_notebook_inside_a_frame(
    browser, tmp_path
):
    class Logistic(hindcast.GrowthModel):
        rate = hindcast.parameter(0.005, "r", "/day", 1e-3, 1)
        fields = (hindcast.Field("cells", 0.01),)

        def reaction(self, cells):
            return self.rate * cells * (1 - cells)

    hindcast.register_model("logistic", Logistic)
    hindcast.register_method("plain-descent", lambda point, memory: point.moved(-point.gradient))
    try:
        app = hindcast.dashboard(port=0)
    finally:
        del METHODS["plain-descent"], MODELS["logistic"]
    try:
        (tmp_path / "notebook.html").write_text(app._repr_html_())
        page = browser.new_page(viewport={"width": 1366, "height": 820})
        page.set_default_timeout(PATIENCE)
        page.goto((tmp_path / "notebook.html").as_uri())
        frame = page.frame_locator("iframe")
        frame.locator("body[data-drawn]").wait_for()
        frame.locator("#method select").first.select_option("Logistic")
        expect(frame.get_by_label("Mask threshold").first).to_be_visible()
        frame.get_by_label("Algorithm").and_(frame.locator("select")).select_option("plain-descent")
        expect(frame.get_by_text("A method of your own.")).to_be_visible()
        frame.get_by_role("button", name="Step", exact=True).click()
        expect(frame.locator("#status")).to_contain_text("Paused · iteration 0")
        frame.get_by_role("button", name="Step", exact=True).click()
        expect(frame.locator("#status")).to_contain_text("Paused · iteration 1")
        page.close()
    finally:
        app.close()
    assert not psutil.pid_exists(app._process.pid)
