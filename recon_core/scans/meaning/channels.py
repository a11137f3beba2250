"""Channels: the probabilities of classes, or a mask in each."""

import math
from dataclasses import replace

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.choices import Selection
from recon_core.scans.meaning import texture
from recon_core.scans.meaning.content import value_range
from recon_core.scans.scan import Volume, listing

MAX_CHANNELS = 255
_MOST_HIDDEN = 8
"""A longer axis of space is not suspected of holding classes."""
_TOTALS = (1, 100, 255, 65535)
"""What probabilities add up to: as shares, as percentages, and in 8 or 16 bits."""


def probability_total(channels: np.ndarray) -> float | None:
    """The sum that the first axis has everywhere, if it holds probabilities."""
    if not 2 <= len(channels) <= MAX_CHANNELS:
        return None
    # A sample comes first, since it rules out most arrays cheaply.
    steps = tuple(slice(None, None, math.ceil(size / 64)) for size in channels.shape[1:])
    for values in (channels[:, *steps], channels):
        sums = values.sum(axis=0, dtype=np.float32)
        near = (each for each in _TOTALS if (abs(sums - each) <= 0.02 * each).all())
        total = next(near, None)
        if total is None or values.min() < 0:
            return None
    return total


def has_hidden_channels(volume: Volume, selection: Selection) -> bool:
    """Whether classes were saved along an axis of space, where they would pass for slices of
    tumour. That is refused, unless they are the slices and one is chosen."""
    for axis, size in enumerate(volume.stack.shape[1:]):
        if size <= _MOST_HIDDEN and probability_total(np.moveaxis(volume.stack[0], axis, 0)):
            if axis == 0 and selection.slice is not None:
                return True
            remedy = "Choose the slice that holds" if axis == 0 else "Save by itself that of"
            raise InputError(
                f"Along one axis the {size} planes add up to 1, as the probabilities of classes "
                f"do. {remedy} the tumour."
            )
    return False


def without_channels(
    volume: Volume, selection: Selection
) -> tuple[Volume, Selection, tuple[str, ...]]:
    """The volume as a field or as labels, the choices that are left to apply, and a note."""
    values = volume.values
    value_range(values)  # Refuses NaN and infinite values.
    volume = replace(volume, has_channels=False)
    total = probability_total(values)
    if total is None:
        return _masks(volume, selection)
    on_border = [np.mean([texture.border(plane).mean() for plane in each]) for each in volume.stack]
    is_inverted = selection.invert and len(values) == 2
    background = int(np.argmin(on_border) if is_inverted else np.argmax(on_border))
    why = "as you chose" if selection.invert else "since it fills the rim"
    note = (
        f"The {len(values)} channels add up to {total:g}, so they were read as the probabilities "
        f"of classes. Channel {background} (from 0) is the background, {why}."
    )
    if len(values) == 2:
        shares = values[1 - background] / np.float32(total)
        remaining = replace(selection, invert=False)
        if selection.threshold:
            remaining = replace(remaining, threshold=selection.threshold / total)
        return replace(volume, values=shares, is_field=True), remaining, (note,)
    if selection.threshold is not None:
        return _masks(volume, selection, background)
    # A class keeps its channel's number, but those before the background move up by one.
    numbers = np.arange(len(values), dtype=np.uint8)
    numbers[:background] += 1
    numbers[background] = 0
    names = {(0, int(n)): f"channel {c}" for c, n in enumerate(numbers) if n}
    classes = replace(volume, values=numbers[values.argmax(axis=0)], names=names)
    return classes, selection, (note, "Each pixel went to its likeliest class.")


def _mask_threshold(channel: np.ndarray) -> float | None:
    """The level above which a channel is its mask, or None if it is not a mask."""
    low, high = channel.min(), channel.max()
    if ((channel == low) | (channel == high)).all():
        return low
    if low >= 0 and high <= 1:
        fullest_slice = channel[channel.sum((1, 2)).argmax()]
        if texture.has_two_phases(fullest_slice):
            return 0.5
    return None


def _masks(
    volume: Volume, selection: Selection, background: int | None = None
) -> tuple[Volume, Selection, tuple[str, ...]]:
    """Read each channel as a mask of its own."""
    layers: list[np.ndarray] = []
    names = {}
    images = []
    for index, channel in enumerate(volume.values):
        if index == background or channel.min() == channel.max():
            continue
        level = _mask_threshold(channel) if selection.threshold is None else selection.threshold
        if level is None:
            images.append(index)
            continue
        names[len(layers), index + 1] = f"channel {index}"
        layers.append((channel > level) * np.uint8(index + 1))
    if not layers:
        raise InputError(
            f"None of the {len(volume.values)} channels is a mask, and they do not add up to 1. "
            "Give a threshold, or save probabilities."
        )
    notes = ["Each channel was read as a mask of its own."]
    if images:
        notes.append(f"Channels that are no masks were left out: {listing(images)}.")
    masks = replace(volume, values=np.array(layers), names=names)
    return masks, replace(selection, threshold=None), tuple(notes)
