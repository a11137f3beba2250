"""Forward, linearised and adjoint solves.

With a coupling of 1, the linearised solve is the exact derivative of the discrete forward solve,
on its steps and windows. With any coupling, the adjoint is the exact transpose of that.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache

import numpy as np

from recon_core.errors import SolverError
from recon_core.model.parameters import Parameters, healthy_levels, interface_width, tilt_range
from recon_core.progress import Progress, silent
from recon_core.solver.layout import Fields, Layout, Window, whole
from recon_core.solver.numerics import Discretisation
from recon_core.solver.space import Space
from recon_core.solver.trajectory import MEMORY_BUDGET, Trajectory
from recon_core.solver.tuned.kernels import ADJOINT, REACT, TANGENT
from recon_core.solver.tuned.step_kernel import advance
from recon_core.solver.tuned.stepper import State, Step, Stepper
from recon_core.solver.tuned.system import System

_MAX_HALVINGS = 5
_FIRST_STEP = 1 / 16
# Of φ in one step. Steady growth stays below it; a collapse or a merger does not.
_LARGEST_CHANGE = 0.15
# φ below this many tolerances does not count as tumour when the window is chosen.
_NEGLIGIBLE_PHI = 300
# A direction needs fewer digits than the misfit that it is to reduce.
_LINEAR_SLACK = 10.0
# A linear solve's numbers stay this close to one, so that their squares fit single precision.
_WORKING_RANGE = 2.0**16
# Beyond this factor, the result would not fit the single precision of pictures and run files.
_LARGEST_SCALE = 1e30

AdjointWatcher = Callable[[Step, np.ndarray, Fields], None]
"""Sees each step, its forward stage as a vector, and its multiplier, about Δt × (q, z, r)."""


@lru_cache(maxsize=256)
def _system(solver: "Solver", window: Window, shift: float) -> System:
    layout = Layout(solver.spaces, window)
    return System(layout, solver.parameters, shift, solver.dtype, solver.coupling)


def step_sizes(days: float, largest: float, ramp: bool) -> list[float]:
    """Steps that double while the initial data settle, then equal ones."""
    sizes: list[float] = []
    size = largest * _FIRST_STEP if ramp else largest
    while size < largest and sum(sizes) + 2 * size < days:
        sizes.append(size)
        size = min(sum(sizes), largest)
    remaining = days - sum(sizes)
    count = math.ceil(remaining / size - 1e-9)
    return sizes + [remaining / count] * count


class Solver:
    """The discretised model. It holds no state of a solve, so threads can share it."""

    def __init__(
        self, parameters: Parameters, mesh: Discretisation, with_psa: bool, coupling: float = 1.0
    ) -> None:
        self.parameters, self.mesh, self.with_psa = parameters, mesh, with_psa
        self.coupling = coupling
        self.dtype = np.float32 if mesh.precision == "single" else np.float64
        coarse = Space(mesh.elements // mesh.coarsening, mesh.side, pinned=False)
        self.spaces = (Space(mesh.elements, mesh.side, pinned=True), *[coarse] * (1 + with_psa))
        self.healthy = healthy_levels(parameters)[: len(self.spaces)]
        self._everywhere = Layout(self.spaces, whole(self.spaces[0]))
        self._negligible = _NEGLIGIBLE_PHI * min(mesh.tolerance, 1e-5)
        self._slopes = (parameters.c1_sigma, parameters.c1_p)[: 1 + with_psa]

    def initial_fields(self, phi: np.ndarray) -> Fields:
        """φ₀ with σ₀ = c₀σ + c₁σ φ₀ and p₀ = c₀p + c₁p φ₀."""
        levels = (0.0, self.parameters.c0_sigma, self.parameters.c0_p)
        return tuple(f + level for f, level in zip(self.initial_change(phi), levels, strict=False))

    def initial_change(self, change: np.ndarray) -> Fields:
        """The derivative of `initial_fields`."""
        coarse = self.spaces[1].transfer(change, self.spaces[0])
        return change, *(slope * coarse for slope in self._slopes)

    def initial_load(self, loads: Fields) -> np.ndarray:
        """The transpose of `initial_change`."""
        fine, coarse = self.spaces[:2]
        combined = np.sum([s * load for s, load in zip(self._slopes, loads[1:], strict=True)], 0)
        return loads[0] + fine.load(coarse.represent(combined), coarse)

    def system(self, window: Window, shift: float = 0.0) -> System:
        return _system(self, window, shift)

    def fields(self, state: State) -> Fields:
        deviations = state.layout.unpack(state.value)
        return tuple(f + level for f, level in zip(deviations, self.healthy, strict=True))

    def states(self, initial: Fields, days: float, progress: Progress = silent) -> Iterator[State]:
        """The state at time 0 and after each step."""
        if not any(s[2].dtype.name == np.dtype(self.dtype).name for s in advance.signatures):
            progress("Compiling the solver (only the first start takes long)", 0.0)
        stepper = self._stepper()
        layout = self._everywhere
        deviations = tuple(f - level for f, level in zip(initial, self.healthy, strict=True))
        value = layout.pack(deviations, self.dtype)
        pending = [(size, 0) for size in step_sizes(days, self.mesh.step, self.mesh.ramp)[::-1]]
        system = self.system(self._window(State(layout, value, value), pending[-1][0]))
        value = system.layout.pack(deviations, self.dtype)
        rate = stepper.solve_mass(system, stepper.apply(system, value, REACT))
        state, time = State(system.layout, value, rate), 0.0
        yield state
        while pending:
            progress("Growing", time / days)
            size, halvings = pending.pop()
            if self._too_fast(state, size):
                pending += [(size / 2, halvings)] * 2
                continue
            step = Step(time, size, self._window(state, size))
            advanced = stepper.step(self.system(step.window, step.shift), state, step, REACT)
            if advanced is not None:
                state, time = advanced, time + size
                yield state
            elif halvings < _MAX_HALVINGS:
                pending += [(size / 2, halvings + 1)] * 2
            else:
                raise _failure(step, f"even after being halved {_MAX_HALVINGS} times")

    def at_times(
        self, initial: Fields, days: float, times: Iterable[float], progress: Progress = silent
    ) -> Iterator[Fields]:
        """The fields at rising times up to `days`, interpolated linearly between steps."""
        states = self.states(initial, days, progress)
        before, after = next(states), next(states)
        for time in times:
            while sum(after.steps[0][:2]) < time - 1e-9 * days:
                before, after = after, next(states)
            start, size, _ = after.steps[0]
            share = (time - start) / size
            pairs = zip(self.fields(before), self.fields(after), strict=True)
            yield tuple((1 - share) * old + share * new for old, new in pairs)

    def grow(self, initial: Fields, days: float, progress: Progress = silent) -> Fields:
        """The fields after `days`."""
        return next(self.at_times(initial, days, [days], progress))

    def forward(
        self,
        initial: Fields,
        days: float,
        progress: Progress = silent,
        budget: int = MEMORY_BUDGET,
    ) -> Trajectory:
        """Grow, and keep what derivatives need."""
        states = self.states(initial, days, progress)
        state = next(states)
        trajectory = Trajectory(state, budget)
        for after in states:
            trajectory.record(state, after)
            state = after
        trajectory.final = self.fields(state)
        return trajectory

    def linearised(
        self,
        trajectory: Trajectory,
        change: Fields,
        progress: Progress = silent,
        local: bool = False,
        slack: float = _LINEAR_SLACK,
    ) -> Fields:
        """The change of the final fields for a change of the initial ones.

        `local` says that φ changes only at the tumour, which saves work. `slack` multiplies
        the tolerance.
        """
        stepper, scale = self._stepper(slack), _largest(change)
        start = self._start(trajectory, local)
        system = self.system(start.layout.window)
        value = start.layout.pack(tuple(f / scale for f in change), self.dtype)
        rate = stepper.solve_mass(system, stepper.apply(system, value, TANGENT, start.value))
        state = State(start.layout, value, rate)
        for step, stage, share in self._replay(trajectory, progress, local, backwards=False):
            progress("Solving the linearised problem", share)
            state = self._advance(stepper, state, step, TANGENT, stage)
            state, scale = self._in_range(state, scale, "linearised solution")
        return tuple(scale * f for f in state.layout.unpack(state.value))

    def adjoint(
        self,
        trajectory: Trajectory,
        loads: Fields,
        progress: Progress = silent,
        local: bool = False,
        slack: float = _LINEAR_SLACK,
        watch: AdjointWatcher | None = None,
    ) -> Fields:
        """The transpose of `linearised`: from loads at the end to loads at the start.

        `watch` also sees the equation for the initial rate, as a step of size zero.
        """
        stepper, start = self._stepper(slack), self._start(trajectory, local)
        scale = _largest(loads) / self.spaces[0].axis.spacing ** 2
        value = self._everywhere.pack(tuple(f / scale for f in loads), self.dtype)
        state = State(self._everywhere, value, np.zeros_like(value))

        def rescaled(layout: Layout, vector: np.ndarray) -> Fields:
            return tuple(scale * f for f in layout.unpack(vector))

        for step, stage, share in self._replay(trajectory, progress, local, backwards=True):
            progress("Solving the adjoint problem", share)
            state = self._advance(stepper, state, step, ADJOINT, stage)
            state, scale = self._in_range(state, scale, "adjoint")
            if watch:
                watch(step, stage, rescaled(state.layout, state.stages[0]))
        state, system = state.on(start.layout), self.system(start.layout.window)
        multiplier = stepper.solve_mass(system, state.rate)
        if watch:
            watch(Step(0, 0, start.layout.window), start.value, rescaled(start.layout, multiplier))
        through_rate = stepper.apply(system, multiplier, ADJOINT, start.value)
        return rescaled(start.layout, state.value + through_rate)

    def _in_range(self, state: State, scale: float, name: str) -> tuple[State, float]:
        """The same solution, scale × state, with the growth or decay moved into the scale."""
        size = float(np.abs(state.value).max())
        if not size or 1 / _WORKING_RANGE < size < _WORKING_RANGE:
            return state, scale
        factor = 2.0 ** round(math.log2(size))  # A power of two rounds nothing.
        if not 1 / _LARGEST_SCALE < scale * factor < _LARGEST_SCALE:
            fault = "overflow" if factor > 1 else "underflow"
            remedy = "" if self.coupling == 1 else ", or a coupling nearer 1"
            raise SolverError(
                f"The {name} would {fault}: its size is {scale * factor:.0e} at day "
                f"{state.steps[0].start:.0f}. Use a shorter T{remedy}."
            )
        return state.scaled(1 / factor), scale * factor

    def _stepper(self, slack: float = 1.0) -> Stepper:
        return Stepper(self.dtype, min(slack * self.mesh.tolerance, 1e-2))

    def _too_fast(self, state: State, step_size: float) -> bool:
        can_split = self.mesh.split_fast_steps and step_size > self.mesh.step / 4
        return can_split and step_size * state.layout.largest_phi(state.rate) > _LARGEST_CHANGE

    def _window(self, state: State, step_size: float) -> Window:
        if not self.mesh.active_region:
            return self._everywhere.window
        starved, fed = tilt_range(self.parameters)
        widths_moved = 3 * self.parameters.M * max(fed, -starved) * step_size
        reach = (1.5 + widths_moved) * interface_width(self.parameters)
        margin = math.ceil(reach / self.spaces[0].axis.spacing)
        return state.layout.window_around(state.value, self._negligible, margin)

    def _start(self, trajectory: Trajectory, local: bool) -> State:
        return trajectory.initial if local else trajectory.initial.on(self._everywhere)

    def _advance(
        self, stepper: Stepper, state: State, step: Step, mode: int, about: np.ndarray | None
    ) -> State:
        advanced = stepper.step(self.system(step.window, step.shift), state, step, mode, about)
        if advanced is None:
            raise _failure(step, "in the linearised or adjoint problem")
        return advanced

    def _replay(
        self, trajectory: Trajectory, progress: Progress, local: bool, backwards: bool
    ) -> Iterator[tuple[Step, np.ndarray, float]]:
        # A change of φ₀ far from the tumour acts on σ until it has died out, so the whole
        # patch stays active that long.
        healthy_decay = 2 * self.parameters.M * (1 - 3 * tilt_range(self.parameters)[1])
        lifetimes = 0.0 if local else -math.log(self._negligible)
        stepper, share = self._stepper(), 0.0

        def repeat(state: State, step: Step) -> State:
            progress("Growing again from a checkpoint", share)
            return self._advance(stepper, state, step, REACT, None)

        for index, (step, stage) in enumerate(trajectory.replay(repeat, backwards)):
            share = index / len(trajectory.steps)
            if self.mesh.active_region and step.start * healthy_decay < lifetimes:
                stage = self._everywhere.convert(stage, Layout(self.spaces, step.window))
                step = step._replace(window=self._everywhere.window)
            yield step, stage, share


_remembered = lru_cache(maxsize=16)(Solver)


def shared_solver(
    parameters: Parameters, mesh: Discretisation, with_psa: bool, coupling: float = 1.0
) -> Solver:
    """Equal settings get the same solver, and so find its plans already written."""
    return _remembered(parameters, mesh, with_psa, coupling)


def _largest(fields: Fields) -> float:
    return max(float(np.abs(f).max()) for f in fields) or 1.0


def _failure(step: Step, circumstance: str) -> SolverError:
    return SolverError(
        f"The time step at day {step.start:.4g} did not converge, {circumstance} "
        f"(Δt = {step.size:.3g}). Use a smaller step, double precision or milder parameters."
    )
