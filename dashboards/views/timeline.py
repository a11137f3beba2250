"""The strip of the Time tab that takes a series of scans, and says what to fit to it."""

from functools import partial
from html import escape
from typing import Any

import panel as pn

from dashboards.parts.controls import table, widget, wrapping_row
from dashboards.views import View
from dashboards.work.case import run_of
from dashboards.work.series_check import Outcomes, check_series
from recon_core.inverse.dynamics import parameter_names
from recon_core.model import Domain, parameter_info
from recon_core.model.growth_model import serum_field
from recon_core.results.past import rounded
from recon_core.studies.validation.predictors import PREDICTORS, column

_CHECK = "series check"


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
            options=self._calibratable,
            placeholder="no parameter",
            width=190,
        )
        self._calibrated.param.watch(controls.guarded(self._calibrate), "value")
        controls.on_press("add_scan", lambda: self.opening.expect("earlier"))
        controls.on_press("check_series", self._check)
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
        if self.changed("calibrated", self.settings.calibrated, self.settings.model):
            self._calibrated.param.update(options=self._calibratable, value=list(self._names))
            self._psa.visible = serum_field(self.settings.parameters()) is not None
        outcomes = self.jobs.result(_CHECK)
        if self.changed("check", outcomes):
            self.write(
                series_check=_check_table(outcomes, self.workspace.domain) if outcomes else ""
            )

    @property
    def _calibratable(self) -> dict[str, str]:
        model = self.settings.parameters()
        declared = parameter_info(type(model)).items()
        return {info.symbol: name for name, info in declared if name not in model.not_calibrated}

    @property
    def _names(self) -> tuple[str, ...]:
        return parameter_names(self.settings.calibrated.split(), self.settings.parameters())

    def _check(self) -> None:
        run = run_of(self.settings, self.workspace.files)
        self.jobs.start(_CHECK, partial(check_series, run=run))

    def _chip(self, days: float, source: Any) -> pn.widgets.Button:
        name = source.get("file", "from a run")
        label = f"{days:g} days before: {name if len(name) <= 20 else name[:19] + '…'}  ×"
        return self.controls.button(label, lambda: self.opening.timeline.remove(days))

    def _calibrate(self, event: Any) -> None:
        if tuple(event.new) != self._names:
            self.settings.calibrated = " ".join(event.new)


def _check_table(outcomes: Outcomes, domain: Domain) -> str:
    """The best Dice of each line is bold."""
    lines, failures = [], []
    for which, outcome in outcomes.items():
        if isinstance(outcome, str):
            failures.append(f'<p class="warning">Without the {which} scan: {escape(outcome)}</p>')
            continue
        scores = [round(outcome[column("dice", name)], 3) for name in PREDICTORS]
        cells = [f"<b>{x:.3f}</b>" if x == max(scores) else f"{x:.3f}" for x in scores]
        hidden, predicted, low, high = (
            rounded(outcome[f"{name}_mm{domain.dimensions}"])
            for name in ("hidden", "predicted", "low", "high")
        )
        missed = "" if outcome["size_in_band"] else ' <span class="warning">missed</span>'
        lines.append([which, *cells, hidden, f"{predicted} ({low} to {high}){missed}"])
    ours, *plain = PREDICTORS.values()
    size = f"its {domain.size_name} ({domain.size_unit})"
    header = ["Hidden scan", f"Dice: {ours}", *plain, size, "predicted (90% band)"]
    return (table(header, lines) if lines else "") + "".join(failures)
