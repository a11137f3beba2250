"""Everything that defines a reconstruction. The same experiment always gives the same result."""

from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

import numpy as np

from recon_core.errors import InputError, check_whole
from recon_core.inverse.catalogue import method_info
from recon_core.inverse.concerns import (
    Misfit,
    Search,
    Series,
    Speed,
    Synthesis,
    assumed_doubling,
    series_span,
)
from recon_core.inverse.dynamics import check_calibrated, parameter_names
from recon_core.model import Domain, GrowthModel, Parameters, Shape, Tumour, box_for
from recon_core.model.catalogue import check_registered
from recon_core.model.growth_model import check_doses, serum_field
from recon_core.model.pictures import check_size
from recon_core.model.therapies import Dose, Doses, given_before, in_order
from recon_core.solver.numerics import (
    PIXELS,
    Discretisation,
    Numerics,
    check_days,
    check_side,
    check_work,
    checked_pixels,
    discretise,
    mesh_warnings,
    with_side,
)

Concern = TypeVar("Concern")

_BESIDE_TUMOUR = {"sigma": "second field", "p": "third field", "psa": "serum PSA"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Experiment(Search, Synthesis, Misfit, Speed, Series):
    """Give `measurement`, or `truth` to have the measurement grown from it.

    A volume, as [slice, row, column], or a shape of ellipsoids makes the experiment 3D.
    The fields of its five concerns are keywords and attributes of the experiment too.
    """

    days: float
    """T, the time from the state sought to the measurement."""
    measurement: Tumour | None = None
    """φ at time T: a phase field or a density, a binary mask or a shape."""
    truth: Tumour | None = None
    """φ at time 0. It makes the measurement and scores the result; no method sees it."""
    organ: Tumour | None = None
    """A mask or a shape whose edge is a wall. It is widened to hold the tumour."""
    slices: int | None = None
    """If a volume was scanned in thick slices: how many of them its box is deep. The model is then
    compared with the scans through each slice's thickness."""
    treatment: tuple[Dose, ...] = ()
    """The doses, in the patient's days from t = 0. Those from T on act only on a forecast."""
    parameters: GrowthModel = field(default_factory=Parameters)
    """Their class is the model, such as `FisherKPP`. By default it is the paper's."""
    numerics: Numerics = field(default_factory=Numerics)
    pixels: int = PIXELS
    """Along the longest side of the pictures in the results. In 3D the default is 96."""

    def __post_init__(self) -> None:
        if (self.measurement is None) == (self.truth is None):
            raise InputError("Give either a measurement or a truth to grow one from.")
        for concern in (Search, Synthesis, Misfit, Speed, Series):
            concern.__post_init__(self)
        object.__setattr__(self, "treatment", in_order(self.treatment))
        _check_models(self)
        check_days(self.days, self.parameters, in_patients_time(self))
        _check_series(self)
        object.__setattr__(self, "pixels", checked_pixels(self.pixels, domain_of(self)))
        _check_box(self)
        _check_misfit(self)

    @property
    def search(self) -> Search:
        """How the origin is sought."""
        return self._concern(Search)

    @property
    def synthesis(self) -> Synthesis:
        """How synthetic data are made."""
        return self._concern(Synthesis)

    @property
    def misfit(self) -> Misfit:
        """What the misfit compares beside φ, and the errors of the data."""
        return self._concern(Misfit)

    @property
    def speed(self) -> Speed:
        """How fast the tumour is assumed to grow."""
        return self._concern(Speed)

    @property
    def series(self) -> Series:
        """The scans before the last, and what is fitted to them."""
        return self._concern(Series)

    def _concern(self, kind: type[Concern]) -> Concern:
        return kind(**{name: getattr(self, name) for name in field_names(kind)})


def field_names(kind: Any) -> tuple[str, ...]:
    return tuple(each.name for each in fields(kind))


def measured_fields(model: GrowthModel) -> dict[str, int]:
    """For each of the `Weights` that this model allows, the index of the field that it is about."""
    found = dict(zip(("phi", "sigma", "p"), range(len(model.fields)), strict=False))
    in_serum = serum_field(model)
    return found if in_serum is None else found | {"psa": in_serum}


def _check_models(experiment: Experiment) -> None:
    own = experiment.parameters
    check_registered(own)
    object.__setattr__(experiment, "numerics", with_side(experiment.numerics, own))
    for model in (own, experiment.truth_parameters or own):
        check_registered(model)
        check_side(experiment.numerics.side, model)
        check_doses(experiment.treatment, model)
        for name, what in _BESIDE_TUMOUR.items():
            is_used = getattr(experiment.weights, name) or _is_measured(experiment, name)
            if is_used and name not in measured_fields(model):
                raise InputError(f"The model {model.model_name} has no {what}. Leave {name} out.")
    if experiment.free_initial_fields and len(own.fields) == 1:
        raise InputError(
            f"The model {own.model_name} has no other field whose start could be free."
        )
    if experiment.mask_threshold is not None and own.has_sharp_front:
        raise InputError(
            f"mask_threshold is for a model of a density, such as fisher-kpp. In {own.model_name} "
            "a mask is the tumour itself."
        )
    check_calibrated(parameter_names(experiment.calibrated, own), own, doses_given(experiment))


def _is_measured(experiment: Experiment, name: str) -> bool:
    has_series = name == "psa" and bool(experiment.psa_series)
    return has_series or getattr(experiment, f"{name}_measurement") is not None


def _check_box(experiment: Experiment) -> None:
    in_3d = domain_of(experiment).dimensions == 3
    if in_3d:
        role = main_role(experiment)
        tumour = getattr(experiment, role)
        if not isinstance(tumour, Shape):
            check_size(np.shape(tumour), role)
        # The model's days are not known until the speed is.
        check_work(mesh_of(experiment), 0 if in_patients_time(experiment) else experiment.days)
    if experiment.slices is not None:
        check_whole("slices", experiment.slices, 1, 10_000)
        if not in_3d:
            raise InputError("slices is about a volume, and this tumour is flat.")


def _check_misfit(experiment: Experiment) -> None:
    if experiment.free_initial_fields and experiment.method == "shape":
        raise InputError('The method "shape" cannot free other fields. Use "lbfgs" or "auto".')
    if experiment.truth is not None:
        return
    for name in _BESIDE_TUMOUR:
        if getattr(experiment.weights, name) and not _is_measured(experiment, name):
            raise InputError(f"{name} has a weight but no measurement. Give one.")


def _check_series(experiment: Experiment) -> None:
    if not experiment.earlier:
        if experiment.calibrated or experiment.psa_series or experiment.forecast_days:
            raise InputError("Calibration, serum PSA values and a forecast need an earlier scan.")
        return
    if experiment.truth is not None:
        raise InputError("Earlier scans go with a measurement, not a truth.")
    if assumed_doubling(experiment):
        raise InputError("Earlier scans give the doubling time themselves, so leave that out.")
    if not experiment.weights.phi:
        raise InputError("A series of scans needs a weight on φ.")
    span = series_span(experiment.earlier, experiment.psa_series)
    if experiment.days < span:
        raise InputError(
            f"T = {experiment.days:g} days does not reach back to the series' start, {span:g} days "
            "before the last scan. Make T at least that."
        )


def doses_given(experiment: Experiment) -> Doses:
    """Those that came before the last scan."""
    return given_before(experiment.treatment, experiment.days)


def main_role(experiment: Experiment) -> str:
    """The field that holds its tumour: "measurement" or "truth"."""
    return "measurement" if experiment.truth is None else "truth"


def in_patients_time(experiment: Experiment) -> bool:
    """Whether a speed that is given, or fitted, lies between its days and the model's."""
    fitted = bool(experiment.earlier) and experiment.fit_speed
    return fitted or assumed_doubling(experiment) is not None


def domain_of(experiment: Experiment) -> Domain:
    return box_for(getattr(experiment, main_role(experiment)), experiment.numerics.side)


def mesh_of(experiment: Experiment, parameters: GrowthModel | None = None) -> Discretisation:
    """The mesh on its box, before any organ is put in that."""
    parameters = parameters or experiment.parameters
    has_wall = experiment.organ is not None
    return discretise(experiment.numerics, parameters, domain_of(experiment), has_wall)


def setting_warnings(experiment: Experiment) -> tuple[str, ...]:
    """Reasons to doubt a result that can be told from the settings alone."""
    warnings = mesh_warnings(mesh_of(experiment), experiment.parameters)
    if experiment.coupling != 1 and method_info(experiment.method).needs_true_gradient:
        warnings += (
            f"The method {experiment.method} needs the true gradient, which a coupling of "
            f"{experiment.coupling:g} does not give: it may stall or stop far from the best fit. "
            "Use a coupling of 1, or one of the paper's methods.",
        )
    return warnings
