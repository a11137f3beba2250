"""Find the mistakes in a user's model when it is registered, and say where they are."""

import inspect
import re
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from recon_core.errors import InputError
from recon_core.model.formulas import Formula
from recon_core.model.growth_model import (
    Field,
    GrowthModel,
    along_tumour,
    drugs_of,
    parameter_info,
    reactions_at,
)
from recon_core.model.therapies import Therapy

MAX_FIELDS = 3
_PACKAGE = Path(__file__).parents[1]
_TAKEN_NAMES = ("area", "volume", "organ", "times", "psa", "q", "probability")
"""A result has arrays of these names, beside those of the fields."""
_FITTED_BESIDE = ("speed", "psa_scale")
"""A series fits these beside the parameters."""
_TUMOUR_VALUES = np.array([0, -0.02, 1e-6, 0.1, 0.5, 1, 1.02])
"""The splines overshoot a little."""
_ROUNDING = 1e-9


def check_model(kind: type[GrowthModel]) -> None:
    for name in parameter_info(kind):
        if hasattr(GrowthModel, name) or name in _FITTED_BESIDE:
            raise InputError(f"{kind.__name__}.{name} cannot be a parameter. Choose another name.")
    with _blaming(kind, kind):
        model = kind()
        _check_therapies(model)
    with _blaming(kind, inspect.getattr_static(kind, "fields")):
        _check_fields(model.fields)
    with _blaming(kind, kind.reaction), np.errstate(all="ignore"):
        _check_reaction(model)
        _check_drugs(model)


def _check_fields(fields: Any) -> None:
    if callable(fields):
        raise InputError("`fields` must be a property. Put @property above it.")
    if not isinstance(fields, tuple | list) or not all(isinstance(f, Field) for f in fields):
        raise InputError('`fields` must give a tuple of Field, such as (Field("N", self.D),).')
    if not 1 <= len(fields) <= MAX_FIELDS:
        raise InputError(f"A model has 1 to {MAX_FIELDS} fields, not {len(fields)}.")
    for index, each in enumerate(fields):
        taken = (*_TAKEN_NAMES, *(other.name for other in fields[:index]), *["phi"] * index)
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9]{0,19}", str(each.name)) or each.name in taken:
            raise InputError(f"{each.name!r} is taken, or is no name of letters and digits.")
        if not isinstance(each.diffusivity, Real) or not 0 <= float(each.diffusivity) < np.inf:
            raise InputError(
                f"The diffusivity of {each.name} must be a number from 0 up, not "
                f"{each.diffusivity!r}."
            )
        if each.at_rest and (index == 0 or each.is_pinned):
            raise InputError(f"{each.name} is the tumour or is pinned, so it must be 0 at rest.")
    if not any(each.diffusivity for each in fields):
        raise InputError("At least one field must diffuse.")


def _check_reaction(model: GrowthModel) -> None:
    names = [each.name for each in model.fields]
    try:
        inspect.signature(model.reaction).bind(*names)
    except TypeError:
        levels = [f"{drug.level}=0" for drug in drugs_of(model)]
        wanted = f"reaction(self, {', '.join(names + levels)})"
        raise InputError(f"`reaction` takes one argument for each field: {wanted}.") from None
    formulas = reactions_at(model, [Formula.field(index) for index in range(len(names))])
    if len(formulas) != len(names) or not all(isinstance(f, Formula | Real) for f in formulas):
        raise InputError(f"`reaction` must return one term for each of {', '.join(names)}.")

    for name, found in zip(names, reactions_at(model, along_tumour(model, _TUMOUR_VALUES))):  # noqa: B905
        faults = _TUMOUR_VALUES[~np.isfinite(found + _TUMOUR_VALUES)]
        if faults.size:
            raise InputError(
                f"The reaction of {name} is not finite where {names[0]} = {faults[0]:g}, a value "
                "that the solver can reach. For a logarithm use recon_core.log, and keep any "
                "divisor away from 0."
            )
    at_rest = reactions_at(model, [np.float64(each.at_rest) for each in model.fields])
    for name, found in zip(names, at_rest, strict=True):
        if not abs(found) < _ROUNDING:
            raise InputError(
                f"The reaction of {name} is {found:.3g} in tissue with no tumour, and must be 0. "
                "Give each Field the level `at_rest` that it has there."
            )


def _check_therapies(model: GrowthModel) -> None:
    therapies: Any = model.therapies
    if not isinstance(therapies, tuple | list) or not all(
        isinstance(t, Therapy) for t in therapies
    ):
        raise InputError("`therapies` must be a tuple of Drug and Radiation, in the class's body.")
    declared = parameter_info(type(model))
    for index, each in enumerate(therapies):
        is_taken = any(other.kind == each.kind for other in therapies[:index])
        if is_taken or not re.fullmatch(r"[a-z][a-z0-9]{0,29}", str(each.kind)):
            raise InputError(f"The kind {each.kind!r} is taken, or is no word in lower case.")
        for name in each.parameters:
            if name not in declared:
                raise InputError(f"The kind {each.kind} names {name!r}, which is no parameter.")
        _, divisor = each.parameters
        if declared[divisor].low <= 0:
            raise InputError(f"The kind {each.kind} divides by {divisor}. Bound that above 0.")


def _check_drugs(model: GrowthModel) -> None:
    drugs, accepted = drugs_of(model), inspect.signature(model.reaction).parameters
    for drug in drugs:
        if drug.level not in accepted or accepted[drug.level].default != 0:
            raise InputError(
                f"`reaction` must take the level of the {drug.kind} drug as {drug.level}=0."
            )
    if drugs:
        fields = [Formula.field(index) for index in range(len(model.fields))]
        reactions_at(model, fields, [Formula.level(index) for index in range(len(drugs))])


@contextmanager
def _blaming(kind: type[GrowthModel], part: Any) -> Iterator[None]:
    """Any error says which line of the user's raised it, or else where this part of theirs is."""
    try:
        yield
    except Exception as error:
        is_plain = isinstance(error, InputError | NotImplementedError)
        what = str(error) if is_plain else f"{type(error).__name__}: {error}"
        where = _raising_line(error) or _first_line(getattr(part, "fget", part))
        raise InputError(f"In the model {kind.__name__}{where}: {what}") from error


def _raising_line(error: Exception) -> str:
    libraries = _PACKAGE, Path(np.__file__).parent, Path(inspect.__file__).parent / "contextlib.py"
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        if not any(map(Path(frame.filename).is_relative_to, libraries)):
            text = f" (`{frame.line}`)" if frame.line else ""
            return f", line {frame.lineno} of {Path(frame.filename).name}{text}"
    return ""


def _first_line(function: Callable[..., Any]) -> str:
    code = getattr(function, "__code__", None)
    if code is None or Path(code.co_filename).is_relative_to(_PACKAGE):
        return ""
    return f", from line {code.co_firstlineno} of {Path(code.co_filename).name}"
