"""All that a visitor can set. Bounds and help are declared here once; widgets and links follow."""

from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from typing import Any

import param

from recon_core.cases.courses import doses_of
from recon_core.errors import check_choice, check_number, check_whole
from recon_core.inverse.catalogue import METHODS
from recon_core.inverse.concerns import MAX_COUPLING, MAX_ITERATIONS, Search
from recon_core.inverse.dynamics import parameter_names
from recon_core.inverse.experiment import field_names
from recon_core.inverse.paper_cases import paper_tumour, usual_tumour
from recon_core.model import MAX_SIDE, SIDE, GrowthModel, Parameters, Shape, parameter_info
from recon_core.model.catalogue import DEFAULT_MODEL, MODELS
from recon_core.model.growth_model import usual_size
from recon_core.solver.numerics import MAX_DAYS, MAX_ELEMENTS, MAX_PATIENT_DAYS

NO_SHAPE = Shape(())
TRUE = "true_"
"""Prefix of the parameters with which the truth alone is grown."""
SEARCH = field_names(Search)
"""The settings that change how the origin is sought, and leave the data as they are."""
TREATMENT = "treatment"
SCHEDULES = {f"what_if_{number}": f"schedule {number}" for number in (1, 2, 3)}
"""The settings that hold the courses of each forecast to compare, and what it is called."""
STUDY = ("pace", "members", "spread_percent", "what_if_days", *SCHEDULES)
"""The settings that are no part of an experiment."""

PATIENT = (
    *("organ", "doubling_days", "doubling_low", "doubling_high", "outline_error"),
    *("forecast_days", "fit_speed", "calibrated", "adc_low", "adc_high"),
    *(TREATMENT, *SCHEDULES, "what_if_days"),
)
"""The settings that belong to one lesion, and go when it does."""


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


def _model_choice(label: str, doc: str) -> Any:
    return _choice({model.model_title: name for name, model in MODELS.items()}, label, doc)


def setting_name(model: type[GrowthModel], parameter: str, prefix: str = "") -> str:
    """The paper's parameters go by their own names, and others by their model's too."""
    owner = "" if model is Parameters else model.model_name.replace("-", "_") + "_"
    return prefix + owner + parameter


def parameter_settings(values: GrowthModel, prefix: str = "") -> dict[str, float]:
    return {setting_name(type(values), k, prefix): each for k, each in asdict(values).items()}


class Settings(param.Parameterized):
    """A setting whose default is None may be left empty, and then follows the others."""

    model = _model_choice("Model", "The equations by which the tumour grows.")
    tumour = param.Parameter(paper_tumour(), doc="The true initial tumour.")
    guess = param.Parameter(NO_SHAPE, doc="Where to start. Without foci, the method chooses.")
    organ = param.Parameter(NO_SHAPE, doc="Its edge is a wall. Without foci, there is none.")
    days = _number(
        15,
        0.01,
        MAX_PATIENT_DAYS,
        5,
        "Time T (days)",
        f"From the origin to the measurement. Over {MAX_DAYS:g}, the paper's model takes a "
        "doubling time.",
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
        "A fit this close will do. Empty: with a doubling time, a pixel of a scaled file.",
    )
    forecast_days = _number(
        0, 0, MAX_PATIENT_DAYS, 50, "Forecast (days)", "How far a series runs on."
    )
    treatment = param.Parameter((), doc="Each `Course` of doses that is given or planned.")
    what_if_1, what_if_2, what_if_3 = (
        param.Parameter((), doc="Courses after the last scan, to forecast under.")
        for _ in SCHEDULES
    )
    what_if_days = _number(
        None, 0.01, MAX_PATIENT_DAYS, 10, "Days ahead", "Empty: the series' forecast, or else T."
    )
    fit_speed = param.Boolean(True, label="Fit the speed")
    calibrated = param.String("", doc="The parameters to fit to a series, with spaces between.")
    mask_threshold = _number(
        None,
        0.01,
        0.99,
        0.05,
        "Mask threshold",
        "The density on a mask's outline. Empty: 0.5 for a mask, and a density is seen whole.",
    )
    adc_low = _number(None, 0, 5000, 0.1, "ADC at N = 1", "Empty: nearly the lowest in the mask.")
    adc_high = _number(None, 0, 5000, 0.1, "ADC at N = 0", "Empty: that of free water.")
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
        "Ends the run once a closer fit would only fit the noise. The paper's three methods go on.",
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
    true_model = _model_choice("Model of the truth", "It may differ from the reconstruction's.")

    pace = _number(0, 0, 10, 0.5, "Pace", "The least seconds that each iteration is on show.")
    members = _whole(20, 2, 200, "Members", "Reconstructions in the ensemble.")
    spread_percent = _number(
        0,
        0,
        90,
        5,
        "Rates ± %",
        "Each member draws the model's main rates from this range around their values.",
    )

    def checked(self, name: str, value: Any, model: str | None = None) -> Any:
        """`value`, if the setting may take it under this model, by default the present one."""
        declared: Any = self.param[name]
        if value is None and declared.default is None:
            return None
        if isinstance(declared, param.Number):
            check: Any = check_whole if isinstance(declared, param.Integer) else check_number
            check(declared.label, value, *(declared.bounds or ()))
        elif isinstance(declared, param.Selector):
            check_choice(str(declared.label), value, list(declared.objects))
        elif name in (TREATMENT, *SCHEDULES):
            doses_of(value, 0)
        elif name == "calibrated":
            parameter_names(str(value).split(), MODELS[model or self.model]())
        return value

    @classmethod
    @cache
    def defaults(cls, model: str = DEFAULT_MODEL) -> Mapping[str, Any]:
        """The patch, its tumour and T follow the model."""
        usual = MODELS[model]()
        return {name: cls.param[name].default for name in cls.param if name != "name"} | {
            "model": model,
            "side": usual.default_side,
            "days": usual.default_days,
            "tumour": usual_tumour(usual, usual.default_side),
        }

    def afresh(self, model: str = DEFAULT_MODEL) -> dict[str, Any]:
        """The defaults that an example or a lesson starts from. The pace stays the visitor's."""
        return {name: value for name, value in self.defaults(model).items() if name != "pace"}

    def parameters(self, prefix: str = "") -> GrowthModel:
        """The reconstruction's model with its values, or with `TRUE` the truth's."""
        model = MODELS[getattr(self, prefix + "model")]
        names = {name: setting_name(model, name, prefix) for name in parameter_info(model)}
        return model(**{name: getattr(self, setting) for name, setting in names.items()})


def _declare_parameters(model: type[GrowthModel]) -> None:
    for name, info in parameter_info(model).items():
        step = float(f"{abs(usual_size(model, name)) / 10:.0e}")
        for prefix, whose in (("", ""), (TRUE, " of the truth")):
            limits = info.low, info.high
            setting = _number(getattr(model, name), *limits, step, info.symbol + whose, info.help)
            Settings.param.add_parameter(setting_name(model, name, prefix), setting)


for _model in MODELS.values():
    _declare_parameters(_model)


def is_drawn(tumour: object) -> bool:
    """Whether it is a setting, which the drawing tools can edit. All else counts as a file."""
    return isinstance(tumour, Shape) and tumour.dimensions == 2
