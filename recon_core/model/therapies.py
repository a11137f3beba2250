"""The kinds of treatment that a model declares, and the doses that are given of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

from recon_core.errors import InputError, check_number, check_whole

MAX_DOSES = 500
_FURTHEST_DAY = 73_000.0


@dataclass(frozen=True)
class Drug:
    """A kind of treatment that fades. Each dose d adds β d exp(−t / τ) to its level."""

    kind: str
    """What a table of doses calls it."""
    level: str
    """The keyword by which `reaction` receives its level. Give it a default of 0 there."""
    unit: str
    """Of a dose."""
    strength: str
    """The name of the parameter β."""
    lifetime: str
    """The name of the parameter τ, which is in the patient's days."""

    largest_dose: ClassVar[float] = 1e4

    @property
    def parameters(self) -> tuple[str, str]:
        """The names of β and τ."""
        return self.strength, self.lifetime


@dataclass(frozen=True)
class Radiation:
    """A kind of treatment that acts at once. A dose d multiplies the tumour's field by the
    surviving fraction of the linear-quadratic model, exp(−α d (1 + d / (α/β)))."""

    strength: str
    """The name of the parameter α."""
    ratio: str
    """The name of the parameter α/β."""
    kind: str = "radiation"

    unit: ClassVar[str] = "Gy"
    largest_dose: ClassVar[float] = 90.0

    @property
    def parameters(self) -> tuple[str, str]:
        """The names of α and α/β."""
        return self.strength, self.ratio


Therapy = Drug | Radiation


@dataclass(frozen=True, order=True)
class Dose:
    """One dose of a kind of treatment. A scan on its day comes before it."""

    day: float
    """In the patient's days from t = 0. What is left of an earlier drug still acts."""
    kind: str
    amount: float
    """In the unit that the model declares for its kind."""

    def __post_init__(self) -> None:
        check_number("The day of a dose", self.day, -_FURTHEST_DAY, _FURTHEST_DAY)
        check_number("A dose", self.amount, 0, Drug.largest_dose)
        if not isinstance(self.kind, str):
            raise InputError(f'The kind of a dose is a word such as "cytotoxic": {self.kind!r}.')

    def repeated(self, every: float, number: int) -> tuple["Dose", ...]:
        """A course of `number` such doses, `every` so many days."""
        check_whole("The number of doses", number, 1, MAX_DOSES)
        if number > 1:
            check_number("The interval between doses", every, 0.01, _FURTHEST_DAY, "days")
        return tuple(replace(self, day=self.day + index * every) for index in range(number))


Doses = tuple[Dose, ...]


def in_order(doses: Iterable[Dose]) -> Doses:
    """By day, and without doses of 0."""
    given = [doses] if isinstance(doses, Dose | str) or not isinstance(doses, Iterable) else doses
    listed = list(given)
    if not all(isinstance(each, Dose) for each in listed):
        raise InputError(
            "A treatment is a list of Dose(day, kind, amount). read_treatment makes one of a table."
        )
    if len(listed) > MAX_DOSES:
        raise InputError(f"The treatment has {len(listed)} doses, and the limit is {MAX_DOSES}.")
    return tuple(sorted(each for each in listed if each.amount))


def shifted(doses: Doses, days: float) -> Doses:
    return tuple(replace(each, day=each.day + days) for each in doses)


def given_before(doses: Doses, day: float) -> Doses:
    """Those that a scan on this day shows the effect of."""
    return tuple(each for each in doses if each.day < day - 1e-9 * abs(day))


def therapy_for(kind: str, therapies: Sequence[Therapy], model_name: str) -> Therapy:
    for each in therapies:
        if each.kind == kind:
            return each
    known = " and ".join(each.kind for each in therapies)
    has = f"It has {known}." if known else "It declares none."
    raise InputError(f"The model {model_name} has no treatment of the kind {kind[:40]!r}. {has}")


def check_amount(amount: float, therapy: Therapy) -> None:
    check_number(f"A {therapy.kind} dose", amount, 0, therapy.largest_dose, therapy.unit)
