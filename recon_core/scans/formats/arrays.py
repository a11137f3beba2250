"""Bare arrays, which say nothing about their axes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.colours import from_colours
from recon_core.scans.limits import MAX_SLICES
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
        tidy_name(name): _volume(each.squeeze(), slices_last, name in _OUR_FIELDS)
        for name, each in arrays.items()
    }


def _volume(values: np.ndarray, slices_last: bool, is_field: bool) -> Volume:
    if values.ndim == 2:
        return Volume(values, is_field=is_field)
    first, middle, last = values.shape
    if last in (3, 4) and min(first, middle) > 4 and values.dtype == np.uint8 and values.max() > 99:
        return replace(from_colours(values), is_field=is_field)

    def along(last: bool) -> Volume:
        note = f"Slices are counted along the array's {'last' if last else 'first'} axis."
        stack = np.moveaxis(values, -1, 0) if last else values
        return Volume(stack, is_field=is_field, notes=(note,))

    # Slices are usually square, which tells their axis better than any convention.
    if (first == middle) != (middle == last) and (first == middle) != slices_last:
        swapped = along(not slices_last)
        fits = (last if slices_last else first) <= MAX_SLICES
        return replace(swapped, as_saved=along(slices_last) if fits else None)
    return along(slices_last)
