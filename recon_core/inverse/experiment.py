"""Everything that defines a reconstruction. The same experiment always gives the same result."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from recon_core.errors import InputError, check_choice, check_number, check_whole
from recon_core.inverse.catalogue import METHODS, SavedName, method_info
from recon_core.inverse.dynamics import parameter_names
from recon_core.model import MAX_SIDE, Domain, Parameters, Shape, Tumour, box_for
from recon_core.model.pictures import check_size
from recon_core.solver.numerics import (
    MAX_PATIENT_DAYS,
    MIN_DAYS,
    PIXELS,
    Discretisation,
    Numerics,
    check_days,
    check_doubling,
    check_work,
    checked_pixels,
    discretise,
    mesh_warnings,
)

MAX_ITERATIONS = 2000
MAX_COUPLING = 10.0
MAX_SCANS = 20
MAX_PSA_VALUES = 100


@dataclass(frozen=True, kw_only=True)
class Weights:
    """The weight in the misfit of each measurement: κ₁, κ₂, κ₃, and that of the serum PSA."""

    phi: float = 1.0
    sigma: float = 0.0
    p: float = 0.0
    psa: float = 0.0

    def __post_init__(self) -> None:
        for name, weight in vars(self).items():
            check_number(f"The weight of {name}", weight, 0, 1e6)
        if not any(vars(self).values()):
            raise InputError("At least one weight must be positive.")


@dataclass(frozen=True, eq=False)
class Earlier:
    """A scan of the same tumour before the last, on the same patch."""

    measurement: Tumour
    days_before: float

    def __post_init__(self) -> None:
        check_number("The days between two scans", self.days_before, MIN_DAYS, MAX_PATIENT_DAYS)


@dataclass(frozen=True, kw_only=True, eq=False)
class Experiment:
    """Give `measurement`, or `truth` to have the measurement grown from it.

    A volume, as [slice, row, column], or a shape of ellipsoids makes the experiment 3D.
    """

    days: float
    """T, the time from the state sought to the measurement."""
    measurement: Tumour | None = None
    """φ at time T: a phase field, a binary mask or a shape."""
    truth: Tumour | None = None
    """φ at time 0. It makes the measurement and scores the result; no method sees it."""
    guess: Tumour | None = None
    """Where to start. By default the method derives its start from the measurement."""
    method: str = "auto"
    parameters: Parameters = field(default_factory=Parameters)
    numerics: Numerics = field(default_factory=Numerics)

    truth_parameters: Parameters | None = None
    """Grow the truth with other parameters than the reconstruction assumes."""
    inverse_crime: bool = False
    """Grow the truth on the reconstruction's own mesh and step, not on ones twice as fine."""
    noise: float = 0.0
    """Gaussian noise added to each measurement, the serum PSA included; 0.1 is the paper's 10%."""
    noise_kind: str = "relative"
    """Either "relative", φ (1 + noise ξ), or "absolute", φ + noise ξ."""
    seed: int = 0

    noise_level: float | None = None
    """‖noise‖ / ‖measurement‖ for the discrepancy principle. By default it is estimated."""
    discrepancy: bool | None = None
    """Stop at the noise level. By default the paper's three methods do not and the others do."""
    tolerance: float = 1e-4
    """The ε of the paper's two stopping criteria; 0 turns them off."""
    max_iterations: int = 500
    fixed_step: float = 1.0
    """The step µ of the method "fixed"."""
    coupling: float = 1.0
    """The factor on m′(σ) h′(φ) in the linearised and adjoint problems. They are exact at 1."""

    weights: Weights = field(default_factory=Weights)
    sigma_measurement: np.ndarray | None = None
    p_measurement: np.ndarray | None = None
    psa_measurement: float | None = None
    """The serum PSA ∫ p dx at time T, in ng/mL/cc × mm²."""
    free_initial_fields: bool = False
    """Seek σ₀ and p₀ too, instead of deriving them from φ₀."""

    pixels: int = PIXELS
    """Along the longest side of the pictures in the results. In 3D the default is 96."""

    organ: Tumour | None = None
    """A mask or a shape whose edge is a wall. It is widened to hold the tumour."""
    doubling_days: float | None = None
    """The doubling time of the volume of the measurement, or of the truth. All rates are scaled
    together to give it, and `days` is then the patient's time."""
    doubling_range: tuple[float, float] | None = None
    """Also find the origin at these two doubling times. Alone, it assumes their geometric mean."""
    outline_error: float = 0.0
    """How far the measured outline may be off, in µm on the patch. A method that stops at the
    noise level also stops at a fit as close as that, if it explains the measurement."""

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
    slices: int | None = None
    """If a volume was scanned in thick slices: how many of them its box is deep. The model is then
    compared with the scans through each slice's thickness."""

    def __post_init__(self) -> None:
        if (self.measurement is None) == (self.truth is None):
            raise InputError("Give either a measurement or a truth to grow one from.")
        _check_series(self)
        check_days(self.days, in_patients_time(self))
        if not isinstance(self.method, SavedName):
            check_choice("method", self.method, METHODS)
        check_number("noise", self.noise, 0, 1)
        check_choice("noise_kind", self.noise_kind, ("relative", "absolute"))
        check_whole("seed", self.seed, 0, 2**63 - 1)
        if self.noise_level is not None:
            check_number("noise_level", self.noise_level, 0, 1)
        check_number("outline_error", self.outline_error, 0, MAX_SIDE, "µm on the patch")
        check_number("tolerance", self.tolerance, 0, 1)
        check_whole("max_iterations", self.max_iterations, 0, MAX_ITERATIONS)
        check_number("fixed_step", self.fixed_step, 1e-30, 1e6)
        check_number("coupling", self.coupling, 0, MAX_COUPLING)
        _check_box(self)
        if self.free_initial_fields and self.method == "shape":
            raise InputError('The method "shape" cannot free σ₀ and p₀. Use "lbfgs" or "auto".')
        if self.truth is None:
            for name in ("sigma", "p", "psa"):
                given = getattr(self, f"{name}_measurement") is not None
                if getattr(self.weights, name) and not (
                    given or (name == "psa" and self.psa_series)
                ):
                    raise InputError(f"{name} has a weight but no measurement. Give one.")


def _check_box(e: Experiment) -> None:
    object.__setattr__(e, "pixels", checked_pixels(e.pixels, box := domain_of(e)))
    if box.dimensions == 3:
        given = e.measurement if e.truth is None else e.truth
        if not isinstance(given, Shape):
            check_size(np.shape(given), "measurement" if e.truth is None else "truth")  # type: ignore[arg-type]
        check_work(mesh_of(e), 0 if in_patients_time(e) else e.days)
    if e.slices is not None:
        check_whole("slices", e.slices, 1, 10_000)
        if box.dimensions == 2:
            raise InputError("slices is about a volume, and this tumour is flat.")


def _check_series(e: Experiment) -> None:
    for name in ("earlier", "calibrated", "psa_series"):
        value = getattr(e, name)
        object.__setattr__(e, name, (value,) if isinstance(value, str | Earlier) else tuple(value))
    check_number("The forecast", e.forecast_days, 0, MAX_PATIENT_DAYS, "days")
    if not e.earlier:
        if e.calibrated or e.psa_series or e.forecast_days:
            raise InputError("Calibration, serum PSA values and a forecast need an earlier scan.")
        return
    if e.truth is not None or assumed_doubling(e):
        cause = (
            "go with a measurement, not a truth"
            if e.truth is not None
            else "give the doubling time themselves, so leave that out"
        )
        raise InputError(f"Earlier scans {cause}.")
    if len(e.earlier) > MAX_SCANS or not all(isinstance(each, Earlier) for each in e.earlier):
        raise InputError(f"Give at most {MAX_SCANS} earlier scans, each as Earlier(tumour, days).")
    if not e.weights.phi:
        raise InputError("A series of scans needs a weight on φ.")
    check_days(e.days, True)
    if len(set(days := [each.days_before for each in e.earlier])) < len(days):
        raise InputError("Two earlier scans are of the same day. Leave one out.")
    if len(e.psa_series) not in (0, *range(2, MAX_PSA_VALUES + 1)):
        raise InputError(f"Give 2 to {MAX_PSA_VALUES} serum PSA values: one only sets their scale.")
    for value, before in e.psa_series:
        check_number("A serum PSA", value, 1e-6, 1e6)
        check_number("The days from a PSA value to the last scan", before, 0, MAX_PATIENT_DAYS)
    if e.days < (span := series_span(e.earlier, e.psa_series)):
        raise InputError(
            f"T = {e.days:g} days does not reach back to the series' start, {span:g} days before "
            "the last scan. Make T at least that."
        )
    parameter_names(e.calibrated)


def series_span(
    earlier: Iterable[Earlier], psa_series: Iterable[tuple[float, float]] = ()
) -> float:
    """Days from the first scan or PSA value to the last scan."""
    return max([0.0, *(each.days_before for each in earlier), *(days for _, days in psa_series)])


def in_patients_time(experiment: Experiment) -> bool:
    """Whether a speed that is given, or fitted, lies between its days and the model's."""
    return bool(assumed_doubling(experiment) or (experiment.earlier and experiment.fit_speed))


def assumed_doubling(experiment: Experiment) -> float | None:
    """The doubling time that the experiment gives, if it does."""
    doubling, ends = experiment.doubling_days, experiment.doubling_range
    if ends is None:
        return None if doubling is None else check_doubling(doubling)
    if not isinstance(ends, tuple | list) or len(ends) != 2:
        raise InputError(f"A range of doubling times has two ends, not {ends!r}.")
    for end in ends:
        check_doubling(end)
    if doubling is None:
        doubling = round(math.sqrt(ends[0] * ends[1]), 1)
    check_doubling(doubling)
    if not (ends[0] <= doubling <= ends[1] and ends[0] < ends[1]):
        raise InputError(
            f"The range of doubling times, {ends[0]:g} to {ends[1]:g} days, must rise and hold "
            f"the one assumed, {doubling:g}."
        )
    return doubling


def domain_of(experiment: Experiment) -> Domain:
    given = experiment.measurement if experiment.truth is None else experiment.truth
    return box_for(given, experiment.numerics.side)


def mesh_of(experiment: Experiment, parameters: Parameters | None = None) -> Discretisation:
    """On its box, before any organ is put in that."""
    e = experiment
    return discretise(e.numerics, parameters or e.parameters, domain_of(e), e.organ is not None)


def require_flat(experiment: Experiment, study: str) -> None:
    if domain_of(experiment).dimensions == 3:
        raise InputError(f"{study} cannot run in 3D yet. Use one slice of the volume.")


def setting_warnings(experiment: Experiment) -> tuple[str, ...]:
    """Reasons to doubt a result that can be told from the settings alone."""
    e, method = experiment, method_info(experiment.method)
    warnings = mesh_warnings(mesh_of(e), e.parameters)
    if e.coupling != 1 and method.needs_true_gradient:
        warnings += (
            f"The method {e.method} needs the true gradient, which a coupling of {e.coupling:g} "
            "does not give: it may stall or stop far from the best fit. Use a coupling of 1, or "
            "one of the paper's methods.",
        )
    return warnings
