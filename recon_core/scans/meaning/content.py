"""What a volume's numbers mean: labelled regions, or a phase field between 0 and 1."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.limits import check_count
from recon_core.scans.meaning import texture

_MAX_LABELS = 100_000
DARK_ON_LIGHT = "The picture is dark on light, so it was inverted: the dark part is the tumour."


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
    """What a user might not expect."""
    rule: str = ""
    reading: str = ""
    """What that rule decided, as a sentence."""
    level: float = 0.5
    """Of the field, on the tumour's outline."""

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
        areas = (np.count_nonzero(self.picture(k) > self.level) for k in range(self.stack.shape[1]))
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


def from_labels(
    stack: np.ndarray,
    background: float,
    names: Mapping[tuple[int, int], str] | None = None,
    numbers: Mapping[float, int] | None = None,
) -> Content:
    """A segment for each value in each layer. `numbers` replaces the rounding of a value."""
    areas: dict[tuple[int, float], dict[int, int]] = {}
    for layer, index in np.ndindex(stack.shape[:2]):
        values, counts = texture.value_counts(stack[layer, index])
        for value, count in zip(values.tolist(), counts.tolist(), strict=True):
            if value != background:
                areas.setdefault((layer, value), {})[index] = count
        check_count(len(areas), _MAX_LABELS, "labels")
    if not areas:
        raise InputError("The mask is empty: all its values are nearly 0. Give a threshold.")
    segments = []
    seen: Counter[str] = Counter()
    for (layer, value), pixels in sorted(areas.items()):
        name = (names or {}).get((layer, round(value)))
        if name:
            seen[name] += 1
            name = name if seen[name] == 1 else f"{name} #{seen[name]}"
        # Where the background is not 0, a region stored as 0 takes the background's number.
        label = round(value)
        if label == 0:
            label = abs(round(background)) or 1
        if numbers:
            label = numbers.get(value, label)
        segments.append(Segment(label, name or None, layer, value, pixels))
    inverted = all(segment.stored < background for segment in segments)
    notes: tuple[str, ...] = (DARK_ON_LIGHT,) if inverted else ()
    if background and not inverted:
        notes = (f"The value {background:g} was taken as the background.",)
    return Content(stack, tuple(segments), background, inverted=inverted, notes=notes)
