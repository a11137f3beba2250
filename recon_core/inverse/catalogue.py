"""The reconstruction methods. A new one is a module with a generator, and a line here."""

from typing import NamedTuple


class MethodInfo(NamedTuple):
    title: str
    generator: str
    """module:function below `recon_core.inverse.methods`, imported on first use."""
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
    "shape": MethodInfo("Shape", "shape:shape", "Gauss–Newton on a smooth outline.", True),
}
