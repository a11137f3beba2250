"""A visitor's doses on the timeline, and the sizes that follow them while they are dragged."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dashboards.settings import SCHEDULES, TREATMENT
from dashboards.work.jobs import Job
from dashboards.work.live_preview import LivePreview
from dashboards.work.workspace import Workspace
from recon_core import InputError
from recon_core.cases.courses import Clock, Course, doses_of, joined
from recon_core.inverse.iterate import Iterate
from recon_core.model.growth_model import check_doses
from recon_core.model.therapies import Doses, Radiation, given_before, shifted
from recon_core.solver.numerics import MAX_PATIENT_DAYS

if TYPE_CHECKING:
    from recon_core.inverse.reconstruction import Reconstruction
    from recon_core.studies.scenarios import Forecasts, WhatIf

Courses = tuple[Course, ...]
Plan = Mapping[str, Courses]
"""By the name of their setting: the treatment, and each schedule to compare."""

_USUAL_DOSES = {"cytotoxic": 75.0, "antiangiogenic": 15.0, "radiation": 2.0}
"""For a new course. They only illustrate."""


class Sizes(NamedTuple):
    """The model's tumour under the doses and without them, in the patient's days from t = 0."""

    days: np.ndarray
    treated: np.ndarray
    untreated: np.ndarray


@dataclass(frozen=True)
class _Growing:
    """What `Sizes` are wanted for."""

    doses: Doses
    end: float
    origin: Iterate | None


@dataclass(frozen=True)
class _Comparing:
    """What a `WhatIf` is wanted for."""

    schedules: tuple[tuple[str, Doses], ...]
    days: float
    result: Iterate


class Treatment:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace, self._settings = workspace, workspace.settings
        self._draft: Plan | None = None
        self.undated: Courses = ()
        """A table's courses that wait for the date of the last scan."""
        self._sizes = LivePreview(workspace, _grow, "treated sizes")
        self._what_if = LivePreview(workspace, self._compare, "what if")
        self._wanted: dict[type, object] = {}
        self._origin: tuple[object, Iterate] | None = None
        self._forecasts: tuple[_Comparing, Forecasts] | None = None

    @property
    def plan(self) -> Plan:
        """As it is being dragged, or else as it is set."""
        return self._draft or {
            name: getattr(self._settings, name) for name in (TREATMENT, *SCHEDULES)
        }

    @property
    def is_dragged(self) -> bool:
        return self._draft is not None

    @property
    def pace(self) -> int:
        return self._sizes.pace

    @property
    def sizes(self) -> Sizes | None:
        return self._sizes.latest.outcome if self._sizes.latest else None

    @property
    def what_if(self) -> WhatIf | None:
        return self._what_if.latest.outcome if self._what_if.latest else None

    @property
    def compares(self) -> bool:
        """Whether there is anything to forecast side by side."""
        doses = doses_of(getattr(self._settings, TREATMENT), self._settings.days)
        is_planned = len(given_before(doses, self._settings.days)) < len(doses)
        return is_planned or any(self.plan[name] for name in SCHEDULES)

    @property
    def days_ahead(self) -> float:
        """How far the timeline runs on after the last scan."""
        settings = self._settings
        of_series = settings.forecast_days if self._workspace.files.earlier else 0
        if not self.compares:
            return of_series
        return max(settings.what_if_days or of_series or settings.days, of_series)

    def change(self, plan: Plan, is_final: bool) -> None:
        """A change of the treatment ends the run, so it is not stored until the drag is over."""
        self._draft = None
        for name, courses in plan.items():
            self._settings.checked(name, courses)
        if is_final:
            # Param would count equal courses as a change, and so end the run.
            changes = {name: each for name, each in plan.items() if each != self.plan[name]}
            self._settings.param.update(**changes)
        else:
            self._draft = plan

    def add_course(self, name: str) -> None:
        """Three doses of a kind that it does not have yet, spread over its part of the timeline."""
        model, plan, days = self._settings.parameters(), self.plan, self._settings.days
        if not model.therapies:
            raise InputError(f"The model {model.model_title} declares no kind of treatment.")
        therapy = model.therapies[len(plan[name]) % len(model.therapies)]
        span = days if name == TREATMENT else self.days_ahead or days
        every = float(f"{span / 4:.2g}")
        first, clock = every if name == TREATMENT else float(f"{span / 20:.1g}"), Clock.SCAN
        if name == TREATMENT and "measurement" not in self._workspace.files:
            clock = Clock.START
        elif name == TREATMENT:
            first -= days
        number = 3
        if isinstance(therapy, Radiation):
            every, number = 1.0, min(20, math.ceil(span / 2))
        dose = _USUAL_DOSES.get(therapy.kind, 1.0)
        course = Course(therapy.kind, dose, first, clock, max(every, 0.01), number)
        self.change({**plan, name: (*plan[name], course)}, is_final=True)

    def add_schedule(self) -> None:
        free = [name for name in SCHEDULES if not self.plan[name]]
        if not free:
            raise InputError(f"The page compares {len(SCHEDULES)} schedules. Change or remove one.")
        self.add_course(free[0])

    def use_table(self, courses: Courses, scan_date: str) -> None:
        """Its dates become days before the last scan, and go no further."""
        from recon_core.scans.dates import read_date

        self.undated = courses
        if not scan_date and any(each.clock is Clock.CALENDAR for each in courses):
            return
        ordinal = read_date(scan_date).toordinal() if scan_date else None
        self.undated = ()
        dateless = joined(each.from_scan(ordinal) for each in courses)
        self.change({**self.plan, TREATMENT: dateless}, is_final=True)

    def follow(self) -> None:
        """Call this at every refresh of the timeline."""
        workspace, days, plan = self._workspace, self._settings.days, self.plan
        run, experiment = workspace.runner.run, workspace.data.experiment
        result = run.last if run and run.finished else None
        # Moving a dose ends the run. Its origin stays, so that the sizes still follow.
        data = workspace.files.main, days, self._settings.model
        if result is not None:
            self._origin = data, result
        origin = self._origin[1] if self._origin and self._origin[0] == data else None
        growing = comparing = None
        if experiment is not None and plan[TREATMENT]:
            end = min(days + self.days_ahead, MAX_PATIENT_DAYS)
            known = origin if experiment.truth is None else None
            growing = _Growing(doses_of(plan[TREATMENT], days), end, known)
        if result is not None and self.compares and result.scene.time_scale < math.inf:
            named = ((SCHEDULES[name], doses_of(plan[name], 0)) for name in SCHEDULES if plan[name])
            comparing = _Comparing(tuple(named), self.days_ahead, result)
        self._sizes.follow(self._same_object(growing))
        self._what_if.follow(self._same_object(comparing))

    def _same_object(self, wanted: object) -> object:
        if wanted != self._wanted.get(type(wanted)):
            self._wanted[type(wanted)] = wanted
        return self._wanted.get(type(wanted))

    def _compare(self, wanted: _Comparing, job: Job[Any], data: Reconstruction) -> WhatIf:
        """Only one such job runs at a time, and it leaves its solves to the next."""
        from recon_core.studies.scenarios import Forecasts, checked_schedules

        schedules = checked_schedules(data.experiment, wanted.days, dict(wanted.schedules))
        subject, kept = replace(wanted, schedules=()), self._forecasts
        if kept is None or kept[0] != subject:
            forecasts = Forecasts(data.at_result(wanted.result), wanted.result, wanted.days)
            kept = self._forecasts = subject, forecasts
        *_, found = kept[1].compare(schedules, job.progress)
        return found


def _grow(wanted: _Growing, job: Job[Any], data: Reconstruction) -> Sizes | None:
    """From the truth, the origin that was found, or else the first scan."""
    from recon_core.inverse.forecast import sizes_under

    if data.domain.time_scale == math.inf:
        return None
    held = data.at_result(wanted.origin)
    experiment, problem = held.experiment, held.problem
    model, start = problem.solver.parameters, 0.0
    if wanted.origin is not None:
        phi = problem.space.project(wanted.origin.phi_0)
    elif held.scene.truth_0 is not None:
        phi = problem.space.project(held.scene.truth_0)
    else:
        phi = problem.scans[0].tumour(problem.solver)
        start = experiment.days - max((each.days_before for each in experiment.earlier), default=0)
    if start >= wanted.end:
        return None
    check_doses(wanted.doses, model)
    days, treated, untreated = sizes_under(
        problem, held.domain, phi, shifted(wanted.doses, -start), wanted.end - start, job.progress
    )
    return Sizes(start + days, treated, untreated)
