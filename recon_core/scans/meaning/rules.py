"""What a volume's numbers mean, decided by an ordered list of rules.

Channels and a figure's margin are dealt with first. Then the first rule that applies gives the
content, and says what it decided. Last, outlines are filled. Where two readings are plausible,
the user is asked: the error names the choice that settles it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.choices import Selection
from recon_core.scans.meaning import levels, texture
from recon_core.scans.meaning.channels import has_hidden_channels, without_channels
from recon_core.scans.meaning.content import Content, from_labels, value_range
from recon_core.scans.meaning.fields import as_field
from recon_core.scans.meaning.margins import MARGIN_NOTE, without_margin
from recon_core.scans.meaning.strokes import with_outlines_filled
from recon_core.scans.scan import Volume, listing

_MOST_LEVELS = 256
_JPEG_ERROR = 6
"""How far JPEG may move a grey level, away from edges."""


class _Values(NamedTuple):
    """What the rules go by."""

    volume: Volume
    selection: Selection
    stack: np.ndarray
    sample: np.ndarray
    """The slice that says most about the volume."""
    low: float
    high: float

    @classmethod
    def of(cls, volume: Volume, selection: Selection, stack: np.ndarray) -> "_Values":
        planes = [plane for layer in stack for plane in layer]
        varied = [plane for plane in planes if plane.min() != plane.max()] or planes[:1]
        sample = varied[0]
        if len(varied) > 1:
            sample = max(varied, key=lambda plane: texture.subsampled(plane, 256).std(dtype=float))
        low, high = value_range(stack)
        return cls(volume, selection, stack, sample, low, high)

    @property
    def planes(self) -> Iterator[np.ndarray]:
        """The sample comes first, since it is the likeliest to end a search."""
        yield self.sample
        yield from (plane for layer in self.stack for plane in layer)

    @property
    def may_invert(self) -> bool:
        """A medical mask may be cropped to its lesion, so its border need not be background."""
        return self.selection.invert is None and self.volume.affine is None

    def labels(self, numbers: dict[float, int] | None = None) -> Content:
        return from_labels(self.stack, self._background(), self.volume.names, numbers)

    def _background(self) -> float:
        if self.selection.invert:
            return self.high
        outside, share = texture.most_common(texture.border(self.sample))
        needed_share = texture.BACKGROUND_SHARE if outside in (self.low, self.high) else 0.95
        if self.may_invert and share > needed_share:
            return outside
        if self.low < 0 and (self.stack == 0).any() and outside != self.low:
            return 0
        return self.low


def _threshold(values: _Values) -> Content | None:
    threshold = values.selection.threshold
    if threshold is None:
        return None
    if not values.low <= threshold < values.high:
        raise InputError(
            f"The threshold {threshold:g} separates nothing: the values run from {values.low:g} to "
            f"{values.high:g}. Choose one in between."
        )
    light = (
        values.may_invert
        and np.mean(texture.border(values.sample) > threshold) > texture.BACKGROUND_SHARE
    )
    invert = bool(values.selection.invert or light)
    mask = ((values.stack > threshold) != invert).any(axis=0, keepdims=True)
    note = f"Values {'up to' if invert else 'above'} {threshold:g} were taken as tumour."
    return replace(from_labels(mask.view(np.uint8), 0), inverted=invert, notes=(note,))


def _named_segments(values: _Values) -> Content | None:
    if not values.volume.names:
        return None
    if values.selection.invert:
        raise InputError("Named segments cannot be inverted. Choose a label instead.")
    return from_labels(values.stack, 0, values.volume.names)


def _two_values(values: _Values) -> Content | None:
    two = all(((plane == values.low) | (plane == values.high)).all() for plane in values.planes)
    return values.labels() if two else None


def _blurred_labels(values: _Values) -> Content | None:
    """Labels whose edges were blended by compression or resampling."""
    lossy = values.volume.lossy
    if values.volume.is_field:
        return None
    if lossy and values.high - values.low <= 2 * _JPEG_ERROR:
        raise InputError(
            f"The values run from {values.low:g} to {values.high:g} only, and compression has "
            "mixed them up. Save the labels as PNG, or give a threshold."
        )
    error = _JPEG_ERROR if lossy else 1e-3 * (values.high - values.low)
    if len(values.stack) > 1:
        return None
    found = levels.plateaus(values.sample[..., None], error, lossy)
    if found is None:
        return None
    found = np.sort(found, axis=0)
    indices = np.array(
        [levels.snapped(plane[..., None], found, error) for plane in values.stack[0]]
    )
    snapped = _Values.of(values.volume, values.selection, found[:, 0][indices][None])
    content = snapped.labels(levels.numbers(found[:, 0].tolist()))
    note = (
        f"The values form plateaus at {listing(f'{level:.4g}' for level in found[:, 0])}, which "
        "were read as labels. Their blended edges went to the nearer one."
    )
    return replace(content, notes=(note, *content.notes))


def _whole_numbers(values: _Values) -> Content | None:
    """Scaling in a header turns the label 1 into 0.999, so nearly whole is whole."""
    forced = values.selection.read_as == "labels"
    if values.volume.lossy and not forced:
        return None
    if values.stack.dtype.kind == "f":
        # Between 0 and 1 a rough value is more likely a field's.
        slack = 0.01 if values.high < 1.5 else 0.2
        if any(np.abs(plane - np.rint(plane)).max() >= slack for plane in values.planes):
            return None
        distinct = texture.value_counts(values.sample)[0]
        if len(set(np.rint(distinct))) < len(distinct) and texture.fills_regions(values.sample):
            return None  # Rounding would merge labels.
        if max(-values.low, values.high) < 0.5:
            return None
        values = _Values.of(values.volume, values.selection, np.rint(values.stack))
    sample = values.sample
    are_labels = forced or texture.has_flat_regions(sample) or texture.is_mosaic(sample)
    return values.labels() if are_labels else None


def _scaled_labels(values: _Values) -> Content | None:
    """Labels stored as a few exact values, such as 1/255 and 2/255."""
    forced = values.selection.read_as == "labels"
    if values.stack.dtype.kind != "f" or (values.volume.is_field and not forced):
        return None
    distinct: set[float] = set()
    for plane in values.planes:
        distinct.update(texture.value_counts(plane)[0][: _MOST_LEVELS + 1].tolist())
        if len(distinct) > _MOST_LEVELS:
            return None
    if not forced and not texture.fills_regions(values.sample):
        return None
    content = values.labels(levels.numbers(sorted(distinct)))
    pairs = (f"{each.stored:.6g} as {each.label}" for each in content.segments)
    return replace(
        content, notes=(f"The values were read as labels: {listing(pairs)}.", *content.notes)
    )


def _phase_field(values: _Values) -> Content:
    if values.selection.read_as == "labels":
        raise InputError("The values are continuous, and cannot be labels. Give a threshold.")
    return as_field(values.volume, values.selection, values.stack, values.sample)


class Rule(NamedTuple):
    name: str
    apply: Callable[[_Values], Content | None]
    reading: str
    finds_labels: bool = True


RULES = (
    Rule("threshold", _threshold, "A mask, by your threshold.", finds_labels=False),
    Rule("named segments", _named_segments, "Segments that the file names.", finds_labels=False),
    Rule("two values", _two_values, "A mask, since there are two values."),
    Rule("blurred labels", _blurred_labels, "Labels, since the values form several plateaus."),
    Rule("whole numbers", _whole_numbers, "Labels, since whole numbers fill regions."),
    Rule("scaled labels", _scaled_labels, "Labels, since a few values fill regions."),
    Rule(
        "phase field", _phase_field, "A phase field, which rises from 0 to 1.", finds_labels=False
    ),
)


def interpret(volume: Volume, selection: Selection) -> Content:
    """Find the tumour in a volume."""
    notes: tuple[str, ...] = ()
    if volume.has_channels:
        volume, selection, notes = without_channels(volume, selection)
    stack = volume.stack
    low, high = value_range(stack)
    if low == high and not (volume.names and high):
        raise InputError(
            f"The mask is empty: every value is {low:g}, so it outlines no tumour. "
            "Choose a file in which one is marked."
        )
    if not (volume.names or selection.axes) and has_hidden_channels(volume, selection):
        volume = replace(volume, is_field=True)
        selection = replace(selection, invert=bool(selection.invert))
    is_picture = stack.shape[:2] == (1, 1) and volume.affine is None and not volume.names
    if is_picture and not (selection.invert or volume.is_field):
        panel = without_margin(stack[0, 0, ..., None], high - 0.04 * (high - low))
        if panel is not None:
            stack = panel[None, None, ..., 0]
            notes += (MARGIN_NOTE,)
    content = _by_first_rule(_Values.of(volume, selection, stack))
    return with_outlines_filled(replace(content, notes=notes + content.notes), volume, selection)


def _by_first_rule(values: _Values) -> Content:
    for rule in RULES:
        if rule.finds_labels and values.selection.read_as == "field":
            continue
        content = rule.apply(values)
        if content is not None:
            return replace(content, rule=rule.name, reading=rule.reading)
    raise AssertionError("the last rule always applies")
