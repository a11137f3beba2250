"""A reconstruction as a job: it can travel to a worker, holds no truth and draws no iterates."""

from dataclasses import dataclass

import numpy as np

from recon_core.inverse.experiment import Weights
from recon_core.inverse.iterate import Stop
from recon_core.inverse.method import Ending, Task, load_method
from recon_core.inverse.observations import Observation
from recon_core.inverse.problem import Evaluation, Problem
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.inverse.stopping import VANISHED, final_stop
from recon_core.model.parameters import Parameters
from recon_core.progress import Progress
from recon_core.solver.growth import project_tumour
from recon_core.solver.numerics import Discretisation
from recon_core.solver.solver import shared_solver


@dataclass(frozen=True, eq=False)
class Posed:
    parameters: Parameters
    mesh: Discretisation
    days: float
    data: Observation
    weights: Weights
    free: bool
    method: str
    guess: np.ndarray | None
    settings: tuple[float, float, bool | None]
    """The tolerance, the fixed step and the choice of the discrepancy principle."""
    max_iterations: int
    pixels: int
    coupling: float

    @classmethod
    def of(cls, reconstruction: Reconstruction) -> "Posed":
        e, problem = reconstruction.experiment, reconstruction.problem
        guess = None if e.guess is None else project_tumour(problem.solver, e.guess, "guess")
        question = e.parameters, problem.solver.mesh, e.days, problem.data, e.weights, problem.free
        settings = e.tolerance, e.fixed_step, e.discrepancy
        return cls(*question, e.method, guess, settings, e.max_iterations, e.pixels, e.coupling)

    def task(self, progress: Progress) -> Task:
        with_psa = len(self.data.fields) == 3
        solver = shared_solver(self.parameters, self.mesh, with_psa, self.coupling)
        problem = Problem(solver, self.days, self.data, self.weights, self.free)
        return Task(problem, self.guess, *self.settings, progress, {})

    def solve(self, progress: Progress) -> tuple[Evaluation, Stop]:
        """The end of the method's run."""
        ending = Ending("max_iterations", "The limit of iterations was reached.")
        for count, proposal in enumerate(load_method(self.method)(self.task(progress))):
            vanished = proposal.evaluation.vanished and proposal.stage != "search"
            if vanished or proposal.ending or count >= self.max_iterations:
                ending = VANISHED if vanished else proposal.ending or ending
                break
        return proposal.evaluation, final_stop(proposal.evaluation, ending)
