"""The reconstruction methods. A new one is a generator in methods/, and a line here."""

from collections.abc import Callable
from importlib import import_module
from typing import Any, NamedTuple

from recon_core.errors import InputError


class MethodInfo(NamedTuple):
    title: str
    generator: str | Callable[..., Any]
    """Itself, or module:function below methods/, since the solver is slow to import."""
    help: str
    needs_true_gradient: bool = False
    """A line search or a trust region tests the misfit against what the gradient promised."""


METHODS = {
    "auto": MethodInfo(
        "Automatic", "auto:auto", "Picks start, method and stop from the data.", True
    ),
    "landweber": MethodInfo(
        "Landweber", "paper:landweber", "The paper's steepest descent, for a few weeks."
    ),
    "adaptive": MethodInfo(
        "Adaptive gradient", "paper:adaptive", "The paper's method for months or a year."
    ),
    "fixed": MethodInfo("Fixed step", "paper:fixed", "Landweber with a step that you choose."),
    "lbfgs": MethodInfo(
        "L-BFGS", "lbfgs:lbfgs", "Quasi-Newton on the field, kept within [0, 1].", True
    ),
    "shape": MethodInfo(
        "Shape", "shape:shape", "Gauss–Newton on a smooth outline, or on seeds.", True
    ),
}


class SavedName(str):
    """A method's name from a run file. The run opens even if its method is not registered here."""


def method_info(name: str) -> MethodInfo:
    return METHODS.get(name, MethodInfo(name, "", ""))


def load_method(name: str) -> Callable[..., Any]:
    generator = method_info(name).generator
    if not generator:
        raise InputError(f"The method {name!r} is not here. Call register_method, or use another.")
    if callable(generator):
        return generator
    module, function = generator.split(":")
    return getattr(import_module(f"{__package__}.methods.{module}"), function)
