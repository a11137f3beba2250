"""The part of the Time tab that holds doses: their timeline, and what they do to the curves."""

from html import escape
from typing import Any

import panel as pn

from dashboards.parts.browser import DoseTimeline
from dashboards.parts.controls import table, widget
from dashboards.parts.curves import Band, Curve
from dashboards.parts.style import DASHES, GREY, SCENARIOS, TREATED, line_key
from dashboards.settings import SCHEDULES, TREATMENT
from dashboards.views import View
from dashboards.work.treatment import Plan
from recon_core import InputError
from recon_core.cases import values
from recon_core.cases.courses import Clock, Course
from recon_core.model.therapies import MAX_DOSES
from recon_core.results.past import rounded

_LANES = {TREATMENT: "Treatment"} | {name: title.capitalize() for name, title in SCHEDULES.items()}
_COLOURS = dict(zip(_LANES, (TREATED, *SCENARIOS), strict=True))


class TreatmentView(View):
    """`origin` is the day of t = 0 on the curves' axis."""

    origin = 0.0

    def build(self) -> None:
        controls, work = self.controls, self.opening.treatment
        self._timeline = widget(DoseTimeline)
        self._timeline.on_msg(controls.guarded(self._edited))
        self._date = widget(pn.widgets.TextInput, label="Date of the last scan", width=170)
        self._date.param.update(placeholder="2024-03-31", css_classes=["compact"])
        self._date.param.watch(controls.guarded(self._dated), "value")
        controls.on_press("add_course", lambda: work.add_course(TREATMENT))
        controls.on_press("add_schedule", work.add_schedule)
        self.slots = {
            "doses": self._timeline,
            "scan_date": self._date,
            "what_if_days": controls.setting("what_if_days", width=114),
        }

    def refresh(self) -> None:
        work, settings, workspace = self.opening.treatment, self.settings, self.workspace
        scan = self.origin + settings.days
        if not work.is_dragged:
            self._timeline.param.update(
                courses=self._on_axis(work.plan),
                units={each.kind: each.unit for each in settings.parameters().therapies},
                lanes=[{"name": n, "title": _LANES[n], "colour": _COLOURS[n]} for n in _LANES],
                axis={"start": self.origin, "scan": scan, "end": scan + work.days_ahead},
                scans=[scan - each.value.days_before for each in workspace.files.earlier],
            )
        self._timeline.pace = work.pace
        self.bridge.update(
            "flags",
            dosed=any(work.plan.values()),
            treated=work.sizes is not None,
            previewed=self.is_previewed,
            compares=work.compares,
            undated=bool(work.undated),
        )
        self.write(what_if=self._what_if_words())

    @property
    def is_previewed(self) -> bool:
        """Whether no other curve shows the size under these doses."""
        work, workspace = self.opening.treatment, self.workspace
        is_drawn = "measurement" not in workspace.files or bool(workspace.runner.run)
        is_moved = work.plan[TREATMENT] != self.settings.treatment
        return work.sizes is not None and (is_moved or not is_drawn)

    def curves(self, name: str) -> list[Curve]:
        """For the chart of the "area" or of the "psa"."""
        work, found = self.opening.treatment, []
        if work.sizes and name == "area":
            days = self.origin + work.sizes.days
            # Beyond the last scan it would only squeeze the forecasts.
            past = days <= self.origin + self.settings.days * (1 + 1e-9)
            past |= not work.what_if
            found.append(Curve(days[past], work.sizes.untreated[past], GREY, dashed=True))
            if self.is_previewed:
                found.append(Curve(days, work.sizes.treated, TREATED))
        for (each, colour), dash in zip(self._scenarios(), DASHES, strict=False):
            heights = each.size if name == "area" else each.psa
            if heights is not None and work.what_if and not self._has_own_unit(name):
                found.append(Curve(self._days_ahead(), heights, colour, dash=dash))
        return found

    def bands(self) -> list[Band]:
        return [Band(self._days_ahead(), s.low, s.high, colour) for s, colour in self._scenarios()]

    def _has_own_unit(self, name: str) -> bool:
        """A PSA in the unit of the visitor's own values does not belong on the model's chart."""
        return name == "psa" and bool(self.workspace.files.psa_series)

    def _days_ahead(self) -> Any:
        what_if = self.opening.treatment.what_if
        assert what_if is not None
        return self.origin + self.settings.days + what_if.days

    def _scenarios(self) -> list[tuple[Any, str]]:
        what_if = self.opening.treatment.what_if
        colours = {title: _COLOURS[name] for name, title in SCHEDULES.items()}
        return [
            (each, colours.get(each.name, TREATED if each.doses else GREY))
            for each in (what_if.scenarios if what_if else ())
        ]

    def _what_if_words(self) -> str:
        work, unit, run = (
            self.opening.treatment,
            self.workspace.domain.size_unit,
            self.workspace.runner.run,
        )
        what_if = work.what_if
        if what_if is None:
            waiting = (
                "Forecasting…" if run and run.finished else "The forecasts follow a finished run."
            )
            if self.workspace.domain.time_scale == float("inf"):
                waiting = (
                    "The model does not follow this series, so it has no forecasts to compare."
                )
            return f'<span class="muted">{waiting}</span>'
        has_psa = what_if.scenarios[0].psa is not None
        rows = [
            [
                line_key(colour, dash) + escape(each.name.capitalize()),
                f"<b>{rounded(each.size[-1])}</b> ({rounded(each.low[-1], 2)} to "
                f"{rounded(each.high[-1], 2)})",
                *([rounded(each.psa[-1])] if has_psa else []),
            ]
            for (each, colour), dash in zip(self._scenarios(), DASHES, strict=False)
        ]
        header = [f"After {what_if.days[-1]:g} more days", f"{unit} (90% band)"]
        warnings = "".join(f'<p class="warning">{escape(each)}</p>' for each in what_if.warnings)
        assumed = f"<p><small>{escape(' '.join(what_if.assumptions))}</small></p>"
        return table(header + ["Serum PSA"] * has_psa, rows) + warnings + assumed

    def _zero_of(self, clock: Clock) -> float:
        return self.origin + (self.settings.days if clock is Clock.SCAN else 0)

    def _on_axis(self, plan: Plan) -> list[dict[str, Any]]:
        return [
            {**vars(each), "first": each.first + self._zero_of(each.clock), "lane": name}
            for name, courses in plan.items()
            for each in courses
        ]

    def _edited(self, event: Any) -> None:
        plan: dict[str, tuple[Course, ...]] = dict.fromkeys(_LANES, ())
        try:
            for entry in event.data["courses"][:MAX_DOSES]:
                plan[entry["lane"]] += (self._course(entry),)
            self.opening.treatment.change(plan, is_final=bool(event.data["done"]))
        except InputError:
            self._timeline.refused += 1
            raise

    def _course(self, entry: dict[str, Any]) -> Course:
        clock = (
            Clock.START
            if entry["lane"] == TREATMENT and entry["clock"] == Clock.START
            else Clock.SCAN
        )
        first = round(values.number("The first day", entry["first"]) - self._zero_of(clock), 9)
        if entry["lane"] != TREATMENT:
            first = max(first, 0.0)
        dose, every = (values.number(name, entry[name]) for name in ("dose", "every"))
        number = values.whole("The number of doses", entry["number"])
        return Course(str(entry["kind"]), dose, first, clock, every, number)

    def _dated(self, event: Any) -> None:
        work = self.opening.treatment
        if work.undated and event.new.strip():
            work.use_table(work.undated, event.new)
            self.opening.timeline.last_date = event.new
        # It is asked for again with the next lesion.
        self._date.value = ""
