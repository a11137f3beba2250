"""Every parameter of the model, for the reconstruction and, if it differs, for the truth."""

from functools import partial
from typing import Any

from dashboards.equations import EQUATIONS
from dashboards.parts.controls import column, row, symbol, text
from dashboards.settings import TRUE
from dashboards.views import View
from recon_core.model import PARAMETER_INFO, PRESETS, Parameters

_WIDTH = 108


class ModelView(View):
    def build(self) -> None:
        controls = self.controls
        presets = (controls.button(name.title(), partial(self._preset, name)) for name in PRESETS)
        own_truth = controls.setting("other_truth", along=self._copy_to_truth)
        meanings = "".join(
            f'<div class="parameter"><b>{symbol(info.symbol)}</b><span>{info.help}<br>'
            f"<small>{info.unit or 'no unit'}, from {info.low:g} to {info.high:g}</small>"
            "</span></div>"
            for info in PARAMETER_INFO.values()
        )
        self._table: Any = row(
            text(f'<h4 class="heading">Parameter</h4>{meanings}'),
            self._inputs("Value", ""),
            align="start",
        )
        self.write(equations=EQUATIONS)
        self.slots = {
            "model_tools": row(*presets, own_truth, align="center"),
            "parameters": self._table,
        }

    def refresh(self) -> None:
        if self.settings.other_truth and len(self._table) == 2:
            self._table.append(self._inputs("Truth", TRUE))
        if len(self._table) == 3:
            self._table[2].visible = self.settings.other_truth

    def _inputs(self, title: str, prefix: str) -> Any:
        """A column in step with the meanings, whose lines are as high as an input and a gap."""
        options: Any = {"width": _WIDTH, "description": None, "css_classes": ["compact"]}
        options["format"] = "0.[0000000]"
        inputs = (self.controls.setting(prefix + name, **options) for name in PARAMETER_INFO)
        values = column(text(f"<h4>{title}</h4>", width=_WIDTH, height=22), *inputs, gap="12px")
        values.param.update(sizing_mode=None, width=_WIDTH)
        return values

    def _preset(self, name: str) -> None:
        self.settings.param.update(vars(Parameters.preset(name)))

    def _copy_to_truth(self, _other_truth: bool) -> dict[str, Any]:
        return {TRUE + name: getattr(self.settings, name) for name in PARAMETER_INFO}
