"""How sure the answer is: an ensemble, a scan over the age, and the parameters that matter."""

from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import holoviews as hv
import numpy as np
from recon_core.studies.ensemble import ensemble

from dashboards.parts.charts import Chart
from dashboards.parts.controls import row, text
from dashboards.parts.maps import Map
from dashboards.parts.style import BLUE, GREY, ORANGE, pane
from dashboards.views import Desk, View
from dashboards.work.jobs import Job
from recon_core.cores import limit_threads
from recon_core.errors import InputError
from recon_core.studies.ages import scan_ages
from recon_core.studies.sensitivity import RANKING, sensitivities

_RANKED = 10
_INVITATIONS = {
    "ensemble": "Reconstruct again from other starts and noise draws, and keep what fits. Where "
    "the members disagree, the measurement does not decide.",
    "ages": "With a real scan nobody knows T. Reconstruct at other ages, and see which of them "
    "the measurement rules out.",
    "ranking": "The adjoint gives the effect of every parameter at once. Those at the top are "
    "the ones worth measuring.",
}


class CertaintyView(View):
    def __init__(self, desk: Desk) -> None:
        super().__init__(desk)
        controls = self.controls
        self._map = Map("probability", self.viewport)
        borders = {"min_border_left": 58, "min_border_right": 12}
        self._charts = {
            "age_misfit": Chart("age_misfit", _draw_misfits, **borders),
            "age_area": Chart("age_area", self._draw_areas, **borders),
            "ranking": Chart("ranking", _draw_ranking, **borders),
        }
        self._words = {name: text() for name in _INVITATIONS}
        self.slots = {
            "ensemble_tools": row(
                controls.button("Run the ensemble", self._run_ensemble),
                controls.setting("members"),
                controls.setting("spread_percent"),
            ),
            "ages_tools": controls.button("Scan the age", self._scan_ages),
            "ranking_tools": controls.button("Rank the parameters", self._rank),
            "probability": pane(self._map.figure),
            **{name: chart.pane for name, chart in self._charts.items()},
            **{f"{name}_words": words for name, words in self._words.items()},
        }

    def refresh(self) -> None:
        found = {name: self.bench.jobs.result(name) for name in _INVITATIONS}
        scene, scale = self.bench.scene, self.bench.scale
        if self.changed("ensemble", members := found["ensemble"], scene):
            self._map.show(members.probability if members else None)
            self._map.outline("reference", scene.truth_0 if scene and members else None)
            self._map.dots([member.centre for member in members.kept] if members else [])
            self._say("ensemble", members and members.describe(scale))
        if self.changed("ages", scan := found["ages"]):
            self._charts["age_misfit"].show(scan)
            self._charts["age_area"].show(scan)
            self._say("ages", scan and scan.describe(scale))
        if self.changed("ranking", ranking := found["ranking"]):
            self._charts["ranking"].show(ranking)
            self._say("ranking", ranking and RANKING)

    def _say(self, name: str, words: str | None) -> None:
        invitation = f'<span class="muted">{_INVITATIONS[name]}</span>'
        self._words[name].object = escape(words) if words else invitation

    def _start(self, name: str, study: Callable[[Any, Job[Any]], Iterable[Any]]) -> None:
        """`study(reconstruction, job)` yields ever fuller results."""
        problem = self.bench.problem()

        def work(job: Job[Any]) -> None:
            with limit_threads(job.queue.threads_each()):
                for result in study(problem.result, job):
                    job.result = result
                    job.progress("Studying", 1.0)

        self.bench.jobs.start(name, work, after=problem)

    def _run_ensemble(self) -> None:
        run, settings = self.bench.run, self.settings
        start = run.last.phi_0 if run and run.last and run.finished else None
        count, seed, spread = settings.members, settings.seed, settings.spread_percent / 100
        rates = {name: getattr(settings, name) for name in ("K_rho", "K_A") if spread}
        ranges = {name: (rate * (1 - spread), rate * (1 + spread)) for name, rate in rates.items()}
        self._start(
            "ensemble",
            lambda problem, job: ensemble(
                problem, count, start=start, ranges=ranges, seed=seed, progress=job.progress
            ),
        )

    def _scan_ages(self) -> None:
        self._start("ages", lambda problem, job: scan_ages(problem, progress=job.progress))

    def _rank(self) -> None:
        if not (run := self.bench.run) or run.last is None:
            raise InputError("The ranking is made at a reconstructed origin. Press Reconstruct.")
        origin = run.last.phi_0
        self._start("ranking", lambda problem, job: [sensitivities(problem, origin, job.progress)])

    def _draw_areas(self, scan: Any) -> Any:
        return _against_age(scan, "area", lambda fit: fit.area * self.bench.scale**2).opts(
            ylabel="area at day 0 (mm²)"
        )


def _against_age(scan: Any, name: str, height: Callable[[Any], float]) -> Any:
    fits = scan.fits if scan else ()
    points = [(f.days, height(f), BLUE if f.days in scan.plausible else ORANGE) for f in fits]
    line = hv.Curve([point[:2] for point in points], "age", name)
    dots = hv.Scatter(points, "age", [name, "colour"])
    layers = line.opts(color=GREY, line_width=1.5, framewise=True) * dots.opts(
        color="colour", size=9, framewise=True
    )
    return layers.opts(xlabel="assumed age T (days)", padding=0.1, show_grid=True)


def _draw_misfits(scan: Any) -> Any:
    chart = _against_age(scan, "misfit", lambda fit: np.log10(max(fit.misfit, 1e-3)))
    ends = [scan.fits[0].days, scan.fits[-1].days] if scan and scan.fits else []
    limit = hv.Curve([(age, np.log10(scan.limit)) for age in ends], "age", "misfit")
    return (chart * limit.opts(color=GREY, line_dash="dashed", framewise=True)).opts(
        xlabel="", ylabel="log₁₀ misfit J", padding=0.1, show_grid=True
    )


def _draw_ranking(ranking: Any) -> Any:
    bars = [
        (each.name.rstrip("_"), each.effect, BLUE if each.effect > 0 else ORANGE)
        for each in (ranking or ())[:_RANKED]
    ]
    return hv.Bars(bars[::-1], "parameter", ["effect", "colour"]).opts(
        invert_axes=True,
        color="colour",
        line_color=None,
        xlabel="",
        ylabel="% more tumour at T for 1% more",
        show_legend=False,
    )
