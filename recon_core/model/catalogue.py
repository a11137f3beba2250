"""The models by name: those that are built in, and those that users register."""

import re

from recon_core.errors import InputError
from recon_core.model.checking import check_model
from recon_core.model.fisher_kpp import FisherKPP
from recon_core.model.growth_model import GrowthModel
from recon_core.model.phase_field import Parameters

BUILT_IN = (Parameters, FisherKPP)
MODELS: dict[str, type[GrowthModel]] = {model.model_name: model for model in BUILT_IN}
DEFAULT_MODEL = Parameters.model_name


def register_model(name: str, model: type[GrowthModel]) -> None:
    """Check a subclass of `GrowthModel`, and name it for cases, studies, run files and the page.

    A run file holds only this name and the parameters' values, so register the model again before
    you open one.
    """
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9-]{0,39}", name):
        raise InputError(
            f"A model's name has up to 40 small letters, digits and dashes, not {name!r}."
        )
    if MODELS.get(name) in BUILT_IN:
        raise InputError(f"{name!r} is a built-in model. Choose another name.")
    if not isinstance(model, type) or not issubclass(model, GrowthModel) or model in BUILT_IN:
        raise InputError(f"Give a subclass of GrowthModel of your own, and not {model!r}.")
    check_model(model)
    model.model_name = name
    model.model_title = vars(model).get("model_title") or model.__name__
    MODELS[name] = model


def model_named(name: str) -> type[GrowthModel]:
    if name not in MODELS:
        raise InputError(
            f"The model {name!r} is not here, only {', '.join(MODELS)}. If it is your own, call "
            "register_model first."
        )
    return MODELS[name]


def check_registered(parameters: object) -> None:
    """Results are saved under the model's name, and only a registered model has been checked."""
    if not isinstance(parameters, GrowthModel):
        raise InputError(
            f"The parameters must be a model's, such as FisherKPP(), and not {parameters!r}."
        )
    kind = type(parameters)
    if "model_name" not in vars(kind):
        raise InputError(f'Call register_model("a-name", {kind.__name__}) before you use it.')
