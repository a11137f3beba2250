"""The misfit and its gradient. A problem knows the measurement, never the truth.

J = ½ κ₁ ‖φ(T) − φ_meas‖² + ½ κ₂ ‖σ(T) − σ_meas‖² + ½ κ₃ ‖p(T) − p_meas‖²
    + ½ κ_psa (∫ p(T) dx − P_meas)² / |Ω|

The unknowns are one flat vector: the control variables of φ₀, then those of σ₀ and p₀ if free.
"""

import math

import numpy as np
from scipy import ndimage

from recon_core.inverse.experiment import Weights
from recon_core.inverse.observations import Observation
from recon_core.progress import Progress
from recon_core.solver.layout import Fields
from recon_core.solver.solver import Solver
from recon_core.solver.trajectory import Trajectory

EXPLAINED = 0.1
"""The relative L² distance, beyond the noise, within which a tumour counts as matched."""
_EXPLAINED_MASK = 0.15


def dot(first: np.ndarray, second: np.ndarray) -> float:
    """Unlike BLAS, this gives the same bits with any number of threads."""
    return float(np.einsum("i,i", first.ravel(), second.ravel(), dtype=float))


class Problem:
    def __init__(
        self, solver: Solver, days: float, data: Observation, weights: Weights, free: bool
    ) -> None:
        self.solver, self.days, self.data, self.weights = solver, days, data, weights
        self.space = solver.spaces[0]
        self.free = free
        self.unknown_spaces = solver.spaces if free else solver.spaces[:1]
        self.kappas = (weights.phi, weights.sigma, weights.p)
        self.field_noise = sum(k * n for k, n in zip(self.kappas, data.noise, strict=False)) / 2
        psa_noise = weights.psa * (1e6 * data.psa_deviation / solver.mesh.side) ** 2 / 2
        self.noise_misfit = self.field_noise + psa_noise
        """The misfit that noise is expected to cause. `field_noise` is the pictures' part."""
        healthy = tuple(
            np.full(s.shape, v) for s, v in zip(solver.spaces, solver.healthy, strict=True)
        )
        self.empty_misfit = self.misfit(healthy)[0]
        """The misfit of tissue with no tumour: the scale to judge others by."""

    def weighted_loads(self, difference: Fields, psa_offset: float = 0.0) -> tuple[float, Fields]:
        """The weighted ½ ‖difference‖² and its derivative."""
        spaces = self.solver.spaces
        terms = zip(self.kappas, spaces, difference, strict=False)
        loads = [k * space.load(f) if k else np.zeros(space.shape) for k, space, f in terms]
        value = sum(map(dot, loads, difference)) / 2
        if self.weights.psa:
            patch = self.solver.mesh.side**2
            mean = (spaces[2].integral(difference[2]) + psa_offset) / patch
            value += self.weights.psa * patch * mean**2 / 2
            loads[2] += self.weights.psa * mean * spaces[2].load(np.ones(spaces[2].shape))
        return value, tuple(loads)

    def difference(self, final: Fields) -> tuple[Fields, float]:
        """The fields minus the measured ones, and what ∫ p's difference needs on top."""
        difference = tuple(f - data for f, data in zip(final, self.data.fields, strict=True))
        if not self.weights.psa:
            return difference, 0.0
        return difference, self.solver.spaces[2].integral(self.data.fields[2]) - 1e6 * self.data.psa

    def misfit(self, final: Fields) -> tuple[float, Fields]:
        """J, and its derivative with respect to the final fields."""
        return self.weighted_loads(*self.difference(final))

    def measured_picture(self) -> np.ndarray:
        """The measured φ at a pixel per element, smoothed so that noise makes no islands."""
        picture = self.space.picture(self.data.fields[0], self.solver.mesh.elements)
        smooth = ndimage.gaussian_filter(picture, 1)
        return smooth if smooth.max() > 0.5 else smooth / smooth.max()

    def excess(self, misfit: float) -> float:
        """The relative L² distance to the measurement that noise does not account for."""
        return math.sqrt(max(misfit - self.noise_misfit, 0) / max(self.empty_misfit, 1e-300))

    @property
    def allowed_excess(self) -> float:
        """A mask's outline is rougher than a field's."""
        return _EXPLAINED_MASK if self.data.mask_pixel else EXPLAINED

    def explains(self, misfit: float) -> bool:
        return self.excess(misfit) <= self.allowed_excess

    def join(self, fields: Fields) -> np.ndarray:
        """The unknowns among these fields."""
        return np.concatenate([f.ravel() for f in fields[: len(self.unknown_spaces)]])

    def split(self, unknowns: np.ndarray) -> Fields:
        ends = np.cumsum([math.prod(space.shape) for space in self.unknown_spaces])
        parts = zip(np.split(unknowns, ends[:-1]), self.unknown_spaces, strict=True)
        return tuple(part.reshape(space.shape) for part, space in parts)

    def unknowns(self, phi: np.ndarray) -> np.ndarray:
        """The admissible unknowns that start from this φ₀."""
        phi = phi.clip(0, 1)
        return (
            self.truncate(self.join(self.solver.initial_fields(phi))) if self.free else phi.ravel()
        )

    def truncate(self, unknowns: np.ndarray) -> np.ndarray:
        """Keep φ₀ in [0, 1], and σ₀ and p₀ at 0 or above."""
        phi, *others = self.split(unknowns)
        return self.join((phi.clip(0, 1), *(f.clip(0, None) for f in others)))

    def norm(self, unknowns: np.ndarray) -> float:
        """The L² norm."""
        parts = zip(self.unknown_spaces, self.split(unknowns), strict=True)
        return math.sqrt(sum(space.inner(f, f) for space, f in parts))


class Evaluation:
    """A point of the problem. Its forward and adjoint solves run when first asked for."""

    def __init__(self, problem: Problem, unknowns: np.ndarray, progress: Progress) -> None:
        self.problem, self.unknowns, self.progress = problem, unknowns, progress
        self._trajectory: Trajectory | None = None
        self._misfit: tuple[float, Fields] | None = None
        self._initial_loads: Fields | None = None
        self._adjoint_fields: Fields | None = None

    # functools.cached_property would make all threads share one lock before Python 3.12.
    @property
    def trajectory(self) -> Trajectory:
        if self._trajectory is None:
            problem, fields = self.problem, self.problem.split(self.unknowns)
            initial = fields if problem.free else problem.solver.initial_fields(fields[0])
            self._trajectory = problem.solver.forward(initial, problem.days, self.progress)
        return self._trajectory

    def _misfit_and_loads(self) -> tuple[float, Fields]:
        if self._misfit is None:
            self._misfit = self.problem.misfit(self.trajectory.final)
        return self._misfit

    @property
    def misfit(self) -> float:
        return self._misfit_and_loads()[0]

    @property
    def final_loads(self) -> Fields:
        return self._misfit_and_loads()[1]

    @property
    def initial_loads(self) -> Fields:
        """The derivatives of J with respect to the control variables of φ₀, σ₀ and p₀."""
        if self._initial_loads is None:
            solver = self.problem.solver
            self._initial_loads = solver.adjoint(self.trajectory, self.final_loads, self.progress)
        return self._initial_loads

    @property
    def adjoint_fields(self) -> Fields:
        """The paper's q(0), z(0) and r(0): the L² representatives of `initial_loads`."""
        if self._adjoint_fields is None:
            pairs = zip(self.problem.solver.spaces, self.initial_loads, strict=True)
            self._adjoint_fields = tuple(space.represent(load) for space, load in pairs)
        return self._adjoint_fields

    @property
    def derivative(self) -> np.ndarray:
        """∂J/∂unknowns. Unlike q(0), it counts that σ₀ and p₀ follow φ₀."""
        if self.problem.free:
            return self.problem.join(self.initial_loads)
        return self.problem.solver.initial_load(self.initial_loads).ravel()

    @property
    def phi_0(self) -> np.ndarray:
        return self.problem.split(self.unknowns)[0]

    @property
    def phi_T(self) -> np.ndarray:
        return self.trajectory.final[0]

    @property
    def vanished(self) -> bool:
        return bool(self.phi_T.max() <= 0.5)
