"""The derivative of the residual in an outline's coefficients. `linearise` makes it.

A free surface has one from its geometry. Other outlines take a linearised solve for each
coefficient. For long growth it is factored instead, by the chain rule at an intermediate day. Up to
that day a tumour is small and cheap to grow, and loses the detail of its outline, so few directions
are left to solve for the whole time. The early growth also curves the valley in which a fit trades
size against shape, so a step can be given a second-order correction without a solve of the whole
time.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.observations import PHI
from recon_core.inverse.outlines.cost import Coordinates, LinearisedCost
from recon_core.inverse.outlines.forward import ForwardMap, Outline
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.outlines.sharp_front import wave_rows
from recon_core.inverse.outlines.surrogate import Surrogate, surrogate_at
from recon_core.inverse.outlines.symmetries import Symmetries, has_symmetries
from recon_core.inverse.problem import Problem
from recon_core.inverse.trust_region import Step
from recon_core.inverse.tuning import JACOBIAN
from recon_core.model.growth_model import diffusivities
from recon_core.solver.cores import side_by_side
from recon_core.solver.trajectory import ByDay, Trajectory


@dataclass(frozen=True, eq=False)
class Jacobian(ABC):
    """It holds arrays alone, so it can go to a worker and serve another `ForwardMap` there."""

    active: np.ndarray
    """Which of the outline's coefficients it has rows for."""
    blur: float
    """Of the residual."""

    @abstractmethod
    def matrix(self) -> np.ndarray:
        """The residual's change for each µm moved, as [active coefficient, residual]."""

    @abstractmethod
    def restricted(self, active: np.ndarray) -> "Jacobian":
        """With the rows of these coefficients alone."""

    @abstractmethod
    def response(
        self, forward: ForwardMap, outline: Outline, at: Evaluation, change: np.ndarray
    ) -> np.ndarray:
        """The residual's change for any change of the origin's picture."""

    @abstractmethod
    def updated(self, step: Step, change: np.ndarray) -> "Jacobian":
        """Broyden's update, after a `corrected` step made this change of the residual."""

    def starting_at(self, forward: ForwardMap, outline: Outline) -> "Jacobian":
        """Made ready for steps from this outline."""
        return self

    def corrected(
        self, forward: ForwardMap, cost: LinearisedCost, step: Step, radius: float
    ) -> Step:
        """The step with a second-order correction, if one can be had cheaply."""
        return step

    def after(self, forward: ForwardMap, step: Step, outline: Outline) -> "Jacobian":
        """Made ready for the next step, after this one was taken and led to `outline`."""
        return self

    def compact(self) -> "Jacobian":
        """In less memory, to send to workers."""
        return self


def is_long(problem: Problem) -> bool:
    """Whether this is long growth of a sharp front, in 2D and at a known speed.

    There the Jacobian is factored.
    """
    is_flat = problem.domain.dimensions == 2
    suits = is_flat and problem.solver.parameters.has_sharp_front
    return suits and problem.days[0] >= JACOBIAN.long_days and not problem.extras.size


def linearise(
    forward: ForwardMap,
    outline: Outline,
    at: Evaluation,
    active: np.ndarray,
    blur: float,
    earlier: Jacobian | None = None,
) -> Jacobian:
    """At an outline that draws `at`. An `earlier` Jacobian that holds there may spare solves."""
    if not is_long(forward.problem):
        return _Direct.solved(forward, outline, at, active, blur)
    if isinstance(earlier, _Factored) and earlier.blur == blur:
        return earlier.with_early_factor_at(forward, outline, active)
    return _Factored.solved(forward, outline, at, active, blur)


def _broyden(matrix: np.ndarray, step: np.ndarray, change: np.ndarray) -> np.ndarray:
    """The nearest matrix by which this step makes this change."""
    error = change - np.einsum("i,ij", step, matrix)
    return matrix + np.outer(step / max(step @ step, 1e-300), error)


def _response(
    forward: ForwardMap,
    at: Evaluation,
    change: np.ndarray,
    blur: float,
    surrogate: Surrogate | None = None,
) -> np.ndarray:
    """The residual's change for one of the origin's picture, by a solve of the whole time."""
    if surrogate:
        fields = surrogate.linearised(change)
    else:
        solver = at.problem.solver
        initial = solver.initial_change(solver.spaces[PHI].project(change))
        fields = solver.linearised(
            at.trajectory, initial, at.progress, local=True, slack=JACOBIAN.slack
        )
    return forward.residuals.of(at.seen(fields), blur)


def _shape_rows(
    forward: ForwardMap, outline: Outline, at: Evaluation, active: np.ndarray, blur: float
) -> np.ndarray:
    if isinstance(outline, FreeSurface):
        return wave_rows(forward, outline, at, blur)[active]
    surrogate = surrogate_at(forward, outline, at)
    solver = surrogate.solver if surrogate else at.problem.solver
    picture_change = forward.picture_derivative(outline, solver)

    def row(index: int) -> np.ndarray:
        return _response(forward, at, picture_change(index), blur, surrogate)

    return np.array(side_by_side(row, np.flatnonzero(active).tolist()))


@dataclass(frozen=True, eq=False)
class _Direct(Jacobian):
    """A matrix with a row for each coefficient."""

    rows: np.ndarray

    @classmethod
    def solved(
        cls, forward: ForwardMap, outline: Outline, at: Evaluation, active: np.ndarray, blur: float
    ) -> "_Direct":
        first_extra = len(outline.vector) - len(outline.extras)

        def extra_row(index: int) -> np.ndarray:
            problem, move = at.problem.perturbed(index)
            moved = Evaluation(problem, problem.unknowns(at.phi_0), at.progress)
            return (forward.residual(moved, blur) - forward.residual(at, blur)) / move

        rows = _shape_rows(forward, outline, at, active[:first_extra], blur)
        extra_rows = side_by_side(extra_row, np.flatnonzero(active[first_extra:]).tolist())
        return cls(active, blur, np.vstack([rows, *extra_rows]))

    def matrix(self) -> np.ndarray:
        return np.asarray(self.rows, float)

    def restricted(self, active: np.ndarray) -> Jacobian:
        return replace(self, active=active, rows=self.rows[active[self.active]])

    def response(
        self, forward: ForwardMap, outline: Outline, at: Evaluation, change: np.ndarray
    ) -> np.ndarray:
        return _response(forward, at, change, self.blur)

    def updated(self, step: Step, change: np.ndarray) -> Jacobian:
        return replace(self, rows=_broyden(self.matrix(), step.vector, change))

    def compact(self) -> Jacobian:
        return replace(self, rows=self.rows.astype(np.float32))


@dataclass(frozen=True)
class _EarlyGrowth:
    """From an outline to its *state*: φ on the intermediate day, blurred, as a vector."""

    day: float
    blur: float

    @classmethod
    def of(cls, forward: ForwardMap, outline: Outline, blur: float) -> "_EarlyGrowth":
        """It lasts R² / λ, in which curvature rounds an origin of radius R. More would leave too
        little of the harmonics that the late growth amplifies."""
        days = round(
            outline.radii.min() ** 2 / diffusivities(forward.problem.solver.parameters)[PHI]
        )
        least_blur, most_blur = np.multiply(JACOBIAN.split_blur, forward.width)
        return cls(float(np.clip(days, *JACOBIAN.split_days)), np.clip(blur, least_blur, most_blur))

    def state(self, forward: ForwardMap, outline: Outline) -> np.ndarray:
        return self._blurred(forward, self._grow(forward, outline).fields)

    def derivatives(
        self, forward: ForwardMap, outline: Outline, changes: list[np.ndarray]
    ) -> np.ndarray:
        """The state's change for each of these changes of the origin's picture."""
        solver = forward.problem.solver
        trajectory = self._grow(forward, outline)

        def row(change: np.ndarray) -> np.ndarray:
            initial = solver.initial_change(solver.spaces[PHI].project(change))
            fields = solver.linearised(
                trajectory, initial, forward.progress, local=True, slack=JACOBIAN.slack
            )
            return self._blurred(forward, fields)

        return np.array(side_by_side(row, changes))

    def of_symmetries(
        self, forward: ForwardMap, outline: Outline, at: Evaluation, blur: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each of the model's symmetries, the change of the state and of the residual."""
        early = self._grow(forward, outline)
        symmetries = Symmetries.about(at.problem, early.fields[self.day][PHI])
        states = [self._blurred(forward, each) for each in symmetries.changes(early)]
        seen = map(at.seen, symmetries.changes(at.trajectory))
        return np.array(states), np.array([forward.residuals.of(each, blur) for each in seen])

    def _grow(self, forward: ForwardMap, outline: Outline) -> Trajectory:
        solver, space = forward.problem.solver, forward.problem.space
        phi = space.project(forward.picture(outline)).clip(0, space.ones)
        return solver.forward(solver.initial_fields(phi), [self.day], forward.progress)

    def _blurred(self, forward: ForwardMap, fields: ByDay) -> np.ndarray:
        phi = fields[self.day][PHI].astype(float)
        blurred = ndimage.gaussian_filter(phi, self.blur / forward.problem.space.spacing)
        return blurred[::2, ::2].ravel()


def _picture_changes(forward: ForwardMap, outline: Outline, active: np.ndarray) -> list[np.ndarray]:
    picture_change = forward.picture_derivative(outline)
    return [picture_change(index) for index in np.flatnonzero(active).tolist()]


def _late_factor(
    solve: Callable[[np.ndarray], np.ndarray],
    known: np.ndarray,
    responses: np.ndarray,
    strengths: np.ndarray,
) -> np.ndarray:
    """The response to each direction, given those to some `known` combinations of them.

    Only the remaining combinations are solved for. `strengths` is how much each direction changes
    the state. A known one that hardly does, such as the turn of a round tumour, is of no use.
    """
    mixing, sizes, basis = np.linalg.svd(known * strengths)
    count = np.count_nonzero(sizes > JACOBIAN.min_symmetry_size * sizes[0])
    useful = mixing[:, :count].T
    others = basis[count:] / strengths
    others /= np.linalg.norm(others, axis=1, keepdims=True)
    all_responses = np.vstack([useful @ responses, *side_by_side(solve, others)])
    return np.linalg.solve(np.vstack([useful @ known, others]), all_responses)


@dataclass(frozen=True, eq=False)
class _CorrectedStep(Step):
    """A step whose early growth has been solved."""

    shift: np.ndarray
    """Of the state, along the directions."""
    early: np.ndarray
    """The early factor, with Broyden's updates from the corrections that led to this step."""


@dataclass(frozen=True, eq=False)
class _Factored(Jacobian):
    """The product of two factors, which meet in the few *directions* that the early growth keeps:
    the leading singular vectors of its derivative."""

    growth: _EarlyGrowth
    projection: np.ndarray
    """As [direction, state]."""
    early: np.ndarray
    """As [active coefficient, direction]."""
    late: np.ndarray
    """As [direction, residual]."""
    position: np.ndarray | None = None
    """Along the directions, of the outline that steps start from."""

    @classmethod
    def solved(
        cls, forward: ForwardMap, outline: Outline, at: Evaluation, active: np.ndarray, blur: float
    ) -> "_Factored":
        growth = _EarlyGrowth.of(forward, outline, blur)
        changes = _picture_changes(forward, outline, active)
        rows = growth.derivatives(forward, outline, changes)
        values, vectors = np.linalg.eigh(rows @ rows.T)
        kept = values > JACOBIAN.min_singular_value**2 * values[-1]
        early = vectors[:, kept]
        projection = early.T @ rows / values[kept, None]

        def solve(direction: np.ndarray) -> np.ndarray:
            return _response(forward, at, np.einsum("c,cij", early @ direction, changes), blur)

        if has_symmetries(at.problem):
            states, responses = growth.of_symmetries(forward, outline, at, blur)
            late = _late_factor(solve, states @ projection.T, responses, np.sqrt(values[kept]))
        else:
            late = np.array(side_by_side(solve, np.eye(len(projection))))
        # BLAS rounds by an array's layout, and a saved run must go on with the same bits.
        early, late = np.ascontiguousarray(early), np.ascontiguousarray(late)
        return cls(active, blur, growth, projection, early, late)

    def with_early_factor_at(
        self, forward: ForwardMap, outline: Outline, active: np.ndarray
    ) -> "_Factored":
        """The same late factor serves any coefficients of about the same tumour."""
        rows = self.growth.derivatives(forward, outline, _picture_changes(forward, outline, active))
        return replace(self, active=active, early=rows @ self.projection.T)

    def matrix(self) -> np.ndarray:
        return self.early @ self.late

    def restricted(self, active: np.ndarray) -> Jacobian:
        return replace(self, active=active, early=self.early[active[self.active]])

    def response(
        self, forward: ForwardMap, outline: Outline, at: Evaluation, change: np.ndarray
    ) -> np.ndarray:
        (of_state,) = self.growth.derivatives(forward, outline, [change])
        return self.projection @ of_state @ self.late

    def starting_at(self, forward: ForwardMap, outline: Outline) -> Jacobian:
        return replace(self, position=self._position_of(forward, outline))

    def corrected(
        self, forward: ForwardMap, cost: LinearisedCost, step: Step, radius: float
    ) -> Step:
        """Grow the step's end to the intermediate day, linearise there, and step again."""
        early = self.early
        tried: list[_CorrectedStep] = []
        for _ in range(JACOBIAN.max_corrections):
            outline = cost.moved(step)
            shift = self._position_of(forward, outline) - self.position
            if tried:
                early = _broyden(early, step.vector - tried[-1].vector, shift - tried[-1].shift)
            promised = cost.value - cost.prior.cost(outline, cost.residual + shift @ self.late)
            tried.append(_CorrectedStep(step.vector, promised, shift, early))
            through_trial = replace(
                cost,
                coordinates=Coordinates.of(cost.outline, self.active),
                residual=cost.residual + (shift - step.vector @ early) @ self.late,
                matrix=early @ self.late,
            )
            step = through_trial.best_step(radius)
            next_promise = cost.value - through_trial.value + step.promised
            if next_promise < JACOBIAN.min_correction_gain * promised:
                break
        return max(tried, key=lambda each: each.promised)

    def updated(self, step: Step, change: np.ndarray) -> Jacobian:
        assert isinstance(step, _CorrectedStep)
        return replace(self, early=step.early, late=_broyden(self.late, step.shift, change))

    def after(self, forward: ForwardMap, step: Step, outline: Outline) -> Jacobian:
        assert isinstance(step, _CorrectedStep)
        moved = replace(self, position=self.position + step.shift)
        if step.length > JACOBIAN.refresh_step * forward.edge * forward.width:
            return moved.with_early_factor_at(forward, outline, self.active)
        return moved

    def _position_of(self, forward: ForwardMap, outline: Outline) -> np.ndarray:
        return self.projection @ self.growth.state(forward, outline)
