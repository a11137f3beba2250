"""How close a prediction is to a hidden scan. All pictures are of one shape."""

from typing import Any

import numpy as np
from scipy import ndimage

from recon_core.inverse.depth import depth_of
from recon_core.inverse.metrics import dice
from recon_core.inverse.trend import LEVEL
from recon_core.model import Domain, coverage

BINS = np.linspace(0.01, 0.99, 11)
"""Of probability. Pixels that a map is sure of would swamp the others, and are left out."""


def outline_scores(domain: Domain, found: np.ndarray, hidden: np.ndarray) -> dict[str, float]:
    """Dice, the mean distance between the outlines in mm, and the size's relative error."""
    scores = {
        "dice": dice(found, hidden),
        "size_error": domain.measure(found) / domain.measure(hidden) - 1,
    }
    if found.max() > 0.5:
        first, second = depth_of(domain, found), depth_of(domain, hidden)
        on_either = _edge(domain, found) | _edge(domain, hidden)
        if on_either.any():
            scores["distance_mm"] = np.abs(first - second)[on_either].mean() * domain.scale / 1000
    return {name: float(value) for name, value in scores.items()}


def _edge(domain: Domain, picture: np.ndarray) -> np.ndarray:
    """The pixels on either side of the free outline."""
    inside = domain.continued(picture) > 0.5
    beside = ndimage.binary_dilation(inside) & ~ndimage.binary_erosion(inside, border_value=1)
    return beside & domain.inside(picture)


def outline_in_band(domain: Domain, probability: np.ndarray, hidden: np.ndarray) -> float | None:
    """The share of the hidden outline that lies in the map's 90% band."""
    on_outline = probability[_edge(domain, hidden)]
    return float(np.mean(np.abs(on_outline - 0.5) <= LEVEL / 2)) if on_outline.size else None


def map_scores(probability: np.ndarray, hidden: np.ndarray, unit: float) -> dict[str, Any]:
    """The Brier score Σ (p − seen)², and for each of the `BINS` its size and the tumour that is
    expected and seen in it.

    All are in `unit` pixels, so that the empty patch does not count and each subject counts alike.
    The unit must not depend on the hidden scan, or the score would reward a wrong probability.
    """
    seen, probability = coverage(hidden), probability.astype(float)
    return {
        "brier": float(np.sum((probability - seen) ** 2) / unit),
        "reliability": [
            (np.histogram(probability, BINS, weights=weights)[0] / unit).round(6).tolist()
            for weights in (np.ones(seen.shape), probability, seen)
        ],
    }
