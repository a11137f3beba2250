"""The strip of the Time tab that takes a series of scans, and says what to fit to it."""

from typing import Any

import panel as pn

from dashboards.parts.controls import widget, wrapping_row
from dashboards.views import View
from recon_core.inverse.dynamics import UNSEEN, parameter_names
from recon_core.model import PARAMETER_INFO

_CALIBRATED = {info.symbol: name for name, info in PARAMETER_INFO.items() if name not in UNSEEN}


class TimelineView(View):
    def build(self) -> None:
        controls, timeline = self.controls, self.opening.timeline
        self._scans = widget(pn.FlexBox, gap="6px")
        self._psa = widget(
            pn.widgets.TextInput,
            label="Serum PSA values",
            placeholder="4.1 at 365; 5.3 at 0",
            description="Each value, in any unit, at its days before the last scan or its date.",
            width=190,
        )
        self._psa.param.watch(controls.guarded(lambda event: timeline.read_psa(event.new)), "value")
        self._calibrated = widget(
            pn.widgets.MultiChoice,
            label="Calibrate",
            options=_CALIBRATED,
            placeholder="no parameter",
            width=190,
        )
        self._calibrated.param.watch(controls.guarded(self._calibrate), "value")
        controls.on_press("add_scan", lambda: self.opening.expect("earlier"))
        fields = wrapping_row(
            controls.setting("forecast_days", width=130),
            self._psa,
            self._calibrated,
            controls.setting("fit_speed", width=120),
        )
        self.slots = {"scans": self._scans, "series_fields": fields}

    def refresh(self) -> None:
        earlier, timeline = self.workspace.files.earlier, self.opening.timeline
        if self.changed("scans", tuple(map(id, earlier))):
            self._scans.objects = [
                self._chip(scan.value.days_before, scan.source) for scan in earlier
            ]
        if self.changed("psa", timeline.psa_text):
            self._psa.value = timeline.psa_text
        if self.changed("calibrated", self.settings.calibrated):
            self._calibrated.value = list(parameter_names(self.settings.calibrated.split()))

    def _chip(self, days: float, source: Any) -> pn.widgets.Button:
        name = source.get("file", "from a run")
        label = f"{days:g} days before: {name if len(name) <= 20 else name[:19] + '…'}  ×"
        return self.controls.button(label, lambda: self.opening.timeline.remove(days))

    def _calibrate(self, event: Any) -> None:
        if tuple(event.new) != parameter_names(self.settings.calibrated.split()):
            self.settings.calibrated = " ".join(event.new)
