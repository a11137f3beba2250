"""An opened file: what was read, the choices of how to read it, and what to use it as."""

from dataclasses import replace
from html import escape
from typing import Any

import panel as pn

from dashboards.parts.controls import UNSET, NumberInput, chosen, column, figures, row, text, widget
from dashboards.parts.maps import Map, Viewport
from dashboards.views import View
from dashboards.work.case_upload import CaseUpload, OpenedCase
from dashboards.work.files import ROLES
from dashboards.work.previews import Preview, Request
from dashboards.work.uploads import DoseTable, Opened, OpenedRun
from recon_core.cases.dose_tables import read_courses
from recon_core.cases.files import InputFile
from recon_core.cases.inputs import ANATOMY, MAIN_ROLES
from recon_core.cases.placing import saved_placement_for
from recon_core.model import Domain, Tumour
from recon_core.model.sections import through
from recon_core.scans.scan import Volume

_INVERT = {"As it seems": UNSET, "Light on dark": False, "Dark on light": True}
_ROLES = {words[0].upper() + words[1:]: role for role, words in ROLES.items()}
_EXTENT = {"One slice": UNSET, "The whole volume, in 3D": True}
_READINGS = {"As they seem": UNSET, "Labels": "labels", "A phase field": "field"}
_FILL = {"As it seems": UNSET, "An outline": True, "A ring": False}
_UNCHOSEN = {"automatic": UNSET}


class OpenView(View):
    def build(self) -> None:
        select, number, button = pn.widgets.Select, NumberInput, self.controls.button
        self._filling = False
        self._choices = {
            "array": widget(select, label="Array", options=_UNCHOSEN),
            "label": widget(select, label="Label", options=_UNCHOSEN),
            "slice": widget(pn.widgets.IntInput, label="Slice", placeholder="largest", value=None),
            "threshold": widget(number, label="Threshold", placeholder="automatic", value=None),
            "invert": widget(select, label="Tumour is", options=_INVERT),
            "pixel_size": widget(
                number, label="Pixel size (mm)", placeholder="the file's", value=None
            ),
            "slice_thickness": widget(
                number, label="Slice thickness (mm)", placeholder="the file's", value=None
            ),
            "axes": widget(pn.widgets.TextInput, label="Axes", placeholder="automatic, or cyx…"),
            "read_as": widget(select, label="Values are", options=_READINGS),
            "fill": widget(select, label="A thin ring is", options=_FILL),
            "volume": widget(select, label="Work on", options=_EXTENT),
        }
        self._role = widget(select, label="Use it as", options=_ROLES)
        self._side = widget(number, label="Side of the patch (µm)", step=500)
        self._when = (
            widget(pn.widgets.TextInput, label="When", placeholder="days before, or date"),
            widget(pn.widgets.TextInput, label="Date of the last scan", placeholder="for a date"),
        )
        self._dates = row(*self._when)
        self.controls.on_press("align", lambda: self.opening.expect("earlier_organ"))
        for control in (self._role, self._side, *self._when, *self._choices.values()):
            control.param.watch(self.controls.guarded(lambda _event: self._read()), "value")
        self._raise = button("Keep its true size", self._raise_side, visible=False)
        self._use = button("Use this file", self._use_file, primary=True)
        self._facts = text()
        self._views = Viewport(self.viewport.touch), Viewport(self.viewport.touch)
        self._slice, self._patch = Map("slice", self._views[0]), Map("placed", self._views[1])
        choices = self._choices
        buttons = [self._use, self._raise]
        if self.opening.request:
            self._fill(self.opening.request)
        self.slots = {
            "choices": column(
                self._role,
                self._dates,
                *(choices[name] for name in ("volume", "array", "axes", "label")),
                row(choices["slice"], choices["threshold"]),
                row(choices["invert"], choices["pixel_size"]),
                row(choices["read_as"], choices["fill"]),
                choices["slice_thickness"],
                self._side,
            ),
            "facts": column(self._facts, widget(pn.FlexBox, objects=buttons, gap="8px")),
            "slice": self._slice.figure,
            "placed": self._patch.figure,
        }

    def receive(self, opened: Opened) -> None:
        opening, bridge = self.opening, self.bridge
        if isinstance(opened, OpenedRun):
            self.workspace.reopen(opened.run)
            opening.set_aside()
            bridge.view = "reconstruct"
            ending = "" if opened.run.finished else " Resume goes on from where it stopped."
            bridge.tell(f"{opened.name} is open.{ending}", error=False)
        elif isinstance(opened, OpenedCase):
            opening.upload.waiting_case = None
            opening.use_case(opened)
            bridge.view = "reconstruct"
            bridge.tell(f"{opened.name} is open. Press Reconstruct.", error=False)
        elif isinstance(opened, DoseTable):
            courses = read_courses(opened.file, type(self.settings.parameters()))
            opening.treatment.use_table(courses, opening.timeline.last_date)
            bridge.view = "time"
        elif isinstance(opened, CaseUpload):
            opening.set_aside()
            opening.upload.waiting_case = opened
            bridge.view = "reconstruct"
        else:
            self._receive_scan(opened)

    def _receive_scan(self, file: InputFile) -> None:
        opening, organ = self.opening, self.workspace.files.get("organ")
        expected, opening.expected = opening.expected, ""
        if expected == "earlier_organ" and opening.request and organ and organ.file:
            self.bridge.view = "open"
            opening.read(replace(opening.request, glands=(file, organ)))
            return
        asked_by_guide = not expected and opening.guide.step in ANATOMY
        if asked_by_guide:
            role = opening.guide.step
        elif expected:
            role = "earlier"
        elif self._role.value in (*ANATOMY, "earlier"):
            role = "measurement"  # A lesion has these only once, so the role is not kept.
        else:
            role = self._role.value
        saved = saved_placement_for(file, not opening.patch.model.has_sharp_front)
        request = Request(
            file=file,
            role=role,
            choices={},
            side=saved.side if saved else self.settings.side,
            patch=opening.patch,
            lesion=self._lesion,
            when=("", opening.timeline.last_date),
        )
        self._fill(request)
        opening.read(request, at_once=asked_by_guide)
        if not asked_by_guide:
            self.bridge.view = "open"

    @property
    def _lesion(self) -> Tumour | None:
        if self.workspace.files.main is not None:
            return self.workspace.files.tumour
        return self.settings.tumour if self.settings.tumour.foci else None

    @property
    def _in_3d(self) -> bool:
        main = self._role.value in MAIN_ROLES
        return self._choices["volume"].value is True if main else self.workspace.files.in_3d

    def refresh(self) -> None:
        found = self.opening.preview
        self._choices["pixel_size"].disabled = self._role.value in (*ANATOMY, "earlier")
        self._dates.visible = self._role.value == "earlier"
        request, choices = self.opening.request, self._choices
        contents = list(request.file.scan.contents.values()) if request else []
        volumes = [each for each in contents if isinstance(each, Volume)]
        has_plan = len(volumes) < len(contents)
        has_slices = has_plan or any(each.slices > 1 for each in volumes)
        stack = has_slices or "z" in choices["axes"].value.lower()
        choices["axes"].visible = any(_has_open_axes(each, len(volumes)) for each in volumes)
        choices["volume"].visible = stack and self._role.value in MAIN_ROLES
        choices["slice_thickness"].visible = choices["volume"].visible and self._in_3d
        choices["slice"].disabled = self._in_3d
        organ = self.workspace.files.get("organ")
        has_gland = organ is not None and organ.file is not None
        self.bridge.update("flags", alignable=self._dates.visible and has_gland)
        self._use.disabled = found is None or found.ready is None
        if found and self.changed("preview", found):
            self._offer_labels(found.description)
            self._describe(found)
            self._draw(found)

    def _fill(self, request: Request) -> None:
        """Set the widgets to the request's choices."""
        self._filling = True
        scan = request.file.scan
        arrays = {scan.titled(name): name for name in scan.arrays}
        label = request.choices.get("label")
        self._choices["array"].param.update(options=_UNCHOSEN | arrays, visible=bool(arrays))
        self._choices["label"].options = _UNCHOSEN | ({} if label is None else {str(label): label})
        for name, control in self._choices.items():
            control.value = request.choices.get(name, _empty_value(control))
        self._role.value = request.role
        self._when[0].value, self._when[1].value = request.when
        self._side.param.update(value=request.side, disabled=request.role not in MAIN_ROLES)
        self._filling = False

    def _read(self) -> None:
        request = self.opening.request
        if request is None or self._filling:
            return
        is_main = self._role.value in MAIN_ROLES
        self._side.disabled = not is_main
        choices = {name: chosen(control) for name, control in self._choices.items()}
        choices["axes"] = choices["axes"].strip() or None
        del choices["slice" if self._in_3d else "slice_thickness"]
        if not is_main:
            del choices["volume"]
        changed = replace(
            request,
            role=self._role.value,
            choices={name: value for name, value in choices.items() if value is not None},
            side=self._side.value,
            patch=self.opening.patch,
            lesion=self._lesion,
            when=(self._when[0].value, self._when[1].value),
        )
        self.opening.timeline.last_date = changed.when[1]
        self.opening.read(changed)

    def _offer_labels(self, description: dict[str, Any] | None) -> None:
        if description is None:
            return
        segments = description["segments"]
        options = {
            f"{each['label']} {each['name'] or ''}".strip(): each["choice"] for each in segments
        }
        several = {"Choose one…": UNSET, **options, "all": "all"}
        self._choices["label"].options = several if len(segments) > 1 else _UNCHOSEN | options

    def _describe(self, found: Preview) -> None:
        request = self.opening.request
        assert request is not None
        words = [f"<h3>{escape(request.name)} <small>as {ROLES[request.role]}</small></h3>"]
        if found.description:
            words.append(figures(_figures(found.description, self._in_3d)))
            words.append(f"<p>{escape(found.description['reading'])}</p>")
        if found.obstacle:
            words.append(f'<p class="warning">{escape(found.obstacle)}</p>')
        if found.notes:
            words.append(f"<p>{escape(' '.join(found.notes))}</p>")
        self._facts.object = "".join(words)
        self._raise.visible = found.true_scale_side is not None
        if found.true_scale_side is not None:
            self._raise.label = f"Keep its true size, on a side of {found.true_scale_side:g} µm"

    def _draw(self, found: Preview) -> None:
        self._views[0].set_domain(Domain.square(found.extent[0]), (1.0, found.extent[1]))
        domain, placed = found.placed or (None, None)
        if domain:
            self._views[1].set_domain(domain if placed is None else through(domain, placed))
        for plot, picture in ((self._slice, found.thumbnail), (self._patch, placed)):
            low, high = (0, 1) if picture is None else (picture.min(), picture.max())
            plot.show(picture, min(0.0, float(low)), max(1.0, float(high)))

    def _raise_side(self) -> None:
        found = self.opening.preview
        if found and found.true_scale_side:
            self._side.value = found.true_scale_side

    def _use_file(self) -> None:
        self.opening.use()
        self.bridge.view = {"guess": "guess", "earlier": "time"}.get(
            self._role.value, "reconstruct"
        )


def _empty_value(control: pn.widgets.Widget) -> Any:
    if isinstance(control, pn.widgets.Select):
        return UNSET
    return "" if isinstance(control, pn.widgets.TextInput) else None


def _has_open_axes(volume: Volume, count: int) -> bool:
    """A plain picture needs no choice."""
    more = volume.question or volume.notes or volume.has_channels or max(volume.slices, count) > 1
    return bool(volume.rearranged and more)


def _figures(facts: dict[str, Any], in_3d: bool) -> dict[str, str]:
    shape = [size for size in facts["shape"] if size > 1]
    values = {escape(facts["format"]): " × ".join(map(str, shape))}
    if in_3d:
        size = facts["volume_mm3"]
        return values | {"Volume": f"{size:.5g} mm³" if size else f"{facts['voxels']:,} voxels"}
    if facts["slices"] > 1:
        values["Slice"] = str(facts["slice"])
    if facts["area_mm2"] is None:
        return values | {"Area": f"{facts['area_pixels']:,} pixels"}
    values["Area"] = f"{facts['area_mm2']:.5g} mm²"
    values["Extent"] = "{:.3g} × {:.3g} mm".format(*facts["extent_mm"])
    return values
