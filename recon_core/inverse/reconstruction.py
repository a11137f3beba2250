"""The one loop that the dashboard, the command and the tests consume."""

import copy
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from recon_core.errors import InputError, check_whole
from recon_core.inverse import metrics
from recon_core.inverse.evidence import gather, needs_psa
from recon_core.inverse.experiment import Experiment, setting_warnings
from recon_core.inverse.iterate import Iterate, Scene, Stop, Trial
from recon_core.inverse.method import Ending, Proposal, Task, load_method
from recon_core.inverse.observations import observe
from recon_core.inverse.problem import Evaluation, Problem
from recon_core.inverse.stopping import VANISHED, final_stop
from recon_core.model.pictures import frozen
from recon_core.model.shapes import Tumour
from recon_core.progress import Progress, silent
from recon_core.solver.growth import project_tumour
from recon_core.solver.layout import Fields
from recon_core.solver.numerics import discretise
from recon_core.solver.solver import shared_solver
from recon_core.solver.tuned.stepper import Step

_EVIDENCE = {"measurement", "truth", "truth_parameters", "inverse_crime"} | {
    f"{name}_measurement" for name in ("sigma", "p", "psa")
}


class Reconstruction:
    """An experiment with its data made ready. Immutable, so threads can share it."""

    def __init__(self, experiment: Experiment, progress: Progress | None = None) -> None:
        self._evidence = gather(experiment, progress or silent)
        self._pose(experiment)

    def _pose(self, experiment: Experiment) -> None:
        self.experiment = e = experiment
        measurements, truth, notes = self._evidence
        mesh = discretise(e.numerics, e.parameters)
        solver = shared_solver(e.parameters, mesh, needs_psa(e), e.coupling)
        data = observe(measurements, e, solver)
        self._problem = problem = Problem(solver, e.days, data, e.weights, e.free_initial_fields)
        self._guess = None if e.guess is None else project_tumour(solver, e.guess, "guess")
        measured = data.fields[0]
        truths = [None, None] if truth is None else [truth.phi_0, truth.phi_T]
        space = problem.space if truth is None else truth.space
        shown = [f if f is None else frozen(space.picture(f, e.pixels).clip(0, 1)) for f in truths]
        self.scene = Scene(
            measurement=frozen(problem.space.picture(measured, e.pixels)),
            truth_0=shown[0],
            truth_T=shown[1],
            noise_level=math.sqrt(data.noise[0] / problem.space.inner(measured, measured)),
            noise_misfit=problem.noise_misfit,
            notes=setting_warnings(e) + notes,
        )
        # Metrics take one pixel per element, whatever the size of the pictures asked for.
        references = {"T": measured} if truth is None else {"0": truth.phi_0, "T": truth.phi_T}
        self._references = {t: space.picture(f, mesh.elements) for t, f in references.items()}
        if truth is not None:
            self._references["0"] = self._references["0"].clip(0, 1)

    @property
    def problem(self) -> Problem:
        """All that a method may see."""
        return self._problem

    def changed(self, **changes: Any) -> "Reconstruction":
        """The same measurement under other settings. The truth is not grown again."""
        experiment = replace(self.experiment, **changes)
        if _EVIDENCE & set(changes) or experiment.numerics.side != self.experiment.numerics.side:
            raise InputError("Other data, or another patch, need a new Reconstruction.")
        other = copy.copy(self)
        other._pose(experiment)
        return other

    def try_guess(self, guess: Tumour, progress: Progress | None = None) -> Trial:
        """Grow a guess, and compare it with the measurement."""
        evaluation = self._evaluate(guess, progress)
        measured = self._scored(self._problem.data.fields[0])
        overlap = metrics.dice(measured, self._scored(evaluation.phi_T))
        phi_0, phi_T = self._phi(evaluation.phi_0), self._phi(evaluation.phi_T)
        return Trial(phi_0, phi_T, evaluation.misfit, overlap)

    def adjoint_frames(
        self, initial: Tumour, frames: int, progress: Progress | None = None
    ) -> np.ndarray:
        """Pictures of q at evenly spaced times from 0 to T, for the tumour `initial`."""
        check_whole("frames", frames, 2, 500)
        problem, evaluation = self._problem, self._evaluate(initial, progress)
        pending = list(np.linspace(0, problem.days, frames)[1:-1])
        frames_at = [self._picture(problem.space.represent(evaluation.final_loads[0]))]

        def watch(step: Step, stage: np.ndarray, multiplier: Fields) -> None:
            while pending and pending[-1] >= step.start:
                pending.pop()
                frames_at.append(self._picture(multiplier[0] / step.size))

        trajectory, loads = evaluation.trajectory, evaluation.final_loads
        start = problem.solver.adjoint(trajectory, loads, evaluation.progress, watch=watch)
        return np.array([*frames_at, self._picture(problem.space.represent(start[0]))][::-1])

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
        settings = e.tolerance, e.fixed_step, e.discrepancy, progress or silent
        task = Task(self._problem, self._guess, *settings, resume.memory if resume else {})
        clock = time.perf_counter()
        proposals = load_method(e.method)(task)
        if resume:
            next(proposals)
        for proposal in proposals:
            stop = self._stop(proposal, index - first)
            pictures = self._pictures(proposal.evaluation)
            seconds += time.perf_counter() - clock
            yield Iterate(
                index,
                seconds,
                *pictures,
                misfit=proposal.evaluation.misfit,
                step=proposal.step,
                metrics=self._metrics(proposal.evaluation),
                stage=proposal.stage,
                note=proposal.note,
                stop=stop,
                scene=self.scene,
                memory={**proposal.memory, "first_index": np.array(first)},
            )
            if stop:
                return
            index, clock = index + 1, time.perf_counter()

    def _stop(self, proposal: Proposal, count: int) -> Stop | None:
        ending, limit = proposal.ending, self.experiment.max_iterations
        if proposal.evaluation.vanished and proposal.stage != "search":
            ending = VANISHED
        if ending is None and count >= limit:
            ending = Ending("max_iterations", f"The limit of {limit} iterations was reached.")
        return ending and final_stop(proposal.evaluation, ending)

    def _evaluate(self, tumour: Tumour, progress: Progress | None) -> Evaluation:
        phi = project_tumour(self._problem.solver, tumour, "guess")
        return Evaluation(self._problem, self._problem.unknowns(phi), progress or silent)

    def _picture(self, controls: np.ndarray) -> np.ndarray:
        return frozen(self._problem.space.picture(controls, self.experiment.pixels))

    def _phi(self, controls: np.ndarray) -> np.ndarray:
        return frozen(self._picture(controls).clip(0, 1))

    def _pictures(self, at: Evaluation) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        q_0, q_T = at.adjoint_fields[0], self._problem.space.represent(at.final_loads[0])
        return self._phi(at.phi_0), self._picture(q_0), self._phi(at.phi_T), self._picture(q_T)

    def _scored(self, controls: np.ndarray) -> np.ndarray:
        return self._problem.space.picture(controls, self._problem.solver.mesh.elements)

    def _metrics(self, evaluation: Evaluation) -> dict[str, float]:
        found = {}
        for when, controls in (("0", evaluation.phi_0), ("T", evaluation.phi_T)):
            picture = self._scored(controls)
            found[f"area_{when}"] = metrics.area(picture, self.experiment.numerics.side)
            if when in self._references:
                scores = metrics.compare(self._references[when], picture)
                found |= {f"{name}_{when}": value for name, value in scores.items()}
        return found


def reconstruct(experiment: Experiment, progress: Progress | None = None) -> Iterator[Iterate]:
    """Yield every iterate of an experiment. The last is the result."""
    yield from Reconstruction(experiment, progress).iterates(progress)
