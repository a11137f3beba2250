"""A point of a problem: one forward solve gives its misfit, and one adjoint solve its gradient."""

import numpy as np

from recon_core.inverse.dynamics import PSA_SCALE, SPEED, parameter_slope
from recon_core.inverse.observations import PHI, ScaledPsa
from recon_core.inverse.problem import CAUTION, Problem, computed_once, dot
from recon_core.model import PARAMETER_INFO
from recon_core.progress import Progress
from recon_core.solver.layout import Fields
from recon_core.solver.sensitivity import parameter_gradient
from recon_core.solver.trajectory import ByDay, Trajectory


class Evaluation:
    """A point of the problem. Its forward and adjoint solves run when first asked for."""

    def __init__(self, problem: Problem, unknowns: np.ndarray, progress: Progress) -> None:
        self.problem = problem.at(problem.extras_in(unknowns))
        """With this point's own dynamics."""
        self.unknowns, self.progress = unknowns, progress
        self.phi_0 = problem.split(unknowns)[PHI]

    @property
    def initial(self) -> Fields:
        problem = self.problem
        return (
            problem.split(self.unknowns)
            if problem.free
            else problem.solver.initial_fields(self.phi_0)
        )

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
        solver, solve = self.problem.solver, (self.trajectory, self.loads, self.progress)
        if names := [name for name in self.problem.dynamics.names if name in PARAMETER_INFO]:
            return parameter_gradient(solver, self.phi_0, *solve, names, local=False)
        return {}, solver.adjoint(*solve)

    @property
    def initial_loads(self) -> Fields:
        """The derivatives of J with respect to the control variables of φ₀, σ₀ and p₀."""
        return self._adjoint[1]

    @computed_once
    def _dynamics_derivative(self) -> np.ndarray:
        problem, rates = self.problem, self.trajectory.rates
        start, found = (problem.start_problem or problem).solver.parameters, []
        for name, logarithm in problem.dynamics.logarithms(problem.extras).items():
            if name == SPEED:
                found.append(sum(day * sum(map(dot, self.loads[day], rates[day])) for day in rates))
            elif name == PSA_SCALE:
                pairs = zip(
                    problem.observations, problem.differences(self.trajectory.fields), strict=True
                )
                inner = problem.solver.spaces[-1].inner
                found.append(
                    -sum(
                        o.weight * inner(d, o.values) for o, d in pairs if isinstance(o, ScaledPsa)
                    )
                )
            else:
                found.append(self._adjoint[0][name] * parameter_slope(start, name, logarithm))
        return np.multiply(found, problem.dynamics.units)

    @property
    def direction(self) -> np.ndarray:
        """What the paper's methods step against: q(0), and the gradient in any other unknowns."""
        curvature = CAUTION * self.problem.dynamics.curvature
        return self.problem.join(self.adjoint_fields, self._dynamics_derivative / curvature)

    @computed_once
    def adjoint_fields(self) -> Fields:
        """The paper's q(0), z(0) and r(0): the L² representatives of `initial_loads`."""
        pairs = zip(self.problem.solver.spaces, self.initial_loads, strict=True)
        return tuple(space.represent(load) for space, load in pairs)

    @property
    def derivative(self) -> np.ndarray:
        """∂J/∂unknowns. Unlike q(0), it counts that σ₀ and p₀ follow φ₀."""
        problem, loads = self.problem, self.initial_loads
        loads = loads if problem.free else (problem.solver.initial_load(loads),)
        return problem.join(loads, self._dynamics_derivative)

    @property
    def phi_T(self) -> np.ndarray:
        return self.trajectory.fields[self.problem.latest.day][PHI]

    @property
    def q_T(self) -> np.ndarray:
        return self.problem.space.represent(self.loads[self.problem.latest.day][PHI])

    @property
    def vanished(self) -> bool:
        return bool(self.phi_T.max() <= 0.5)

    @property
    def explains(self) -> bool:
        return self.problem.explains(self.misfit)
