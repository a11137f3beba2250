"""Hindcast reconstructs the earlier state of a prostate tumour from one picture.

The names below are the public API; everything else may change. Each loads on first use, so
that the command starts quickly.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "Parameters": "model",
    "Numerics": "numerics",
    "Ellipse": "shapes",
    "Polygon": "shapes",
    "Shape": "shapes",
    "simulate": "growth",
    "Experiment": "experiment",
    "Weights": "experiment",
    "paper_case": "cases",
    "reconstruct": "reconstruction",
    "check_gradient": "verification",
    "read_scan": "io.reading",
    "Selection": "io.selection",
    "describe": "io.selection",
    "select": "io.selection",
    "place": "io.placement",
    "Run": "run",
    "load_run": "io.runfile",
    "save_run": "io.runfile",
    "HindcastError": "errors",
    "InputError": "errors",
    "SolverError": "errors",
    "Cancelled": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
