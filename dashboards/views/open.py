"""An opened file: what was read, the choices of how to read it, and what to use it as."""

from dataclasses import replace
from html import escape
from typing import Any

import panel as pn

from dashboards.parts.controls import UNSET, NumberInput, chosen, column, figures, row, text, widget
from dashboards.parts.maps import Map, Viewport
from dashboards.parts.style import pane
from dashboards.views import View
from dashboards.work.previews import Preview, Request
from dashboards.work.uploads import Opened
from dashboards.work.workspace import ANATOMY, MAIN_ROLES, ROLES
from recon_core import Run
from recon_core.model import MAX_SIDE, Domain, Tumour
from recon_core.model.sections import through
from recon_core.scans.scan import Scan, Volume

_INVERT = {"As it seems": UNSET, "Light on dark": False, "Dark on light": True}
_ROLES = {words[0].upper() + words[1:]: role for role, words in ROLES.items()}
_EXTENT = {"One slice": UNSET, "The whole volume, in 3D": True}
_READINGS = {"As they seem": UNSET, "Labels": "labels", "A phase field": "field"}
_FILL = {"As it seems": UNSET, "An outline": True, "A ring": False}
_UNCHOSEN = {"automatic": UNSET}


class OpenView(View):
    def build(self) -> None:
        select, number, button = pn.widgets.Select, NumberInput, self.controls.button
        self._filling = self._fit = False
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
        self._fit_button = button("Fit to the patch", self._toggle_fit)
        self._raise = button("Raise the side", self._raise_side)
        self._use = button("Use this file", self._use_file, primary=True)
        self._facts = text()
        self._views = Viewport(self.viewport.touch), Viewport(self.viewport.touch)
        self._slice, self._patch = Map("slice", self._views[0]), Map("placed", self._views[1])
        choices = self._choices
        buttons = [self._use, self._fit_button, self._raise]
        if request := self.opening.request:
            self._fill(request)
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
            "slice": pane(self._slice.figure),
            "placed": pane(self._patch.figure),
        }

    def receive(self, opened: Opened) -> None:
        bridge = self.bridge
        if isinstance(opened.content, Run):
            self.workspace.reopen(opened.content)
            self.opening.set_aside()
            bridge.view = "reconstruct"
            ending = "" if opened.content.finished else " Resume goes on from where it stopped."
            bridge.tell(f"{opened.name} is open.{ending}", error=False)
            return
        opening = self.opening
        expected, opening.expected = opening.expected, ""
        if expected == "earlier_organ" and (request := opening.request) and (last := self._gland):
            bridge.view = "open"
            opening.read(replace(request, glands=(opened, last)))
            return
        asked = not expected and opening.guide.step in ANATOMY
        # A role that one lesion has only once is not kept for the next file.
        usual = "measurement" if self._role.value in (*ANATOMY, "earlier") else self._role.value
        role = opening.guide.step if asked else "earlier" if expected else usual
        domain = Domain.square(self.settings.side) if role in MAIN_ROLES else self.workspace.domain
        patch = domain, self.workspace.placement, self._lesion
        request = Request(
            opened.name, opened.content, role, {}, False, *patch, ("", opening.timeline.last_date)
        )
        self._fill(request)
        opening.read(request, at_once=asked)
        bridge.view = bridge.view if asked else "open"

    @property
    def _gland(self) -> Scan | None:
        return self.workspace.files["organ"].scan if "organ" in self.workspace.files else None

    @property
    def _lesion(self) -> Tumour | None:
        files = self.workspace.files
        loaded = files.get("measurement") or files.get("truth")
        return (
            loaded.picture
            if loaded
            else self.settings.tumour
            if self.settings.tumour.foci
            else None
        )

    @property
    def _in_3d(self) -> bool:
        main = self._role.value in MAIN_ROLES
        return self._choices["volume"].value is True if main else self.workspace.in_3d

    def refresh(self) -> None:
        found = self.opening.preview
        self._choices["pixel_size"].disabled = self._role.value in (*ANATOMY, "earlier")
        self._dates.visible = self._role.value == "earlier"
        request, choices = self.opening.request, self._choices
        volumes = list(request.scan.volumes.values()) if request else []
        stack = any(each.slices > 1 for each in volumes) or "z" in choices["axes"].value.lower()
        choices["axes"].visible = any(_has_open_axes(each, len(volumes)) for each in volumes)
        choices["volume"].visible = stack and self._role.value in MAIN_ROLES
        choices["slice_thickness"].visible = choices["volume"].visible and self._in_3d
        choices["slice"].disabled = self._in_3d
        self.bridge.update("flags", alignable=self._dates.visible and self._gland is not None)
        self._use.disabled = found is None or found.loaded is None
        if found and self.changed("preview", found):
            self._offer_labels(found.description)
            self._describe(found)
            self._draw(found)

    def _fill(self, request: Request) -> None:
        """Set the widgets to the request's choices."""
        self._filling, self._fit = True, request.fit
        arrays, label = {name: name for name in request.scan.arrays}, request.choices.get("label")
        self._choices["array"].param.update(options=_UNCHOSEN | arrays, visible=bool(arrays))
        self._choices["label"].options = _UNCHOSEN | ({} if label is None else {str(label): label})
        for name, control in self._choices.items():
            value = request.choices.get(name)
            empty = (
                UNSET if isinstance(control, pn.widgets.Select) else "" if name == "axes" else None
            )
            control.value = empty if value is None else value
        self._role.value = request.role
        self._when[0].value, self._when[1].value = request.when
        self._side.param.update(
            value=request.domain.longest, disabled=request.role not in MAIN_ROLES
        )
        self._filling = False

    def _read(self) -> None:
        if (request := self.opening.request) is None or self._filling:
            return
        self._side.disabled = accompanies = self._role.value not in MAIN_ROLES
        choices = {name: chosen(control) for name, control in self._choices.items()}
        choices["axes"] = choices["axes"].strip() or None
        unused = ["slice"] if self._in_3d else ["slice_thickness"]
        changed = replace(
            request,
            role=self._role.value,
            choices=choices | dict.fromkeys(unused + ["volume"] * accompanies),
            fit=self._fit and not accompanies,
            domain=self.workspace.domain if accompanies else Domain.square(self._side.value),
            frame=self.workspace.placement,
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
        if facts := found.description:
            words.append(figures(_figures(facts, self._in_3d)))
            words.append(f"<p>{escape(facts['reading'])}</p>")
        if large := found.too_large:
            words.append(
                f'<p class="warning">The lesion is {large.extent:.3g} mm across, too large for the '
                f"{large.side / 1000:g} mm patch. Its side can be raised to {MAX_SIDE / 1000:g} "
                f"mm at most. Fitting scales lengths by k = {large.scale:g}.</p>"
            )
            self._fit_button.label = f"Fit to the patch (k = {large.scale:g})"
            self._raise.label = f"Raise the side to {large.needed_side:g} µm"
        else:
            self._fit_button.label = "Undo the fit"
        if found.obstacle:
            words.append(f'<p class="warning">{escape(found.obstacle)}</p>')
        if found.loaded and found.loaded.placement and self._role.value in MAIN_ROLES:
            words.append(f"<p>{escape(' '.join(found.loaded.placement.notes))}</p>")
        words += (f"<p>{escape(note)}</p>" for note in found.notes)
        self._facts.object = "".join(words)
        self._fit_button.param.update(
            visible=self._role.value in MAIN_ROLES and (bool(large) or self._fit),
            css_classes=["primary"] if large else [],
        )
        self._raise.visible = self._role.value in MAIN_ROLES and bool(
            large and large.needed_side <= MAX_SIDE
        )

    def _draw(self, found: Preview) -> None:
        self._views[0].set_domain(Domain.square(found.extent[0]), (1.0, found.extent[1]))
        domain, placed = found.around or (None, None)
        if not domain and found.loaded and (placement := found.loaded.placement):
            domain, placed = placement.domain, found.loaded.picture
        if domain:
            self._views[1].set_domain(domain if placed is None else through(domain, placed))
        for plot, picture in ((self._slice, found.thumbnail), (self._patch, placed)):
            low, high = (0, 1) if picture is None else (picture.min(), picture.max())
            plot.show(picture, min(0.0, float(low)), max(1.0, float(high)))

    def _toggle_fit(self) -> None:
        self._fit = not self._fit
        self._read()

    def _raise_side(self) -> None:
        if (found := self.opening.preview) and found.too_large:
            self._side.value = found.too_large.needed_side

    def _use_file(self) -> None:
        self.opening.use()
        self.bridge.view = {"guess": "guess", "earlier": "time"}.get(
            self._role.value, "reconstruct"
        )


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
