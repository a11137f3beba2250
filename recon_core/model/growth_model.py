"""What a model of growth declares.

Each of its fields u obeys ∂u/∂t = diffusivity Δu + reaction. The first field is the tumour.
"""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import Field as DataclassField
from dataclasses import dataclass, field, replace
from dataclasses import fields as declared_fields
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple, Self, TypeVar, dataclass_transform

import numpy as np

from recon_core.errors import InputError, check_choice, check_number
from recon_core.model.therapies import Doses, Drug, Therapy, check_amount, therapy_for

_MICROMETRES = {"µm": 1.0, "mm": 1000.0}
COMPLEX_STEP = 1e-30
"""f′(u) = Im f(u + i h) / h to rounding, as nothing is subtracted."""
_SLOWEST_RATE = 1e-5
"""Per day. A model that hardly reacts still needs a scale of time."""


class ParameterInfo(NamedTuple):
    symbol: str
    unit: str
    low: float
    high: float
    help: str


def parameter(
    default: float, symbol: str, unit: str, low: float, high: float, help: str = ""
) -> Any:
    """Declare a parameter in the body of a `GrowthModel`. It must lie from `low` to `high`."""
    return field(default=default, metadata={"info": ParameterInfo(symbol, unit, low, high, help)})


@dataclass(frozen=True)
class Field:
    """One unknown of a `GrowthModel`."""

    name: str
    """For files, and for the equations unless it has a `symbol`."""
    diffusivity: float
    """In the square of the model's `length_unit` per day: by default, mm²/day."""
    at_rest: float = 0.0
    """Its level in tissue with no tumour."""
    initial: tuple[float, float] | None = None
    """Unless it is the tumour, it starts at the first number plus the second times the tumour. By
    default it starts at rest."""
    is_pinned: bool = False
    """It is held at 0 on the box's boundary. Otherwise nothing flows through that."""
    symbol: str = ""
    title: str = ""
    unit: str = ""
    in_serum: bool = False
    """Its integral is the serum PSA."""

    @property
    def start(self) -> tuple[float, float]:
        """`initial`, or its default."""
        return self.initial or (self.at_rest, 0.0)

    @property
    def label(self) -> str:
        """Such as "Nutrient σ (g/L)"."""
        label = f"{self.title} {self.symbol or self.name}".strip()
        return f"{label} ({self.unit})" if self.unit else label


class Front(NamedTuple):
    """The scales of the tumour's edge in µm and days, from which the mesh and the step follow."""

    width: float
    advance: float
    retreat: float
    """The greatest speeds outwards and inwards."""
    relaxation: float
    """The rate at which it regains its profile."""
    tail_decay: float
    """The least rate at which a faint trace of tumour dies out. It is negative if that grows."""

    @property
    def crossing_rate(self) -> float:
        """The most widths that it moves in a day."""
        return max(self.advance, self.retreat) / self.width

    @property
    def has_stable_tail(self) -> bool:
        """Whether the tumour's faint tail may be cut off, with a margin to spare."""
        return self.tail_decay > self.relaxation / 4


@dataclass_transform(kw_only_default=True, frozen_default=True)
@dataclass(frozen=True, kw_only=True)
class GrowthModel:
    """The base of every model. An instance is the model with the values of its parameters.

    A subclass declares its parameters by `parameter`, and defines `fields` and `reaction`.
    `register_model` then gives it a name.
    """

    model_name: ClassVar[str] = ""
    """What `--model` and run files call it."""
    model_title: ClassVar[str] = ""
    length_unit: ClassVar[str] = "mm"
    """Of its diffusivities: "mm" or "µm"."""
    default_side: ClassVar[float] = 60_000.0
    """Of the patch, in µm."""
    default_days: ClassVar[float] = 365.0
    has_sharp_front: ClassVar[bool] = False
    """Whether the tumour is a phase, 0 or 1 but for a thin interface, and not a density."""
    presets: ClassVar[Mapping[str, Mapping[str, float]]] = {}
    therapies: ClassVar[tuple[Therapy, ...]] = ()
    """Its kinds of treatment, each a `Drug` or `Radiation`."""
    default_calibrated: ClassVar[tuple[str, ...]] = ()
    """What `calibrate` fits unless it is told. If this is empty, every parameter of growth."""
    default_varied: ClassVar[tuple[str, ...]] = ()
    """What the page's ensemble can draw at random. If this is empty, the same."""
    not_calibrated: ClassVar[tuple[str, ...]] = ()
    """The parameters that have no effect on how a measured tumour grows."""
    provenance: ClassVar[str] = ""
    """Where the values of its parameters come from."""

    def __init_subclass__(cls) -> None:
        own = [name for name, value in vars(cls).items() if isinstance(value, DataclassField)]
        cls.__annotations__ = dict.fromkeys(own, float) | inspect.get_annotations(cls)
        dataclass(frozen=True, kw_only=True)(cls)

    def __post_init__(self) -> None:
        for name, info in parameter_info(type(self)).items():
            check_number(name.rstrip("_"), getattr(self, name), info.low, info.high, info.unit)

    @property
    def fields(self) -> tuple[Field, ...]:
        """One to three. The first is the tumour, which is 0 in healthy tissue and at most 1."""
        raise NotImplementedError("it has no property `fields`")

    def reaction(self, *values: Any, **_: Any) -> Any:
        """The terms without Δ in each field's equation, per day, from one argument for each field.

        It is called with arrays and with symbols. So it may use arithmetic, `np.exp`, `np.tanh`,
        `np.arctan` and `recon_core.log`, but no `if` on a field. The level of each `Drug` comes as
        a keyword, and only under treatment.
        """
        raise NotImplementedError("it has no method `reaction`")

    @property
    def front(self) -> Front:
        """The scales of the tumour's edge. By default they follow from the reaction."""
        return _front_from_reaction(self)

    def updated(self, changes: Mapping[str, float]) -> Self:
        """A copy with `changes`, keyed by name ("K_rho", "lambda") or by symbol ("K_ρ")."""
        return replace(self, **{name_in(type(self), key): value for key, value in changes.items()})

    @classmethod
    def preset(cls, name: str) -> Self:
        """The paper's model has the "aggressive" and the "mild" tumour, and "gland" for a large
        lesion against a wall."""
        if not cls.presets:
            raise InputError(f"The model {cls.model_name} has no presets. Set its parameters.")
        check_choice("preset", name, cls.presets)
        return cls(**cls.presets[name])


AnyModel = TypeVar("AnyModel", bound=GrowthModel)


def parameter_info(model: type[GrowthModel]) -> dict[str, ParameterInfo]:
    for each in declared_fields(model):
        if "info" not in each.metadata:
            raise InputError(
                f"{model.__name__}.{each.name} needs a unit and bounds. Declare it as "
                f"{each.name} = parameter(default, symbol, unit, low, high)."
            )
    return {each.name: each.metadata["info"] for each in declared_fields(model)}


def drugs_of(model: GrowthModel) -> list[Drug]:
    return [each for each in model.therapies if isinstance(each, Drug)]


def parameters_in_use(model: type[GrowthModel], doses: Doses = ()) -> dict[str, ParameterInfo]:
    """Those of growth, and of the kinds of treatment that are among these doses."""
    given = {dose.kind for dose in doses}
    idle = {name for each in model.therapies if each.kind not in given for name in each.parameters}
    used = {name for each in model.therapies if each.kind in given for name in each.parameters}
    return {name: info for name, info in parameter_info(model).items() if name not in idle - used}


def check_doses(doses: Doses, model: GrowthModel) -> None:
    for dose in doses:
        check_amount(dose.amount, therapy_for(dose.kind, model.therapies, model.model_name))


def usual_size(model: type[GrowthModel], name: str) -> float:
    """A parameter's default or, if that is zero, a tenth of its range."""
    info = parameter_info(model)[name]
    return getattr(model, name) or (info.high - info.low) / 10


def name_in(model: type[GrowthModel], key: str) -> str:
    """The parameter of this model that a user means by `key`, in any case of letters."""
    spellings = {
        name: (name, name.rstrip("_"), info.symbol) for name, info in parameter_info(model).items()
    }
    for as_compared in (str, str.lower):
        for name, written in spellings.items():
            if as_compared(key.strip()) in map(as_compared, written):
                return name
    known = ", ".join(name.rstrip("_") for name in spellings)
    raise InputError(f"There is no parameter {key!r}. The parameters are {known}.")


def diffusivities(model: GrowthModel) -> tuple[float, ...]:
    """In µm²/day."""
    return tuple(each.diffusivity * _MICROMETRES[model.length_unit] ** 2 for each in model.fields)


def reactions_at(
    model: GrowthModel, values: Sequence[Any], levels: Sequence[Any] = ()
) -> tuple[Any, ...]:
    """One for each field, under any levels of its drugs. One field needs no tuple."""
    of_drugs = {drug.level: level for drug, level in zip(drugs_of(model), levels, strict=False)}
    found = model.reaction(*values, **of_drugs)
    return tuple(found) if isinstance(found, tuple | list) else (found,)


def serum_field(model: GrowthModel) -> int | None:
    return next((index for index, each in enumerate(model.fields) if each.in_serum), None)


def interface_width(model: GrowthModel) -> float:
    return model.front.width


def along_tumour(model: GrowthModel, tumour: np.ndarray) -> list[np.ndarray]:
    """All fields as they start where the tumour has these values."""
    return [tumour, *(each.start[0] + each.start[1] * tumour for each in model.fields[1:])]


def _jacobians(model: GrowthModel, values: list[np.ndarray]) -> np.ndarray:
    """The reactions' derivatives, as [point, reaction, field]."""
    columns = []
    for index, own in enumerate(values):
        nudged = [*values[:index], own + 1j * COMPLEX_STEP, *values[index + 1 :]]
        columns.append([np.imag(each + 0 * own) for each in reactions_at(model, nudged)])
    return np.transpose(columns) / COMPLEX_STEP


def rate_of_drugs(model: GrowthModel, levels: Sequence[float]) -> float:
    """The most that they change a field's own rate of growth, per day."""
    values, rates = along_tumour(model, np.array([0.0, 1.0])), [0.0]
    for index, own in enumerate(values if any(levels) else ()):
        nudged = [*values[:index], own + 1j * COMPLEX_STEP, *values[index + 1 :]]
        change = reactions_at(model, nudged, levels)[index] - reactions_at(model, nudged)[index]
        rates.append(float(np.abs(np.imag(change)).max()) / COMPLEX_STEP)
    return max(rates)


@lru_cache(maxsize=256)
def _front_from_reaction(model: GrowthModel) -> Front:
    """Like Fisher–KPP's: if a faint tail grows at the rate r, the front is √(D / r) wide, and tends
    to the speed 2 √(D r)."""
    at_rest = _jacobians(model, [np.array([each.at_rest]) for each in model.fields])[0]
    tail_growth = float(np.linalg.eigvals(at_rest).real.max())
    own_slopes = _jacobians(model, along_tumour(model, np.linspace(0, 1, 21)))[:, 0, 0]
    rate = max(tail_growth, float(np.abs(own_slopes).max()), _SLOWEST_RATE)
    # A tumour whose cells do not move spreads through another field.
    diffusivity = next(filter(None, diffusivities(model)))
    return Front(
        width=math.sqrt(diffusivity / rate),
        advance=2 * math.sqrt(diffusivity * rate),
        retreat=0.0,
        relaxation=rate,
        tail_decay=-tail_growth,
    )
