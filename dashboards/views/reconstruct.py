"""The four maps and the four curves of the run, and the tools that draw the tumour."""

from typing import Any

import numpy as np
import panel as pn

from dashboards.parts.browser import Slider
from dashboards.parts.controls import row, text, widget
from dashboards.parts.curves import Curve, Curves
from dashboards.parts.drawing import Drawing, traced
from dashboards.parts.maps import Map
from dashboards.parts.style import BLUE, GREY, ORANGE, pane
from dashboards.views import VISIBLE_NOISE, Desk, View
from recon_core.io.summary import METRIC_TITLES
from recon_core.metrics import fit_convergence
from recon_core.run import MAPS
from recon_core.shapes import Shape

_TIMES = {"0": BLUE, "T": ORANGE}


class ReconstructView(View):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        controls = self.controls
        self._maps = {name: Map(name, self.viewport) for name in MAPS}
        self._drawing = Drawing(self._maps["phi_0"], controls, self._store, subject="tumour")
        self._curves = {
            "misfit": Curves("misfit", "", log=True),
            "metric": Curves("metric", ""),
            "error": Curves("error", "", log=True),
            "step": Curves("step", "iteration", log=True),
        }
        titles = {title: name for name, title in METRIC_TITLES.items()} | {"Area (mm²)": "area"}
        self._metric = widget(pn.widgets.Select, label="Metric", options=titles, width=136)
        self._metric.css_classes = ["compact"]
        self._scores, self._fit = text(), text()
        self._replay = widget(Slider, label="Iteration")
        self._replay.param.watch(controls.guarded(self._scrub), "value")
        self._edit = controls.button("Edit", self._edit_iterate)
        self._edit.css_classes = ["compact"]
        self.slots = {
            **{name: pane(plot.figure) for name, plot in (self._maps | self._curves).items()},
            "tumour_tools": self._drawing.editor,
            "replay": row(self._replay, self._edit, align="center"),
            "scores": row(self._metric, self._scores, align="center"),
            "fit": self._fit,
        }

    def refresh(self) -> None:
        bench, settings = self.bench, self.settings
        run, shown, scene = bench.run, bench.shown, bench.scene
        from_file = "measurement" in bench.files or "truth" in bench.files
        locked = "Close the file to draw a tumour." if from_file else ""
        self._drawing.show(settings.tumour, self.viewport, quiet=bool(run), locked=locked)
        if self.changed("maps", bench.data, scene, run, shown, self.desk.bridge.theme):
            self._draw_maps()
        if self.changed("curves", run, shown, self._metric.value):
            self._draw_curves(run.rows if run else [], shown)
            last = len(run) - 1 if run else 0
            words = "no iterate yet" if shown is None else f"iterate {shown} of {last}"
            self._replay.param.update(end=last, value=shown or 0, text=words)
        self._edit.disabled = not run

    def _draw_maps(self) -> None:
        bench, scene, maps = self.bench, self.bench.scene, self._maps
        truth = scene.truth_0 if scene else self._picture("truth")
        measured = scene.measurement if scene else self._picture("measurement")
        pictures: dict[str, Any] = {"phi_0": truth, "phi_T": measured}
        if iterating := bench.run and bench.shown is not None:
            pictures = bench.run.maps(bench.shown)
        for time, reference in (("0", truth), ("T", measured)):
            phi, q = maps[f"phi_{time}"], maps[f"q_{time}"]
            phi.show(pictures[f"phi_{time}"])
            q.show_signed(pictures.get(f"q_{time}"), self.desk.bridge.theme)
            if self.changed(f"outline {time}", reference, bool(iterating)):
                phi.outline("reference", reference)
                q.outline("reference", reference if iterating else None)

    def _picture(self, role: str) -> np.ndarray | None:
        """What can be shown before the solver has seen the data."""
        tumour = getattr(self.bench.data, role, None)
        return tumour.picture(side=self.settings.side) if isinstance(tumour, Shape) else tumour

    def _draw_curves(self, rows: list[dict[str, Any]], shown: int | None) -> None:
        x = [entry["index"] for entry in rows]
        known = rows[-1] if rows else {}

        def series(name: str, factor: float = 1.0) -> np.ndarray:
            return factor * np.array([entry.get(name) for entry in rows], float)

        misfit = [Curve(x, series("misfit"))]
        if rows and (scene := self.bench.scene) and scene.noise_level > VISIBLE_NOISE:
            misfit.append(Curve([0, x[-1]], [scene.noise_misfit] * 2, GREY, dashed=True))
        self._curves["misfit"].show(misfit)
        self._curves["step"].show([Curve(x, series("step"))])

        metric = self._metric.value
        factor = self.bench.scale**2 if metric == "area" else 1.0
        scores = {t: series(f"{metric}_{t}", factor) for t in _TIMES if f"{metric}_{t}" in known}
        self._curves["metric"].show([Curve(x, y, _TIMES[time]) for time, y in scores.items()])
        self._scores.object = '<div class="line">{}</div>'.format(
            " &nbsp;".join(
                f'<i class="key" style="color:{_TIMES[time]}"></i>t = {time}: <b>{y[shown]:.3f}</b>'
                for time, y in scores.items()
            )
        )
        time = "T" if "measurement" in self.bench.files else "0"
        self._draw_fit(x, series(f"l2_error_{time}"), time)
        for curves in self._curves.values():
            curves.mark(None if self.bench.replay is None else shown)

    def _draw_fit(self, x: list[int], errors: np.ndarray, time: str) -> None:
        curves = [Curve(x, errors, _TIMES[time])]
        title, detail = (
            f"<b>Error e at t = {time}</b>",
            "The slope is fitted once log e falls straight.",
        )
        if fit := fit_convergence(errors.tolist()):
            ends = np.array([fit.first, fit.last])
            curves.append(Curve(ends, 10 ** (fit.intercept + fit.slope * ends), GREY, dashed=True))
            title += f" · log₁₀ e has slope {fit.slope:.3g} over {fit.first}–{fit.last}"
            detail = f"R² {fit.r_squared:.3f}"
            # The theorem's c is about the error of the origin, which only a truth can tell.
            if time == "0":
                detail += f" · log₁₀ e² has slope {2 * fit.slope:.3g}, so c = {fit.c:.3g}"
        self._curves["error"].show(curves)
        self._fit.object = f'<div class="line">{title}</div><div class="line muted">{detail}</div>'

    def _store(self, shape: Shape) -> None:
        self.settings.tumour = shape

    def _scrub(self, event: Any) -> None:
        if event.new != (self.bench.shown or 0):
            self.bench.replay = None if event.new >= self._replay.end else event.new

    def _edit_iterate(self) -> None:
        bench = self.bench
        if bench.run and bench.shown is not None:
            bench.pause()
            bench.use_guess(traced(bench.run.maps(bench.shown)["phi_0"], self.settings.side))
            self.desk.bridge.view = "guess"
