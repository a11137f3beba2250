"""What a model's reaction alone does to a density, point by point, if nothing diffuses."""

import math
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import integrate

from recon_core.model.growth_model import GrowthModel, along_tumour, reactions_at
from recon_core.solver.schedule import UNTREATED, Schedule, log_survival
from recon_core.solver.solver import Solver

_STARTS = np.union1d(np.geomspace(1e-12, 0.1, 100), np.linspace(0.1, 1, 60))
_FAINT = 20
"""The index of a start that is far from saturating, and yet well above the integrator's error."""


@lru_cache(maxsize=16)
def _ends(model: GrowthModel, days: float, schedule: Schedule) -> np.ndarray:
    """What each of `_STARTS` becomes. They never fall, so that they can be inverted."""

    def rates(day: float, values: np.ndarray) -> np.ndarray:
        fields = list(values.reshape(-1, len(_STARTS)))
        found = reactions_at(model, fields, schedule.levels(model, day))
        return np.concatenate([each + 0 * _STARTS for each in found])

    values, doses = np.concatenate(along_tumour(model, _STARTS)), schedule.by_day([days])
    for start, end in pairwise([0, *sorted(day for day in doses if day > 0), days]):
        values[: len(_STARTS)] *= math.exp(log_survival(model, doses.get(start, ())))
        grown = integrate.solve_ivp(rates, (start, end), values, "LSODA", atol=1e-15, rtol=1e-6)
        values = grown.y[:, -1]
    return np.maximum.accumulate(values[: len(_STARTS)])


def before_reaction(solver: Solver, density: np.ndarray, days: float) -> np.ndarray:
    """What would become this density in `days`."""
    ends = _ends(solver.parameters, days, solver.schedule)
    return np.interp(density, np.r_[0, ends], np.r_[0, _STARTS])


def forgetting(solver: Solver, density: np.ndarray, days: float, most: float) -> np.ndarray:
    """The derivative of `before_reaction`, over its least value and up to `most`.

    It is large where the density has saturated, and so shows little of how it began.
    """
    ends = _ends(solver.parameters, days, solver.schedule)
    gains = np.diff(ends) / np.diff(_STARTS)
    shares = np.maximum(gains / max(gains.max(), 1e-300), 1 / most)
    return np.interp(density, ends[1:], 1 / shares)


def log_loss(solver: Solver, days: float) -> float:
    """What the treatment takes off the logarithm of a faint density in `days`."""
    if not solver.schedule:
        return 0.0
    untreated, treated = (_ends(solver.parameters, days, s) for s in (UNTREATED, solver.schedule))
    return math.log(max(untreated[_FAINT], 1e-30) / max(treated[_FAINT], 1e-30))
