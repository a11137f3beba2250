"""The four curves of the run, and the slider that replays it."""

from typing import Any

import numpy as np
import panel as pn

from dashboards.parts.browser import Slider
from dashboards.parts.controls import widget
from dashboards.parts.curves import Curve, Curves, noise_levels
from dashboards.parts.drawing import traced
from dashboards.parts.fit import Ends, FitChart
from dashboards.parts.style import BLUE, ORANGE, line_key
from dashboards.views import View
from recon_core import Run
from recon_core.results import summary

_TIMES = {"0": BLUE, "T": ORANGE}
_DASHES = {"0": (), "T": (3, 2)}
_METRICS = {title: name for name, title in summary.METRIC_TITLES.items()}


class HistoryView(View):
    def build(self) -> None:
        controls = self.controls
        self._ends: Ends | None = None
        self._fit = FitChart("error", controls.guarded(self._choose_ends))
        self._curves = {
            "misfit": Curves("misfit", "", log=True),
            "metric": Curves("metric", ""),
            "error": self._fit,
            "step": Curves("step", "iteration", log=True),
        }
        self._metric = widget(
            pn.widgets.Select, label="Metric", options=_METRICS, css_classes=["compact"]
        )
        controls.redraw_on_change(self._metric)
        self._replay = widget(Slider, label="Iteration")
        self._replay.param.watch(controls.guarded(self._scrub), "value")
        controls.on_press("edit", self._edit_iterate)
        controls.on_press("refit", lambda: self._choose_ends(None))
        controls.on("nudge", lambda key: self._fit.nudge(int(bool(key["end"])), int(key["steps"])))
        self.slots = {
            **{name: curves.figure for name, curves in self._curves.items()},
            "replay": self._replay,
            "metric_choice": self._metric,
        }

    def refresh(self) -> None:
        run, shown = self.workspace.runner.run, self.workspace.runner.shown
        domain = self.workspace.domain
        if self.changed("size", domain.dimensions):
            size = f"{domain.size_name.capitalize()} ({domain.size_unit})"
            self._metric.options = _METRICS | {size: "area"}
        if self.changed("subject", run.rows[0] if run else None):
            self._ends = None
        if self.changed("curves", run, shown, self._metric.value):
            self._draw_curves(run, shown)
            last = len(run) - 1 if run else 0
            words = "no iterate yet" if shown is None else f"iterate {shown} of {last}"
            self._replay.param.update(end=last, value=shown or 0, text=words)
        if self.changed("fit", run, self._ends):
            found = summary.convergence(run, self._ends) if run else None
            self._fit.show_fit(found)
            self.bridge.update("flags", fitted=bool(found and found.fit))
            title, *lines = found.lines if found else ("Convergence", "Its slope is fitted here.")
            self.write(fit=f"<b>{title}</b>" + "".join(f"<small>{line}</small>" for line in lines))
        self.bridge.update("enabled", edit=bool(run), refit=self._ends is not None)

    def _draw_curves(self, run: Run | None, shown: int | None) -> None:
        rows = run.rows if run else []
        x = [entry["index"] for entry in rows]
        known = rows[-1] if rows else {}

        def series(name: str) -> np.ndarray:
            return summary.column(run, name) if run else np.zeros(0)

        floors = noise_levels(filter(None, [run]), max(x, default=0))
        self._curves["misfit"].show([Curve(x, series("misfit")), *floors])
        self._curves["step"].show([Curve(x, series("step"))])

        metric = self._metric.value
        scores = {t: series(f"{metric}_{t}") for t in _TIMES if f"{metric}_{t}" in known}
        self._curves["metric"].show(
            [Curve(x, y, _TIMES[time], dash=_DASHES[time]) for time, y in scores.items()]
        )
        self.write(
            scores="".join(
                f"<span>{line_key(_TIMES[time], _DASHES[time])}"
                f"t = {time}: <b>{y[shown]:.{3 if y[shown] < 1000 else 0}f}</b></span>"
                for time, y in scores.items()
            )
        )
        for curves in self._curves.values():
            curves.mark(None if self.workspace.runner.replay is None else shown)

    def _choose_ends(self, ends: Ends | None) -> None:
        self._ends = ends

    def _scrub(self, event: Any) -> None:
        if event.new != (self.workspace.runner.shown or 0):
            self.workspace.runner.replay = None if event.new >= self._replay.end else event.new

    def _edit_iterate(self) -> None:
        workspace = self.workspace
        if (
            workspace.runner.run
            and workspace.runner.shown is not None
            and not workspace.files.in_3d
        ):
            workspace.runner.pause()
            origin = workspace.runner.run.maps(workspace.runner.shown)["phi_0"]
            workspace.use_guess(traced(origin, workspace.domain))
            self.bridge.view = "guess"
