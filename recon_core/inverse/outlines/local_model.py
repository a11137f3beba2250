"""The local model that the trust region steps an outline with."""

import math
from dataclasses import dataclass

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.outlines.cost import Coordinates, LinearisedCost, Prior
from recon_core.inverse.outlines.forward import ForwardMap, Outline
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.outlines.jacobian import Jacobian
from recon_core.inverse.problem import dot
from recon_core.inverse.trust_region import Step
from recon_core.inverse.tuning import SURFACE
from recon_core.solver.cores import both


@dataclass(frozen=True, eq=False)
class GrownOutline:
    """An outline, with the solves that need not be repeated."""

    outline: Outline
    evaluation: Evaluation
    jacobian: Jacobian | None = None
    """One that still holds here, if there is one."""


class OutlineModel:
    """Gauss–Newton on one Jacobian, which Broyden's update corrects after every attempt.

    With `prefetch_adjoints`, the adjoint of each point that is accepted is solved during the next
    attempt. An iterate that is shown needs it, and a forward solve leaves a core idle.
    """

    def __init__(
        self,
        forward: ForwardMap,
        start: GrownOutline,
        jacobian: Jacobian,
        prior: Prior,
        prefetch_adjoints: bool = False,
    ) -> None:
        self._forward = forward
        self._coordinates = Coordinates.of(start.outline, jacobian.active)
        self._prefetch_adjoints = prefetch_adjoints
        self._is_adjoint_wanted = False
        self.prior = prior
        self.best = start
        self.residual = forward.residual(start.evaluation, jacobian.blur)
        self.jacobian = jacobian.starting_at(forward, start.outline)

    @property
    def cost(self) -> float:
        return self.prior.cost(self.best.outline, self.residual)

    def propose(self, radius: float, min_gain: float) -> Step:
        matrix = self.jacobian.matrix()
        cost = LinearisedCost(
            self.best.outline,
            self._coordinates,
            self.residual,
            matrix,
            self.prior,
            self._damping(matrix),
        )
        while True:
            step = cost.best_step(radius)
            if step.promised < min_gain:
                return step
            step = self.jacobian.corrected(self._forward, cost, step, radius)
            if step.promised >= min_gain:
                return step
            # The valley curves too much for so long a step. A shorter one often still gains.
            radius = step.length / 2

    def _damping(self, matrix: np.ndarray) -> float:
        """Only a free surface needs any, as it has all its waves from the first step on."""
        if not isinstance(self.best.outline, FreeSurface):
            return 0.0
        due_to_errors = self._forward.problem.outline_misfit / self.best.evaluation.misfit
        longest_wave = matrix[0]
        return SURFACE.damping * min(due_to_errors, 1) * dot(longest_wave, longest_wave)

    def try_step(self, step: Step) -> float:
        outline = self._coordinates.moved(self.best.outline, step.vector)
        trial = self._grow(outline)
        if trial.vanished:
            return -math.inf
        residual = self._forward.residual(trial, self.jacobian.blur)
        self.jacobian = self.jacobian.updated(step, residual - self.residual)
        gain = self.cost - self.prior.cost(outline, residual)
        if gain > 0:
            self.best = GrownOutline(outline, trial)
            self.residual = residual
            self.jacobian = self.jacobian.after(self._forward, step, outline)
            self._is_adjoint_wanted = self._prefetch_adjoints
        return gain

    def _grow(self, outline: Outline) -> Evaluation:
        trial = self._forward.evaluate(outline)
        if self._is_adjoint_wanted:
            # Reading these attributes runs their solves.
            both(lambda: trial.trajectory, lambda: self.best.evaluation.rough_q_0)
            self._is_adjoint_wanted = False
        return trial
