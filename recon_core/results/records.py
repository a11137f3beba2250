"""Dataclasses as JSON plus named arrays, driven by their fields and annotations."""

from collections.abc import Mapping
from dataclasses import asdict, fields, is_dataclass
from typing import Any, get_args, get_type_hints

import numpy as np

from recon_core.errors import InputError
from recon_core.model import GrowthModel, Shape, parameter_info
from recon_core.model.catalogue import DEFAULT_MODEL, model_named


def encode(value: Any, name: str, arrays: dict[str, np.ndarray]) -> Any:
    """`value` as JSON. Its arrays go into `arrays`, under names that start with `name`."""
    if isinstance(value, np.ndarray):
        arrays[name] = value
        return {"$array": name}
    if isinstance(value, Shape):
        return {"$shape": encode(value.to_json(), name, arrays)}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, GrowthModel) and value.model_name != DEFAULT_MODEL:
        value = {"$model": value.model_name, **asdict(value)}
    if is_dataclass(value) and not isinstance(value, type):
        value = {field.name: getattr(value, field.name) for field in fields(value)}
    if isinstance(value, Mapping):
        prefix = f"{name}/" if name else ""
        return {key: encode(item, prefix + key, arrays) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [encode(item, f"{name}/{n}", arrays) for n, item in enumerate(value)]
    return value


def decode(data: Any, annotation: Any, arrays: Mapping[str, np.ndarray]) -> Any:
    """The inverse of `encode`. A field that `data` lacks takes its default."""
    if isinstance(data, list):
        return tuple(decode(item, annotation, arrays) for item in data)
    if not isinstance(data, dict):
        return data
    if "$array" in data:
        return arrays[data["$array"]]
    if "$shape" in data:
        return Shape.from_json(data["$shape"])
    options = (annotation, *get_args(annotation))
    kind = next((option for option in options if is_dataclass(option)), None)
    if not isinstance(kind, type):
        return {key: decode(item, None, arrays) for key, item in data.items()}
    if kind is GrowthModel:
        return _model(dict(data))
    hints = get_type_hints(kind)
    unknown = sorted(set(data) - set(hints))
    if unknown:
        raise InputError(
            f"This run uses {unknown[0]!r}, which this version does not know. Update Hindcast."
        )
    return kind(**{key: decode(item, hints[key], arrays) for key, item in data.items()})


def _model(values: dict[str, Any]) -> GrowthModel:
    """A file has only a model's name and numbers, never its code."""
    model = model_named(str(values.pop("$model", DEFAULT_MODEL))[:50])
    unknown = sorted(set(values) - set(parameter_info(model)))
    if unknown:
        raise InputError(
            f"This run uses {unknown[0]!r}, which the model {model.model_name} does not have here. "
            "Update Hindcast, or register the model as it was."
        )
    return model(**values)
