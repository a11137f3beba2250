"""Pinned runs against the present one: curves overlaid, origins side by side, and a table."""

from functools import partial
from html import escape
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import panel as pn

from dashboards.parts.controls import number, row, table, widget
from dashboards.parts.curves import Curve, Curves, noise_levels
from dashboards.parts.gallery import PICTURES, Gallery
from dashboards.parts.style import DASHES, SERIES, line_key
from dashboards.views import View
from dashboards.wording import data_name
from dashboards.work.solves import CHECKED_DAYS, check_gradients
from recon_core import Run
from recon_core.inverse.catalogue import method_info
from recon_core.model.catalogue import DEFAULT_MODEL
from recon_core.results import summary
from recon_core.results.past import size_text
from recon_core.results.verdict import ENDINGS

_METRICS = {
    f"{title} at t = {time}": f"{name}_{time}"
    for name, title in summary.METRIC_TITLES.items()
    for time in "0T"
} | {"Gradient check": "gradient"}
_COLUMNS = {
    "index": "Iterations",
    "seconds": "Seconds",
    "misfit": "Misfit J",
    "area_0": "Origin's size",
    "dice_0": "Dice with the origin",
    "dice_T": "Dice at T",
    "l2_error_0": "L² error",
    "volume_error_0": "Volume error",
    "ccc_0": "CCC",
    "end": "Why it ended",
}
_ABOUT_THE_CHECK = f"<small>J less its tangent, T ≤ {CHECKED_DAYS:g}. Order (2 is exact):</small>"
_AGAINST = {"Against iteration": "index", "Against seconds": "seconds"}


def describe(run: Run) -> str:
    """What tells a run from others."""
    e = run.experiment
    traits = {
        f"µ = {e.fixed_step:g}": e.method == "fixed",
        f"T = {e.days:g}": True,
        f"{100 * e.noise:g}% noise": e.noise,
        f"coupling {e.coupling:g}": e.coupling != 1,
        "stops at the noise": e.discrepancy,
        f"doubling in {run.domain.doubling_days or 0:.0f} days": run.domain.assumption
        and run.domain.doubling_days,
        f"{len(e.earlier) + 1} scans": e.earlier,
        f"{len(e.treatment)} doses": e.treatment,
        "in its organ": e.organ is not None,
        "own guess": e.guess is not None,
        "inverse crime": e.inverse_crime,
        f"{e.numerics.elements} elements": e.numerics.elements,
        "other true parameters": e.truth_parameters,
    }
    model = [] if e.parameters.model_name == DEFAULT_MODEL else [e.parameters.model_title]
    return ", ".join([*model, method_info(e.method).title, *filter(traits.get, traits)])


class CompareView(View):
    def build(self) -> None:
        select, button = pn.widgets.Select, self.controls.button
        self._metric = widget(select, label="Metric to compare", options=_METRICS, width=230)
        self._against = widget(select, label="Horizontal axis", options=_AGAINST, width=170)
        self._picture = widget(select, label="Maps", options=PICTURES, width=170)
        self._gallery = Gallery(self.viewport.touch)
        self._misfits = Curves("compared_misfits", "iteration", log=True)
        self._metrics = Curves("compared_metrics", "iteration")
        self._chosen = widget(select, label="Run", width=130)
        self._reopen = button("Bring it back", self._bring_back)
        self._unpin = button("Unpin", self._drop)
        choices = self._metric, self._against, self._picture, self._chosen
        for control in (*choices, self._reopen, self._unpin):
            control.css_classes = ["compact"]
        self.controls.redraw_on_change(*choices)
        self.slots = {
            "compare_against": self._against,
            "compare_metric": self._metric,
            "compare_picture": self._picture,
            "compared_maps": self._gallery.pane,
            "compared_misfits": self._misfits.figure,
            "compared_metrics": self._metrics.figure,
            "compare_tools": row(self._chosen, self._reopen, self._unpin),
        }

    def _runs(self) -> dict[str, Run]:
        workspace = self.workspace
        lesson, present = self.lessons.lesson, workspace.runner.run
        if lesson:
            so_far = dict.fromkeys(filter(None, (*workspace.kept.of_lesson, present)))
            return dict(zip(lesson.names or (lesson.title,), so_far, strict=False))
        runs = {f"Pin {number}": run for number, run in enumerate(workspace.kept.pins, 1)}
        for name, run in (("Present", present), ("Previous", workspace.kept.previous)):
            if run and run not in runs.values():
                runs[name] = run
        return runs

    def refresh(self) -> None:
        lesson, theme = self.lessons.lesson, self.bridge.theme
        if self.changed("lesson", lesson) and lesson:
            self._metric.value, self._picture.value = lesson.metric, lesson.picture
            self._against.value = "index"
            self.write(
                metric_title=next(t for t, name in _METRICS.items() if name == lesson.metric),
                picture_title=next(t for t, name in PICTURES.items() if name == lesson.picture),
            )
        runs, against, metric = self._runs(), self._against.value, self._metric.value
        listed = tuple(runs.items())
        styles = dict(zip(runs, cycle(map(_Style, SERIES, DASHES)), strict=False))
        if self.changed("axes", against, metric):
            whole = against == "index"
            for curves in (self._misfits, self._metrics):
                curves.label_x("iteration" if whole else "seconds", whole=whole)
            self._metrics.scale_y(log=metric.startswith(("l2_error", "gradient")))
        if self.changed("runs", listed, against):
            misfits = [_curve(run, against, "misfit", styles[name]) for name, run in listed]
            floors = noise_levels(runs.values(), max((c.x[-1] for c in misfits), default=0))
            self._misfits.show(misfits + floors)
            self.write(
                compare_unit=" or ".join(
                    sorted({run.domain.square_unit[1] for run in runs.values()})
                )
                or "µm²"
            )
            self.write(compare_noise='<i class="key dashed"></i>noise level' if floors else "")
            keys = "".join(_named(name, styles[name]) for name in runs)
            self.write(misfit_keys=keys, metric_keys=keys, compare_table=self._table(runs, styles))
            names = [name for name in runs if name != "Present"]
            kept = self._chosen.value if self._chosen.value in names else next(iter(names), None)
            self._chosen.param.update(options=names, value=kept)
        wanted = tuple(run.experiment for run in runs.values() if metric == "gradient")
        if self.changed("checks", wanted):
            self.jobs.drop("checks")
            if wanted:
                self.jobs.start("checks", partial(check_gradients, experiments=wanted))
        if self.changed("metric", listed, against, metric, self.jobs.result("checks")):
            if metric == "gradient":
                self._show_checks(runs, styles)
            else:
                self.write(compare_hint="")
                self._metrics.show([_curve(run, against, metric, styles[n]) for n, run in listed])
        if self.changed("maps", listed, self._picture.value, theme):
            captioned = {_named(name, styles[name]): run for name, run in listed}
            self._gallery.show(captioned, self._picture.value, theme)
        self._reopen.disabled = self._chosen.disabled = self._chosen.value is None
        self._unpin.disabled = runs.get(self._chosen.value) not in self.workspace.kept.pins

    def _table(self, runs: dict[str, Run], styles: dict[str, "_Style"]) -> str:
        lesson, rows = self.lessons.lesson, []
        columns = lesson.columns if lesson else tuple(_COLUMNS)
        for name, run in runs.items():
            title = _named(name, styles[name])
            if not lesson:
                data = escape(data_name(run.experiment, run.source))
                title += f" {escape(describe(run))} · <small>{data}</small>"
            rows.append([title, *(_cell(run, column) for column in columns)])
        hint = "<p><small>Run, press Pin, change a setting and run again.</small></p>"
        header = ["Run", *(_COLUMNS[column] for column in columns)]
        return table(header, rows) + (hint if len(rows) < 2 and not lesson else "")

    def _show_checks(self, runs: dict[str, Run], styles: dict[str, "_Style"]) -> None:
        """If the gradient is right, the error of J's tangent falls fourfold as ε halves."""
        done = self.jobs.result("checks") or {}
        checks = {
            name: done[run.experiment] for name, run in runs.items() if run.experiment in done
        }
        self._metrics.label_x("halvings of the step ε", whole=True)
        self._metrics.show(
            [
                Curve(
                    range(len(c.steps)),
                    np.divide(c.remainders, c.remainders[0]),
                    styles[name].colour,
                    dash=styles[name].dash,
                )
                for name, c in checks.items()
            ]
        )
        orders = [_named(f"{check.order:.2f}", styles[name]) for name, check in checks.items()]
        if len(checks) < len(runs):
            orders.append("…")
        self.write(compare_hint=" ".join([_ABOUT_THE_CHECK, *orders]))

    def _bring_back(self) -> None:
        run = self._runs().get(self._chosen.value)
        if run:
            self.workspace.reopen(run)
            self.opening.set_aside()
            self.bridge.view = "reconstruct"

    def _drop(self) -> None:
        self.workspace.kept.unpin(self._runs().get(self._chosen.value))


class _Style(NamedTuple):
    colour: str
    dash: tuple[int, ...]


def _curve(run: Run, against: str, column: str, style: _Style) -> Curve:
    heights = summary.column(run, column)
    return Curve([row[against] for row in run.rows], heights, style.colour, dash=style.dash)


def _named(name: str, style: _Style) -> str:
    return f'<b class="line">{line_key(*style)}{name}</b>'


def _cell(run: Run, column: str) -> str:
    last: dict[str, Any] = run.rows[-1]
    stop = run.last.stop if run.last and run.finished else None
    factor, unit = run.domain.square_unit
    if column == "end" and stop and not stop.explained:
        return '<span class="warning">does not fit the scan</span>'
    if column == "end":
        return escape(ENDINGS.get(stop.reason, stop.reason)) if stop else "unfinished"
    if column == "misfit":
        return number(last["misfit"] * factor) + ("" if factor == 1 else f" {unit}")
    if column == "area_0":
        return size_text(last["area_0"] * run.domain.size_factor, run.domain)
    decimals = {"index": 0, "seconds": 1}.get(column, 3)
    return f"{last[column]:.{decimals}f}" if column in last else "–"
