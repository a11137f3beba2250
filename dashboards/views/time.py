"""Growth from the origin into any forecast, beside the truth or the scans; and the adjoint."""

from functools import partial
from typing import Any

import numpy as np
import panel as pn

from dashboards.parts.browser import Slider
from dashboards.parts.controls import widget
from dashboards.parts.curves import Band, Curve, Curves
from dashboards.parts.maps import Map
from dashboards.parts.style import BLUE, ORANGE
from dashboards.views import View
from dashboards.views.treatment import TreatmentView
from dashboards.work.solves import FRAMES, TimeCourse, compute_time_course
from recon_core.inverse.iterate import SeriesFit
from recon_core.model import tumour_picture

_JOB = "time course"
_OF_SERIES = {"Chance of tumour": "probability"}


def _relative(day: float) -> str:
    return (
        f"{abs(day):.4g} days {'before' if day < 0 else 'on'}"
        if abs(day) > 1e-6
        else "the last scan"
    )


class TimeView(View):
    def build(self) -> None:
        self._field = widget(pn.widgets.Select, label="Field", options=self._fields)
        self._field.css_classes = ["compact"]
        self._time = widget(Slider, label="Time", end=FRAMES - 1)
        self._field.param.watch(self.controls.guarded(self._choose_field), "value")
        self.controls.redraw_on_change(self._time)
        self._true = Map("true_growth", self.viewport)
        self._found = Map("found_growth", self.viewport)
        self._curves = {name: Curves(name, "day", whole=False) for name in ("area", "psa")}
        self._iterate_shown: int | None = None
        self._treatment = self.part(TreatmentView)
        self.slots = {
            **self._treatment.slots,
            "time_field": self._field,
            "time_tools": self._time,
            "true_growth": self._true.figure,
            "found_growth": self._found.figure,
            **{name: curves.figure for name, curves in self._curves.items()},
        }

    def refresh(self) -> None:
        workspace = self.workspace
        # A running reconstruction changes too fast to grow each iterate: keep the last.
        kept = self.jobs.get(_JOB) and self._iterate_shown is not None
        subject = workspace.data.experiment, workspace.runner.run, workspace.runner.shown
        if not (kept and workspace.runner.phase == "running") and self.changed("subject", *subject):
            self._compute()
        course, doses = self.jobs.result(_JOB) or TimeCourse(), self.opening.treatment
        doses.follow()
        self._treatment.origin = self._origin
        self._treatment.refresh()
        if self.changed("fields", bool(workspace.files.earlier), self.settings.model):
            self._field.options = self._fields
        series = (
            workspace.runner.run.last.series
            if workspace.runner.run and workspace.runner.run.last
            else None
        )
        if self.changed(
            "curves",
            course.true,
            course.found,
            course.future,
            course.film,
            series,
            doses.sizes,
            doses.what_if,
            doses.days_ahead,
            self._treatment.is_previewed,
            workspace.scene,
            workspace.data.experiment,
        ):
            self._draw_curves(course, series)
        state = self._field.value, self._time.value, self.bridge.theme, workspace.scene is None
        if self.changed("frame", *course, workspace.data.experiment, self._iterate_shown, state):
            self._draw(course, self._field.value, self._time.value)

    @property
    def _fields(self) -> dict[str, str]:
        """What can be shown, by its title. A `Growth` calls every model's tumour phi."""
        tumour, *others = self.settings.parameters().fields
        fields = {tumour.label: "phi"} | {each.label: each.name for each in others}
        of_series = _OF_SERIES if self.workspace.files.earlier else {}
        return fields | {"Adjoint q, backwards": "q"} | of_series

    @property
    def _origin(self) -> float:
        """The day of the origin. A series counts from its last scan."""
        return -self.settings.days if self.workspace.files.earlier else 0.0

    def _draw_curves(self, course: TimeCourse, series: SeriesFit | None) -> None:
        workspace, origin, factor = self.workspace, self._origin, self.workspace.domain.size_factor
        ahead = workspace.data.experiment.forecast_days if workspace.data.experiment else 0
        last_frame = 2 * (FRAMES - 1) if ahead else FRAMES - 1
        self._time.param.update(end=last_frame, value=min(self._time.value, last_frame))
        scans = [
            (origin + self.settings.days - days, factor * workspace.domain.measure(phi))
            for days, phi in self._scans()
            if workspace.files.earlier or self.settings.treatment
        ]
        bands = self._treatment.bands()
        if series and series.days.size:
            # The forecasts side by side have the series' own among them.
            shown = series.days <= (0 if bands else np.inf)
            low, high = factor * series.low[shown], factor * series.high[shown]
            bands.append(Band(series.days[shown], low, high))
        areas = np.concatenate(
            [[area for _, area in scans], *(np.r_[b.low, b.high] for b in bands)]
        )
        if scans and not bands:  # an axis from 0 keeps noise from looking like growth
            areas = np.r_[0, areas]
        stretches: Any = (
            (course.found, origin, BLUE, False),
            (course.true, 0, ORANGE, True),
            (course.future, 0, BLUE, True),
        )
        for name, curves in self._curves.items():
            lines = [
                Curve(start + growth.times, factor * getattr(growth, name), colour, dashed)
                for growth, start, colour, dashed in stretches
                if growth and np.isfinite(getattr(growth, name)).all()
            ]
            if name == "area" and series and course.film:
                lines = [
                    Curve(series.days[part], factor * series.area[part], BLUE, dashed)
                    for part, dashed in ((series.days <= 0, False), (series.days >= 0, True))
                ]
            heights = areas if name == "area" else ()
            curves.label_x("days from the last scan" if origin else "day", whole=False)
            lines += self._treatment.curves(name)
            end = origin + self.settings.days + self.opening.treatment.days_ahead
            curves.show(lines, x_start=origin, x_end=end, including=heights)
        self._curves["area"].show_measured(scans)
        self._curves["area"].show_bands(bands)

    def _scans(self) -> list[tuple[float, np.ndarray]]:
        """The measured pictures, by their days before the last."""
        workspace, scene = self.workspace, self.workspace.scene
        if (
            scene is None
            or workspace.data.experiment is None
            or "measurement" not in workspace.files
        ):
            return []
        earlier = (scan.value for scan in workspace.files.earlier)
        pixels = workspace.data.experiment.pixels
        pictures = (
            (
                e.days_before,
                tumour_picture(e.measurement, "scan", workspace.domain, pixels, may_be_faint=True),
            )
            for e in earlier
        )
        return [*pictures, (0.0, scene.measurement)]

    def _compute(self) -> None:
        workspace, run = self.workspace, self.workspace.runner.run
        self.jobs.drop(_JOB)
        self._iterate_shown = shown = workspace.runner.shown
        if workspace.data.experiment is not None:
            initial = run.maps(shown)["phi_0"] if run and shown is not None else None
            problem, coupling = workspace.data.problem(), run.experiment.coupling if run else 1.0
            work = partial(
                compute_time_course,
                problem=problem,
                initial=initial,
                coupling=coupling,
                last=run.last if run else None,
                is_result=run is not None and shown == len(run) - 1,
            )
            self.jobs.start(_JOB, work, problem)

    def _draw(self, course: TimeCourse, field: str, frame: int) -> None:
        found, last = course.found, FRAMES - 1
        of_series = course.film[frame] if frame < len(course.film) else None
        day = self._origin + self.settings.days * frame / last
        ahead = frame > last
        if ahead:
            found, frame = course.future, frame - last
            day = self.settings.forecast_days * frame / last
        self._time.text = f"day {day:.4g} of {self.settings.days:g}"
        if self._origin:
            self._time.text = _relative(day)
        for curves in self._curves.values():
            curves.mark(day)
        name = "phi" if field in ("q", "probability") else field
        growths = (course.true, course.found, course.future)
        stacks = [getattr(each, name) for each in growths if hasattr(each, name)]
        low, high = 0.0, 1.0
        if name != "phi" and stacks:
            low, high = float(min(map(np.min, stacks))), float(max(map(np.max, stacks))) + 1e-6
        nearest = min(self._scans(), key=lambda scan: abs(scan[0] + day), default=(0.0, None))
        before, measured = nearest
        reference = course.true.phi[frame] if course.true else measured
        if course.true:
            # The truth's model may lack this field.
            true = getattr(course.true, name, None)
            self._true.show(None if true is None else true[frame], low, high)
        else:
            self._true.show(measured)
        if field == "q":
            q = None if course.adjoint is None or ahead else course.adjoint[frame]
            self._found.show_signed(q, self.bridge.theme)
        elif field == "probability":
            self._found.show(of_series.probability if of_series else None)
        elif field == "phi" and of_series:
            self._found.show(of_series.phi)
        else:
            self._found.show(getattr(found, name)[frame] if found else None, low, high)
        self._true.outline("reference", reference)
        self._found.outline("reference", reference if found or of_series else None)
        left = (
            "<b>Measurement</b> at time T"
            if "measurement" in self.workspace.files
            else "<b>Truth</b>"
        )
        if self._origin:
            left = f"<b>Nearest scan</b>: {_relative(-before)}"
        right = "<b>Reconstruction</b>: none yet"
        if self._iterate_shown is not None:
            what = "Forecast" if ahead else "Reconstruction"
            if field == "q":
                what = "Adjoint q"
            right = f"<b>{what}</b> of iterate {self._iterate_shown}"
            if self.workspace.domain.time_scale == np.inf:
                right = f"<b>{what}</b>: by the trend of the sizes alone"
            if field == "probability":
                is_known = of_series is not None and of_series.probability is not None
                why = "with the model's error" if is_known else "only for a result with a band"
                right = f"<b>Chance of tumour</b>, {why}"
        self.write(true_title=left, found_title=right)

    def _choose_field(self, _event: object) -> None:
        backwards = self._field.value == "q"
        self._time.param.update(
            backwards=backwards, value=FRAMES - 1 if backwards else self._time.value
        )
