"""What if: forecasts from one result under several schedules, side by side."""

import io
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby

import numpy as np

from recon_core.errors import InputError, about, check_number
from recon_core.inverse.concerns import assumed_doubling
from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.experiment import Experiment, doses_given
from recon_core.inverse.forecast import Band, Forecaster, doses_planned, strength_factors
from recon_core.inverse.iterate import Iterate
from recon_core.inverse.problem import computed_once
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.inverse.series_result import Course, forecast_days
from recon_core.inverse.trend import DEVIATIONS, size_of
from recon_core.inverse.tuning import SERIES, TREATMENT
from recon_core.model import Domain, frozen
from recon_core.model.drawing import saved_figure
from recon_core.model.growth_model import check_doses, serum_field
from recon_core.model.pictures import resized
from recon_core.model.therapies import Dose, Doses, in_order
from recon_core.progress import Progress, silent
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


class Forecasts:
    """Of one result, for `days`. It keeps its solves, so a changed schedule costs only its own.

    `held` is at the speed and the parameters of `result`.
    """

    def __init__(self, held: Reconstruction, result: Iterate, days: float) -> None:
        self._held, self._result, self._days = held, result, forecast_days(days)
        self._progress: Progress = silent
        self._at = Evaluation.of_picture(
            held.problem, result.phi_0, lambda _, share: self._progress("What if", share)
        )

    def compare(self, schedules: Mapping[str, Doses], progress: Progress) -> Iterator[WhatIf]:
        """Yield after each schedule."""
        self._progress = progress
        domain, series = self._held.domain, self._result.series
        weight = series.model_weight if series else 1.0
        has_scale = series is not None and series.psa_scale is not None
        found = WhatIf(
            days=self._days,
            scenarios=(),
            psa_unit="in the unit given" if has_scale else f"ng/mL/cc × {domain.size_unit}",
            assumptions=_assumptions(self._held.experiment, domain, schedules, weight),
            warnings=_warnings(self._result, weight),
            _domain=domain,
        )
        for name, further in schedules.items():
            scenario, model = self._scenario(name, further), self._held.problem.solver.parameters
            warnings = boundary_warnings(scenario.phi, f"with {name}", domain, model)
            scenarios = (*found.scenarios, scenario)
            found = replace(found, scenarios=scenarios, warnings=found.warnings + warnings)
            yield found

    def _scenario(self, name: str, further: Doses) -> Scenario:
        domain, problem, series = self._held.domain, self._held.problem, self._result.series
        room = domain.size * domain.inside(problem.last_picture).mean()
        to_mm = domain.size_factor * domain.size_mm / domain.size
        size, low, high = (
            to_mm * np.minimum(size_of(radii.clip(0), domain.dimensions), room)
            for radii in self._band(further)
        )
        grown, psa = self._forecaster.grow(further), None
        if serum_field(problem.solver.parameters) is not None:
            own_unit = series.psa_scale if series else None
            psa = grown.psa / own_unit if own_unit else grown.psa * domain.size_factor
        phi = resized(grown.pictures[self._days[-1]], self._result.phi_0.shape)
        return Scenario(name, further, size, low, high, psa, frozen(phi.clip(0, 1)))

    def _band(self, further: Doses) -> Band:
        """A series moves its own forecast, and a single scan its own size."""
        if self._course:
            return self._course.forecast_under(further)
        problem, speed_error = self._held.problem, _speed_error(self._held.experiment)
        now = np.full(len(self._days), self._forecaster.grow(()).radii[0])
        error = DEVIATIONS * problem.latest.edge_error(problem.space)
        return self._forecaster.under(
            further, Band(now, now - error, now + error), now, speed_error
        )

    @computed_once
    def _course(self) -> Course | None:
        held, start = self._held, self._held.series_start
        if start is None:
            return None
        ahead = replace(held.experiment, forecast_days=self._days[-1])
        return Course(self._at, start, held.domain, ahead, with_psa=True)

    @computed_once
    def _forecaster(self) -> Forecaster:
        if self._course and self._course.forecaster:
            return self._course.forecaster
        held = self._held
        return Forecaster(self._at, held.domain, held.experiment, self._days, with_psa=True)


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
    by_factor = groupby(sorted(kinds, key=factors.__getitem__), factors.__getitem__)
    allowed = [
        f"the {' and '.join(alike)} effect being {factor:.2g} times as strong or as weak"
        for factor, alike in by_factor
    ]
    if experiment.earlier:
        allowed.append("the error of the series' own forecast")
    else:
        allowed.append(f"a speed that is {DEVIATIONS * _speed_error(experiment):.0%} off")
    bands = f"The bands allow for {', and for '.join(allowed)}."
    effect = effect_sentences(kinds, experiment.parameters, experiment.calibrated)
    return tuple(filter(None, (*effect, bands, domain.assumption, NOT_CLINICAL)))
