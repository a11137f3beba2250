"""Every parameter of the model, for the reconstruction and, if it differs, for the truth."""

from functools import partial
from typing import Any

import panel as pn

from dashboards.parts.controls import column, row, symbol, text
from dashboards.settings import TRUE
from dashboards.views import Desk, View
from recon_core.model import PARAMETER_INFO, PRESETS, Parameters

_WIDTH = 104


class ModelView(View):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        controls = self.controls
        self._true: list[pn.widgets.Widget] = []
        self._heading = text("<h4>Truth</h4>", width=_WIDTH)
        lines = [
            row(text("<h4>Parameter</h4>"), text("<h4>Value</h4>", width=_WIDTH), self._heading)
        ]
        for name, info in PARAMETER_INFO.items():
            inputs = [
                controls.setting(
                    prefix + name, width=_WIDTH, description=None, css_classes=["compact"]
                )
                for prefix in ("", TRUE)
            ]
            self._true.append(inputs[1])
            about = (
                f'<div class="parameter"><b>{symbol(info.symbol)}</b><span>{info.help} '
                f"<small>{info.low:g} to {info.high:g} {info.unit}</small></span></div>"
            )
            lines.append(row(text(about), *inputs, **{"align-items": "center"}))
        presets = (controls.button(name.title(), partial(self._preset, name)) for name in PRESETS)
        own_truth = controls.setting("other_truth", along=self._copy_to_truth)
        self.slots = {
            "model_tools": row(*presets, own_truth, **{"align-items": "center"}),
            "parameters": column(*lines, gap="4px"),
        }

    def refresh(self) -> None:
        if self.changed("truth", self.settings.other_truth):
            for control in (self._heading, *self._true):
                control.visible = self.settings.other_truth

    def _preset(self, name: str) -> None:
        self.settings.param.update(vars(Parameters.preset(name)))

    def _copy_to_truth(self, _other_truth: bool) -> dict[str, Any]:
        return {TRUE + name: getattr(self.settings, name) for name in PARAMETER_INFO}
