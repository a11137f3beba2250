"""The settings of an experiment, in one object for each concern.

Each declares its fields and checks them by itself. `Experiment` has the fields of all of them, and
checks that they go together.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from recon_core.errors import InputError, check_choice, check_number, check_whole
from recon_core.inverse.catalogue import METHODS, SavedName
from recon_core.model import MAX_SIDE, GrowthModel, Tumour
from recon_core.solver.numerics import MAX_PATIENT_DAYS, MIN_DAYS, check_doubling

MAX_ITERATIONS = 2000
MAX_COUPLING = 10.0
MAX_SCANS = 20
MAX_PSA_VALUES = 100


@dataclass(frozen=True, kw_only=True, eq=False)
class Search:
    """How the origin is sought. Changing these leaves the data as they are."""

    method: str = "auto"
    guess: Tumour | None = None
    """Where to start. By default the method derives its start from the measurement."""
    discrepancy: bool | None = None
    """Stop at the noise level. By default the paper's three methods do not and the others do."""
    tolerance: float = 1e-4
    """The ε of the paper's two stopping criteria; 0 turns them off."""
    max_iterations: int = 500
    fixed_step: float = 1.0
    """The step µ of the method "fixed"."""
    coupling: float = 1.0
    """The factor on the other fields' effect on the tumour, in the linearised and adjoint problems.
    In the paper's model that is m′(σ) h′(φ). They are exact at 1."""

    def __post_init__(self) -> None:
        if not isinstance(self.method, SavedName):
            check_choice("method", self.method, METHODS)
        check_number("tolerance", self.tolerance, 0, 1)
        check_whole("max_iterations", self.max_iterations, 0, MAX_ITERATIONS)
        check_number("fixed_step", self.fixed_step, 1e-30, 1e6)
        check_number("coupling", self.coupling, 0, MAX_COUPLING)


@dataclass(frozen=True, kw_only=True, eq=False)
class Synthesis:
    """How synthetic data are made: the growth of a truth, and added noise."""

    truth_parameters: GrowthModel | None = None
    """Grow the truth with other parameters than the reconstruction assumes, or another model."""
    inverse_crime: bool = False
    """Grow the truth on the reconstruction's own mesh and step, not on finer ones."""
    noise: float = 0.0
    """Gaussian noise added to each measurement, the serum PSA included; 0.1 is the paper's 10%."""
    noise_kind: str = "relative"
    """Either "relative", φ (1 + noise ξ), or "absolute", φ + noise ξ."""
    seed: int = 0

    def __post_init__(self) -> None:
        check_number("noise", self.noise, 0, 1)
        check_choice("noise_kind", self.noise_kind, ("relative", "absolute"))
        check_whole("seed", self.seed, 0, 2**63 - 1)


@dataclass(frozen=True, kw_only=True)
class Weights:
    """The weight in the misfit of each measurement: κ₁, κ₂, κ₃, and that of the serum PSA.

    The first three are named after the paper's fields, and serve any model's first, second and
    third.
    """

    phi: float = 1.0
    sigma: float = 0.0
    p: float = 0.0
    psa: float = 0.0

    def __post_init__(self) -> None:
        for name, weight in vars(self).items():
            check_number(f"The weight of {name}", weight, 0, 1e6)
        if not any(vars(self).values()):
            raise InputError("At least one weight must be positive.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Misfit:
    """What the misfit compares beside φ, and how large the errors of the data are."""

    weights: Weights = field(default_factory=Weights)
    sigma_measurement: np.ndarray | None = None
    p_measurement: np.ndarray | None = None
    psa_measurement: float | None = None
    """The serum PSA ∫ p dx at time T, in ng/mL/cc × mm²."""
    free_initial_fields: bool = False
    """Seek the other fields' starts too, such as σ₀ and p₀, instead of deriving them from φ₀."""
    mask_threshold: float | None = None
    """For a model of a density: the density on a mask's outline, by default 0.5. If it is given,
    a measured or a grown density too is seen only as its mask."""
    noise_level: float | None = None
    """‖noise‖ / ‖measurement‖ for the discrepancy principle. By default it is estimated."""
    outline_error: float = 0.0
    """How far the measured outline may be off, in µm on the patch. A method that stops at the
    noise level also stops at a fit as close as that, if it explains the measurement."""

    def __post_init__(self) -> None:
        if self.noise_level is not None:
            check_number("noise_level", self.noise_level, 0, 1)
        if self.mask_threshold is not None:
            check_number("mask_threshold", self.mask_threshold, 0.01, 0.99)
        check_number("outline_error", self.outline_error, 0, MAX_SIDE, "µm on the patch")


@dataclass(frozen=True, kw_only=True, eq=False)
class Speed:
    """How fast the tumour is assumed to grow. By default, at the model's own speed."""

    doubling_days: float | None = None
    """The doubling time of the volume of the measurement, or of the truth. All rates are scaled
    together to give it, and `days` is then the patient's time."""
    doubling_range: tuple[float, float] | None = None
    """Also find the origin at these two doubling times. Alone, it assumes their geometric mean."""

    def __post_init__(self) -> None:
        if self.doubling_days is not None:
            check_doubling(self.doubling_days)
        ends = self.doubling_range
        if ends is None:
            return
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise InputError(f"A range of doubling times has two ends, not {ends!r}.")
        shortest, longest = map(check_doubling, ends)
        assumed = assumed_doubling(self)
        assert assumed is not None
        if shortest >= longest or not shortest <= assumed <= longest:
            raise InputError(
                f"The range of doubling times, {shortest:g} to {longest:g} days, must rise and "
                f"hold the one assumed, {assumed:g}."
            )


def assumed_doubling(speed: Speed) -> float | None:
    """The doubling time that is given, or else the geometric mean of any range."""
    if speed.doubling_days is None and speed.doubling_range is not None:
        return round(math.sqrt(math.prod(speed.doubling_range)), 1)
    return speed.doubling_days


@dataclass(frozen=True, eq=False)
class Earlier:
    """A scan of the same tumour before the last, on the same patch."""

    measurement: Tumour
    days_before: float

    def __post_init__(self) -> None:
        check_number("The days between two scans", self.days_before, MIN_DAYS, MAX_PATIENT_DAYS)


@dataclass(frozen=True, kw_only=True, eq=False)
class Series:
    """The scans before the last, and what is fitted to them."""

    earlier: tuple[Earlier, ...] = ()
    """With these the speed is fitted too, and `days` is the patient's time. It reaches back at
    least to the first of them."""
    fit_speed: bool = True
    """False holds a series to the model's own speed."""
    calibrated: tuple[str, ...] = ()
    """The parameters to fit to a series."""
    psa_series: tuple[tuple[float, float], ...] = ()
    """A series' serum PSA, as (value, days before the last scan). Its scale is fitted."""
    forecast_days: float = 0.0
    """How far a series' result runs on after its last scan."""

    def __post_init__(self) -> None:
        for name in ("earlier", "calibrated", "psa_series"):
            value = getattr(self, name)
            is_single = isinstance(value, str | Earlier)
            object.__setattr__(self, name, (value,) if is_single else tuple(value))
        check_number("The forecast", self.forecast_days, 0, MAX_PATIENT_DAYS, "days")
        _check_scans(self.earlier)
        _check_psa_values(self.psa_series)


def _check_scans(earlier: tuple[Earlier, ...]) -> None:
    if len(earlier) > MAX_SCANS or not all(isinstance(scan, Earlier) for scan in earlier):
        raise InputError(f"Give at most {MAX_SCANS} earlier scans, each as Earlier(tumour, days).")
    if len({scan.days_before for scan in earlier}) < len(earlier):
        raise InputError("Two earlier scans are of the same day. Leave one out.")


def _check_psa_values(values: tuple[tuple[float, float], ...]) -> None:
    if len(values) == 1 or len(values) > MAX_PSA_VALUES:
        raise InputError(f"Give 2 to {MAX_PSA_VALUES} serum PSA values: one only sets their scale.")
    for value, days_before in values:
        check_number("A serum PSA", value, 1e-6, 1e6)
        check_number("The days from a PSA value to the last scan", days_before, 0, MAX_PATIENT_DAYS)


def series_span(
    earlier: Iterable[Earlier], psa_series: Iterable[tuple[float, float]] = ()
) -> float:
    """Days from the first scan or PSA value to the last scan."""
    scan_days = [scan.days_before for scan in earlier]
    psa_days = [days_before for _, days_before in psa_series]
    return max([0.0, *scan_days, *psa_days])
