"""All that a visitor can set. Bounds and help are declared here once; widgets and links follow."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cache
from typing import Any

import param

from recon_core import Experiment, InputError, Numerics, Weights
from recon_core.errors import check_choice, check_number, check_whole
from recon_core.inverse.cases import paper_tumour
from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.concerns import MAX_COUPLING, MAX_ITERATIONS
from recon_core.inverse.dynamics import parameter_names
from recon_core.inverse.experiment import domain_of, in_patients_time, mesh_of
from recon_core.inverse.lesions import usual_outline_error
from recon_core.model import MAX_SIDE, PARAMETER_INFO, SIDE, Domain, Parameters, Shape
from recon_core.solver.numerics import MAX_DAYS, MAX_ELEMENTS, MAX_PATIENT_DAYS, PIXELS

MAX_WORK = 4e8
"""Elements × time steps in one solve. The paper's literal year takes 2.4e8."""
MAX_VOLUME = 2.6e6
"""Elements in 3D, which memory limits. A fitted lesion takes up to 1.5 million."""
NO_SHAPE = Shape(())
TRUE = "true_"
"""Prefix of the parameters with which the truth alone is grown."""
SEARCH = ("method", "guess", "discrepancy", "tolerance", "max_iterations", "fixed_step", "coupling")
"""The settings that change how the origin is sought, and leave the data as they are."""
STUDY = ("members", "spread_percent")
"""The settings of the ensemble, which are no part of an experiment."""

PATIENT = (
    *("organ", "doubling_days", "doubling_low", "doubling_high", "outline_error"),
    *("forecast_days", "fit_speed", "calibrated"),
)
"""The settings that belong to one lesion, and go when it does."""
_SAME_NAME = (
    *("days", "method", "noise_kind", "seed", "inverse_crime", "noise_level", "discrepancy"),
    *("tolerance", "max_iterations", "fixed_step", "psa_measurement", "free_initial_fields"),
    *("coupling", "doubling_days"),
)
_WEIGHTS = ("phi", "sigma", "p", "psa")


def _number(
    default: float | None, low: float, high: float, step: float, label: str, doc: str
) -> Any:
    return param.Number(default, bounds=(low, high), step=step, label=label, doc=doc)


def _whole(default: int | None, low: int, high: int, label: str, doc: str) -> Any:
    return param.Integer(default, bounds=(low, high), label=label, doc=doc)


def _doubling(label: str, doc: str) -> Any:
    return _number(None, 1, MAX_PATIENT_DAYS, 50, label, doc)


def _choice(options: Mapping[str, Any], label: str, doc: str) -> Any:
    return param.Selector(objects=dict(options), check_on_set=True, label=label, doc=doc)


class Settings(param.Parameterized):
    """A setting whose default is None may be left empty, and then follows the others."""

    tumour = param.Parameter(paper_tumour(), doc="The true initial tumour.")
    guess = param.Parameter(NO_SHAPE, doc="Where to start. Without foci, the method chooses.")
    organ = param.Parameter(NO_SHAPE, doc="Its edge is a wall. Without foci, there is none.")
    days = _number(
        15,
        0.01,
        MAX_PATIENT_DAYS,
        5,
        "Time T (days)",
        f"From the origin to the measurement. Over {MAX_DAYS:g} takes a doubling time.",
    )
    doubling_days = _doubling(
        "Doubling time (days)",
        "Of the lesion's volume. T is then the patient's time. Empty: the model's speed.",
    )
    doubling_low = _doubling("Shortest (days)", "The origin is also found for this doubling time.")
    doubling_high = _doubling("Longest (days)", "The origin is also found for this doubling time.")
    outline_error = _number(
        None,
        0,
        100,
        0.25,
        "Outline error (mm)",
        "A fit this close will do. Empty: with a doubling time, a pixel of a fitted file.",
    )
    forecast_days = _number(
        0, 0, MAX_PATIENT_DAYS, 50, "Forecast (days)", "How far a series runs on."
    )
    fit_speed = param.Boolean(True, label="Fit the speed")
    calibrated = param.String("", doc="The parameters to fit to a series, with spaces between.")
    noise_percent = _number(0, 0, 100, 5, "Noise (%)", "Gaussian noise added to the measurement.")
    method = _choice(
        {info.title: key for key, info in METHODS.items()}, "Algorithm", "How the origin is sought."
    )

    max_iterations = _whole(500, 0, MAX_ITERATIONS, "Most iterations", "The run ends here at last.")
    tolerance = _number(1e-4, 0, 1, 1e-4, "Tolerance ε", "Of the two stopping criteria; 0 is off.")
    fixed_step = _number(1, 1e-30, 1e6, 0.5, "Fixed step µ", "The step of the fixed-step method.")
    coupling = _number(
        1,
        0,
        MAX_COUPLING,
        0.1,
        "Coupling",
        "Multiplies m′(σ) h′(φ) in the adjoint. 1 is exact, and 0.4 gives the paper's figures.",
    )
    discrepancy = _choice(
        {"As the method does": None, "Yes": True, "No": False},
        "Stop at the noise level",
        "The discrepancy principle. The paper's three methods do without it; the others use it.",
    )
    noise_level = _number(
        None, 0, 1, 0.01, "Noise level", "‖noise‖ / ‖measurement‖. Empty: it is estimated."
    )

    noise_kind = _choice(
        {"Relative": "relative", "Absolute": "absolute"},
        "Kind of noise",
        "Relative noise is φ (1 + noise ξ), and absolute noise φ + noise ξ.",
    )
    seed = _whole(0, 0, 2**53, "Seed", "The same seed draws the same noise.")
    inverse_crime = param.Boolean(False, label="Inverse crime: grow the truth on the same mesh")

    weight_phi = _number(1, 0, 1e6, 0.5, "κ₁ on φ", "Weight of the measured tumour.")
    weight_sigma = _number(0, 0, 1e6, 0.5, "κ₂ on σ", "Weight of the measured nutrient.")
    weight_p = _number(0, 0, 1e6, 0.5, "κ₃ on p", "Weight of the measured tissue PSA.")
    weight_psa = _number(0, 0, 1e6, 0.5, "κ on serum PSA", "Weight of the total PSA, one number.")
    psa_measurement = _number(
        None,
        0,
        1e6,
        0.1,
        "Serum PSA",
        "∫ p dx over the model's patch, in ng/mL/cc × mm². A truth gives its own.",
    )
    free_initial_fields = param.Boolean(False, label="Seek σ₀ and p₀ too")

    side = _number(
        SIDE, 100, MAX_SIDE, 500, "Patch side (µm)", "In the model. The mesh follows it."
    )
    elements = _whole(None, 8, MAX_ELEMENTS, "Elements", "Per side. Empty: enough to be accurate.")
    time_step = _number(
        None, 1e-3, 10, 0.1, "Time step (days)", "Of the model. Empty: follows the parameters."
    )
    precision = _choice(
        {"Single": "single", "Double": "double"}, "Precision", "Arithmetic of the time steps."
    )
    quadrature = _choice(
        {"Corrected midpoint": "midpoint", "Gauss, as in the paper": "gauss"},
        "Quadrature",
        "Of the reaction terms. Gauss's is slower, and on this mesh less accurate.",
    )
    literal = param.Boolean(False, label="The paper's literal numerics (slow)")

    other_truth = param.Boolean(False, label="Grow the truth with other parameters")

    members = _whole(20, 2, 200, "Members", "Reconstructions in the ensemble.")
    spread_percent = _number(
        0,
        0,
        90,
        5,
        "Rates ± %",
        "Each member draws K_ρ and K_A from this range around their values.",
    )

    def checked(self, name: str, value: Any) -> Any:
        """`value`, if the setting may take it."""
        declared: Any = self.param[name]
        if value is None and declared.default is None:
            return None
        if isinstance(declared, param.Number):
            check: Any = check_whole if isinstance(declared, param.Integer) else check_number
            check(declared.label, value, *(declared.bounds or ()))
        elif isinstance(declared, param.Selector):
            check_choice(str(declared.label), value, list(declared.objects))
        elif name == "calibrated":
            parameter_names(str(value).split())
        return value

    @classmethod
    @cache
    def defaults(cls) -> Mapping[str, Any]:
        return {name: cls.param[name].default for name in cls.param if name != "name"}

    def parameters(self, prefix: str = "") -> Parameters:
        return Parameters(**{name: getattr(self, prefix + name) for name in PARAMETER_INFO})

    def experiment(self, pictures: Mapping[str, Any], domain: Domain | None = None) -> Experiment:
        """`pictures` come from files, by field of the experiment, and replace what is drawn."""
        fields = {name: getattr(self, name) for name in _SAME_NAME}
        fields["guess"] = self.guess if self.guess.foci else None
        fields["organ"] = self.organ if self.organ.foci else None
        if (self.doubling_low is None) != (self.doubling_high is None):
            raise InputError("Give both the shortest and the longest doubling time, or neither.")
        if self.doubling_low is not None:
            fields["doubling_range"] = self.doubling_low, self.doubling_high
        patients = bool(self.doubling_days or self.doubling_low)
        if "earlier" in pictures:
            fields |= {"forecast_days": self.forecast_days, "fit_speed": self.fit_speed}
            fields["calibrated"], patients = tuple(self.calibrated.split()), self.fit_speed
        domain = domain or Domain.square(self.side)
        fields["outline_error"] = (
            usual_outline_error(
                domain,
                patients,
            )
            if self.outline_error is None
            else 1000 * self.outline_error / domain.scale
        )
        if "measurement" not in pictures:
            if "truth" not in pictures and not self.tumour.foci:
                raise InputError("There is no tumour. Draw one, pick a preset or open a file.")
            fields["truth"] = self.tumour
            fields["truth_parameters"] = self.parameters(TRUE) if self.other_truth else None
        chosen = Numerics(precision=self.precision, quadrature=self.quadrature)
        numerics = Numerics.paper() if self.literal else chosen
        return Experiment(
            **fields | dict(pictures),
            noise=self.noise_percent / 100,
            parameters=self.parameters(),
            numerics=replace(
                numerics,
                side=domain.longest,
                elements=self.elements or numerics.elements,
                step=self.time_step or numerics.step,
            ),
            weights=Weights(**{name: getattr(self, f"weight_{name}") for name in _WEIGHTS}),
            pixels=PIXELS if self.side <= SIDE or domain.dimensions == 3 else 512,
        )


for _name, _info in PARAMETER_INFO.items():
    _default = getattr(Parameters(), _name)
    for _prefix, _whose in (("", ""), (TRUE, " of the truth")):
        _step = float(f"{abs(_default) / 10:.0e}")
        Settings.param.add_parameter(
            _prefix + _name,
            _number(_default, _info.low, _info.high, _step, _info.symbol + _whose, _info.help),
        )


def is_drawn(tumour: object) -> bool:
    """Whether it is a setting, which the drawing tools can edit. All else counts as a file."""
    return isinstance(tumour, Shape) and tumour.dimensions == 2


def settings_of(experiment: Experiment, domain: Domain | None = None) -> dict[str, Any]:
    """The settings that describe an experiment. Its pictures are not among them."""
    e = experiment
    domain, (low, high) = domain or domain_of(e), e.doubling_range or (None, None)
    usual = e.outline_error == usual_outline_error(domain, in_patients_time(e))
    true = asdict(e.truth_parameters or e.parameters)
    return {
        **{name: getattr(e, name) for name in _SAME_NAME},
        "method": e.method if e.method in METHODS else "auto",
        **{f"weight_{name}": getattr(e.weights, name) for name in _WEIGHTS},
        **asdict(e.parameters),
        **{TRUE + name: value for name, value in true.items() if e.truth_parameters},
        "other_truth": e.truth_parameters is not None,
        "tumour": e.truth if is_drawn(e.truth) else NO_SHAPE,
        "guess": e.guess if is_drawn(e.guess) else NO_SHAPE,
        "organ": e.organ if is_drawn(e.organ) else NO_SHAPE,
        "forecast_days": e.forecast_days,
        "fit_speed": e.fit_speed,
        "calibrated": " ".join(e.calibrated),
        "doubling_low": low,
        "doubling_high": high,
        "outline_error": None if usual else e.outline_error * domain.scale / 1000,
        "noise_percent": round(100 * e.noise, 12),
        "side": SIDE if domain.grid and domain.grid.through else e.numerics.side,
        "elements": e.numerics.elements,
        "time_step": e.numerics.step,
        "precision": e.numerics.precision if e.numerics.ramp else "single",
        "quadrature": e.numerics.quadrature if e.numerics.ramp else "midpoint",
        "literal": not e.numerics.ramp,
    }


def check_work(experiment: Experiment) -> None:
    """Refuse a solve that is too large for a server that others share."""
    for parameters in filter(None, (experiment.parameters, experiment.truth_parameters)):
        mesh = mesh_of(experiment, parameters)
        if len(mesh.elements) == 3:
            if math.prod(mesh.elements) > MAX_VOLUME:
                raise InputError(
                    f"{' × '.join(map(str, mesh.elements))} elements are above the dashboard's "
                    f"limit of {MAX_VOLUME / 1e6:g} million. Open the file with a side of at most "
                    "2000 µm, or run it with the hindcast command."
                )
            continue
        # Until the speed is measured, a patient's T may be any time that the model allows.
        steps = (MAX_DAYS if in_patients_time(experiment) else experiment.days) / mesh.step
        if math.prod(mesh.elements) * steps > MAX_WORK:
            raise InputError(
                f"{max(mesh.elements)}² elements × {steps:.0f} time steps is above the dashboard's "
                f"limit of {MAX_WORK:.0e}. Use a shorter time, a smaller patch or a longer step, "
                "or run it with the hindcast command."
            )
