"""A point of a problem: one forward solve gives its misfit, and one adjoint solve its gradient."""

import numpy as np

from recon_core.inverse.dynamics import PSA_SCALE, SPEED, parameter_slope
from recon_core.inverse.observations import PHI, ScaledPsa
from recon_core.inverse.problem import DYNAMICS_DAMPING, Problem, computed_once, dot
from recon_core.progress import Progress
from recon_core.solver.layout import Fields
from recon_core.solver.sensitivity import parameter_gradient
from recon_core.solver.trajectory import ByDay, Trajectory

_ROUGH_SLACK = 300.0
"""Times the solver's tolerance."""


class Evaluation:
    """A point of the problem. Its forward and adjoint solves run when first asked for."""

    def __init__(self, problem: Problem, unknowns: np.ndarray, progress: Progress) -> None:
        self.problem = problem.at(problem.extras_in(unknowns))
        """With this point's own dynamics."""
        self.unknowns, self.progress = unknowns, progress
        self.phi_0 = problem.split(unknowns)[PHI]

    @classmethod
    def of_picture(
        cls,
        problem: Problem,
        picture: np.ndarray,
        progress: Progress,
        extras: np.ndarray | None = None,
    ) -> "Evaluation":
        """The point whose φ₀ is this picture. Without `extras` it has the problem's dynamics."""
        if extras is not None and extras.size:
            problem = problem.at(extras)
        return cls(problem, problem.unknowns(problem.space.project(picture)), progress)

    @property
    def initial(self) -> Fields:
        if self.problem.free:
            return self.problem.split(self.unknowns)
        return self.problem.solver.initial_fields(self.phi_0)

    @computed_once
    def trajectory(self) -> Trajectory:
        return self.problem.solver.forward(self.initial, self.problem.days, self.progress)

    @computed_once
    def _misfit_and_loads(self) -> tuple[float, ByDay]:
        return self.problem.misfit(self.trajectory.fields)

    @property
    def misfit(self) -> float:
        return self._misfit_and_loads[0]

    @property
    def loads(self) -> ByDay:
        return self._misfit_and_loads[1]

    @computed_once
    def _adjoint(self) -> tuple[dict[str, float], Fields]:
        """The derivatives of J in any fitted parameters, and `initial_loads`."""
        solver = self.problem.solver
        # Under treatment a faster tumour is not simply an older one.
        by_other_means = (PSA_SCALE,) if self.problem.is_treated else (SPEED, PSA_SCALE)
        names = [name for name in self.problem.dynamics.names if name not in by_other_means]
        if not names:
            return {}, solver.adjoint(self.trajectory, self.loads, self.progress)
        return parameter_gradient(
            solver, self.phi_0, self.trajectory, self.loads, self.progress, names, local=False
        )

    @property
    def initial_loads(self) -> Fields:
        """The derivatives of J with respect to the control variables of each field's start."""
        return self._adjoint[1]

    @computed_once
    def _dynamics_derivative(self) -> np.ndarray:
        problem, found = self.problem, []
        given = (problem.start_problem or problem).solver.parameters
        for name, logarithm in problem.dynamics.logarithms(problem.extras).items():
            if name == SPEED:
                found.append(self._speed_derivative())
            elif name == PSA_SCALE:
                found.append(self._psa_scale_derivative())
            else:
                by_parameter, _ = self._adjoint
                found.append(by_parameter[name] * parameter_slope(given, name, logarithm))
        return np.multiply(found, problem.dynamics.units)

    def _speed_derivative(self) -> float:
        """In its logarithm. Untreated, a faster tumour is seen later, in proportion to each day."""
        if self.problem.is_treated:
            return self._adjoint[0][SPEED]
        rates = self.trajectory.rates
        return sum(day * sum(map(dot, self.loads[day], rates[day])) for day in rates)

    def _psa_scale_derivative(self) -> float:
        """In its logarithm."""
        problem, total = self.problem, 0.0
        differences = problem.differences(self.trajectory.fields)
        for each, difference in zip(problem.observations, differences, strict=True):
            if isinstance(each, ScaledPsa):
                space = problem.solver.spaces[each.field]
                total -= each.weight * space.inner(difference, each.values)
        return total

    @computed_once
    def direction(self) -> np.ndarray:
        """What the paper's methods step against: q(0), and the gradient in any other unknowns."""
        curvature = DYNAMICS_DAMPING * self.problem.dynamics.curvature
        return self.problem.join(self.adjoint_fields, self._dynamics_derivative / curvature)

    @computed_once
    def adjoint_fields(self) -> Fields:
        """The paper's q(0), z(0) and r(0): the L² representatives of `initial_loads`."""
        pairs = zip(self.problem.solver.spaces, self.initial_loads, strict=True)
        return tuple(space.represent(load) for space, load in pairs)

    @computed_once
    def rough_q_0(self) -> np.ndarray:
        """q(0) to 1 or 2%, at half the cost. It is for showing, where no step rests on it."""
        solver = self.problem.solver
        # A change of a density never dies out, so its whole adjoint would fill the box.
        local = not solver.parameters.has_sharp_front
        loads = solver.adjoint(self.trajectory, self.loads, self.progress, local, _ROUGH_SLACK)
        return self.problem.space.represent(loads[PHI])

    @property
    def derivative(self) -> np.ndarray:
        """∂J/∂unknowns. Unlike q(0), it counts that the other fields follow φ₀."""
        problem, loads = self.problem, self.initial_loads
        if not problem.free:
            loads = (problem.solver.initial_load(loads),)
        return problem.join(loads, self._dynamics_derivative)

    @property
    def phi_T(self) -> np.ndarray:
        return self.trajectory.fields[self.problem.latest.day][PHI]

    @property
    def shown_T(self) -> np.ndarray:
        """`phi_T` as the latest scan would show it."""
        return self.problem.latest.shown(self.problem.space, self.phi_T)

    def seen(self, changes: ByDay) -> list[np.ndarray]:
        """What each observation would show of these changes of its trajectory."""
        return self.problem.seen(changes, self.trajectory.fields)

    @property
    def q_T(self) -> np.ndarray:
        return self.problem.space.represent(self.loads[self.problem.latest.day][PHI])

    @property
    def vanished(self) -> bool:
        return self.problem.has_vanished(self.phi_T)

    @property
    def explains(self) -> bool:
        return self.problem.explains(self.misfit)
