"""One visitor's page: it joins their visit to the views.

The server answers a request with the bare layout. Views are built once a browser has loaded that
and said whether it comes back to an earlier visit.
"""

import gc
import threading
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from typing import Any, NamedTuple

import panel as pn
import param
from bokeh.document import Document
from threadpoolctl import threadpool_limits

from dashboards import links
from dashboards.lessons import LESSONS
from dashboards.pacing import Scheduler
from dashboards.parts.browser import STATIC, TEXT_STYLE, Bridge
from dashboards.parts.controls import Controls
from dashboards.parts.curves import VISIBLE_NOISE
from dashboards.parts.defaults import remember_defaults
from dashboards.parts.drawing import sketch
from dashboards.parts.maps import Viewport
from dashboards.parts.slots import fill_slots, page_template
from dashboards.settings import Settings
from dashboards.views import VIEWS, View
from dashboards.work.memory import release_soon, share_one_heap
from dashboards.work.queue import SHARED_QUEUE
from dashboards.work.uploads import MAX_UPLOAD_BYTES
from dashboards.work.visits import VISITS, Visit
from recon_core import Experiment
from recon_core.model import draw
from recon_core.model.growth_model import serum_field

_IN_3D = {"reconstruct": ("volume",), "guess": ()}
"""What these tabs build instead. The template says why nothing can be drawn."""
_OBJECTS_BETWEEN_COLLECTIONS = 30_000
_LOST = (
    "The server no longer has your run or your files, so this page starts from the settings in "
    "its address. Open the files again before you reconstruct."
)


class Link(NamedTuple):
    """What the address asks for."""

    settings: Settings
    refusals: list[str]
    lesson: str


def build_page() -> pn.Template:
    _set_up_process()
    arguments = pn.state.session_args.items()
    query = {key: values[-1].decode(errors="replace") for key, values in arguments if values}
    bridge = Bridge(view=query["view"] if query.get("view") in VIEWS else "reconstruct")
    settings = Settings()
    values, refusals = links.from_query(settings, query)
    settings.param.update(values)
    link = Link(settings, refusals, query.get("lesson", ""))
    document = pn.state.curdoc
    if document and document.session_context:
        bridge.answer("hello", lambda hello: Page(document, bridge, link, hello))
    own = {"first_view": bridge.view, "sketch": sketch(settings.tumour)}
    return page_template(bridge, _template_variables() | own)


class Page:
    def __init__(
        self, document: Document, bridge: Bridge, link: Link, hello: dict[str, Any]
    ) -> None:
        bridge.forget_handlers()
        bridge.theme = "dark" if hello.get("theme") == "dark" else "light"
        self._document, self.bridge = document, bridge
        earlier = VISITS.find(str(hello.get("visit")), bool(hello.get("reloaded")))
        self._visit = visit = earlier or self._new_visit(link, bool(hello.get("worked")))
        visit.page, self.workspace = self, visit.workspace
        self._controls = controls = Controls(self.workspace.settings, bridge, after=self.refresh)
        self._viewport = Viewport(touch=bool(hello.get("touch")), name="maps")
        self._views: dict[str, View] = {}
        self._refreshing = self._drawn = False
        self._data: Experiment | None = None
        self._framed: object = None

        controls.on("chunk", self._receive)
        bridge.answer("tab", self._choose_tab)
        controls.on_press("patch", partial(self._each_plane, Viewport.show_patch))
        controls.on_press("tumour", lambda: self._show_tumour(gently=False))
        bridge.param.watch(controls.guarded(self._view_changed), ["view", "theme"])
        document.on_session_destroyed(lambda _context: self._close())
        self._scheduler = Scheduler(document, self.workspace.jobs, self.refresh, self._disconnect)
        controls.attempt(visit.go_on)
        if not earlier and link.lesson in LESSONS:
            controls.attempt(visit.lessons.begin, link.lesson)
        self._follow_data()
        self._build_next()

    def _new_visit(self, link: Link, lost_work: bool) -> Visit:
        words = [_LOST, *link.refusals] if lost_work else link.refusals
        if words:
            self.bridge.tell(" ".join(words))
        return VISITS.add(Visit(link.settings, SHARED_QUEUE))

    @property
    def _on_show(self) -> tuple[str, ...]:
        """The views that a visitor needs first come first."""
        view = self.bridge.view
        parts = {
            "history": view == "reconstruct",
            "timeline": view == "time" and "measurement" in self.workspace.files,
            "guide": self._visit.opening.guide.step,
        }
        main = _IN_3D.get(view, (view,)) if self.workspace.files.in_3d else (view,)
        return ("runbar", *main, "sidebar", *filter(parts.get, parts))

    def _build_next(self) -> None:
        """One view at a time: the browser draws it, and other visitors are served, meanwhile."""
        missing = [name for name in self._on_show if name not in self._views]
        if missing:
            self._controls.attempt(self._view, missing[0])
            if missing[0] == self._on_show[1]:
                self._describe_state()
            self.bridge.flush()
            if missing[0] in self._views:
                self._document.add_next_tick_callback(self._build_next)
                return
        self._drawn = True
        self.bridge.update("flags", drawn=True)
        self.refresh()

    def _view(self, name: str) -> Any:
        if name not in self._views:
            kind = getattr(import_module(f"dashboards.views.{name}"), f"{name.title()}View")
            view = kind(self._visit, self.bridge, self._controls, self._viewport)
            view.build()
            self._controls.attempt(view.refresh)
            fill_slots(self._document, view.slots)
            self._views[name] = view
        return self._views[name]

    def _disconnect(self) -> None:
        self._scheduler.stop()
        self._controls.close()
        if self._visit.page is self:
            self._visit.pause()

    def _close(self) -> None:
        """The server destroys a session about half a minute after its connection ended."""
        self._disconnect()
        if self._visit.page is self:
            VISITS.keep(self._visit)
        release_soon()

    def refresh(self) -> None:
        """Bring all that is on show up to date with the latest snapshots."""
        if self._visit.page is not self:
            self._disconnect()
            return
        if self._refreshing or not self._drawn:
            return
        self._refreshing = True
        self._scheduler.note_drawing()
        try:
            with pn.io.hold():
                self._controls.attempt(self._follow_work)
                self._follow_data()
                for name in self._on_show:
                    self._controls.attempt(lambda name: self._view(name).refresh(), name)
                self._describe_state()
            self.bridge.flush()
        finally:
            self._refreshing = False

    def _show_tumour(self, gently: bool) -> None:
        scene, tumour = self.workspace.scene, self.workspace.settings.tumour
        if self.workspace.files.in_3d and not scene:
            picture = self.workspace.files.tumour
        else:
            picture = scene.measurement if scene else draw(tumour, self.workspace.domain, 64)
        self._each_plane(partial(Viewport.show_tumour, picture=picture, gently=gently))

    def _each_plane(self, action: Callable[[Viewport], None]) -> None:
        for viewport in getattr(self._views.get("volume"), "viewports", [self._viewport]):
            action(viewport)

    def _choose_tab(self, choice: dict[str, Any]) -> None:
        if str(choice.get("view")) in VIEWS and isinstance(choice.get("choices"), int):
            self.bridge.param.update(view=choice["view"], choices_heard=choice["choices"])

    def _view_changed(self, event: param.parameterized.Event) -> None:
        # Stop may have ended the growing of the truth, without which no guess can be tried.
        if event.new == "guess" and self.workspace.data.experiment is not None:
            self.workspace.data.problem()

    def _receive(self, chunk: dict[str, Any]) -> None:
        offset = self._visit.opening.upload.receive(chunk)
        if offset is not None:
            self.bridge.send("more", serial=chunk["serial"], offset=offset)
            self.bridge.tell(f"Uploading: {offset / chunk['size']:.0%}", error=False)
        elif chunk["offset"]:
            self.bridge.tell("")

    def _follow_work(self) -> None:
        workspace, bridge = self.workspace, self.bridge
        for message in workspace.jobs.new_errors():
            bridge.tell(message)
        if self._visit.opening.start_waiting_run():
            bridge.view = "reconstruct"
        self._switch_to(self._visit.opening.use_if_awaited())
        if workspace.data.experiment is not self._data:
            self._data = workspace.data.experiment
            if workspace.data.experiment is not None and not workspace.jobs.get("problem"):
                workspace.data.problem()
        self._switch_to(self._visit.lessons.advance())
        opened = workspace.jobs.take("upload")
        if opened is not None:
            self._view("open").receive(opened)
        saved = workspace.jobs.take("export")
        if saved is not None:
            name, content = saved
            bridge.send("download", name=name, data=content)

    def _switch_to(self, view: str) -> None:
        if view:
            self.bridge.view = view

    def _follow_data(self) -> None:
        workspace, scene = self.workspace, self.workspace.scene
        self._viewport.set_domain(workspace.domain)
        waiting = workspace.files.tumour if workspace.files.in_3d else self._framed
        subject = scene.measurement if scene else waiting
        if self._framed is None or subject is not self._framed:
            self._framed = workspace.settings.tumour if subject is None else subject
            self._show_tumour(gently=True)
        if scene:
            _import_in_background()

    def _describe_state(self) -> None:
        workspace, scene, lessons = self.workspace, self.workspace.scene, self._visit.lessons
        domain = workspace.domain
        self.bridge.update(
            "flags",
            phase=workspace.runner.phase,
            truth="measurement" not in workspace.files,
            iterate=bool(workspace.runner.run),
            noise=scene is not None and scene.noise_level > VISIBLE_NOISE,
            files=bool(workspace.files),
            step=self._visit.opening.guide.step,
            scaled=domain.unit[1] == "mm",
            serum=serum_field(workspace.settings.parameters()) is not None,
            series=bool(workspace.files.earlier),
            checkable=len(workspace.files.earlier) > 1,
            volume=workspace.files.in_3d,
            keys=bool(domain.organ) or domain.time_scale != 1,
            teaching=bool(lessons.key),
            opened=self._visit.opening.request is not None,
        )
        view = "" if self.bridge.view == "reconstruct" else self.bridge.view
        query = links.to_query(workspace.settings, view=view, lesson=lessons.key)
        # An address that the server would refuse is worse than one without the settings.
        query = query if len(query) <= links.MAX_QUERY else ""
        self.bridge.update(
            "address", query=query, visit=self._visit.key, worked=self._visit.has_work
        )


@cache
def _template_variables() -> dict[str, Any]:
    sheets = ((STATIC / name).read_text(encoding="utf-8") for name in ("page.css", "screens.css"))
    return {
        "views": VIEWS,
        "style": "".join([TEXT_STYLE, *sheets]),
        "upload_megabytes": MAX_UPLOAD_BYTES // 10**6,
    }


@cache
def _set_up_process() -> None:
    # The queue shares out the cores, and BLAS threads would only spin on them.
    threadpool_limits(1)
    # The modules' objects stay for good. Looking through them again would stall every visitor.
    gc.freeze()
    # A page is tens of thousands of objects that live long, so collecting often finds little.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    share_one_heap()
    remember_defaults()


@cache
def _import_in_background() -> None:
    """The other views take seconds to import, which would stall every visitor's page."""

    def import_views() -> None:
        for name in VIEWS:
            import_module(f"dashboards.views.{name}")

    threading.Thread(target=import_views, name="hindcast-import", daemon=True).start()
