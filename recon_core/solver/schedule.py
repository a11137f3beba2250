"""A treatment on the clock of one solve: when its doses fall, and what they do to a step."""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace

from recon_core.model.growth_model import GrowthModel, drugs_of, rate_of_drugs
from recon_core.model.therapies import Dose, Doses, Drug, Radiation

_ROUNDING = 1e-7
"""Days that differ by less than this share of a solve's length are the same day."""
_LIFETIMES_PER_STEP = 0.6
"""In the first step after a dose. Later ones may be as long as the time since then."""
_RATE_PER_STEP = 0.3
"""The most that the drugs' rate times a step may be: what they take off a density's logarithm."""
_RATE_PER_STEP_OF_FRONT = 0.45
"""The same for a sharp front, which that moves by about half as many widths."""


@dataclass(frozen=True)
class Schedule:
    """It is false if it has no dose. Its methods take and give the solve's own days."""

    doses: Doses = ()
    """In order, and on the patient's days."""
    start: float = 0.0
    """The patient's day on which the solve starts."""
    time_scale: float = 1.0
    """The patient's days for one of the model's."""

    def __bool__(self) -> bool:
        return bool(self.doses)

    def day_of(self, dose: Dose) -> float:
        return (dose.day - self.start) / self.time_scale

    def from_day(self, day: float) -> "Schedule":
        """For a solve that starts on that day of this one."""
        return replace(self, start=self.start + day * self.time_scale) if self else self

    def sped_up(self, factor: float) -> "Schedule":
        """For a tumour that is this many times as fast, and so takes as many times the days."""
        return replace(self, time_scale=self.time_scale / factor) if self else self

    def acts_before(self, day: float) -> bool:
        return bool(self) and self.day_of(self.doses[0]) < day * (1 - _ROUNDING)

    def by_day(self, days: Sequence[float]) -> dict[float, Doses]:
        """The doses before the last of the rising `days`. One that differs by rounding from one of
        those days, from 0 or from another dose's day is put on that."""
        known, rounding = [0.0, *days], _ROUNDING * days[-1]
        found: dict[float, Doses] = {}
        for dose in self.doses:
            day = self.day_of(dose)
            place = bisect_left(known, day - rounding)
            if place < len(known) and known[place] <= day + rounding:
                day = known[place]
            else:
                known.insert(place, day)
            if day < days[-1]:
                found[day] = (*found.get(day, ()), dose)
        return found

    def levels(self, model: GrowthModel, day: float) -> tuple[float, ...]:
        """Of each of the model's drugs, on a day that is not a dose's. Empty without doses."""
        return tuple(self._level(model, drug, day) for drug in drugs_of(model)) if self else ()

    def _level(self, model: GrowthModel, drug: Drug, day: float) -> float:
        strength, lifetime = (getattr(model, name) for name in drug.parameters)
        now = self.start + day * self.time_scale
        given = (each for each in self.doses if each.kind == drug.kind and each.day < now)
        return strength * sum(each.amount * math.exp((each.day - now) / lifetime) for each in given)

    def longest_step(self, model: GrowthModel, day: float) -> float:
        """That follows the drugs well enough, from this day on."""
        just_after = day + _ROUNDING * max(day, 1)
        longest = math.inf
        for drug in drugs_of(model):
            days = (self.day_of(each) for each in self.doses if each.kind == drug.kind)
            latest = max((each for each in days if each < just_after), default=-math.inf)
            lifetime = getattr(model, drug.lifetime) / self.time_scale
            longest = min(longest, max(_LIFETIMES_PER_STEP * lifetime, day - latest))
        most = _RATE_PER_STEP_OF_FRONT if model.has_sharp_front else _RATE_PER_STEP
        return min(longest, most / max(rate_of_drugs(model, self.levels(model, just_after)), 1e-30))


UNTREATED = Schedule()


def schedule_of(doses: Doses, start: float = 0.0, time_scale: float = 1.0) -> Schedule:
    """All that have no dose are equal, so that their solvers are shared."""
    return Schedule(doses, start, time_scale) if doses else UNTREATED


def log_survival(model: GrowthModel, doses: Doses) -> float:
    """The logarithm of the share of the tumour that the radiation among these doses leaves."""
    total = 0.0
    for therapy in model.therapies:
        if isinstance(therapy, Radiation):
            alpha, ratio = (getattr(model, name) for name in therapy.parameters)
            amounts = (each.amount for each in doses if each.kind == therapy.kind)
            total -= sum(alpha * amount * (1 + amount / ratio) for amount in amounts)
    return total
