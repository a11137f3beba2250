"""How sure the answer is: an ensemble, a scan over the age, and the parameters that matter."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from html import escape
from typing import Any

import holoviews as hv
import numpy as np

from dashboards.parts.charts import Chart
from dashboards.parts.controls import row
from dashboards.parts.maps import Map, Viewport
from dashboards.parts.style import BLUE, GREY, LABEL, ORANGE
from dashboards.views import View
from dashboards.work.jobs import Job
from dashboards.work.solves import with_search_settings
from recon_core import InputError
from recon_core.model.growth_model import parameters_in_use
from recon_core.solver.cores import limit_threads
from recon_core.studies.ages import AgeFit, AgeScan, scan_ages
from recon_core.studies.ensembles.result import Ensemble
from recon_core.studies.ensembles.running import fit_members
from recon_core.studies.sensitivity import Sensitivity, sensitivities

_RANKED = 10
_EXPLANATIONS = {
    "ensemble": "Reconstruct again from other starts and noise draws, and keep what fits. Where "
    "the members disagree, the measurement does not decide.",
    "ages": "With a real scan nobody knows T. Reconstruct at other ages, and see which of them "
    "the measurement rules out.",
    "ranking": "The adjoint gives the effect of every parameter at once. Those at the top are "
    "the ones worth measuring.",
}


class CertaintyView(View):
    def build(self) -> None:
        controls = self.controls
        self._map = Map("probability", self.viewport)
        borders: dict[str, Any] = {"min_border_left": 58, "min_border_right": 12}
        self._charts = {
            "age_misfit": Chart(
                "age_misfit",
                partial(_draw_misfits, self.viewport),
                "The misfit against the age",
                **borders,
            ),
            "age_area": Chart(
                "age_area",
                partial(_draw_sizes, self.viewport),
                "The origin's size against it",
                **borders,
            ),
            "ranking": Chart("ranking", _draw_ranking, "The ten strongest effects", padding=0.05),
        }
        controls.on_press("ages", self._scan_ages)
        controls.on_press("ranking", self._rank)
        self.slots = {
            "ensemble_tools": row(
                controls.button("Run the ensemble", self._run_ensemble),
                controls.setting("members"),
                controls.setting("spread_percent"),
            ),
            "probability": self._map.figure,
            **{name: chart.pane for name, chart in self._charts.items()},
        }

    def refresh(self) -> None:
        members, scan, ranking = map(self.jobs.result, ("ensemble", "ages", "ranking"))
        scene, domain = self.workspace.scene, self.workspace.domain
        if self.changed("ensemble", members, scene, domain.plane):
            self._map.show(members.probability if members else None)
            self._map.outline("reference", scene.truth_0 if scene and members else None)
            band = members.band if members else None
            self._map.trace(
                "found", [line for p in band or () for line in self.viewport.outlines(p)]
            )
            centres = [member.centre[:2] for member in members.kept] if members else []
            self._map.mark(np.multiply(centres, 1000 / domain.scale * self.viewport.unit))
            self._say("ensemble", members)
        due = self._charts["age_area"].rested or not self.jobs.active("ages")
        if due and self.changed("ages", scan):
            for name in ("age_misfit", "age_area"):
                self._charts[name].show(scan if scan and scan.fits else None)
            self._say("ages", scan)
        if self.changed("ranking", ranking):
            self._charts["ranking"].show(ranking)
            self._say("ranking", ranking)

    def _say(self, name: str, study: Any) -> None:
        invitation = f'<span class="muted">{_EXPLANATIONS[name]}</span>'
        self.write(**{f"{name}_words": escape(study.describe()) if study else invitation})

    def _start(self, name: str, study: Callable[..., Iterable[Any]]) -> None:
        """`study(reconstruction, progress=…)` yields ever fuller results."""
        problem, experiment = self.workspace.data.problem(), self.workspace.data.next_experiment()
        last = self.workspace.runner.run.last if self.workspace.runner.run else None

        def work(job: Job[Any]) -> None:
            with limit_threads(job.queue.threads_each()):
                for result in study(
                    with_search_settings(problem, experiment).at_result(last), progress=job.progress
                ):
                    job.result = result
                    job.progress("Studying", 1.0)

        self.jobs.start(name, work, after=problem)

    def _run_ensemble(self) -> None:
        run, settings = self.workspace.runner.run, self.settings
        start = run.last.phi_0 if run and run.last and run.finished else None
        count, spread = settings.members, settings.spread_percent / 100
        model = settings.parameters()
        names = model.default_varied or parameters_in_use(
            type(model), self.workspace.data.next_experiment().treatment
        )
        rates = {name: getattr(model, name) for name in names if spread}
        ranges = {name: (rate * (1 - spread), rate * (1 + spread)) for name, rate in rates.items()}
        self._start("ensemble", partial(_ready_to_draw, count=count, start=start, ranges=ranges))

    def _scan_ages(self) -> None:
        self._start("ages", scan_ages)

    def _rank(self) -> None:
        run = self.workspace.runner.run
        if run is None or run.last is None:
            raise InputError("The ranking is made at a reconstructed origin. Press Reconstruct.")
        origin = run.last.phi_0
        self._start("ranking", lambda problem, progress: [sensitivities(problem, origin, progress)])


def _ready_to_draw(*arguments: Any, **settings: Any) -> Iterator[Ensemble]:
    """The job works out each ensemble's pictures, which in 3D would hold up the page."""
    for ensemble in fit_members(*arguments, **settings):
        _ = ensemble.probability, ensemble.band
        yield ensemble


def _draw_sizes(viewport: Viewport, scan: AgeScan) -> Any:
    size = f"{viewport.whole.size_name} at day 0 ({viewport.whole.size_unit})"
    layers = _against_age(scan, "area", lambda fit: fit.area)
    return layers.opts(xlabel="assumed age T (days)", ylabel=size)


def _against_age(scan: AgeScan, name: str, height: Callable[[AgeFit], float]) -> Any:
    fits = [fit for fit in scan.fits if np.isfinite(fit.misfit)]
    points = [(fit.days, height(fit)) for fit in fits]
    layers = hv.Curve(points, "age", name).opts(color=GREY, line_width=1.5)
    for plausible, colour, marker in ((True, BLUE, "circle"), (False, ORANGE, "square")):
        dots = [point for point in points if (point[0] in scan.plausible) == plausible]
        layers *= hv.Scatter(dots, "age", name).opts(color=colour, marker=marker, size=9)
    return layers.opts(show_grid=True)


def _draw_misfits(viewport: Viewport, scan: AgeScan) -> Any:
    factor = viewport.unit**viewport.whole.dimensions
    layers = _against_age(scan, "misfit", lambda fit: np.log10(factor * max(fit.misfit, 1e-3)))
    limit = [(fit.days, np.log10(factor * scan.limit)) for fit in scan.fits]
    layers *= hv.Curve(limit, "age", "misfit").opts(color=GREY, line_dash="dashed")
    return layers.opts(xlabel="", ylabel="log₁₀ of the misfit J", show_grid=True)


def _draw_ranking(ranking: Sequence[Sensitivity]) -> Any:
    """Bars from zero, the largest on top, each with its name on the free side."""
    ranked = list(enumerate(ranking[:_RANKED]))
    reach = max(abs(each.effect) for _, each in ranked)
    layers = hv.Curve([(-reach, 0), (reach, 0)], "effect", "rank").opts(alpha=0)
    for sign, colour, side in ((1, BLUE, "right"), (-1, ORANGE, "left")):
        chosen = [(-rank, each) for rank, each in ranked if sign * each.effect > 0]
        bars = [(0, y - 0.35, each.effect, y + 0.35) for y, each in chosen]
        names = [(-0.04 * sign * reach, y, each.symbol) for y, each in chosen]
        corners = ["effect", "rank", "end", "top"]
        layers *= hv.Rectangles(bars, corners).opts(color=colour, line_color=None)
        layers *= hv.Labels(names, corners[:2], "name").opts(
            text_align=side, text_color=LABEL, text_font_size="13px"
        )
    return layers.opts(xlabel="% more tumour at T for 1% more", yaxis=None)
