"""Pinned runs against the present one: curves overlaid, and a table."""

from html import escape
from typing import Any

import panel as pn

from dashboards.parts.controls import row, table, text, widget
from dashboards.parts.curves import Curve, Curves
from dashboards.parts.style import SERIES, pane
from dashboards.views import Desk, View
from recon_core.inverse.catalogue import METHODS
from recon_core.io import summary
from recon_core.run import Run

_METRICS = {
    f"{title} at t = {time}": f"{name}_{time}"
    for name, title in summary.METRIC_TITLES.items()
    for time in "0T"
}
_COLUMNS = {
    "Dice₀": "dice_0",
    "Dice at T": "dice_T",
    "L² error₀": "l2_error_0",
    "Volume error₀": "volume_error_0",
    "CCC₀": "ccc_0",
}
_AGAINST = {"Against iteration": "index", "Against seconds": "seconds"}


def describe(run: Run) -> str:
    """What tells a run from others."""
    e = run.experiment
    traits = {
        f"µ = {e.fixed_step:g}": e.method == "fixed",
        f"T = {e.days:g}": True,
        f"{100 * e.noise:g}% noise": e.noise,
        "stops at the noise": e.discrepancy,
        "own guess": e.guess is not None,
        "inverse crime": e.inverse_crime,
        f"{e.numerics.elements} elements": e.numerics.elements,
        "other true parameters": e.truth_parameters,
    }
    return ", ".join([METHODS[e.method].title, *(words for words, true in traits.items() if true)])


class CompareView(View):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        select, button = pn.widgets.Select, self.controls.button
        self._metric = widget(select, label="Metric to compare", options=_METRICS, width=210)
        self._against = widget(select, label="Horizontal axis", options=_AGAINST, width=160)
        self._metric.css_classes = self._against.css_classes = ["compact"]
        self._misfits = Curves("compared_misfits", "iteration", log=True)
        self._metrics = Curves("compared_metrics", "iteration")
        self._table = text()
        self._chosen = widget(select, label="Run", width=200)
        self._reopen = button("Bring it back", self._bring_back)
        self._unpin = button("Unpin", self._drop)
        self.slots = {
            "compare_against": self._against,
            "compare_metric": self._metric,
            "compared_misfits": pane(self._misfits.figure),
            "compared_metrics": pane(self._metrics.figure),
            "compare_table": self._table,
            "compare_tools": row(self._chosen, self._reopen, self._unpin),
        }

    def _runs(self) -> dict[str, Run]:
        bench = self.bench
        runs = {f"Lesson {number}": run for number, run in enumerate(bench.lesson_runs, 1)}
        runs |= {f"Pin {number}": run for number, run in enumerate(bench.pins, 1)}
        for name, run in (("Present", bench.run), ("Previous", bench.previous)):
            if run and run not in runs.values() and (name == "Present" or not self.desk.tutor.key):
                runs[name] = run
        return runs

    def refresh(self) -> None:
        runs, against = self._runs(), self._against.value
        if self.changed("lesson", lesson := self.desk.tutor.lesson) and lesson:
            self._metric.value = lesson.metric
        if self.changed("scale", log := self._metric.value.startswith("l2_error")):
            self._metrics.scale_y(log=log)
        if self.changed("axis", against):
            for curves in (self._misfits, self._metrics):
                whole = against == "index"
                curves.label_x("iteration" if whole else "seconds", whole=whole)
        if self.changed("runs", tuple(runs.items()), against, self._metric.value):
            colours = dict(zip(runs, SERIES * 2, strict=False))
            for curves, column in ((self._misfits, "misfit"), (self._metrics, self._metric.value)):
                curves.show([_curve(run, against, column, colours[n]) for n, run in runs.items()])
            header = ["Run", "Iterations", "Seconds", "Misfit J", *_COLUMNS, "End"]
            rows = [_cells(name, run, colours[name]) for name, run in runs.items()]
            hint = "<p><small>Run, press Pin, change a setting and run again.</small></p>"
            self._table.object = table(header, rows) + (hint if len(rows) < 2 else "")
            self._chosen.options = [name for name in runs if name != "Present"]
        self._reopen.disabled = self._chosen.disabled = self._chosen.value is None
        self._unpin.disabled = runs.get(self._chosen.value) not in self.bench.pins

    def _bring_back(self) -> None:
        if run := self._runs().get(self._chosen.value):
            self.bench.reopen(run)
            self.desk.bridge.view = "reconstruct"

    def _drop(self) -> None:
        chosen = self._runs().get(self._chosen.value)
        self.bench.pins = tuple(run for run in self.bench.pins if run is not chosen)


def _curve(run: Run, against: str, column: str, colour: str) -> Curve:
    return Curve([row[against] for row in run.rows], [row.get(column) for row in run.rows], colour)


def _cells(name: str, run: Run, colour: str) -> list[str]:
    last: dict[str, Any] = run.rows[-1]
    stop = run.last.stop if run.last and run.finished else None
    end = stop.reason.replace("_", " ") if stop else "unfinished"
    if stop and not stop.explained:
        end = '<span class="warning">not explained</span>'
    else:
        end = escape(end)
    return [
        f'<i class="key" style="color:{colour}"></i><b>{name}</b> {describe(run)}',
        f"{last['index']:.0f}",
        f"{last['seconds']:.1f}",
        f"{last['misfit']:{',.0f' if last['misfit'] >= 100 else '.3g'}}",
        *(f"{last[column]:.3f}" if column in last else "–" for column in _COLUMNS.values()),
        end,
    ]
