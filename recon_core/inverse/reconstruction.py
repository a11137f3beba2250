"""From an experiment to the stream of iterates that the dashboard and the command consume."""

import copy
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from recon_core.errors import InputError, check_whole
from recon_core.inverse import metrics
from recon_core.inverse.catalogue import load_method
from recon_core.inverse.concerns import assumed_doubling
from recon_core.inverse.dynamics import Dynamics
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.experiment import Experiment, domain_of, mesh_of, setting_warnings
from recon_core.inverse.iterate import Iterate, Resolution, Scene, Trial
from recon_core.inverse.measurements import measure, pose, with_mesh_held
from recon_core.inverse.method import Proposal, Task
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.methods.resolution import resolution
from recon_core.inverse.past import at_speed, earlier_years, too_old
from recon_core.inverse.problem import Problem
from recon_core.inverse.series import (
    SeriesStart,
    in_model_days,
    start_series,
    summarised,
    without_growth,
)
from recon_core.inverse.stopping import solve, until_stop
from recon_core.model import Domain, Tumour, frozen, organ_picture
from recon_core.progress import Progress, labelled, silent
from recon_core.solver.growth import project_tumour
from recon_core.solver.layout import Fields
from recon_core.solver.numerics import discretise
from recon_core.solver.solver import shared_solver
from recon_core.solver.speed import greatest_age, model_days, time_scale
from recon_core.solver.stepping import Step

_DATA = {"measurement", "sigma_measurement", "p_measurement", "psa_measurement"}
_DATA |= {"truth", "truth_parameters", "inverse_crime", "organ", "doubling_days", "doubling_range"}
_DATA |= {"earlier", "fit_speed", "calibrated", "psa_series"}


class Reconstruction:
    """An experiment with its data made ready. Immutable, so threads can share it."""

    def __init__(
        self, experiment: Experiment, progress: Progress | None = None, domain: Domain | None = None
    ) -> None:
        doubling, ends = assumed_doubling(experiment), experiment.doubling_range
        scaled, progress = bool(doubling or (domain and domain.scale != 1)), progress or silent
        self._measured = measure(experiment, progress, scaled and not experiment.earlier)
        self._placed = domain
        self._oldest: tuple[float, float] | None = None
        self._series: SeriesStart | None = None
        if experiment.earlier:
            problem = pose(self._measured, experiment, experiment.parameters, experiment.days)
            self._series = start_series(problem, experiment, progress)
            self._oldest = self._series.oldest
        elif scaled and experiment.truth is None:
            self._find_oldest(experiment, ends[0] if ends else doubling, progress)
        self._set_up(experiment)

    def _at_speed(self, doubling: float | None) -> Domain:
        own, in_model = self._measured.domain, self._measured.model_doubling
        scale = 1.0 if doubling is None else time_scale(doubling, in_model)
        return replace(
            self._placed or own,
            organ=own.organ,
            time_scale=scale,
            doubling_days=doubling or in_model,
            fitted_speed=False,
        )

    def _domain_at(self, problem: Problem) -> Domain:
        """With the speed of this problem's dynamics."""
        if (start := self._series) is None:
            return self.domain
        scale = start.time_scale * self.problem.days[-1] / problem.days[-1]
        doubling = start.model_doubling and scale * start.model_doubling
        return replace(
            self.domain,
            time_scale=scale,
            doubling_days=doubling,
            fitted_speed=self.experiment.fit_speed or scale == math.inf,
        )

    def _find_oldest(self, e: Experiment, fastest: float | None, progress: Progress) -> None:
        mesh = discretise(e.numerics, e.parameters, self._measured.domain)
        solver = shared_solver(e.parameters, mesh, False)
        days = e.days / self._at_speed(fastest).time_scale
        phi = self._measured.measurements["phi"].value
        self._oldest = greatest_age(solver, phi * mesh.domain.inside(phi), days, progress)

    def _set_up(self, experiment: Experiment) -> None:
        self.experiment = e = experiment
        self.domain = domain = self._at_speed(doubling := assumed_doubling(e))
        """With its scales of length and time. Studies report in the patient's units."""
        notes, start = setting_warnings(e) + self._measured.notes, self._series
        if self._oldest and e.days > self._oldest[1] * (start or domain).time_scale:
            notes += (
                too_old(replace(domain, time_scale=(start or domain).time_scale), *self._oldest),
            )
            if doubling is not None:
                raise InputError(f"{notes[-1]} Choose a shorter T, or a longer doubling time.")
        if start:
            problem = pose(self._measured, with_mesh_held(e), start.parameters, e.days)
            problem, notes = in_model_days(problem, start, e), notes + start.notes
        else:
            days = model_days(e.days, domain.time_scale, mesh_of(e))
            problem = pose(self._measured, e, e.parameters, days)
        self.problem = problem
        """All that a method may see."""
        self.domain = domain = self._domain_at(problem)
        solver, mesh, truth = problem.solver, problem.solver.mesh, self._measured.truth
        self._guess = None if e.guess is None else project_tumour(solver, e.guess, "guess")
        measured = problem.latest.values
        space, *truths = truth or (problem.space, None, None)
        shown = [f if f is None else frozen(space.picture(f, e.pixels).clip(0, 1)) for f in truths]
        self.scene = Scene(
            measurement=self._picture(measured),
            truth_0=shown[0],
            truth_T=shown[1],
            noise_level=math.sqrt(problem.latest.noise / problem.space.inner(measured, measured)),
            noise_misfit=problem.noise_misfit,
            notes=notes,
            organ=organ_picture(domain, e.pixels),
            time_scale=domain.time_scale,
            doubling_days=domain.doubling_days,
            fitted_speed=domain.fitted_speed,
        )
        # Metrics take one pixel per element, whatever the size of the pictures asked for.
        known = {"T": measured} if truth is None else {"0": truth.phi_0, "T": truth.phi_T}
        self._references = {t: space.picture(f, mesh.elements) for t, f in known.items()}
        if truth is not None:
            self._references["0"] = self._references["0"].clip(0, 1)

    @property
    def task(self) -> Task:
        e = self.experiment
        settings = e.tolerance, e.max_iterations, e.fixed_step, e.discrepancy
        method = load_method(e.method)
        if self._series and self._series.trend.direction <= 0:
            method = partial(without_growth, self._series.trend)
        return Task(self.problem, method, self._guess, *settings, self.domain.unit)

    def changed(self, **changes: Any) -> "Reconstruction":
        """The same measurement under other settings. The truth is not grown again."""
        experiment = replace(self.experiment, **changes)
        if _DATA & set(changes) or domain_of(experiment) != domain_of(self.experiment):
            raise InputError("Other data, or another patch, need a new Reconstruction.")
        other = copy.copy(self)
        other._set_up(experiment)
        return other

    def at_result(self, last: Iterate | None) -> "Reconstruction":
        """For studies: a series is held to the speed and the parameters that its result has."""
        if (start := self._series) is None:
            return self
        if start.time_scale == math.inf:
            raise InputError("This series does not grow, so there is no past to study.")
        if last and last.series:
            start = start._replace(
                parameters=last.series.parameters,
                time_scale=last.scene.time_scale,
                psa_scale=last.series.psa_scale or 1,
            )
        other = copy.copy(self)
        other._series = start._replace(dynamics=Dynamics())
        other._set_up(self.experiment)
        return other

    def origin(self, progress: Progress | None = None) -> np.ndarray:
        """A picture of the result's φ₀, found without drawing the iterates on the way."""
        end, _ = solve(replace(self.task, progress=progress or silent))
        return self.problem.space.picture(end.phi_0)

    def try_guess(self, guess: Tumour, progress: Progress | None = None) -> Trial:
        """Grow a guess, and compare it with the measurement."""
        evaluation = self._evaluate(guess, progress)
        pair = map(self.problem.space.picture, (self.problem.latest.values, evaluation.phi_T))
        phi_0, phi_T = self._phi(evaluation.phi_0), self._phi(evaluation.phi_T)
        return Trial(phi_0, phi_T, evaluation.misfit, metrics.dice(*pair))

    def adjoint_frames(
        self, initial: Tumour, frames: int, progress: Progress | None = None
    ) -> np.ndarray:
        """Pictures of q at evenly spaced times from 0 to T, for the tumour `initial`."""
        check_whole("frames", frames, 2, 500)
        problem, evaluation = self.problem, self._evaluate(initial, progress)
        pending = list(np.linspace(0, problem.days[-1], frames)[1:-1])
        course = [self._picture(evaluation.q_T)]

        def watch(step: Step, stage: np.ndarray, multiplier: Fields) -> None:
            while pending and pending[-1] >= step.start:
                pending.pop()
                course.append(self._picture(multiplier[0] / step.size))

        trajectory, loads = evaluation.trajectory, evaluation.loads
        start = problem.solver.adjoint(trajectory, loads, evaluation.progress, watch=watch)
        return np.array([*course, self._picture(problem.space.represent(start[0]))][::-1])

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
        e, before = self.experiment, resume or after
        if resume and resume.stop and resume.stop.reason != "max_iterations":
            return
        index, seconds = (before.index + 1, before.seconds) if before else (0, 0.0)
        first = int(resume.memory["first_index"]) if resume else index
        if index > first + e.max_iterations:
            return
        memory = resume.memory if resume else {}
        task = replace(self.task, progress=progress or silent, pixels=e.pixels, memory=memory)
        clock = time.perf_counter()
        for proposal, stop in until_stop(task, index - first):
            at = proposal.evaluation
            q_0, q_T = self._picture(at.adjoint_fields[0]), self._picture(at.q_T)
            pictures = self._phi(at.phi_0), q_0, self._phi(at.phi_T), q_T
            domain = self._domain_at(at.problem)
            past = self._past(proposal, task, domain) if stop else {}
            speed: Any = {"time_scale": domain.time_scale, "doubling_days": domain.doubling_days}
            seconds += time.perf_counter() - clock
            yield Iterate(
                index,
                seconds,
                *pictures,
                misfit=at.misfit,
                step=proposal.step,
                metrics=self._metrics(at),
                stage=proposal.stage,
                note=proposal.note,
                stop=stop,
                scene=replace(self.scene, **speed) if self._series else self.scene,
                memory={**proposal.memory, "first_index": np.array(first)},
                **past,
            )
            index, clock = index + 1, time.perf_counter()

    def _past(self, result: Proposal, task: Task, domain: Domain) -> dict[str, Any]:
        e, at, found = self.experiment, result.evaluation, dict[str, Any]()
        if 1 != domain.time_scale < math.inf:
            found["earlier_years"] = tuple(earlier_years(at, domain, e.pixels))
        if self._series:
            found["series"] = summarised(at, self._series, domain, e)
        if domain.time_scale < math.inf:
            found["resolution"] = result.resolution or self._resolution(at, task)
        ends = (self._at_speed(end) for end in e.doubling_range or ())
        others = (at_speed(task, end, e.days, self._oldest, e.pixels) for end in ends)
        return found | {"at_other_speeds": tuple(others)}

    def _resolution(self, at: Evaluation, task: Task) -> Resolution | None:
        """By the true derivative, whatever the coupling."""
        task = replace(task, progress=labelled(task.progress, "The resolution"))
        if self.experiment.coupling != 1:
            task = replace(task, problem=self.changed(coupling=1.0).problem)
            at = task.evaluate(at.unknowns)
        return resolution(Fitter(task), at)

    def _evaluate(self, tumour: Tumour, progress: Progress | None) -> Evaluation:
        phi = project_tumour(self.problem.solver, tumour, "guess")
        return Evaluation(self.problem, self.problem.unknowns(phi), progress or silent)

    def _picture(self, controls: np.ndarray) -> np.ndarray:
        return frozen(self.problem.space.picture(controls, self.experiment.pixels))

    def _phi(self, controls: np.ndarray) -> np.ndarray:
        return frozen(self._picture(controls).clip(0, 1))

    def _metrics(self, evaluation: Evaluation) -> dict[str, float]:
        found = {}
        for when, controls in (("0", evaluation.phi_0), ("T", evaluation.phi_T)):
            picture = self.problem.space.picture(controls)
            found[f"area_{when}"] = self.problem.domain.measure(picture)
            if when in self._references:
                scores = metrics.compare(self._references[when], picture)
                found |= {f"{name}_{when}": value for name, value in scores.items()}
        return found


def reconstruct(experiment: Experiment, progress: Progress | None = None) -> Iterator[Iterate]:
    """Yield every iterate of an experiment. The last is the result."""
    yield from Reconstruction(experiment, progress).iterates(progress)
