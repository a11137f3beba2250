"""Forward, linearised and adjoint solves.

With a coupling of 1, the linearised solve is the exact derivative of the discrete forward solve,
on its steps and windows. With any coupling, the adjoint is the exact transpose of that.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import lru_cache, partial
from typing import Any

import numba
import numpy as np

from recon_core.errors import SolverError
from recon_core.model import Domain, GrowthModel
from recon_core.model.reactions import reactions_of
from recon_core.progress import Progress, silent
from recon_core.solver.layout import Fields, Layout, Window, whole
from recon_core.solver.modes import ADJOINT, FORWARD, LINEARISED
from recon_core.solver.numerics import Discretisation, edge_width
from recon_core.solver.plain.newton import NewtonStepper
from recon_core.solver.plain.weak_form import WeakForm
from recon_core.solver.schedule import UNTREATED, Schedule, log_survival
from recon_core.solver.space import Space
from recon_core.solver.step_sizes import planned_steps
from recon_core.solver.stepping import State, Step, Stepper
from recon_core.solver.trajectory import MEMORY_BUDGET, ByDay, Trajectory
from recon_core.solver.tuned.stepper import TunedStepper
from recon_core.solver.tuned.system import systems_of

_MAX_HALVINGS = 5
# The most that φ may change in one step. Steady growth stays below it, unlike a collapse or merger.
_LARGEST_CHANGE = 0.15
# φ below this many tolerances does not count as tumour when the window is chosen.
_NEGLIGIBLE_PHI = 300
# A faint trace of a density may be cut off if it could grow to no more than this share of that.
_NEGLIGIBLE_TRACE = 0.1
# A direction needs fewer digits than the misfit that it is to reduce.
_LINEAR_SLACK = 10.0
# A linear solve's numbers stay this close to one, so that their squares fit single precision.
_WORKING_RANGE = 2.0**16
# Beyond this factor, the result would not fit the single precision of pictures and run files.
_LARGEST_SCALE = 1e30

AdjointWatcher = Callable[[Step, np.ndarray, Fields], None]
"""Sees each step, its forward stage as a vector, and its multiplier, about Δt × (q, z, r)."""
RadiationWatcher = Callable[[Step, float], None]
"""Sees each step that starts with radiation, and the derivative in the logarithm of the share of
the tumour that survives."""


@dataclass(eq=False)
class Solver:
    """The discretised model. It holds no state of a solve, so threads can share it."""

    parameters: GrowthModel
    mesh: Discretisation
    with_all_fields: bool
    """Also solve for the fields that only follow the tumour, such as the PSA."""
    coupling: float = 1.0
    plain: bool = False
    """Use the plain operator, as happens anyway with the compiler off."""
    schedule: Schedule = UNTREATED

    def __post_init__(self) -> None:
        parameters = self.parameters
        mesh = self.mesh
        is_treated = bool(self.schedule)
        reactions = reactions_of(parameters, is_treated)
        self._has_windows = mesh.active_region and reactions.vanish_with_tumour
        if not self.with_all_fields:
            reactions = reactions.of_first(reactions.driving_fields)
        self._declared = parameters.fields[: len(reactions.transports)]
        self.spaces = _spaces(
            mesh.domain, mesh.elements, mesh.coarsening, tuple(f.is_pinned for f in self._declared)
        )
        self._new_stepper: Callable[[float], Stepper]
        if self.plain or numba.config.DISABLE_JIT:
            self.dtype: type = np.float64
            form = WeakForm(self.spaces, parameters, self.coupling, mesh.points, is_treated)
            self._new_stepper = partial(NewtonStepper, form)
        else:
            self.dtype = np.float32 if mesh.precision == "single" else np.float64
            systems = systems_of(self.spaces, reactions, self.coupling, mesh.points, self.dtype)
            self._new_stepper = partial(TunedStepper, systems, self.dtype)
        pairs = zip(self._declared, self.spaces, strict=True)
        self.healthy = tuple(each.at_rest * space.ones for each, space in pairs)
        """The fields of tissue at rest."""
        self._everywhere = Layout(self.spaces, whole(self.spaces[0]))
        self._negligible = _NEGLIGIBLE_PHI * min(mesh.tolerance, 1e-5)

    @property
    def edge_width(self) -> float:
        return edge_width(self.parameters, self.mesh)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the settings. A worker finds or makes the solver from them."""
        return _recent_solver, tuple(getattr(self, each.name) for each in fields(self))

    def under(self, schedule: Schedule) -> "Solver":
        return self if schedule == self.schedule else replace(self, schedule=schedule)

    def stepper(self, slack: float = 1.0) -> Stepper:
        """A new stepper, for one solve. `slack` multiplies the tolerance."""
        return self._new_stepper(min(slack * self.mesh.tolerance, 1e-2))

    def initial_fields(self, phi: np.ndarray) -> Fields:
        """The tumour, and the fields that follow from it: σ₀ = c₀σ + c₁σ φ₀, for example."""
        terms = zip(self.initial_change(phi)[1:], self._declared[1:], self.spaces[1:], strict=True)
        return phi, *(change + each.start[0] * space.ones for change, each, space in terms)

    def initial_change(self, change: np.ndarray) -> Fields:
        """The derivative of `initial_fields`."""
        fine, *others = self.spaces
        moved = {space: space.transfer(change, fine) for space in dict.fromkeys(others)}
        pairs = zip(self._declared[1:], others, strict=True)
        return change, *(each.start[1] * moved[space] for each, space in pairs)

    def initial_load(self, loads: Fields) -> np.ndarray:
        """The transpose of `initial_change`."""
        fine, *others = self.spaces
        by_space: dict[Space, np.ndarray] = {}
        for each, space, load in zip(self._declared[1:], others, loads[1:], strict=True):
            by_space[space] = by_space.get(space, 0) + each.start[1] * load
        moved = (fine.load(space.represent(load), space) for space, load in by_space.items())
        return sum(moved, loads[0])

    def fields(self, state: State) -> Fields:
        deviations = state.layout.unpack(state.value)
        return tuple(f + level for f, level in zip(deviations, self.healthy, strict=True))

    def pictures(self, fields: Fields, pixels: int) -> list[np.ndarray]:
        """Pictures of the fields. Beyond a wall they show tissue at rest."""
        terms = zip(self.spaces, fields, self._declared, strict=False)
        return [space.picture(field, pixels, each.at_rest) for space, field, each in terms]

    def states(
        self,
        initial: Fields,
        days: Sequence[float],
        progress: Progress = silent,
        slack: float = 1.0,
    ) -> Iterator[State]:
        """The state at time 0 and after each step. Steps end on the rising `days` and on doses."""
        stepper = self.stepper(slack)
        if stepper.needs_compiling:
            progress("Compiling the solver (only the first start takes long)", 0.0)
        # A stack of the steps to come.
        pending = list(planned_steps(tuple(days), self.mesh, self.parameters, self.schedule)[::-1])
        state = self._initial_state(stepper, initial, pending[-1].size, days[-1])
        time = 0.0
        yield state
        while pending:
            progress("Growing", time / days[-1])
            planned = pending.pop()
            size = planned.size
            if self._too_fast(state, size):
                pending += planned.halves()[::-1]
                continue
            window = self._window(state, size, days[-1] - time)
            step = Step(time, size, window, planned.restarts, planned.doses, planned.meets_dose)
            step = step._replace(levels=self.schedule.levels(self.parameters, step.time_of_levels))
            advanced = self._try_step(stepper, state, step, FORWARD, None)
            if advanced is not None:
                state = advanced
                time += size
                yield state
            elif planned.failures < _MAX_HALVINGS:
                pending += planned._replace(failures=planned.failures + 1).halves()[::-1]
            else:
                raise _failure(step, f"even after being halved {_MAX_HALVINGS} times")

    def at_times(
        self, initial: Fields, days: float, times: Iterable[float], progress: Progress = silent
    ) -> Iterator[Fields]:
        """The fields at rising times up to `days`, interpolated linearly between steps."""
        states = self.states(initial, [days], progress)
        before = next(states)
        after = next(states)
        for time in times:
            while after.steps[0].end < time - 1e-9 * days:
                before, after = after, next(states)
            step = after.steps[0]
            share = (time - step.start) / step.size
            begun = self._irradiated(before, step) if time > step.start else before
            pairs = zip(self.fields(begun), self.fields(after), strict=True)
            yield tuple((1 - share) * old + share * new for old, new in pairs)

    def grow(self, initial: Fields, days: float, progress: Progress = silent) -> Fields:
        """The fields after `days`."""
        return next(self.at_times(initial, days, [days], progress))

    def forward(
        self,
        initial: Fields,
        days: Sequence[float],
        progress: Progress = silent,
        budget: int = MEMORY_BUDGET,
    ) -> Trajectory:
        """Grow through the rising `days`. Keep the fields on each, and what derivatives need."""
        states = self.states(initial, days, progress)
        state = next(states)
        trajectory = Trajectory(state, days, budget)
        for after in states:
            trajectory.record(state, after)
            if budget and log_survival(self.parameters, after.steps[0].doses):
                trajectory.record_irradiated(state, after.steps[0])
            state = after
            day = trajectory.day_after(state.steps[0])
            if day is not None:
                trajectory.fields[day] = self.fields(state)
                trajectory.rates[day] = state.layout.unpack(state.rate)
        return trajectory

    def linearised(
        self,
        trajectory: Trajectory,
        change: Fields,
        progress: Progress = silent,
        local: bool = False,
        slack: float = _LINEAR_SLACK,
    ) -> ByDay:
        """The change of the trajectory's fields for a change of the initial ones.

        `local` says that φ changes only at the tumour, which saves work.
        """
        stepper = self.stepper(slack)
        scale = _largest(change)
        found = {}
        start = self._start(trajectory, local)
        value = start.layout.pack(self._confined(f / scale for f in change), self.dtype)
        force = stepper.force(start.layout, value, LINEARISED, start.value)
        state = State(start.layout, value, stepper.solve_mass(start.layout, force))
        for step, stage, share in self._replay(trajectory, progress, local, backwards=False):
            progress("Solving the linearised problem", share)
            state = self._advance(stepper, state, step, LINEARISED, stage)
            state, scale = self._in_range(state, scale, "linearised solution")
            day = trajectory.day_after(step)
            if day is not None:
                found[day] = tuple(scale * f for f in state.layout.unpack(state.value))
        return found

    def adjoint(
        self,
        trajectory: Trajectory,
        loads: ByDay,
        progress: Progress = silent,
        local: bool = False,
        slack: float = _LINEAR_SLACK,
        watch: AdjointWatcher | None = None,
        watch_radiation: RadiationWatcher | None = None,
    ) -> Fields:
        """The transpose of `linearised`: from loads on the trajectory's days to loads at the start.

        `watch` also sees the equation for the initial rate, as a step of size zero.
        """
        stepper = self.stepper(slack)
        start = self._start(trajectory, local)
        scale = _largest([f for each in loads.values() for f in each]) / self.spaces[0].element_size
        nothing: np.ndarray = np.zeros(self._everywhere.size, self.dtype)
        state = State(self._everywhere, nothing, nothing)

        def rescaled(layout: Layout, vector: np.ndarray) -> Fields:
            return tuple(scale * f for f in layout.unpack(vector))

        for step, stage, share in self._replay(trajectory, progress, local, backwards=True):
            progress("Solving the adjoint problem", share)
            day = trajectory.day_after(step)
            if day is not None:
                state = state.on(step.window)
                added = state.layout.pack([f / scale for f in loads[day]], self.dtype)
                state = replace(state, value=state.value + added)
            state = self._advance(stepper, state, step, ADJOINT, stage)
            state, scale = self._in_range(state, scale, "adjoint")
            if watch:
                watch(step, stage, rescaled(state.layout, state.stages[0]))
            if watch_radiation and step.start in trajectory.irradiated:
                load, *_ = rescaled(state.layout, state.value)
                before = trajectory.irradiated[step.start]
                watch_radiation(step, float(np.sum(load * before.layout.unpack(before.value)[0])))
        state = state.on(start.layout.window)
        multiplier = stepper.solve_mass(start.layout, state.rate)
        if watch:
            watch(Step(0, 0, start.layout.window), start.value, rescaled(start.layout, multiplier))
        through_rate = stepper.force(start.layout, multiplier, ADJOINT, start.value)
        return self._confined(rescaled(start.layout, state.value + through_rate))

    def _initial_state(
        self, stepper: Stepper, initial: Fields, first_step: float, days: float
    ) -> State:
        """The state at time 0, on the first step's window, with the rate that the model gives."""
        deviations = self._confined(map(np.subtract, initial, self.healthy))
        value = self._everywhere.pack(deviations, self.dtype)
        state = State(self._everywhere, value, rate=value)  # The rate is computed below.
        state = state.on(self._window(state, first_step, days))
        force = stepper.force(state.layout, state.value, FORWARD)
        return replace(state, rate=stepper.solve_mass(state.layout, force))

    def _confined(self, arrays: Iterable[np.ndarray]) -> Fields:
        return tuple(map(Space.confined, self.spaces, arrays))

    def _in_range(self, state: State, scale: float, name: str) -> tuple[State, float]:
        """The same solution, scale × state, with the growth or decay moved into the scale."""
        size = float(np.abs(state.value).max())
        if size == 0 or 1 / _WORKING_RANGE < size < _WORKING_RANGE:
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

    def _too_fast(self, state: State, step_size: float) -> bool:
        can_split = self.mesh.split_fast_steps and step_size > self.mesh.step / 4
        return can_split and step_size * state.layout.largest_phi(state.rate) > _LARGEST_CHANGE

    def _window(self, state: State, step_size: float, days_left: float) -> Window:
        if not self._has_windows:
            return self._everywhere.window
        front = self.parameters.front
        reach = (1.5 + front.crossing_rate * step_size) * front.width
        margin = math.ceil(reach / self.spaces[0].spacing)
        negligible = self._negligible
        if not front.has_stable_tail:
            # The tail sets the front's speed. So only that is left out which, at its own rate of
            # growth, would stay negligible beside the tumour to the end.
            growth = math.exp(min(front.tail_decay, 0) * days_left)
            peak = state.layout.largest_phi(state.value)
            negligible *= _NEGLIGIBLE_TRACE * min(growth, peak)
        return state.layout.window_around(state.value, negligible, margin)

    def _start(self, trajectory: Trajectory, local: bool) -> State:
        return trajectory.initial if local else trajectory.initial.on(self._everywhere.window)

    def _irradiated(self, state: State, step: Step) -> State:
        exponent = log_survival(self.parameters, step.doses) if step.doses else 0.0
        return state.with_tumour_times(math.exp(exponent)) if exponent else state

    def _try_step(
        self, stepper: Stepper, state: State, step: Step, mode: int, about: np.ndarray | None
    ) -> State | None:
        """With any radiation that it starts with. The stages beyond a dose predict nothing."""
        if mode != ADJOINT:
            state = self._irradiated(state.without_history(), step) if step.restarts else state
            return stepper.step(state.on(step.window), step, mode, about)
        if state.steps and state.steps[0].restarts:
            state = state.without_history()
        advanced = stepper.step(state.on(step.window), step, mode, about)
        return advanced and self._irradiated(advanced, step)

    def _advance(
        self, stepper: Stepper, state: State, step: Step, mode: int, about: np.ndarray | None
    ) -> State:
        advanced = self._try_step(stepper, state, step, mode, about)
        if advanced is None:
            raise _failure(step, "in the linearised or adjoint problem")
        return advanced

    def _replay(
        self, trajectory: Trajectory, progress: Progress, local: bool, backwards: bool
    ) -> Iterator[tuple[Step, np.ndarray, float]]:
        # A change of the origin far from the tumour acts on the other fields until it has died
        # out, so the whole patch stays active that long: for good, if it grows.
        healthy_decay = self.parameters.front.tail_decay
        lifetimes = -math.log(self._negligible)
        stepper = self.stepper()
        share = 0.0

        def repeat(state: State, step: Step) -> State:
            progress("Growing again from a checkpoint", share)
            return self._advance(stepper, state, step, FORWARD, None)

        for index, (step, stage) in enumerate(trajectory.replay(repeat, backwards)):
            share = index / len(trajectory.steps)
            if self._has_windows and not local and step.start * healthy_decay < lifetimes:
                stage = self._everywhere.convert(stage, Layout(self.spaces, step.window))
                step = step._replace(window=self._everywhere.window)
            yield step, stage, share


@lru_cache(maxsize=4)
def _spaces(
    domain: Domain, elements: tuple[int, ...], coarsening: int, are_pinned: tuple[bool, ...]
) -> tuple[Space, ...]:
    """The fields beside the tumour live on the coarser mesh, and share a space where they can."""
    of_tumour, *of_others = are_pinned
    fewer = [count // coarsening for count in elements]
    coarse = {is_pinned: Space(domain, fewer, is_pinned) for is_pinned in set(of_others)}
    return Space(domain, elements, of_tumour), *(coarse[is_pinned] for is_pinned in of_others)


@lru_cache(maxsize=8)
def _recent_solver(*settings: Any) -> Solver:
    return Solver(*settings)


def shared_solver(
    parameters: GrowthModel,
    mesh: Discretisation,
    with_all_fields: bool,
    coupling: float = 1.0,
    schedule: Schedule = UNTREATED,
) -> Solver:
    """Equal settings get the same solver, and so find its plans already written."""
    plain = False  # The cache's key must list every field, as `Solver.__reduce__` does.
    return _recent_solver(parameters, mesh, with_all_fields, coupling, plain, schedule)


def _largest(arrays: Iterable[np.ndarray]) -> float:
    return max(float(np.abs(f).max()) for f in arrays) or 1.0


def _failure(step: Step, circumstance: str) -> SolverError:
    return SolverError(
        f"The time step at day {step.start:.4g} did not converge, {circumstance} "
        f"(Δt = {step.size:.3g}). Use a smaller step, double precision or milder parameters."
    )
