"""Bare arrays, which say nothing about their axes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.colours import from_colours
from recon_core.scans.scan import Volume, tidy_name

_OUR_FIELDS = ("phi_0", "phi_T")


def is_image(shape: Sequence[int]) -> bool:
    return sum(size > 1 for size in shape) in (2, 3)


def from_arrays(
    arrays: Mapping[str, np.ndarray], slices_last: bool, remedy: str
) -> dict[str, Volume]:
    if not arrays:
        raise InputError(f"The file holds no 2D or 3D array of real numbers. {remedy}")
    return {
        tidy_name(name): replace(_volume(each.squeeze(), slices_last), is_field=name in _OUR_FIELDS)
        for name, each in arrays.items()
    }


def _volume(values: np.ndarray, slices_last: bool) -> Volume:
    if values.ndim == 2:
        return Volume(values)
    first, middle, last = values.shape
    if last in (3, 4) and min(first, middle) > 4 and values.dtype == np.uint8 and values.max() > 99:
        return from_colours(values)
    # Slices are usually square, which tells their axis better than any convention.
    if (first == middle) != (middle == last):
        slices_last = first == middle
    note = f"Slices are counted along the array's {'last' if slices_last else 'first'} axis."
    return replace(Volume(np.moveaxis(values, -1, 0) if slices_last else values), notes=(note,))
