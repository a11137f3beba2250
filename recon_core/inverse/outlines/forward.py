"""The forward map of an outline: to its picture, to the tumour that grows, and to the residual."""

from collections.abc import Callable

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.outlines.curves import Curves
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.outlines.residuals import Residuals
from recon_core.inverse.outlines.seeds import Seeds
from recon_core.inverse.problem import Problem
from recon_core.progress import Progress
from recon_core.solver.solver import Solver

Outline = Foci | Curves | FreeSurface | Seeds
"""All have a `vector` of coefficients, can be `moved` and drawn, and have a `roughness`."""


class ForwardMap:
    """`edge` multiplies the width of φ₀'s interface."""

    def __init__(self, problem: Problem, progress: Progress, edge: float = 1.0) -> None:
        self.problem = problem
        self.progress = progress
        self.edge = edge
        self.residuals = Residuals(problem)
        self.width = self.residuals.width
        """Of the model's interface, in µm. It is also the least blur."""
        self._by_pace = {1.0: problem}

    def picture(self, outline: Outline, solver: Solver | None = None) -> np.ndarray:
        """With a pixel for each element, and the interface, of the problem's solver or another."""
        solver = solver or self.problem.solver
        width = self.edge * solver.edge_width
        return outline.picture(solver.mesh.domain, solver.mesh.elements, width)

    def picture_derivative(
        self, outline: Outline, solver: Solver | None = None
    ) -> Callable[[int], np.ndarray]:
        """For a coefficient, the change of `picture` for each µm that it moves the outline."""
        solver = solver or self.problem.solver
        width = self.edge * solver.edge_width
        return outline.picture_derivative(solver.mesh.domain, solver.mesh.elements, width)

    def evaluate(self, outline: Outline) -> Evaluation:
        picture = self.picture(outline)
        problem = self._at_pace(outline.pace if isinstance(outline, FreeSurface | Seeds) else 1.0)
        return Evaluation.of_picture(problem, picture, self.progress, outline.extras)

    def _at_pace(self, pace: float) -> Problem:
        if pace not in self._by_pace:
            self._by_pace[pace] = self.problem.at_age(pace * self.problem.days[-1])
        return self._by_pace[pace]

    def residual(self, at: Evaluation, blur: float) -> np.ndarray:
        return self.residuals.of(at.problem.differences(at.trajectory.fields), blur)

    def blur_at(self, at: Evaluation) -> float:
        """The blur that suits a fit this far from the data."""
        return self.residuals.blur(self.problem.excess(at.misfit))
