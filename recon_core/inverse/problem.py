"""The misfit and its gradient. A problem knows the observations, never the truth.

    J = Σ ½ weight ‖seen(shown(field) − values)‖², over the observations

The paper's problem has one, of φ at time T. The unknowns are one flat vector: the control variables
of φ₀, then those of the other fields if they are free, then the `extras` of any `Dynamics`.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Generic, TypeVar

import numpy as np
from scipy import ndimage

from recon_core.inverse.dynamics import PSA_SCALE, SPEED, Dynamics, varied
from recon_core.inverse.observations import PHI, Observation
from recon_core.inverse.reaction_map import forgetting
from recon_core.inverse.tuning import LBFGS, RESIDUAL, SERIES
from recon_core.model import outlined, parameter_info
from recon_core.solver.layout import Fields
from recon_core.solver.numerics import MIN_DAYS, discretise, most_days
from recon_core.solver.solver import Solver, shared_solver
from recon_core.solver.trajectory import ByDay

Value = TypeVar("Value")

_EXPLAINED, _EXPLAINED_MASK = 0.1, 0.15
"""The relative L² distance, beyond the noise, that counts as a match. A mask is rougher."""
DYNAMICS_DAMPING = 4.0
"""A unit step along the gradient moves the dynamics this many times less than would be best."""
_DIFFERENCE = 5e-3
"""The logarithm of the factor for a finite difference. It stands above the solver's error."""


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Unlike BLAS, this gives the same bits with any number of threads."""
    return float(np.einsum("i,i", first.ravel(), second.ravel(), dtype=float))


class computed_once(Generic[Value]):
    """functools.cached_property would make all threads share one lock before Python 3.12."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute = compute

    def __get__(self, instance: object, owner: type) -> Value:
        return vars(instance).setdefault(self._compute.__name__, self._compute(instance))


@dataclass(eq=False)
class Problem:
    solver: Solver
    observations: Sequence[Observation]
    """At least one is of φ, if only with a weight of zero."""
    free: bool = False
    """Whether the other fields' starts are unknowns too."""
    dynamics: Dynamics = field(default_factory=Dynamics)
    model_weight: float = 1.0
    """From 1 for a model that is exact, down to 0: see `ModelError`."""
    model_misfit: float = 0.0
    """What the model's error is expected to cause. A closer fit would bend the origin to it."""
    model_doubling: float | None = None
    """If the speed comes from a doubling time: the model's days that were taken to match it."""

    def __post_init__(self) -> None:
        spaces = self.solver.spaces
        self.space, self.domain = spaces[PHI], spaces[PHI].domain
        self.unknown_spaces = spaces if self.free else spaces[:1]
        self.days = sorted({each.day for each in self.observations})
        self.scans = sorted((o for o in self.observations if o.field == PHI), key=lambda o: o.day)
        self.latest = self.scans[-1]
        self.is_treated = bool(self.solver.schedule)
        self.extras = np.zeros(len(self.dynamics.names))
        """The dynamics' unknowns that this solver and these days belong to."""
        self.start_problem: Problem | None = None
        """If `at` made this problem: the one whose extras are zero."""
        masks = any(each.mask_pixel for each in self.scans)
        self.matching_excess = _EXPLAINED_MASK if masks else _EXPLAINED
        self.noise_misfit = sum(each.weight * each.noise for each in self.observations) / 2
        """The misfit that noise is expected to cause."""
        self.empty_misfit = self.misfit(dict.fromkeys(self.days, self.solver.healthy))[0]
        """The misfit of tissue with no tumour: the scale to judge others by."""
        by_model = math.sqrt(self.model_misfit / max(self.empty_misfit, 1e-300))
        self.allowed_excess = math.hypot(self.matching_excess, by_model, self._slice_excess())
        """A fit this close explains the data as well as the model can."""
        self.follows_roughly = by_model > self.matching_excess
        """Whether even such a fit is no match."""

    def _slice_excess(self) -> float:
        """The relative distance that is due to outlines being drawn on thick slices."""
        errors = [each.slice_error(self.space) for each in self.observations]
        share = self._misfit_of_moving(errors) / max(self.empty_misfit, 1e-300)
        return min(math.sqrt(share), RESIDUAL.max_slice_distance)

    def _misfit_of_moving(self, distances: Sequence[float]) -> float:
        """If each observation's free edge were this many µm off."""
        width, total = self.solver.edge_width, 0.0
        for each, distance in zip(self.observations, distances, strict=True):
            if distance:
                # Moved by δ, an interface changes by δ φ′, and across it ∫ φ′² = 1 / (3 w).
                edge = each.edge(self.space, width)
                total += each.weight * edge * distance**2 / (6 * width)
        return total

    def __reduce__(self) -> tuple[Any, ...]:
        if self.start_problem is not None:
            return Problem.at, (self.start_problem, self.extras)
        return Problem, tuple(getattr(self, each.name) for each in fields(self))

    def at(self, extras: np.ndarray) -> "Problem":
        """The problem under other values of its dynamics."""
        if np.array_equal(extras, self.extras):
            return self
        start = self.start_problem or self
        logarithms, solver = start.dynamics.logarithms(extras), start.solver
        parameters = varied(solver.parameters, logarithms)
        if parameters != solver.parameters and start.dynamics.numerics:
            mesh = discretise(start.dynamics.numerics, parameters, start.domain)
            solver = shared_solver(
                parameters, mesh, solver.with_all_fields, solver.coupling, solver.schedule
            )
        speed = min(math.exp(logarithms.get(SPEED, 0)), 2 * most_days(parameters) / start.days[-1])
        psa_scale = math.exp(logarithms.get(PSA_SCALE, 0))
        observations = [each.with_psa_scale(psa_scale) for each in start.observations]
        other = start._sped_up(speed, solver, observations)
        other.extras, other.start_problem = np.array(extras), start
        return other

    def sped_up(self, factor: float) -> "Problem":
        """The same scans and doses, of a tumour that is this many times as fast."""
        return self._sped_up(factor, self.solver, self.observations)

    def _sped_up(self, factor: float, solver: Solver, seen: Sequence[Observation]) -> "Problem":
        later = [replace(each, day=factor * each.day) for each in seen]
        faster = solver.under(solver.schedule.sped_up(factor))
        return replace(self, solver=faster, observations=later)

    def perturbed(self, index: int) -> tuple["Problem", float]:
        """For a finite difference: with one of its dynamics moved, and that unknown's move."""
        name = self.dynamics.names[index]
        move = _DIFFERENCE / self.dynamics.units[index]
        info = parameter_info(type(self.solver.parameters)).get(name)
        if info:
            raised = getattr(self.solver.parameters, name) * (1 + _DIFFERENCE)
            if raised > info.high:
                move = -move
        return self.at(self.extras + move * np.eye(len(self.extras))[index]), move

    def held(self) -> "Problem":
        """With its dynamics as they are now, and no longer sought."""
        return replace(self, dynamics=Dynamics())

    def at_age(self, age: float) -> "Problem":
        """The same scans and doses, of a tumour that is this old at the last scan."""
        shifted = [
            replace(o, day=max(o.day - self.days[-1] + age, MIN_DAYS / 2))
            for o in self.observations
        ]
        solver = self.solver.under(self.solver.schedule.from_day(self.days[-1] - age))
        return replace(self, solver=solver, observations=shifted)

    def seen(self, changes: ByDay, about: ByDay) -> list[np.ndarray]:
        """What each observation would show of these small changes of the fields `about`."""
        found = []
        for each in self.observations:
            space, day, index = self.solver.spaces[each.field], each.day, each.field
            change = each.shown_change(space, about[day][index], changes[day][index])
            found.append(each.seen(space, change))
        return found

    def differences(self, fields: ByDay) -> list[np.ndarray]:
        found = []
        for each in self.observations:
            space = self.solver.spaces[each.field]
            shown = each.shown(space, fields[each.day][each.field])
            found.append(each.seen(space, shown - each.values))
        return found

    def half_squared(self, differences: Sequence[np.ndarray]) -> float:
        """Σ ½ weight ‖difference‖²"""
        pairs = zip(self.observations, differences, strict=True)
        return sum(dot(o.weight * self.solver.spaces[o.field].load(d), d) / 2 for o, d in pairs)

    def misfit(self, fields: ByDay) -> tuple[float, ByDay]:
        """J, and its derivative with respect to the fields."""
        spaces, value = self.solver.spaces, 0.0
        loads = {day: tuple(np.zeros(space.shape) for space in spaces) for day in self.days}
        for each, difference in zip(self.observations, self.differences(fields), strict=True):
            space, own = spaces[each.field], fields[each.day][each.field]
            load = each.weight * space.load(difference)
            loads[each.day][each.field][:] += each.load_on_field(space, own, load)
            value += dot(load, difference) / 2
        return value, loads

    def has_vanished(self, phi_T: np.ndarray) -> bool:
        """Whether the latest scan would show nothing of this tumour."""
        if self.latest.threshold:
            return bool(phi_T.max() <= self.latest.threshold.level)
        return bool(phi_T.max() <= (0 if self.latest.is_density else 0.5))

    def _smoothed_picture(self, scan: Observation) -> np.ndarray:
        """At a pixel per element, and smoothed so that noise makes no islands."""
        picture = self.space.picture(scan.values)
        smooth = ndimage.gaussian_filter(self.domain.continued(picture), 1)
        smooth *= self.domain.inside(picture)
        return outlined(smooth)

    @computed_once
    def last_picture(self) -> np.ndarray:
        """A picture of the latest scan."""
        return self._smoothed_picture(self.latest)

    @computed_once
    def first_picture(self) -> np.ndarray:
        """A picture of the first scan, from which starts are made."""
        return self._smoothed_picture(self.scans[0]) if len(self.scans) > 1 else self.last_picture

    @computed_once
    def at_wall(self) -> bool:
        """Whether the tumour touches the organ's wall when it is first seen."""
        beyond = ndimage.binary_dilation(~self.domain.inside(self.first_picture))
        return bool((beyond & (self.first_picture > 0.5)).any())

    @computed_once
    def outline_misfit(self) -> float:
        """The misfit to expect from noise and from errors of the outlines and the model, or 0 if
        there is only noise. The outlines' share is at most that of a match."""
        total = self._misfit_of_moving([each.edge_error(self.space) for each in self.observations])
        total = min(total, self.matching_excess**2 * self.empty_misfit) + self.model_misfit
        return self.noise_misfit + total if total else 0.0

    @property
    def detail_is_uncertain(self) -> bool:
        """Whether fine detail of a fit would follow errors, of the outlines or of the model."""
        drawn_roughly = any(each.edge_error(self.space) for each in self.observations)
        return drawn_roughly or self.model_weight < SERIES.min_weight_for_detail

    @property
    def has_noisy_density(self) -> bool:
        """Whether all its data are maps of density, with noise and no other error."""
        are_maps = all(each.is_density and each.noise for each in self.observations)
        return are_maps and not self.outline_misfit

    def leaves_only_noise(self, fields: ByDay) -> bool:
        """Whether a blur leaves no more of the residual than it would of noise of that size."""
        space, width = self.space, self.solver.edge_width
        kept = space.element_size / (4 * np.pi * width**2) ** (self.domain.dimensions / 2)
        left = of_noise = 0.0
        for each, difference in zip(self.observations, self.differences(fields), strict=True):
            left += each.weight * float(np.sum(space.blurred(difference, width) ** 2))
            of_noise += each.weight * kept * each.noise_grain * space.inner(difference, difference)
        return left <= RESIDUAL.unfitted_noise * of_noise

    def excess(self, misfit: float) -> float:
        """The relative L² distance to the observations that noise does not account for."""
        return math.sqrt(max(misfit - self.noise_misfit, 0) / max(self.empty_misfit, 1e-300))

    def explains(self, misfit: float) -> bool:
        return self.excess(misfit) <= self.allowed_excess

    def join(self, fields: Fields, extras: np.ndarray | float = 0.0) -> np.ndarray:
        """The unknowns among these fields, and those of the dynamics."""
        parts = [f.ravel() for f in fields[: len(self.unknown_spaces)]]
        parts.append(np.broadcast_to(extras, self.extras.shape).astype(parts[0].dtype))
        return np.concatenate(parts)

    def split(self, unknowns: np.ndarray) -> Fields:
        ends = np.cumsum([math.prod(space.shape) for space in self.unknown_spaces])
        parts = zip(np.split(unknowns, ends), self.unknown_spaces, strict=False)
        return tuple(part.reshape(space.shape) for part, space in parts)

    def extras_in(self, unknowns: np.ndarray) -> np.ndarray:
        return unknowns[len(unknowns) - len(self.extras) :]

    def unknowns(self, phi: np.ndarray) -> np.ndarray:
        """The admissible unknowns that start from this φ₀."""
        phi = phi.clip(0, self.space.ones)
        initial = self.solver.initial_fields(phi) if self.free else (phi,)
        return self.truncate(self.join(initial, self.extras))

    def truncate(self, unknowns: np.ndarray) -> np.ndarray:
        """Keep φ₀ in [0, 1], and any other field at 0 or above."""
        phi, *others = self.split(unknowns)
        pairs = zip(self.unknown_spaces[1:], others, strict=True)
        others = [space.confined(each.clip(0)) for space, each in pairs]
        return self.join((phi.clip(0, self.space.ones), *others), self.extras_in(unknowns))

    @computed_once
    def element_sizes(self) -> np.ndarray:
        """The lumped mass. It makes steps L²-like and, unlike the full one, suits truncation."""
        sizes = tuple(np.full(s.shape, s.element_size) for s in self.unknown_spaces)
        return self.join(sizes, DYNAMICS_DAMPING * self.dynamics.curvature)

    @computed_once
    def metric(self) -> np.ndarray:
        """L-BFGS's first guess of the misfit's curvature in each unknown, up to a factor.

        A density's faint rim grows most, so in L² it would take nearly all of each step, and the
        core would be left for hundreds of iterations.
        """
        model, space, first = self.solver.parameters, self.space, self.scans[0]
        if model.has_sharp_front:
            return self.element_sizes
        smooth = ndimage.gaussian_filter(first.tumour(self.solver), 2)
        density = smooth / np.maximum(ndimage.gaussian_filter(np.array(space.ones), 2), 1e-9)
        freedom = forgetting(self.solver, density, first.day, LBFGS.max_freedom)
        others = [np.ones(each.shape) for each in self.unknown_spaces[1:]]
        return self.element_sizes * self.join((freedom.max() / freedom, *others), 1.0)

    def norm(self, unknowns: np.ndarray) -> float:
        """The L² norm."""
        parts = zip(self.unknown_spaces, self.split(unknowns), strict=True)
        extras = DYNAMICS_DAMPING * self.dynamics.curvature * np.sum(self.extras_in(unknowns) ** 2)
        return math.sqrt(sum(space.inner(f, f) for space, f in parts) + extras)
