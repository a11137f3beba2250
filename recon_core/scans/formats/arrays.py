"""Bare arrays, which say nothing about their axes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.colours import from_colours
from recon_core.scans.limits import MAX_SLICES
from recon_core.scans.meaning.channels import MAX_CHANNELS, probability_total
from recon_core.scans.scan import Spacing, Volume, tidy_name

_OUR_FIELDS = ("phi_0", "phi_T")


def is_image(shape: Sequence[int]) -> bool:
    return sum(size > 1 for size in shape) in (2, 3, 4)


def from_arrays(
    arrays: Mapping[str, np.ndarray],
    slices_last: bool,
    remedy: str,
    axes: Mapping[str, str] | None = None,
) -> dict[str, Volume]:
    """`axes` are those that the file names, with a letter for each longer than 1."""
    if not arrays:
        raise InputError(f"The file holds no 2D or 3D array of real numbers. {remedy}")
    found = {}
    for name, values in arrays.items():
        is_field = name in _OUR_FIELDS
        rearranged = partial(arranged, values, is_field=is_field)
        if axes and axes.get(name):
            volume = rearranged(axes[name])
        else:
            volume = replace(_guessed(values.squeeze(), slices_last), is_field=is_field)
        if volume.as_saved:
            volume = replace(volume, as_saved=replace(volume.as_saved, is_field=volume.is_field))
        found[tidy_name(name)] = replace(volume, rearranged=rearranged)
    return found


def arranged(
    values: np.ndarray, axes: str, is_field: bool = False, spacing: Spacing | None = None
) -> Volume:
    """An array as a volume. `axes` is as in `Selection`, and may omit all those of length 1."""
    if len(axes) != values.ndim:
        values = values.squeeze()
    if len(axes) != values.ndim:
        raise InputError(f'The array is {_size(values)}, so "{axes}" does not name its axes.')
    order = "czyx" if "s" not in axes else "zyxs"
    values = values.transpose([axes.index(letter) for letter in order if letter in axes])
    values = values[tuple(slice(None) if letter in axes else None for letter in order)]
    if "s" in axes:
        if values.shape[-1] not in (3, 4):
            raise InputError(f"Colours are 3 or 4 to a pixel, not {values.shape[-1]}.")
        return from_colours(values, spacing)
    if len(values) > MAX_CHANNELS:
        raise InputError(f"There are {len(values)} channels, and the limit is {MAX_CHANNELS}.")
    if len(values) > 1 and (values == values[0]).all():
        values = values[:1]
    return Volume(values, spacing, is_field=is_field, has_channels=len(values) > 1)


def spatial_letters(values: np.ndarray) -> str:
    """The axes of space, in an array that has one more for channels or colours."""
    return "yx" if values.ndim == 3 else "zyx"


def evident_axes(values: np.ndarray) -> str | None:
    """The axes of a 3D or 4D array that plainly holds colours or the probabilities of classes."""
    space = spatial_letters(values)
    if _ends_in_colours(values):
        return f"{space}s"
    if probability_total(values):
        return f"c{space}"
    if probability_total(np.moveaxis(values, -1, 0)):
        return f"{space}c"
    return None


def _ends_in_colours(values: np.ndarray) -> bool:
    last = values.shape[-1]
    if last not in (3, 4) or min(values.shape[-3:-1]) <= 4:
        return False
    is_bright_8_bit = values.dtype == np.uint8 and values.max() > 99
    is_opaque_rgba = last == 4 and values[..., 3].min() == values.max()
    is_grey_rgb = last == 3 and (values[..., 1:3] == values[..., :1]).all()
    return bool(is_bright_8_bit or is_opaque_rgba or is_grey_rgb)


def _guessed(values: np.ndarray, slices_last: bool) -> Volume:
    if values.ndim == 2:
        return Volume(values)
    axes = evident_axes(values)
    if axes:
        volume = arranged(values, axes)
        held = "colours" if "s" in axes else "channels"
        note = f"The array's {'first' if axes[0] == 'c' else 'last'} axis was read as {held}."
        return replace(volume, notes=(note, *volume.notes))
    options = _plausible_axes(values.shape, slices_last)
    if options:
        question = f"The array is {_size(values)}. Choose its axes: {options}."
        return Volume(values[(0,) * (values.ndim - 2)], question=question)
    # Slices are usually square, which tells their axis better than any convention.
    first, middle, last = values.shape
    if slices_last:
        contradicts_convention = first != middle and middle == last
    else:
        contradicts_convention = first == middle and middle != last
    if not contradicts_convention:
        return _sliced(values, slices_last)
    volume = _sliced(values, not slices_last)
    if (last if slices_last else first) > MAX_SLICES:
        return volume
    return replace(volume, as_saved=_sliced(values, slices_last))


def _sliced(values: np.ndarray, slices_last: bool) -> Volume:
    if slices_last:
        note = "Slices are counted along the array's last axis."
        return Volume(np.moveaxis(values, -1, 0), notes=(note,))
    note = "Slices are counted along the array's first axis."
    if len(values) == 3 and (values == values[0]).all():
        note += ' All three are equal: if they are colours, choose the axes "syx".'
    return Volume(values, notes=(note,))


def _plausible_axes(shape: tuple[int, ...], slices_last: bool) -> str:
    """The choices to offer, if a short axis could be several things."""
    if len(shape) == 4:
        return '"czyx" or "zyxc" for example, with c for the channels'
    if min(shape[:2]) > 4 and shape[2] <= (2 if slices_last else 4):
        colours = ' or "yxs" for colours' if shape[2] > 2 else ""
        return f'"yxz" for slices, "yxc" for channels{colours}'
    if min(shape[1:]) > 4 and shape[0] == 2:
        return '"zyx" for slices, or "cyx" for channels'
    return ""


def _size(values: np.ndarray) -> str:
    return " × ".join(map(str, values.shape))
