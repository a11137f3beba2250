"""What the rounds of a method on outlines share."""

from dataclasses import replace

import numpy as np

from recon_core.inverse.method import Task
from recon_core.inverse.outlines.forward import ForwardMap, Outline
from recon_core.inverse.outlines.local_model import GrownOutline
from recon_core.inverse.outlines.seed_starts import SeedStarts
from recon_core.inverse.outlines.starts import Starts


class Fitter:
    """A task's forward map and starts, and the solves that one round leaves to the next.

    An ensemble's members each draw their own `edge`, which multiplies the width of φ₀'s interface,
    and their own `prior_mean` of the roughness.
    """

    def __init__(self, task: Task, edge: float = 1.0, prior_mean: np.ndarray | float = 0.0) -> None:
        self.task = task
        self.problem = task.problem
        self.prior_mean = prior_mean
        self.forward = ForwardMap(task.problem, task.progress, edge)
        is_sharp = task.problem.solver.parameters.has_sharp_front
        self.starts = Starts(self.forward) if is_sharp else SeedStarts(self.forward)
        self._kept: GrownOutline | None = None

    def grow(self, outline: Outline) -> GrownOutline:
        """Its solves run when they are first needed, unless it is the outline that was kept."""
        if self._kept and self._kept.outline.same_as(outline):
            return replace(self._kept, outline=outline)
        return GrownOutline(outline, self.forward.evaluate(outline))

    def keep(self, grown: GrownOutline) -> None:
        """Only one is kept, as a trajectory is large."""
        self._kept = grown
