"""Channels: the probabilities of classes, or a mask in each."""

from dataclasses import replace

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.choices import Selection
from recon_core.scans.meaning import texture
from recon_core.scans.meaning.content import value_range
from recon_core.scans.scan import Volume, listing

MAX_CHANNELS = 255
_MOST_HIDDEN = 8
_CERTAIN = (1, 100, 255, 65535)


def certainty(channels: np.ndarray) -> float | None:
    """The sum that the first axis has everywhere, if it holds probabilities."""
    steps = tuple(slice(None, None, -(-size // 64)) for size in channels.shape[1:])
    if not 2 <= len(channels) <= MAX_CHANNELS:
        return None
    for values in (channels[:, *steps], channels):
        totals = values.sum(axis=0, dtype=np.float32)
        near = (each for each in _CERTAIN if (abs(totals - each) <= 0.02 * each).all())
        if (total := next(near, None)) is None or values.min() < 0:
            return None
    return total


def has_hidden_channels(volume: Volume, choices: Selection) -> bool:
    """Classes that were saved along an axis of space would pass for slices of tumour. Only a
    chosen slice of them can be read."""
    for axis, size in enumerate(volume.stack.shape[1:]):
        if size <= _MOST_HIDDEN and certainty(np.moveaxis(volume.stack[0], axis, 0)):
            if axis == 0 and choices.slice is not None:
                return True
            remedy = "Choose the slice that holds" if axis == 0 else "Save by itself that of"
            raise InputError(
                f"Along one axis the {size} planes add up to 1, as the probabilities of classes "
                f"do. {remedy} the tumour."
            )
    return False


def without_channels(
    volume: Volume, choices: Selection
) -> tuple[Volume, Selection, tuple[str, ...]]:
    """The volume as a field or as labels, the choices that are left to apply, and a note."""
    value_range(values := volume.values)
    volume = replace(volume, has_channels=False)
    if (total := certainty(values)) is None:
        return _masks(volume, choices)
    rims = [np.mean([texture.rim(plane).mean() for plane in each]) for each in volume.stack]
    background = int(np.argmin(rims) if choices.invert and len(values) == 2 else np.argmax(rims))
    why = "as you chose" if choices.invert else "since it fills the rim"
    note = (
        f"The {len(values)} channels add up to {total:g}, so they were read as the probabilities "
        f"of classes. Channel {background} (from 0) is the background, {why}."
    )
    if len(values) == 2:
        shares = values[1 - background] / np.float32(total)
        threshold = choices.threshold and choices.threshold / total
        left = replace(choices, invert=False, threshold=threshold)
        return replace(volume, values=shares, is_field=True), left, (note,)
    if choices.threshold is not None:
        return _masks(volume, choices, background)
    # With the background first, a class keeps its number.
    numbers = np.arange(len(values), dtype=np.uint8) + (np.arange(len(values)) < background)
    numbers[background] = 0
    names = {(0, int(n)): f"channel {c}" for c, n in enumerate(numbers) if n}
    classes = replace(volume, values=numbers[values.argmax(axis=0)], names=names)
    return classes, choices, (note, "Each pixel went to its likeliest class.")


def _masks(
    volume: Volume, choices: Selection, background: int | None = None
) -> tuple[Volume, Selection, tuple[str, ...]]:
    layers, names, images = list[np.ndarray](), {}, []
    for index, channel in enumerate(volume.values):
        low, high = channel.min(), channel.max()
        if index == background or low == high:
            continue
        if (level := choices.threshold) is None:
            if ((channel == low) | (channel == high)).all():
                level = low
            elif (
                low >= 0
                and high <= 1
                and texture.has_two_phases(channel[channel.sum((1, 2)).argmax()])
            ):
                level = 0.5
            else:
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
    notes += [f"Channels that are no masks were left out: {listing(images)}."] * bool(images)
    masks = replace(volume, values=np.array(layers), names=names)
    return masks, replace(choices, threshold=None), tuple(notes)
