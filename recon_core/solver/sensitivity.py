"""The derivative of a result with respect to every parameter, from one adjoint solve.

Each step solves M (shift W − H) = F(W; θ) for its stage W. With that equation's multiplier y,

    dJ/dθ = Σ y · ∂F/∂θ (W) + ∂J/∂U(0) · ∂U(0)/∂θ + Σ ∂J/∂U(day) · ∂healthy/∂θ,

where U holds the deviations from the healthy levels, which depend on θ too. A drug's parameters
act through its level in F, and those of radiation through the share of the tumour that survives.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from recon_core.model.growth_model import (
    AnyModel,
    GrowthModel,
    drugs_of,
    parameter_info,
    usual_size,
)
from recon_core.model.reactions import reactions_of
from recon_core.progress import Progress, silent
from recon_core.solver.layout import Fields, Layout
from recon_core.solver.modes import FORWARD
from recon_core.solver.schedule import log_survival
from recon_core.solver.solver import Solver
from recon_core.solver.stepping import Step
from recon_core.solver.trajectory import ByDay, Trajectory

# F and the initial data are explicit, so differences in double precision give six digits.
_RELATIVE_STEP = 1e-7
_SPEED = "speed"


def perturbed(parameters: AnyModel, name: str, share: float) -> tuple[AnyModel, float]:
    """The parameters with one moved by about `share` of its size, and that move."""
    value = getattr(parameters, name)
    change = share * max(abs(value), 0.1 * abs(usual_size(type(parameters), name)))
    if value + change > parameter_info(type(parameters))[name].high:
        change = -change
    return replace(parameters, **{name: value + change}), change


def parameter_gradient(
    solver: Solver,
    phi_0: np.ndarray,
    trajectory: Trajectory,
    loads: ByDay,
    progress: Progress = silent,
    names: Iterable[str] | None = None,
    local: bool = True,
) -> tuple[dict[str, float], Fields]:
    """dJ/dθ by name and the adjoint's result, for the J whose derivative on its days is `loads`.

    The trajectory starts from `solver.initial_fields(phi_0)`. The mesh and the steps stay fixed.
    The name "speed" stands for the logarithm of a factor on all of F, with the doses on their days.
    """
    base, schedule = solver.parameters, solver.schedule
    count = len(solver.spaces)
    names = list(parameter_info(type(base)) if names is None else names)
    others = {name: perturbed(base, name, _RELATIVE_STEP) for name in names if name != _SPEED}
    in_equations = [
        name for name, (other, _) in others.items() if _is_in_force(name, other, solver)
    ]
    changes = dict.fromkeys([_SPEED, *others], 0.0)
    double = replace(solver.mesh, precision="double")
    variants = (base, *(others[name][0] for name in in_equations))
    solvers = [replace(solver, parameters=each, mesh=double) for each in variants]

    def watch(step: Step, stage: np.ndarray, multiplier: Fields) -> None:
        layout = Layout(solver.spaces, step.window)
        stage = stage.astype(float)
        weights = layout.pack(multiplier)
        # One at a time, each with a stepper of its own: a volume's working memory is large.
        forces = (
            each.stepper().force(
                layout, stage, FORWARD, levels=schedule.levels(each.parameters, step.time_of_levels)
            )
            for each in solvers
        )
        own = next(forces)
        changes[_SPEED] += np.einsum("i,i", weights, own)
        for name, force in zip(in_equations, forces, strict=True):
            changes[name] += np.einsum("i,i", weights, force - own)

    def watch_radiation(step: Step, by_log_survival: float) -> None:
        own = log_survival(base, step.doses)
        for name, (other, _) in others.items():
            changes[name] += by_log_survival * (log_survival(other, step.doses) - own)

    initial_loads = solver.adjoint(trajectory, loads, progress, local, 1.0, watch, watch_radiation)
    initial = solver.initial_fields(phi_0)
    for name, (other, _) in others.items():
        varied = replace(solver, parameters=other)
        moved = varied.initial_fields(phi_0)
        for field in range(1, count):
            lift = varied.healthy[field] - solver.healthy[field]
            changes[name] += np.sum(initial_loads[field] * (moved[field] - initial[field] - lift))
            changes[name] += sum(np.sum(lift * each[field]) for each in loads.values())
    moves = {_SPEED: 1.0} | {name: move for name, (_, move) in others.items()}
    return {name: float(changes[name] / moves[name]) for name in names}, initial_loads


def _is_in_force(name: str, other: GrowthModel, solver: Solver) -> bool:
    """Whether F depends on the parameter in which `other` differs from the solver's model."""
    is_treated, count = bool(solver.schedule), len(solver.spaces)
    if is_treated and any(name in drug.parameters for drug in drugs_of(other)):
        return True
    own, moved = (reactions_of(each, is_treated) for each in (solver.parameters, other))
    return own.of_first(count) != moved.of_first(count)
