"""What a model's reaction alone does to a density, point by point, if nothing diffuses."""

from functools import lru_cache

import numpy as np
from scipy import integrate

from recon_core.model.growth_model import GrowthModel, along_tumour, reactions_at

_STARTS = np.union1d(np.geomspace(1e-12, 0.1, 100), np.linspace(0.1, 1, 60))


@lru_cache(maxsize=16)
def _ends(model: GrowthModel, days: float) -> np.ndarray:
    """What each of `_STARTS` becomes. They never fall, so that they can be inverted."""

    def rates(_day: float, values: np.ndarray) -> np.ndarray:
        fields = list(values.reshape(-1, len(_STARTS)))
        return np.concatenate([each + 0 * _STARTS for each in reactions_at(model, fields)])

    initial = np.concatenate(along_tumour(model, _STARTS))
    grown = integrate.solve_ivp(rates, (0, days), initial, "LSODA", atol=1e-15, rtol=1e-6)
    return np.maximum.accumulate(grown.y[: len(_STARTS), -1])


def before_reaction(model: GrowthModel, density: np.ndarray, days: float) -> np.ndarray:
    """What would become this density in `days`."""
    return np.interp(density, np.r_[0, _ends(model, days)], np.r_[0, _STARTS])


def forgetting(model: GrowthModel, density: np.ndarray, days: float, most: float) -> np.ndarray:
    """The derivative of `before_reaction`, over its least value and up to `most`.

    It is large where the density has saturated, and so shows little of how it began.
    """
    ends = _ends(model, days)
    gains = np.diff(ends) / np.diff(_STARTS)
    shares = np.maximum(gains / max(gains.max(), 1e-300), 1 / most)
    return np.interp(density, ends[1:], 1 / shares)
