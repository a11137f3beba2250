"""From an experiment to the stream of iterates that the dashboard and the command consume."""

import copy
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from recon_core.errors import Doubt, InputError, check_whole
from recon_core.inverse import metrics
from recon_core.inverse.catalogue import load_method
from recon_core.inverse.concerns import assumed_doubling
from recon_core.inverse.dynamics import Dynamics
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.experiment import (
    Experiment,
    domain_of,
    doses_given,
    mesh_of,
    setting_warnings,
)
from recon_core.inverse.iterate import Iterate, Seed, Stop, Trial
from recon_core.inverse.measurements import measure, pose, with_mesh_held
from recon_core.inverse.method import Proposal, Task
from recon_core.inverse.observations import PHI
from recon_core.inverse.outlines.forward import ForwardMap
from recon_core.inverse.outlines.regression import largest_erased
from recon_core.inverse.outlines.resolution import resolution
from recon_core.inverse.outlines.seeds import Seeds
from recon_core.inverse.past import AgeLimit, age_limit, at_speed, earlier_years
from recon_core.inverse.problem import Problem
from recon_core.inverse.scoring import Scorer, scene_of
from recon_core.inverse.series import SeriesStart, in_model_days, start_series, without_growth
from recon_core.inverse.series_result import with_series
from recon_core.inverse.stopping import iterates_left, solve, until_stop, why_no_resolution
from recon_core.inverse.tuning import SERIES
from recon_core.model import Domain, Tumour, frozen, outlined
from recon_core.progress import Progress, labelled, silent
from recon_core.solver.growth import project_tumour
from recon_core.solver.layout import Fields
from recon_core.solver.numerics import discretise
from recon_core.solver.solver import shared_solver
from recon_core.solver.speed import model_days, time_scale
from recon_core.solver.stepping import Step

_DATA_FIELDS = {
    "measurement",
    "truth",
    "organ",
    "treatment",
    "truth_parameters",
    "mask_threshold",
    "inverse_crime",
    "sigma_measurement",
    "p_measurement",
    "psa_measurement",
    "doubling_days",
    "doubling_range",
    "earlier",
    "fit_speed",
    "calibrated",
    "psa_series",
}
"""The fields of an experiment that are used up when its data are made ready."""

_FIRST_INDEX = "first_index"
"""The key, in an iterate's memory, of the index from which its method counts iterations."""


class Reconstruction:
    """An experiment with its data made ready. Immutable, so threads can share it."""

    experiment: Experiment
    problem: Problem
    """All that a method may see."""
    domain: Domain
    """With its scales of length and time. Studies report in the patient's units."""

    def __init__(
        self, experiment: Experiment, progress: Progress | None = None, domain: Domain | None = None
    ) -> None:
        """`domain` places the experiment's box in a patient."""
        progress = progress or silent
        is_scaled = domain is not None and domain.scale != 1
        has_doubling_time = is_scaled or assumed_doubling(experiment) is not None
        # A series finds its own speed.
        with_speed = has_doubling_time and not experiment.earlier
        self._measured = measure(experiment, progress, with_speed)
        self._placed = replace(domain or self._measured.domain, organ=self._measured.domain.organ)

        self._series: SeriesStart | None = None
        self._age_limit: AgeLimit | None = None
        if experiment.earlier:
            problem = pose(self._measured, experiment, experiment.parameters, experiment.days)
            self._series = start_series(problem, experiment, progress)
            self._age_limit = self._series.age_limit
        elif with_speed and experiment.truth is None and not doses_given(experiment):
            # Under treatment a tumour's size does not bound its age.
            self._age_limit = self._find_age_limit(experiment, progress)
        self._set_up(experiment)

    def _find_age_limit(self, experiment: Experiment, progress: Progress) -> AgeLimit | None:
        """It is sought as far back as T reaches at the fastest speed."""
        shortest_doubling = assumed_doubling(experiment)
        if experiment.doubling_range:
            shortest_doubling = min(experiment.doubling_range)
        days = experiment.days / self._domain_doubling_in(shortest_doubling).time_scale
        mesh = discretise(experiment.numerics, experiment.parameters, self._measured.domain)
        solver = shared_solver(experiment.parameters, mesh, with_all_fields=False)
        phi = self._measured.measurements["phi"].value
        return age_limit(solver, phi * mesh.domain.inside(phi), days, progress)

    def _set_up(self, experiment: Experiment) -> None:
        """All that follows from the settings, once the data are ready."""
        self.experiment = experiment
        measured, series = self._measured, self._series
        notes = setting_warnings(experiment) + measured.notes
        if series:
            at_speed_found = replace(self._placed, time_scale=series.time_scale)
            notes += self._check_age(at_speed_found, series.steady_age(experiment.days))
            notes += series.notes
            problem = pose(measured, with_mesh_held(experiment), series.parameters, experiment.days)
            self.problem = in_model_days(problem, series, experiment)
            self.domain = self._domain_of_series(series, self.problem)
        else:
            self.domain = self._domain_doubling_in(assumed_doubling(experiment))
            notes += self._check_age(self.domain, experiment.days)
            days = model_days(
                experiment.days, self.domain.time_scale, experiment.parameters, mesh_of(experiment)
            )
            self.problem = pose(measured, experiment, experiment.parameters, days)
            # The doubling time is that without treatment, which a treated fit cannot check.
            is_checked = experiment.truth is None and not self.problem.is_treated
            if assumed_doubling(experiment) is not None and is_checked:
                self.problem.model_doubling = measured.model_doubling
        self._guess = None
        if experiment.guess is not None:
            self._guess = project_tumour(self.problem.solver, experiment.guess, "guess")
        self.scene = scene_of(self.problem, measured.truth, self.domain, notes, experiment.pixels)
        self._scorer = Scorer(self.problem, measured.truth)

    def _check_age(self, domain: Domain, days: float) -> tuple[str, ...]:
        """A T beyond the age limit is refused if the user gave the speed, and else warned of."""
        limit = self._age_limit
        if limit is None or days <= limit.model_days * domain.time_scale:
            return ()
        message = limit.message(domain)
        if assumed_doubling(self.experiment) is not None:
            raise InputError(f"{message} Choose a shorter T, or a longer doubling time.")
        return (Doubt(message),)

    def _domain_doubling_in(self, days: float | None) -> Domain:
        """At the speed that this doubling time gives, or else at the model's own."""
        in_model = self._measured.model_doubling
        scale = 1.0 if days is None else time_scale(days, in_model)
        return replace(
            self._placed, time_scale=scale, doubling_days=days or in_model, fitted_speed=False
        )

    def _domain_of_series(self, series: SeriesStart, problem: Problem) -> Domain:
        """At the speed of this problem's dynamics."""
        scale = series.time_scale * self.problem.days[-1] / problem.days[-1]
        return replace(
            self._placed,
            time_scale=scale,
            doubling_days=scale * series.model_doubling if series.model_doubling else None,
            fitted_speed=self.experiment.fit_speed or not series.grows,
        )

    def _domain_at(self, point: Evaluation) -> Domain:
        """At the speed that this point has, which a fit may have changed."""
        if self._series:
            return self._domain_of_series(self._series, point.problem)
        pace = point.problem.days[-1] / self.problem.days[-1]
        if pace == 1:
            return self.domain
        return replace(self.domain, time_scale=self.domain.time_scale / pace)

    @property
    def series_start(self) -> SeriesStart | None:
        """For studies: what growing its first scan through the others has shown."""
        return self._series

    @property
    def task(self) -> Task:
        search = self.experiment.search
        method = load_method(search.method)
        if self._series and not self._series.grows:
            method = partial(without_growth, self._series)
        return Task(
            problem=self.problem,
            method=method,
            guess=self._guess,
            tolerance=search.tolerance,
            max_iterations=search.max_iterations,
            fixed_step=search.fixed_step,
            discrepancy=search.discrepancy,
            unit=self.domain.unit,
        )

    def changed(self, **changes: Any) -> "Reconstruction":
        """The same measurement under other settings. The truth is not grown again."""
        experiment = replace(self.experiment, **changes)
        is_other_model = type(experiment.parameters) is not type(self.experiment.parameters)
        is_other_patch = domain_of(experiment) != domain_of(self.experiment)
        if _DATA_FIELDS & set(changes) or is_other_model or is_other_patch:
            raise InputError("Other data, or another model or patch, need a new Reconstruction.")
        other = copy.copy(self)
        other._set_up(experiment)
        return other

    def at_result(self, last: Iterate | None) -> "Reconstruction":
        """For studies: held to the speed that its result has, and a series to its parameters."""
        series = self._series
        if series is None:
            return self._at_time_scale(last.scene.time_scale) if last else self
        if not series.grows:
            raise InputError(
                "In the model this series does not grow, so there is no past to study."
            )
        if last and last.series:
            series = replace(
                series,
                parameters=last.series.parameters,
                time_scale=last.scene.time_scale,
                psa_scale=last.series.psa_scale or 1,
            )
        other = copy.copy(self)
        other._series = replace(series, dynamics=Dynamics())
        other._set_up(self.experiment)
        return other

    def _at_time_scale(self, scale: float) -> "Reconstruction":
        doubling = assumed_doubling(self.experiment)
        if doubling is None or math.isclose(scale, self.domain.time_scale):
            return self
        other = copy.copy(self)
        other._measured = self._measured._replace(model_doubling=doubling / scale)
        other._set_up(self.experiment)
        return other

    def iterates(
        self,
        progress: Progress | None = None,
        *,
        resume: Iterate | None = None,
        after: Iterate | None = None,
    ) -> Iterator[Iterate]:
        """Run the method. The last iterate is the result, and carries the reason for stopping.

        `resume` goes on exactly from an iterate of this experiment. `after` starts afresh, but
        counts iterations and seconds on from that iterate.
        """
        if resume and resume.stop and resume.stop.reason != "max_iterations":
            return
        previous = resume or after
        index = previous.index + 1 if previous else 0
        seconds = previous.seconds if previous else 0.0
        memory, first_index = {}, index
        if resume:
            memory = dict(resume.memory)
            first_index = int(memory.pop(_FIRST_INDEX))
        if index > first_index + self.experiment.max_iterations:
            return

        task = replace(self.task, progress=progress or silent, is_shown=True, memory=memory)
        clock, misfit = time.perf_counter(), resume.misfit if resume else None
        for proposal, stop in until_stop(task, done=index - first_index):
            iterate = self._iterate(proposal, stop, index, first_index)
            if stop:
                iterate = self._as_result(iterate, proposal, task)
            seconds += time.perf_counter() - clock
            iterate = replace(iterate, seconds=seconds)
            if not stop:
                allowed = first_index + task.max_iterations - index
                left = iterates_left(proposal, misfit, allowed) * seconds / (index + 1)
                iterate = replace(iterate, seconds_left=left)
            yield iterate
            index, misfit = index + 1, iterate.misfit
            clock = time.perf_counter()

    def _iterate(
        self, proposal: Proposal, stop: Stop | None, index: int, first_index: int
    ) -> Iterate:
        at, scene = proposal.evaluation, self.scene
        domain = self._domain_at(at)
        if domain is not self.domain:
            scene = replace(scene, time_scale=domain.time_scale, doubling_days=domain.doubling_days)
        return Iterate(
            index=index,
            seconds=0.0,
            phi_0=self._tumour_picture(at.phi_0),
            q_0=self._picture(at.rough_q_0 if proposal.is_outline else at.adjoint_fields[PHI]),
            phi_T=self._tumour_picture(at.phi_T),
            q_T=self._picture(at.q_T),
            misfit=at.misfit,
            step=proposal.step,
            metrics=self._scorer.metrics(at),
            stage=proposal.stage,
            note=proposal.note,
            stop=stop,
            scene=scene,
            memory={**proposal.memory, _FIRST_INDEX: np.array(first_index)},
        )

    def _as_result(self, iterate: Iterate, proposal: Proposal, task: Task) -> Iterate:
        """With all that only the last iterate has."""
        experiment, at, series = self.experiment, proposal.evaluation, self._series
        if series is None or series.error.weight >= SERIES.min_weight_for_detail:
            iterate = self._with_resolution(iterate, proposal, task.progress)
        if at.problem.solver.schedule.acts_before(at.problem.scans[0].day) and not at.vanished:
            origin = outlined(at.problem.space.picture(at.phi_0))
            radius = largest_erased(at.problem, origin, task.progress)
            iterate = replace(iterate, erased_radius=radius)
        domain = self._domain_at(at)
        if series:
            return with_series(iterate, at, series, domain, experiment)
        years = () if domain.time_scale == 1 else earlier_years(at, domain, experiment.pixels)
        others = []
        for doubling in experiment.doubling_range or ():
            other = self._domain_doubling_in(doubling)
            others.append(
                at_speed(task, other, experiment.days, self._age_limit, experiment.pixels)
            )
        return replace(iterate, earlier_years=years, at_other_speeds=tuple(others))

    def _with_resolution(self, iterate: Iterate, result: Proposal, progress: Progress) -> Iterate:
        assert iterate.stop is not None
        reason = why_no_resolution(result, iterate.stop, self.experiment.search)
        if result.fitted and isinstance(result.fitted.outline, Seeds):
            iterate = replace(iterate, seeds=_described(result.fitted.outline))
        if reason or result.fitted is None:
            return replace(iterate, no_resolution=reason)
        forward = ForwardMap(self.problem, labelled(progress, "The resolution"))
        found = resolution(forward, result.fitted, self.experiment.pixels)
        if found is None:
            reason = "No band is given for the origin, as it has no outline to speak of."
        return replace(iterate, resolution=found, no_resolution=reason)

    def solved(self, progress: Progress) -> tuple["Reconstruction", np.ndarray]:
        """Itself at the result's pace, and a picture of the result's φ₀. No iterate is drawn."""
        end, _ = solve(replace(self.task, progress=progress))
        at_pace = self._at_time_scale(self._domain_at(end).time_scale)
        return at_pace, self.problem.space.picture(end.phi_0)

    def try_guess(self, guess: Tumour, progress: Progress | None = None) -> Trial:
        """Grow a guess, and compare it with the measurement."""
        at, space = self._evaluate(guess, progress), self.problem.space
        return Trial(
            phi_0=self._tumour_picture(at.phi_0),
            phi_T=self._tumour_picture(at.phi_T),
            misfit=at.misfit,
            dice=metrics.dice(space.picture(self.problem.latest.values), space.picture(at.shown_T)),
        )

    def adjoint_frames(
        self, initial: Tumour, frames: int, progress: Progress | None = None
    ) -> np.ndarray:
        """Pictures of q at evenly spaced times from 0 to T, for the tumour `initial`."""
        check_whole("frames", frames, 2, 500)
        problem, at = self.problem, self._evaluate(initial, progress)
        pending = list(np.linspace(0, problem.days[-1], frames)[1:-1])
        latest_first = [self._picture(at.q_T)]

        def watch(step: Step, stage: np.ndarray, multiplier: Fields) -> None:
            while pending and pending[-1] >= step.start:
                pending.pop()
                latest_first.append(self._picture(multiplier[PHI] / step.size))

        loads = problem.solver.adjoint(at.trajectory, at.loads, at.progress, watch=watch)
        latest_first.append(self._picture(problem.space.represent(loads[PHI])))
        return np.array(latest_first[::-1])

    def _evaluate(self, tumour: Tumour, progress: Progress | None) -> Evaluation:
        phi = project_tumour(self.problem.solver, tumour, "guess")
        return Evaluation(self.problem, self.problem.unknowns(phi), progress or silent)

    def _picture(self, controls: np.ndarray) -> np.ndarray:
        return frozen(self.problem.space.picture(controls, self.experiment.pixels))

    def _tumour_picture(self, controls: np.ndarray) -> np.ndarray:
        return frozen(self._picture(controls).clip(0, 1))


def _described(seeds: Seeds) -> tuple[Seed, ...]:
    peaks = np.exp(seeds.log_peaks.clip(max=0))
    return tuple(
        Seed(tuple(seeds.centres[n].tolist()), float(peaks[n]), float(seeds.radii[n]))
        for n in np.argsort(-peaks * seeds.radii**seeds.dimensions)
    )


def reconstruct(experiment: Experiment, progress: Progress | None = None) -> Iterator[Iterate]:
    """Yield every iterate of an experiment. The last is the result."""
    yield from Reconstruction(experiment, progress).iterates(progress)
