"""Check the adjoint against the linearised problem and against the misfit itself."""

import math
from dataclasses import dataclass, replace

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.methods.descent import round_guess
from recon_core.inverse.problem import dot
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.progress import Progress, silent
from recon_core.solver.growth import project_tumour

_STEPS = (4e-3, 2e-3, 1e-3, 5e-4)
_DENSITY_SHARE = 0.05
"""It keeps a density's changes below the floor of a logarithm, whose bend would raise the order."""


@dataclass(frozen=True)
class GradientCheck:
    """The transpose test and the Taylor test."""

    transpose_error: float
    """|⟨DR h, v⟩ − ⟨h, DR* v⟩| / |⟨DR h, v⟩|, where v is the misfit's residual."""
    steps: tuple[float, ...]
    remainders: tuple[float, ...]
    """|J(φ₀ + ε h) − J(φ₀) − ε ⟨∇J, h⟩| for each step ε."""
    order: float
    """Their slope against ε on logarithmic axes. It is 2 when the gradient is right."""


def check_gradient(experiment: Experiment, progress: Progress | None = None) -> GradientCheck:
    """Test the gradient at the experiment's guess, in double precision with tight tolerances.

    The direction h is random, from the experiment's seed. With a coupling other than 1 the
    transpose test still passes, and only the order shows that the gradient is not exact.
    """
    progress = progress or silent
    tight = replace(experiment.numerics, precision="double", tolerance=1e-13)
    problem = Reconstruction(experiment, progress).changed(numerics=tight).problem.held()
    solver = problem.solver
    if experiment.guess is None:
        start = round_guess(problem)
    else:
        start = project_tumour(solver, experiment.guess, "guess")
    at = Evaluation(problem, problem.unknowns(start), progress)
    direction = np.random.default_rng(experiment.seed).uniform(-0.5, 1, at.unknowns.shape)
    direction *= problem.join(tuple(space.ones for space in problem.unknown_spaces))
    if not solver.parameters.has_sharp_front:
        # A faint trace of a density grows, so a change all over must be as much smaller.
        growth = max(-solver.parameters.front.tail_decay, 0) * problem.days[-1]
        direction *= _DENSITY_SHARE * math.exp(-growth)

    initial = problem.split(direction)
    if not problem.free:
        initial = solver.initial_change(initial[0])
    changes = solver.linearised(at.trajectory, initial, progress)
    by_linearised = sum(sum(map(dot, changes[day], at.loads[day])) for day in problem.days)
    by_adjoint = dot(at.derivative, direction)
    transpose_error = abs(by_linearised - by_adjoint) / abs(by_linearised)

    remainders = []
    for step in _STEPS:
        moved = Evaluation(problem, at.unknowns + step * direction, progress)
        remainders.append(abs(moved.misfit - at.misfit - step * by_adjoint))
    order = float(np.polyfit(np.log(_STEPS), np.log(remainders), 1)[0])
    return GradientCheck(transpose_error, _STEPS, tuple(remainders), order)
