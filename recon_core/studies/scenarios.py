"""What if: forecasts from one result under several schedules, side by side."""

import io
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from recon_core.errors import InputError, about, check_number
from recon_core.inverse.concerns import assumed_doubling
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.experiment import Experiment, doses_given
from recon_core.inverse.forecast import Band, Forecaster, doses_planned, strength_factors
from recon_core.inverse.iterate import Iterate
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.inverse.series_result import Course, forecast_days
from recon_core.inverse.trend import DEVIATIONS, size_of
from recon_core.inverse.tuning import SERIES, TREATMENT
from recon_core.model import Domain, frozen
from recon_core.model.drawing import saved_figure
from recon_core.model.growth_model import check_doses, serum_field
from recon_core.model.pictures import resized
from recon_core.model.therapies import Dose, Doses, in_order
from recon_core.progress import Progress, labelled
from recon_core.results.past import rounded, size_text
from recon_core.results.treatment import NOT_CLINICAL, effect_sentences
from recon_core.solver.growth import boundary_warnings
from recon_core.solver.numerics import MAX_PATIENT_DAYS, MIN_DAYS

MAX_SCHEDULES = 6
"""Beside those without treatment and as planned."""
AS_PLANNED = "as planned"
COLOURS = ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c6d31", "#7f7f7f")


@dataclass(frozen=True, eq=False)
class Scenario:
    """The forecast under one schedule. Sizes are in the patient's mm², or in 3D mm³."""

    name: str
    doses: Doses
    """From the last scan on, and counted from it."""
    size: np.ndarray
    low: np.ndarray
    high: np.ndarray
    """With `low`, the 90% band."""
    psa: np.ndarray | None
    """The model's serum PSA, in the `psa_unit`. None if it has none."""
    phi: np.ndarray
    """The model's tumour on the last day."""


@dataclass(frozen=True, eq=False)
class WhatIf:
    """Forecasts from one result under several schedules."""

    days: np.ndarray
    """From the last scan."""
    scenarios: tuple[Scenario, ...]
    """The first has no further dose."""
    psa_unit: str
    assumptions: tuple[str, ...]
    warnings: tuple[str, ...]
    _domain: Domain = field(repr=False)

    def describe(self) -> str:
        """Each scenario's size at the end, then the warnings and the assumptions."""
        return " ".join([*self.sentences(), *self.warnings, *self.assumptions])

    def sentences(self) -> list[str]:
        """One for each scenario."""
        found = []
        for each in self.scenarios:
            psa = "" if each.psa is None else f", serum PSA {rounded(each.psa[-1])} {self.psa_unit}"
            size = size_text(each.size[-1], self._domain)
            band = f"90% band {rounded(each.low[-1])} to {rounded(each.high[-1])}"
            found.append(f"After {self.days[-1]:g} days, {each.name}: {size} ({band}){psa}.")
        return found

    def _repr_png_(self) -> bytes:
        domain, has_psa = self._domain, self.scenarios[0].psa is not None
        png = io.BytesIO()
        with saved_figure(png, (10, 4.8), " ".join(self.warnings + self.assumptions)) as figure:
            of_size, *of_psa = figure.subplots(1, 1 + has_psa, sharex=True, squeeze=False)[0]
            for index, (each, colour) in enumerate(zip(self.scenarios, COLOURS, strict=False)):
                style = {"color": colour, "linestyle": ("--", "-", "-.", ":")[index % 4]}
                # Matplotlib would read a name with two dollar signs as a formula.
                of_size.plot(self.days, each.size, label=each.name.replace("$", r"\$"), **style)
                of_size.fill_between(self.days, each.low, each.high, color=colour, alpha=0.15, lw=0)
                given = [dose.day for dose in each.doses if dose.day < self.days[-1]]
                of_size.plot(given, np.interp(given, self.days, each.size), "v", color=colour, ms=4)
                for axes in of_psa:
                    axes.plot(self.days, each.psa, **style)
                    axes.set(
                        xlabel="days from the last scan", ylabel=f"serum PSA ({self.psa_unit})"
                    )
            size = f"{domain.size_name} ({domain.size_unit}), with its 90% band"
            of_size.set(xlabel="days from the last scan", ylabel=size, ylim=(0, None))
            of_size.legend()
        return png.getvalue()


def checked_schedules(
    experiment: Experiment, days: float, others: Mapping[str, Iterable[Dose]]
) -> dict[str, Doses]:
    """All that are compared, by name: none, the experiment's own if it has one, and `others`."""
    check_number("The forecast", days, MIN_DAYS, MAX_PATIENT_DAYS, "days")
    if len(others) > MAX_SCHEDULES:
        raise InputError(f"Give at most {MAX_SCHEDULES} schedules, not {len(others)}.")
    schedules: dict[str, Doses] = {
        "no further treatment" if doses_given(experiment) else "no treatment": ()
    }
    if doses_planned(experiment):
        schedules[AS_PLANNED] = doses_planned(experiment)
    for name, given in others.items():
        with about(str(name)):
            if name in schedules:
                raise InputError("Another schedule has this name.")
            schedules[str(name)] = doses = in_order(given)
            check_doses(doses, experiment.parameters)
            if doses and doses[0].day < 0:
                raise InputError(
                    f"A dose is {-doses[0].day:g} days before the last scan. A schedule has only "
                    "those to come. Give the earlier ones to the fit, as its treatment."
                )
    return schedules


def compare_schedules(
    held: Reconstruction,
    result: Iterate,
    days: float,
    schedules: Mapping[str, Doses],
    progress: Progress,
) -> Iterator[WhatIf]:
    """Yield after each schedule. `held` is at the speed and the parameters of `result`."""
    experiment, domain, problem = held.experiment, held.domain, held.problem
    model, times = problem.solver.parameters, forecast_days(days)
    at = Evaluation.of_picture(problem, result.phi_0, labelled(progress, "What if"))
    if held.series_start:
        ahead = replace(experiment, forecast_days=days)
        course = Course(at, held.series_start, domain, ahead, with_psa=True)
        forecaster, band_under = course.forecaster, course.forecast_under
        assert forecaster is not None
    else:
        forecaster = single = Forecaster(at, domain, experiment, times, with_psa=True)

        def band_under(further: Doses) -> Band:
            now = np.full(len(times), single.grow(()).radii[0])
            error = DEVIATIONS * problem.latest.edge_error(problem.space)
            base = Band(now, now - error, now + error)
            return single.under(further, base, now, _speed_error(experiment))

    weight = result.series.model_weight if result.series else 1.0
    psa_scale = result.series.psa_scale if result.series else None
    to_mm = domain.size_factor * domain.size_mm / domain.size
    room = domain.size * domain.inside(problem.last_picture).mean()
    found = WhatIf(
        days=times,
        scenarios=(),
        psa_unit="in the unit given" if psa_scale else f"ng/mL/cc × {domain.size_unit}",
        assumptions=_assumptions(experiment, domain, schedules, weight),
        warnings=_warnings(result, weight),
        _domain=domain,
    )
    for name, further in schedules.items():
        size, low, high = (
            to_mm * np.minimum(size_of(radii.clip(0), domain.dimensions), room)
            for radii in band_under(further)
        )
        grown = forecaster.grow(further)
        psa = grown.psa / psa_scale if psa_scale else grown.psa * domain.size_factor
        phi = frozen(resized(grown.pictures[days], result.phi_0.shape).clip(0, 1))
        scenario = Scenario(
            name, further, size, low, high, None if serum_field(model) is None else psa, phi
        )
        warnings = boundary_warnings(phi, f"in the forecast with {name!r}", domain, model)
        found = replace(
            found, scenarios=(*found.scenarios, scenario), warnings=found.warnings + warnings
        )
        yield found


def _speed_error(experiment: Experiment) -> float:
    """The deviation of a single scan's speed, as a share. A range of doubling times gives it."""
    assumed = assumed_doubling(experiment)
    if experiment.doubling_range is None or assumed is None:
        return TREATMENT.speed_error
    return max(abs(math.log(end / assumed)) for end in experiment.doubling_range) / DEVIATIONS


def _warnings(result: Iterate, model_weight: float) -> tuple[str, ...]:
    if model_weight < SERIES.min_weight_for_detail:
        return (
            f"The model follows these scans only roughly (weight {model_weight:.0%}), and all that "
            "differs between the schedules is the model's doing.",
        )
    if result.stop and not result.stop.explained:
        return ("The fit does not explain the measurement, so do not rely on these forecasts.",)
    return ()


def _assumptions(
    experiment: Experiment, domain: Domain, schedules: Mapping[str, Doses], model_weight: float
) -> tuple[str, ...]:
    doses = [*experiment.treatment, *(dose for each in schedules.values() for dose in each)]
    factors = strength_factors(experiment, model_weight)
    kinds = dict.fromkeys(dose.kind for dose in doses)
    allowed = [f"a {kind} effect {factors[kind]:.2g} times as strong or as weak" for kind in kinds]
    if experiment.earlier:
        allowed.append("the error of the series' own forecast")
    else:
        allowed.append(f"a speed that is {DEVIATIONS * _speed_error(experiment):.0%} off")
    bands = f"The bands allow for {', and for '.join(allowed)}."
    effect = effect_sentences(kinds, experiment.parameters, experiment.calibrated)
    return tuple(filter(None, (*effect, bands, domain.assumption, NOT_CLINICAL)))
