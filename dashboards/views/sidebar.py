"""The settings at the side of every view."""

from html import escape
from typing import Any

import numpy as np
import panel as pn

from dashboards.parts.controls import column, row, symbol, text, widget
from dashboards.presets import preset_tumours
from dashboards.settings import NO_SHAPE, parameter_settings
from dashboards.views import View
from dashboards.wording import start_name
from dashboards.work.files import NO_FILES
from recon_core.cases.inputs import Input
from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.experiment import measured_fields
from recon_core.model import Domain, Shape, recentred
from recon_core.model.phase_field import chosen_by_lesion
from recon_core.results.summary import scale_meaning
from recon_core.solver.numerics import check_days, check_side

_OWN = "Your own"
_ROLE_TITLES = {
    "measurement": "Measurement",
    "truth": "Initial tumour",
    "sigma_measurement": "Nutrient σ",
    "p_measurement": "Tissue PSA p",
    "organ": "Gland",
    "mri": "MRI",
    "adc": "ADC map",
}
_ADC_ENDS = {"adc_low": "the lowest", "adc_high": "free water"}
_ADVANCED: dict[str, list[tuple[str, ...]]] = {
    "Stopping": [
        ("max_iterations", "tolerance"),
        ("discrepancy",),
        ("noise_level", "outline_error"),
    ],
    "Gradient": [("coupling",)],
    "Synthetic data": [("noise_kind", "seed"), ("inverse_crime",)],
    "Weights in the misfit": [
        ("weight_phi", "weight_sigma"),
        ("weight_p", "weight_psa"),
        ("psa_measurement",),
        ("free_initial_fields",),
    ],
    "Numerics": [
        ("side",),
        ("elements", "time_step"),
        ("precision",),
        ("quadrature",),
        ("literal",),
    ],
}


def _listed(files: dict[str, Input], earlier_scans: int, scale: float) -> str:
    names = {
        _ROLE_TITLES[k]: str(file.source.get("file", "from a run")) for k, file in files.items()
    }
    names |= {"Earlier scans": str(earlier_scans)} if earlier_scans else {}
    lines = [f"<p>{title}: <b>{escape(name)}</b></p>" for title, name in names.items()]
    if scale != 1:
        meaning = escape(scale_meaning(scale))
        lines.append(f'<small title="{meaning}">Lengths are scaled by k = {scale:g}.</small>')
    return "".join(lines)


class SidebarView(View):
    def build(self) -> None:
        controls = self.controls
        self._preset = widget(pn.widgets.Select, label="Preset", options=[_OWN])
        self._preset.param.watch(controls.guarded(self._pick), "value")
        self._files, self._method, self._start = text(), text(), text()
        self._close = controls.button("Close the file", self._close_files)
        self._fixed_step = controls.setting("fixed_step")
        self._forget = controls.button("Forget the guess", self.workspace.use_guess)
        self._advanced, self._unusual = column(), text()
        self._restore = controls.button("Reset them", self._restore_defaults)
        self._side: Any = None
        self._doubling = controls.setting("doubling_days", placeholder="the model's own")
        self._range, self._window = row(), column()
        self._density, self._adc = column(), row()
        self._folded: dict[str, Any] = {}
        controls.on_press("unfold", self._unfold)
        controls.on_press("wall", self._toggle_wall)
        self.slots = {
            "tumour": column(self._preset, self._files, self._window, self._close),
            "growth": column(
                row(
                    controls.setting("days", along=self._check_days),
                    controls.setting("noise_percent"),
                ),
                self._doubling,
                self._range,
                self._density,
            ),
            "method": column(
                row(
                    controls.setting("model", along=self.workspace.with_model),
                    controls.setting("method"),
                ),
                self._method,
                self._fixed_step,
                self._start,
                self._forget,
                self._unusual,
                self._restore,
            ),
            "advanced": self._advanced,
        }

    def refresh(self) -> None:
        settings, workspace = self.settings, self.workspace
        files = {role: file for role, file in workspace.files.items() if role in _ROLE_TITLES}
        if self.changed(
            "data",
            workspace.data.experiment,
            settings.tumour,
            self._side,
            tuple(workspace.files.sources.items()),
        ):
            presets = self._presets
            matches = [title for title, shape in presets.items() if shape == settings.tumour]
            chosen = matches[0] if matches and not files else _OWN
            self._preset.param.update(options=list(dict.fromkeys([*presets, chosen])), value=chosen)
            self._files.object = _listed(
                files, len(workspace.files.earlier), workspace.domain.scale
            )
            self._files.visible = self._close.visible = bool(files)
            self._close.label = "Close the files" if len(files) > 1 else "Close the file"
            if self._side is not None:
                # A picture covers the patch, so another side would rescale it.
                self._side.disabled = bool(workspace.files)
        on_wall = self.opening.guide.drawing_wall
        self.bridge.update("flags", on_wall=on_wall)
        invitation = "Edit the wall" if settings.organ.foci else "Draw a wall"
        self.write(wall="Wall is done" if on_wall else invitation)
        self._offer_range()
        self._offer_window()
        self._offer_density()
        if self.changed("model", settings.model, self._side):
            self._suit_model()
        if self.changed("search", settings.method, workspace.data.guess is None):
            self._method.object = f"<small>{METHODS[settings.method].help}</small>"
            self._fixed_step.visible = settings.method == "fixed"
            self._forget.visible = workspace.data.guess is not None
            self._start.object = f"Starts from <b>{start_name(workspace.data.guess)}</b>."
        unusual = () if self.lessons.key else tuple(self._out_of_sight())
        if self.changed("unusual", unusual):
            labels = ", ".join(symbol(str(settings.param[name].label)) for name in unusual)
            self._unusual.object = (
                f"<small>You changed settings that are out of sight: {labels}.</small>"
            )
            self._unusual.visible = self._restore.visible = bool(unusual)

    @property
    def _presets(self) -> dict[str, Shape]:
        return preset_tumours(Domain.square(self.settings.side), self.settings.parameters())

    def _check_days(self, days: float) -> dict[str, Any]:
        check_days(
            days, self.settings.parameters(), self.workspace.in_patients_time, "Time T (days)"
        )
        return {}

    def _toggle_wall(self) -> None:
        guide = self.opening.guide
        guide.drawing_wall, self.bridge.view = not guide.drawing_wall, "reconstruct"
        if guide.drawing_wall:
            self.viewport.show_patch()

    def _offer_range(self) -> None:
        settings, names = self.settings, ("doubling_low", "doubling_high")
        wanted = self.workspace.domain.scale != 1 or any(
            getattr(settings, n) for n in ("doubling_days", *names)
        )
        if wanted and not self._range.objects:
            self._range.objects = [self.controls.setting(n, placeholder="no range") for n in names]
        self._doubling.visible = not self.workspace.files.earlier
        self._range.visible = wanted and not self.workspace.files.earlier

    def _offer_density(self) -> None:
        is_density = not self.settings.parameters().has_sharp_front
        if is_density and not self._density.objects:
            setting = self.controls.setting
            self._adc.objects = [setting(n, placeholder=w) for n, w in _ADC_ENDS.items()]
            self._density.objects = [setting("mask_threshold", placeholder="0.5"), self._adc]
        self._density.visible = is_density
        self._adc.visible = "adc" in self.workspace.files

    def _suit_model(self) -> None:
        """Of the folded settings, show those that the model has a use for."""
        if not self._folded:
            return
        model = self.settings.parameters()
        measured = measured_fields(model)
        for name, number in (("sigma", "₂"), ("p", "₃")):
            self._folded[f"weight_{name}"].visible = name in measured
            if name in measured:
                field = model.fields[measured[name]]
                self._folded[f"weight_{name}"].label = f"κ{number} on {field.symbol or field.name}"
        for name in ("weight_psa", "psa_measurement"):
            self._folded[name].visible = "psa" in measured
        starts = " and ".join(f"{each.symbol or each.name}₀" for each in model.fields[1:])
        stored = self.settings.param.free_initial_fields.label
        options = {f"Seek {starts} too": stored}
        self._folded["free_initial_fields"].param.update(visible=bool(starts), options=options)
        self._folded["literal"].visible = model.has_sharp_front

    def _offer_window(self) -> None:
        mri = self.workspace.files.mri
        if not self.changed("mri", mri.picture if mri else None):
            return
        self._window.param.update(visible=bool(mri), objects=[])
        if mri:
            low, high = float(np.nanmin(mri.picture)), float(np.nanmax(mri.picture))
            limits = {"window": ((high - low) / 100, 2 * (high - low)), "level": (low, high)}
            self._window.objects = [
                row(*(self._slider(name, getattr(mri, name), *limits[name]) for name in limits))
            ]

    def _slider(self, name: str, value: float, low: float, high: float) -> Any:
        low, high = min(low, value), max(high, value)
        ends = {"start": low, "end": high, "step": float(f"{(high - low) / 200:.0e}")}
        slider = widget(pn.widgets.FloatSlider, label=name.title(), value=value, **ends)
        slider.param.watch(
            self.controls.guarded(lambda event: self.workspace.set_window(**{name: event.new})),
            "value",
        )
        return slider

    def _out_of_sight(self) -> dict[str, Any]:
        """The defaults of changed settings that are folded away or on another tab."""
        settings, defaults = self.settings, self.settings.defaults(self.settings.model)
        model = settings.parameters()
        folded = [name for lines in _ADVANCED.values() for names in lines for name in names]
        return {
            name: defaults[name]
            for name in (*folded, *parameter_settings(model), "other_truth")
            if getattr(settings, name) != defaults[name]
            and not (name == "side" and self.workspace.files)
            and not (name in chosen_by_lesion(model) and self.workspace.data.threshold_is_default)
        }

    def _restore_defaults(self) -> None:
        values = self._out_of_sight()
        self.settings.param.update(values | self._recentre(values.get("side", self.settings.side)))

    def _pick(self, event: Any) -> None:
        shape = self._presets.get(event.new)
        if shape and (shape != self.settings.tumour or self.workspace.files.placement):
            self._close_files(tumour=shape)

    def _close_files(self, **values: Any) -> None:
        self.opening.set_aside()
        self.opening.guide.end()
        if self.workspace.files.placement:
            values |= self.workspace.lesion_defaults()
        if "measurement" in self.workspace.files:
            values |= {"weight_sigma": 0, "weight_p": 0}
        if self.workspace.files.main is not None:
            values["guess"] = NO_SHAPE
        if not self.settings.tumour.foci:
            values.setdefault("tumour", next(iter(self._presets.values())))
        self.workspace.use(NO_FILES, **values)

    def _unfold(self) -> None:
        if self._side is not None:
            return
        names = (name for lines in _ADVANCED.values() for line in lines for name in line)
        self._folded = {name: self.controls.setting(name) for name in names if name != "side"}
        self._side = self.controls.setting("side", along=self._recentre)
        parts: list[Any] = []
        for title, lines in _ADVANCED.items():
            parts.append(text(f"<h4>{title}</h4>"))
            parts += (
                self._side if line == ("side",) else row(*map(self._folded.get, line))
                for line in lines
            )
        self._advanced.objects = parts

    def _recentre(self, side: float) -> dict[str, Any]:
        check_side(side, self.settings.parameters())
        domains = Domain.square(self.settings.side), Domain.square(side)
        return {
            k: recentred(getattr(self.settings, k), *domains) for k in ("tumour", "guess", "organ")
        }
