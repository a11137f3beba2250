"""What a volume's numbers mean: labelled regions, or a phase field between 0 and 1."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from recon_core.errors import InputError
from recon_core.scans import texture
from recon_core.scans.limits import check_count
from recon_core.scans.scan import Volume

_MAX_LABELS = 100_000
_MOSTLY = 0.6
"""A value that fills this share of a picture's rim is its background."""
_DARK_ON_LIGHT = "The picture is dark on light, so it was inverted: the dark part is the tumour."


@dataclass(frozen=True)
class Segment:
    """One labelled region."""

    label: int
    name: str | None
    layer: int
    stored: float
    """Its value in the stack."""
    pixels: dict[int, int]
    """Its area in each slice that it meets."""

    def __str__(self) -> str:
        return f"{self.label} ({self.name})" if self.name else str(self.label)


@dataclass(frozen=True, eq=False)
class Content:
    """Segments of a label map or, if there are none, the field (stack − zero) / unit."""

    stack: np.ndarray
    segments: tuple[Segment, ...] = ()
    zero: float = 0.0
    unit: float = 1.0
    inverted: bool = False
    notes: tuple[str, ...] = ()

    def picture(self, index: int, segment: Segment | None = None) -> np.ndarray:
        """One slice: of a segment, of all segments together, or of the field."""
        planes = self.stack[:, index]
        if segment is not None:
            return planes[segment.layer] == segment.stored
        if self.segments:
            return (planes != self.zero).any(axis=0)
        floats = planes[0].astype(np.result_type(planes.dtype, np.float32))
        return (floats - self.zero) / self.unit

    @cached_property
    def pixels(self) -> dict[int, int]:
        """The area of all the foreground in each slice that has some."""
        areas = (np.count_nonzero(self.picture(k) > 0.5) for k in range(self.stack.shape[1]))
        return {index: int(area) for index, area in enumerate(areas) if area}


def value_range(values: np.ndarray) -> tuple[float, float]:
    low, high = values.min().item(), values.max().item()
    if not np.isfinite([low, high]).all():
        count = values.size - np.count_nonzero(np.isfinite(values))
        raise InputError(
            f"{count} of the values are NaN (not a number) or infinite. "
            "Replace them, with 0 where there is no tumour, and save the file again."
        )
    if max(-low, high) > 1e30:
        raise InputError("The values exceed 1e30, so the file is damaged. Export it again.")
    return low, high


def interpret(volume: Volume, threshold: float | None, invert: bool | None) -> Content:
    """Find the tumour in a volume."""
    stack = volume.stack
    low, high = value_range(stack)
    if low == high and not (volume.names and high):
        raise InputError(
            f"The mask is empty: every value is {low:g}, so it outlines no tumour. "
            "Choose a file in which one is marked."
        )
    if volume.names and threshold is None:
        if invert:
            raise InputError("Named segments cannot be inverted. Choose a label instead.")
        return _labels(volume, stack, 0)
    sample = _most_varied(stack)
    # A medical mask may be cropped to its lesion, so its rim says nothing about its background.
    may_invert = invert is None and volume.affine is None
    if threshold is not None:
        if not low <= threshold < high:
            raise InputError(
                f"The threshold {threshold:g} separates nothing: the values run from {low:g} to "
                f"{high:g}. Choose one in between."
            )
        light = may_invert and np.mean(texture.rim(sample) > threshold) > _MOSTLY
        return _thresholded(volume, threshold, bool(invert or light))
    if _holds_two_values(stack, sample, low, high):
        return _labels(volume, stack, _background(stack, sample, low, high, invert, may_invert))
    if not volume.lossy and _is_whole(stack, sample) and texture.has_flat_regions(sample):
        if stack.dtype.kind == "f":
            stack, sample, low, high = np.rint(stack), np.rint(sample), round(low), round(high)
        return _labels(volume, stack, _background(stack, sample, low, high, invert, may_invert))
    return _field(stack, sample, low, high, invert, volume.is_field)


def _most_varied(stack: np.ndarray) -> np.ndarray:
    """The slice that says most about the volume."""
    planes = [plane for layer in stack for plane in layer]
    varied = [plane for plane in planes if plane.min() != plane.max()] or planes[:1]
    if len(varied) == 1:
        return varied[0]
    return max(varied, key=lambda plane: float(texture.thinned(plane, 256).std(dtype=float)))


def _holds_two_values(stack: np.ndarray, sample: np.ndarray, low: float, high: float) -> bool:
    planes = (sample, *(plane for layer in stack for plane in layer))
    return all(((plane == low) | (plane == high)).all() for plane in planes)


def _is_whole(stack: np.ndarray, sample: np.ndarray) -> bool:
    """Scaling in a header turns the label 1 into 0.999, so nearly whole is whole."""
    if stack.dtype.kind != "f":
        return True
    planes = (sample, *(plane for layer in stack for plane in layer))
    return all(np.abs(plane - np.rint(plane)).max() < 0.01 for plane in planes)


def _background(
    stack: np.ndarray,
    sample: np.ndarray,
    low: float,
    high: float,
    invert: bool | None,
    may_invert: bool,
) -> float:
    if invert:
        return high
    outside, share = texture.commonest(texture.rim(sample))
    if may_invert and share > (_MOSTLY if outside in (low, high) else 0.95):
        return outside
    return 0 if low < 0 and (stack == 0).any() and outside != low else low


def _labels(volume: Volume, stack: np.ndarray, background: float) -> Content:
    areas: dict[tuple[int, float], dict[int, int]] = {}
    for layer, index in np.ndindex(stack.shape[:2]):
        values, counts = texture.tally(stack[layer, index])
        for value, count in zip(values.tolist(), counts.tolist(), strict=True):
            if value != background:
                areas.setdefault((layer, value), {})[index] = count
        check_count(len(areas), _MAX_LABELS, "labels")
    if not areas:
        raise InputError("The mask is empty: all its values are nearly 0. Give a threshold.")
    segments = []
    seen: Counter[str] = Counter()
    for (layer, value), pixels in sorted(areas.items()):
        name = volume.names.get((layer, round(value)))
        if name:
            seen[name] += 1
            name = name if seen[name] == 1 else f"{name} #{seen[name]}"
        # Where the background is not 0, a region stored as 0 takes the background's number.
        label = round(value) or abs(round(background)) or 1
        segments.append(Segment(label, name or None, layer, value, pixels))
    inverted = all(segment.stored < background for segment in segments)
    notes: tuple[str, ...] = (_DARK_ON_LIGHT,) if inverted else ()
    if background and not inverted:
        notes = (f"The value {background:g} was taken as the background.",)
    return Content(stack, tuple(segments), background, inverted=inverted, notes=notes)


def _thresholded(volume: Volume, threshold: float, invert: bool) -> Content:
    mask = ((volume.stack > threshold) != invert).any(axis=0, keepdims=True)
    note = f"Values {'up to' if invert else 'above'} {threshold:g} were taken as tumour."
    content = _labels(replace(volume, names={}), mask.view(np.uint8), 0)
    return replace(content, inverted=invert, notes=(note,))


def _field(
    stack: np.ndarray,
    sample: np.ndarray,
    low: float,
    high: float,
    invert: bool | None,
    is_field: bool,
) -> Content:
    sample = texture.thinned(sample).astype(float)
    as_stored = stack.dtype.kind == "f" and (is_field or (low > -1 and high < 2.5))
    white = 1.0 if as_stored else 255.0 if high < 256 else 65535.0
    if invert is None:
        invert = not is_field and bool(np.mean(texture.rim(sample) > high / 2) > _MOSTLY)
    zero, unit = (white, -white) if invert else (0.0, white)
    picture = (sample - zero) / unit
    if as_stored and picture.max() <= 0.5:
        raise InputError(
            f"The field is empty: its values run from {low:.3g} to {high:.3g}, and a tumour is "
            "where φ exceeds 0.5. Give a threshold to use a lower level."
        )
    found = (as_stored and is_field) or texture.has_two_phases(picture)
    found = found or (0.5 < picture.max() < 2.5 and texture.is_smooth_bump(picture))
    if not found and not as_stored and picture.max() > 0:
        # A rendering need not use the whole range of its type: try its own plateau as 1.
        unit *= float(np.median(picture[picture > picture.max() / 2]))
        found = texture.has_two_phases((sample - zero) / unit)
    if not found or len(stack) > 1:
        raise InputError(
            f"This looks like a grey-level image (values from {low:.4g} to {high:.4g}), not a mask "
            "or a phase field. Segment the tumour first, in 3D Slicer for example, or give a "
            "threshold."
        )
    notes = [_DARK_ON_LIGHT] if invert else []
    if not as_stored:
        notes.append(f"Grey levels were read as φ, from 0 at {zero:g} to 1 at {zero + unit:.5g}.")
    return Content(stack, zero=zero, unit=unit, inverted=bool(invert), notes=tuple(notes))
