"""From an ADC map and a mask to a density of cells, by the usual linear rule.

Water diffuses less where cells are dense. So N falls from 1 at one ADC to 0 at a higher one.
"""

from typing import NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.resampling import Span, resample

UNIT = "× 10⁻³ mm²/s"
_FREE_WATER = 3.0
"""At body temperature, in that unit."""
_DENSEST_PERCENTILE = 2
"""The least ADC of all would be noise."""


class Density(NamedTuple):
    picture: np.ndarray
    note: str


def _to_unit(typical: float) -> float:
    """Scanners store an ADC in mm²/s, or in a thousandth or a millionth of that."""
    if typical < 0.02:
        return 1000.0
    return 1.0 if typical < 20 else 0.001


def density_from_adc(
    mask: np.ndarray, adc: np.ndarray, ends: tuple[float, float] | None = None
) -> Density:
    """Both pictures cover the patch. `ends` are the ADC of full tissue and that of no cells."""
    spans = [Span(0, have, want) for have, want in zip(adc.shape, mask.shape, strict=True)]
    adc = resample(np.nan_to_num(adc), *spans, extend=True)
    in_mask = adc[mask > 0.5]
    if not in_mask.size or np.mean(in_mask > 0) < 0.9:
        raise InputError("The ADC map has no values in part of the mask. Choose its own scan's.")
    factor = _to_unit(float(np.median(in_mask)))
    if ends is None:
        full, empty = factor * float(np.percentile(in_mask, _DENSEST_PERCENTILE)), _FREE_WATER
        whose = "the mask's lowest", "free water"
    else:
        full, empty = (_to_unit(max(ends)) * end for end in ends)
        whose = "as given", "as given"
    if not 0 <= full < empty:
        raise InputError(
            f"The ADC of full tissue, {full:.3g} {UNIT}, must lie from 0 up to that of no cells, "
            f"{empty:.3g}. Check that this is an ADC map, and give the range as LOW:HIGH."
        )
    density = mask.clip(0, 1) * np.clip((empty - factor * adc) / (empty - full), 0, 1)
    if not density.any():
        raise InputError(f"The ADC is above {empty:.3g} {UNIT} all over the mask: it has no cells.")
    note = (
        f"The density falls linearly from 1 at an ADC of {full:.3g} ({whose[0]}) to 0 at "
        f"{empty:.3g} {UNIT} ({whose[1]}), and is 0 outside the mask."
    )
    return Density(density, note)
