"""One visitor's page: it joins the settings, the workbench and the views."""

import re
import threading
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
import panel as pn
import param
from threadpoolctl import threadpool_limits

from dashboards import links
from dashboards.equations import EQUATIONS
from dashboards.lessons import LESSONS
from dashboards.parts.browser import STATIC, Bridge
from dashboards.parts.controls import Controls
from dashboards.parts.maps import Viewport
from dashboards.parts.template import Template
from dashboards.settings import Settings
from dashboards.views import VIEWS, VISIBLE_NOISE, Desk, View
from dashboards.work.bench import Workbench
from dashboards.work.memory import release_soon
from dashboards.work.turns import SHARED_QUEUE
from dashboards.work.tutor import Tutor
from dashboards.work.uploads import MAX_UPLOAD_BYTES, Upload
from recon_core.experiment import Experiment

REFRESH_MILLISECONDS = 100
_ALWAYS_SHOWN = ("sidebar", "runbar")
_TEMPLATE = (STATIC / "page.html").read_text(encoding="utf-8")
_SLOTS = re.findall(r'(?:slot|plot)\("(\w+)"', _TEMPLATE)


def build_page() -> Template:
    _use_one_blas_thread()
    arguments = pn.state.session_args.items()
    page = Page({key: values[-1].decode(errors="replace") for key, values in arguments if values})
    if (document := pn.state.curdoc) and document.session_context:
        document.add_periodic_callback(lambda: page.tick(document), REFRESH_MILLISECONDS)
        document.on_session_destroyed(lambda _context: page.close())
        document.on_session_destroyed(lambda _context: release_soon())
    return page.template


class Page:
    def __init__(self, query: dict[str, str]) -> None:
        settings = Settings()
        values, self._refusals = links.from_query(settings, query)
        settings.param.update(values)
        self._lesson = query.get("lesson", "")
        self.bench = bench = Workbench(settings, SHARED_QUEUE)
        self.bridge = bridge = Bridge(
            view=query["view"] if query.get("view") in VIEWS else "reconstruct"
        )
        controls = Controls(settings, bridge, after=self.refresh)
        self.desk = Desk(bench, bridge, controls, Viewport(), Tutor(bench))
        self._upload = Upload(bench.jobs)
        self._views: dict[str, View] = {}
        self._refreshing = False
        self._data: Experiment | None = None
        self._measurement: np.ndarray | None = None
        self._slots = {name: pn.Column(margin=0, sizing_mode="stretch_both") for name in _SLOTS}
        self.template = Template(_TEMPLATE, items={"bridge": bridge, **self._slots})
        for name, value in _template_variables().items():
            self.template.add_variable(name, value)

        bridge.handlers["chunk"] = controls.guarded(self._receive)
        bridge.param.watch(controls.guarded(self._arrive), "theme")
        bridge.param.watch(controls.guarded(self._turn_to), "view")
        bridge.handlers["patch"] = lambda _message: self.desk.viewport.show_patch()
        bridge.handlers["tumour"] = lambda _message: self._show_tumour(gently=False)
        self.refresh()
        self._show_tumour(gently=True)

    def tick(self, document: Any) -> None:
        if not self.bridge.theme:
            return
        # The server destroys a session only half a minute after its tab was closed.
        if document.session_context.session.connection_count:
            self.refresh()
        else:
            self.close()

    def close(self) -> None:
        self.bench.jobs.drop_all()
        self._upload.discard()

    def refresh(self) -> None:
        """Bring all that is on show up to date with the latest snapshots."""
        if self._refreshing:
            return
        self._refreshing = True
        try:
            with pn.io.hold():
                self.desk.controls.attempt(self._follow_work)
                self._follow_data()
                for name in (*_ALWAYS_SHOWN, self.bridge.view):
                    self.desk.controls.attempt(lambda name: self._view(name).refresh(), name)
                self._update_address()
        finally:
            self._refreshing = False

    def _view(self, name: str) -> Any:
        if name not in self._views:
            kind = getattr(import_module(f"dashboards.views.{name}"), f"{name.title()}View")
            self._views[name] = view = kind(self.desk)
            with pn.io.hold(freeze=True):
                for slot, content in view.slots.items():
                    self._slots[slot].objects = [content]
        return self._views[name]

    def _show_tumour(self, gently: bool) -> None:
        scene, settings = self.bench.scene, self.bench.settings
        picture = scene.measurement if scene else settings.tumour.picture(64, settings.side)
        self.desk.viewport.show_tumour(picture, gently=gently)

    def _arrive(self, event: param.parameterized.Event) -> None:
        """Nothing is solved for a request that no browser follows up."""
        if event.old:
            return
        if self._refusals:
            self.bridge.tell(" ".join(self._refusals))
        if self._lesson in LESSONS:
            self.desk.tutor.begin(self._lesson)

    def _turn_to(self, event: param.parameterized.Event) -> None:
        # Stop may have ended the growing of the truth, without which no guess can be tried.
        if event.new == "guess" and self.bench.data is not None and self.bridge.theme:
            self.bench.problem()

    def _receive(self, chunk: dict[str, Any]) -> None:
        if (offset := self._upload.receive(chunk)) is not None:
            self.bridge.send("more", serial=chunk["serial"], offset=offset)
            self.bridge.tell(f"Uploading: {offset / chunk['size']:.0%}", error=False)
        elif chunk["offset"]:
            self.bridge.tell("")

    def _follow_work(self) -> None:
        bench, bridge = self.bench, self.bridge
        for message in bench.jobs.new_errors():
            bridge.tell(message)
        if bridge.theme and bench.data is not self._data:
            self._data = bench.data
            if bench.data is not None and not bench.jobs.get("problem"):
                bench.problem()
        if view := self.desk.tutor.advance():
            bridge.view = view
        if opened := bench.jobs.take("upload"):
            self._view("open").receive(opened)
        if saved := bench.jobs.take("export"):
            bridge.send("download", name=saved[0], data=saved[1])

    def _follow_data(self) -> None:
        bench = self.bench
        self.desk.viewport.set_patch(bench.settings.side, bench.scale)
        if (scene := bench.scene) and scene.measurement is not self._measurement:
            _import_in_background()
            self._measurement = scene.measurement
            self._show_tumour(gently=True)
        self.bridge.flags = self.bridge.flags | {
            "phase": bench.phase,
            "truth": "measurement" not in bench.files,
            "iterate": bool(bench.run),
            "noise": scene is not None and scene.noise_level > VISIBLE_NOISE,
            "files": bool(bench.files),
            "teaching": bool(self.desk.tutor.key),
        }

    def _update_address(self) -> None:
        view = "" if self.bridge.view == "reconstruct" else self.bridge.view
        query = links.to_query(self.bench.settings, view=view, lesson=self.desk.tutor.key)
        # An address that the server would refuse is worse than one without the settings.
        self.bridge.query = query if len(query) <= links.MAX_QUERY else ""


@cache
def _template_variables() -> dict[str, Any]:
    style = (STATIC / "page.css").read_text(encoding="utf-8")
    return {
        "views": VIEWS,
        "style": style,
        "equations": EQUATIONS,
        "upload_megabytes": MAX_UPLOAD_BYTES // 10**6,
    }


@cache
def _use_one_blas_thread() -> None:
    """The queue shares out the cores, and BLAS threads would only spin on them."""
    threadpool_limits(1)


@cache
def _import_in_background() -> None:
    """The other views take seconds to import, which would stall every visitor's page."""

    def import_views() -> None:
        for name in VIEWS:
            import_module(f"dashboards.views.{name}")

    threading.Thread(target=import_views, name="hindcast-import", daemon=True).start()
