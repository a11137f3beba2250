"""What a visitor does and sees, in the words of the page."""

import re
import time

import numpy as np
from PIL import Image
from playwright.sync_api import expect

PATIENCE = 90_000
"""Milliseconds. Long enough for a first compilation on a busy machine."""

# A slot of the page, which is a root, can have the name of the plot in it.
_MODEL = "[...Bokeh.documents[0].all_models].find((m) => m.name == name && !m.is_root)"


class Dashboard:
    def __init__(self, page):
        self.page = page
        page.wait_for_selector("body[data-drawn]")

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def press(self, name):
        self.button(name).click()

    def tab(self, name):
        self.page.get_by_role("tab", name=name).click()

    def field(self, label):
        starts = re.compile(f"^{re.escape(label)}\\s*$")
        return (
            self.page.get_by_label(starts)
            .and_(self.page.locator("input, select"))
            .filter(visible=True)
        )

    def enter(self, label, value):
        self.field(label).fill(str(value))
        self.field(label).press("Enter")

    def choose(self, label, option):
        self.field(label).select_option(label=option)

    def upload(self, path):
        self.page.locator("#file").set_input_files(path)

    def drop(self, path):
        """Drop a file on a map."""
        script = """([name, bytes]) => {
            const transfer = new DataTransfer()
            transfer.items.add(new File([new Uint8Array(bytes)], name))
            return transfer
        }"""
        transfer = self.page.evaluate_handle(script, [path.name, list(path.read_bytes())])
        for event in ("dragover", "drop"):
            self.page.locator("#phi_T canvas").first.dispatch_event(
                event, {"dataTransfer": transfer}
            )

    def reload(self):
        self.page.reload()
        self.page.wait_for_selector("body[data-drawn]")

    def download(self, name, folder):
        with self.page.expect_download() as started:
            self.press(name)
        path = folder / started.value.suggested_filename
        started.value.save_as(path)
        return path

    def says(self, slot, words):
        expect(self.page.locator(f"#{slot}").get_by_text(words).first).to_be_visible()

    def words(self, slot):
        return " ".join(self.page.locator(f"#{slot} div:not(:has(div))").all_inner_texts())

    def reaches(self, phase):
        expect(self.page.locator("body")).to_have_attribute("data-phase", phase)

    def shows(self, view):
        expect(self.page.locator("body")).to_have_attribute("data-view", view)

    def link_has(self, pattern):
        expect(self.page).to_have_url(re.compile(pattern))

    def reconstruct(self):
        self.press("Reconstruct")
        self.reaches("finished")

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE / 1000
        while not (outcome := condition()):
            assert time.monotonic() < deadline, "The page never got there."
            self.page.wait_for_timeout(40)
        return outcome

    def model(self, name, expression):
        """A JavaScript expression of `model`, the Bokeh model of that name."""
        script = f"(name) => {{ const model = {_MODEL}; return model && ({expression}) }}"
        return self.page.evaluate(script, name)

    def lines(self, name, column="ys"):
        return self.model(name, f"[...model.data.{column}].map((line) => [...line])") or []

    def curve(self, name):
        return next(iter(self.lines(f"{name}.lines")), [])

    def plotted(self, name, column):
        """A column of a HoloViews chart, from each layer that has it."""
        layers = f"model.renderers.map((layer) => [...(layer.data_source.data.{column} ?? [])])"
        return [values for values in self.model(name, layers) or [] if values]

    def fingerprint(self, name):
        """Changes when the map's picture does, and is 0 while there is none."""
        digest = "reduce((sum, level) => (31 * sum + level) % 1000003, 1)"
        return self.model(f"{name}.image", f"model.data.image[0]?.{digest} ?? 0")

    def picture(self, name):
        """A map's colour levels, from 0 to 1, with row 0 at the bottom."""
        # A map is blank for a moment between two pictures.
        script = "[...model.data.image[0] ?? []]"
        levels = np.array(self.until(lambda: self.model(f"{name}.image", script))) / 254
        return levels.reshape(round(levels.size**0.5), -1)

    def limits(self, name):
        ends = "model.x_range.start, model.x_range.end, model.y_range.start, model.y_range.end"
        return self.model(name, f"[{ends}]")

    def frame(self, name):
        """Left, top, width and height of a plot's frame on the screen."""
        script = """((view) => {
            if (!view?.frame?.bbox.width) return null
            const [outer, inner] = [view.el.getBoundingClientRect(), view.frame.bbox]
            return [outer.left + inner.left, outer.top + inner.top, inner.width, inner.height]
        })(Bokeh.index.find_one(model))"""
        return self.until(lambda: self.model(name, script))

    def on_screen(self, name, points):
        (left, top, width, height), (x0, x1, y0, y1) = self.frame(name), self.limits(name)
        return [
            (left + width * (x - x0) / (x1 - x0), top + height * (y1 - y) / (y1 - y0))
            for x, y in points
        ]

    def drag(self, name, *points):
        """Press, move through points given on the plot's axes, and release."""
        self.page.wait_for_selector(".view.shown svg.editor[width]")
        self.drag_on_screen(*self.on_screen(name, points))

    def drag_on_screen(self, first, *others):
        self.page.mouse.move(*first)
        self.page.mouse.down()
        for point in others:
            self.page.mouse.move(*point, steps=2)
        self.page.mouse.up()

    def touch(self, first, *others):
        """Put a finger on the screen, move it through the points, and lift it."""
        session = self.page.context.new_cdp_session(self.page)
        moves = [("touchStart", [first]), *(("touchMove", [p]) for p in others), ("touchEnd", [])]
        for kind, points in moves:
            fingers = [{"x": x, "y": y} for x, y in points]
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})

    def foci(self, key):
        """The ellipses (x, y, a, b, angle) or polygons in the address, under `key`."""
        found = re.search(f"[?&]{key}=([^&]*)", self.page.url)
        texts = found[1].split("~") if found and found[1] != "none" else []
        return [[float(number) for number in text[1:].split("_")] for text in texts]


def mask_file(folder):
    """A round tumour, off centre."""
    rows, columns = np.ogrid[:256, :256]
    Image.fromarray(np.hypot(rows - 100, columns - 150) < 20).save(folder / "mask.png")
    return folder / "mask.png"
