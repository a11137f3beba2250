"""Which parameters matter, for one tumour grown to the time of the measurement."""

import io
from dataclasses import dataclass

import numpy as np

from recon_core.errors import InputError
from recon_core.inverse.observations import PHI
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model import Domain, Tumour
from recon_core.model.drawing import BLUE, ORANGE, saved_figure
from recon_core.model.growth_model import parameters_in_use
from recon_core.progress import Progress, silent
from recon_core.solver.growth import project_tumour
from recon_core.solver.sensitivity import parameter_gradient

RANKING = (
    "Ranked by effect: the % more tumour at time T for 1% more of the parameter, from the same "
    "start. The misfit's gradient cannot rank them, since it vanishes at a good fit."
)


@dataclass(frozen=True)
class Sensitivity:
    """What one parameter θ does."""

    name: str
    symbol: str
    value: float
    gradient: float
    """∂J/∂θ, with φ₀ held."""
    effect: float
    """∂ log ∫ φ(T) dx / ∂ log θ, with φ₀ held."""

    @property
    def scaled_gradient(self) -> float:
        """θ ∂J/∂θ, in µm², or in 3D µm³, for every parameter."""
        return self.value * self.gradient


class Sensitivities(tuple[Sensitivity, ...]):
    """A `Sensitivity` for every parameter in use, the largest effect first."""

    _domain = Domain.square()

    def describe(self) -> str:
        return f"{RANKING} {self._domain.assumption}".strip()

    def _repr_png_(self) -> bytes:
        factor, unit = self._domain.square_unit
        rows = [row for row in self if row.effect or row.gradient][::-1]
        panels = {
            "effect: % more tumour at T for 1% more θ": [row.effect for row in rows],
            f"θ ∂J/∂θ ({unit})": [factor * row.scaled_gradient for row in rows],
        }
        png = io.BytesIO()
        with saved_figure(png, (10, 1.2 + 0.25 * len(rows)), self.describe()) as figure:
            for axes, title in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
                colours = [BLUE if value > 0 else ORANGE for value in panels[title]]
                axes.barh([row.symbol for row in rows], panels[title], color=colours)
                axes.axvline(0, color="0.3", linewidth=0.8)
                axes.set_xlabel(title)
        return png.getvalue()


def sensitivities(
    reconstruction: Reconstruction, initial: Tumour | None, progress: Progress | None = None
) -> Sensitivities:
    """For the tumour that grows from `initial`, by default the reconstruction's result.

    It takes one forward solve, and one adjoint solve each for the gradients and the effects.
    They are the true derivatives, whatever the experiment's coupling.
    """
    progress = progress or silent
    if initial is None:
        reconstruction, initial = reconstruction.solved(progress)
    problem = reconstruction.changed(coupling=1.0).problem
    solver, space, last_day = problem.solver, problem.space, problem.latest.day
    phi_0 = project_tumour(solver, initial, "initial tumour").clip(0, space.ones)
    trajectory = solver.forward(solver.initial_fields(phi_0), problem.days, progress)
    phi_T = trajectory.fields[last_day][PHI]
    if problem.has_vanished(phi_T):
        raise InputError("This tumour vanishes before time T. Start from a larger one.")

    in_use = parameters_in_use(type(solver.parameters), solver.schedule.doses)
    _, misfit_loads = problem.misfit(trajectory.fields)
    of_misfit, _ = parameter_gradient(solver, phi_0, trajectory, misfit_loads, progress, in_use)
    # The derivative of log ∫ φ(T) dx in the fields.
    size_loads = {day: tuple(map(np.zeros_like, each)) for day, each in trajectory.fields.items()}
    size_loads[last_day][PHI][:] = space.load(space.ones) / space.integral(phi_T)
    of_log_size, _ = parameter_gradient(solver, phi_0, trajectory, size_loads, progress, in_use)

    rows = []
    for name, info in in_use.items():
        value = float(getattr(solver.parameters, name))
        effect = value * of_log_size[name]
        rows.append(Sensitivity(name, info.symbol, value, of_misfit[name], effect))
    ranked = Sensitivities(sorted(rows, key=lambda row: -abs(row.effect)))
    ranked._domain = reconstruction.domain
    return ranked
