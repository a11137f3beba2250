"""What a problem may seek beside the origin: the speed, model parameters and the scale of the PSA.

Each is sought as the logarithm of a factor on its starting value.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from recon_core.errors import InputError
from recon_core.model.growth_model import (
    GrowthModel,
    name_in,
    parameter_info,
    parameters_in_use,
    usual_size,
)
from recon_core.model.therapies import Doses
from recon_core.solver.numerics import Numerics

SPEED, PSA_SCALE = "speed", "psa_scale"


@dataclass(frozen=True)
class Dynamics:
    """The unknowns that follow those of the origin."""

    names: tuple[str, ...] = ()
    units: tuple[float, ...] = ()
    """The logarithm of the factor that an unknown of 1 stands for."""
    curvature: float = 1.0
    """About the misfit's second derivative in each unknown, which the units make alike."""
    numerics: Numerics | None = None
    """With the mesh held, for the time step to follow the parameters."""

    def logarithms(self, unknowns: np.ndarray) -> dict[str, float]:
        return dict(zip(self.names, (unknowns * self.units).tolist(), strict=True))


def parameter_names(keys: Sequence[str], model: GrowthModel) -> tuple[str, ...]:
    """Those that the user asks to have fitted."""
    if isinstance(keys, str):
        keys = [keys]
    names = tuple(dict.fromkeys(name_in(type(model), key) for key in keys))
    for name in names:
        if name in model.not_calibrated:
            raise InputError(
                f"{name} does not change how a measured tumour grows, so its outlines cannot "
                f"calibrate it. Choose another parameter, such as {usually_calibrated(model)[0]}."
            )
    return names


def check_calibrated(names: Sequence[str], model: GrowthModel, given: Doses) -> None:
    for name in set(names) - parameters_in_use(type(model), given).keys():
        kind = next(each.kind for each in model.therapies if name in each.parameters)
        raise InputError(
            f"{name} cannot be calibrated, as no {kind} dose comes before the last scan. Give the "
            "treatment, or leave it out."
        )


def usually_calibrated(model: GrowthModel) -> tuple[str, ...]:
    return model.default_calibrated or tuple(parameters_in_use(type(model)))


def parameter_slope(parameters: GrowthModel, name: str, logarithm: float) -> float:
    """The derivative of `varied`. One that starts at zero moves in tenths of its usual size."""
    start = getattr(parameters, name)
    return start * math.exp(logarithm) if start else 0.1 * usual_size(type(parameters), name)


def varied(parameters: GrowthModel, logarithms: Mapping[str, float]) -> GrowthModel:
    values, declared = {}, parameter_info(type(parameters))
    for name in logarithms.keys() & declared.keys():
        info = declared[name]
        slope = parameter_slope(parameters, name, logarithms[name])
        # An exponential is its own slope. A parameter that starts at zero moves on a line.
        value = slope if getattr(parameters, name) else slope * logarithms[name]
        values[name] = float(np.clip(value, info.low, info.high))
    return parameters.updated(values)
