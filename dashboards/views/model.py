"""The model's equations and parameters, for the reconstruction and, if it differs, the truth."""

from functools import partial
from html import escape
from typing import Any

from dashboards.equations import model_html
from dashboards.parts.controls import column, row, symbol, text, wrapping_row
from dashboards.settings import TRUE, parameter_settings, setting_name
from dashboards.views import View
from recon_core.model import GrowthModel, parameter_info

_WIDTH = 108


class ModelView(View):
    def build(self) -> None:
        controls = self.controls
        self._presets = row()
        self._true_model = controls.setting("true_model", width=220)
        self._tables = column()
        self._made: dict[tuple[type[GrowthModel], tuple[str, ...]], Any] = {}
        menu = controls.setting("model", along=self.workspace.with_model, width=220)
        own_truth = controls.setting("other_truth", along=self._copy_to_truth)
        self.slots = {
            "model_tools": column(wrapping_row(menu, self._true_model), self._presets, own_truth),
            "parameters": self._tables,
        }

    def refresh(self) -> None:
        settings = self.settings
        own = settings.parameters()
        of_truth = type(settings.parameters(TRUE)) if settings.other_truth else None
        if self.changed("values", own):
            self.write(equations=model_html(own))
        if not self.changed("models", type(own), of_truth):
            return
        buttons = [self.controls.button(n.title(), partial(self._preset, n)) for n in own.presets]
        self._presets.param.update(objects=buttons, visible=bool(buttons))
        self._true_model.visible = settings.other_truth
        tables = [self._table(type(own), ("", TRUE) if of_truth is type(own) else ("",))]
        if of_truth and of_truth is not type(own):
            tables.append(self._table(of_truth, (TRUE,)))
        self._tables.objects = tables

    def _table(self, model: type[GrowthModel], prefixes: tuple[str, ...]) -> Any:
        """Each is made once, as its inputs watch the settings for good."""
        if (model, prefixes) not in self._made:
            meanings = "".join(
                f'<div class="parameter"><b>{symbol(info.symbol)}</b><span>{escape(info.help)}<br>'
                f"<small>{escape(info.unit) or 'no unit'}, from {info.low:g} to {info.high:g}"
                "</small></span></div>"
                for info in parameter_info(model).values()
            )
            self._made[model, prefixes] = row(
                text(f'<h4 class="heading">Parameter</h4>{meanings}'),
                *(self._inputs(model, prefix) for prefix in prefixes),
                align="start",
            )
        return self._made[model, prefixes]

    def _inputs(self, model: type[GrowthModel], prefix: str) -> Any:
        """A column in step with the meanings, whose lines are as high as an input and a gap."""
        options: Any = {"width": _WIDTH, "description": None, "css_classes": ["compact"]}
        options["format"] = "0.[0000000]"
        names = (setting_name(model, name, prefix) for name in parameter_info(model))
        inputs = (self.controls.setting(name, **options) for name in names)
        title = text(f"<h4>{'Truth' if prefix else 'Value'}</h4>", width=_WIDTH, height=22)
        values = column(title, *inputs, gap="12px")
        values.param.update(sizing_mode=None, width=_WIDTH)
        return values

    def _preset(self, name: str) -> None:
        self.settings.param.update(parameter_settings(self.settings.parameters().preset(name)))

    def _copy_to_truth(self, _other_truth: bool) -> dict[str, Any]:
        own = self.settings.parameters()
        return parameter_settings(own, TRUE) | {"true_model": own.model_name}
