"""From the heights at which a file has pictures or outlines to evenly spaced slices.

Heights are in mm along the slices' normal. They may be rounded, slices with nothing in them may be
left out, and the distance between slices may change along the patient.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from recon_core.scans.limits import MAX_SLICES, check_count

ROUNDING = 0.1
"""A height this far off its slice, as a share of the spacing, is taken to be rounded."""
_WIDEST_SLICE = 3
"""Times the narrowest. A longer gap between two pictures is made of empty slices."""


class EvenSlices(NamedTuple):
    first: float
    step: float
    """0 if there is one slice, of unknown thickness."""
    number: int

    @property
    def heights(self) -> np.ndarray:
        return self.first + self.step * np.arange(self.number)

    def widened(self, low: float, high: float) -> "EvenSlices":
        """With more slices of the same kind, so that they hold these heights too."""
        if not self.step:
            return self
        before = max(round((self.first - low) / self.step), 0)
        last = max(round((high - self.first) / self.step), self.number - 1)
        return EvenSlices(self.first - before * self.step, self.step, before + last + 1)


@dataclass(frozen=True, eq=False)
class Slices:
    """All the slices of a scan, empty ones too. Each reaches halfway to its neighbours."""

    heights: np.ndarray
    thickness: float = 0.0
    """Of a single slice, if it is known."""

    @cached_property
    def is_even(self) -> bool:
        return _line_through(np.arange(len(self.heights)), self.heights) is not None

    @cached_property
    def edges(self) -> np.ndarray:
        if len(self.heights) == 1:
            return self.heights[0] + np.array([-0.5, 0.5]) * (self.thickness or 1)
        middles = np.pad(self.heights, 1, mode="reflect", reflect_type="odd")
        return (middles[1:] + middles[:-1]) / 2

    @cached_property
    def even(self) -> EvenSlices:
        """The same slices without their rounding, or else ones as thin as the thinner of these."""
        if len(self.heights) == 1:
            return EvenSlices(float(self.heights[0]), self.thickness, 1)
        line = _line_through(np.arange(len(self.heights)), self.heights)
        if line:
            return EvenSlices(*line, len(self.heights))
        gaps = np.diff(self.heights)
        thinnest = np.argmin(np.where(gaps > np.median(gaps) / (_WIDEST_SLICE + 0.1), gaps, np.inf))
        one = EvenSlices(float(self.heights[thinnest]), float(gaps[thinnest]), 1)
        inset = ROUNDING * one.step
        found = one.widened(self.edges[0] + inset, self.edges[-1] - inset)
        check_count(found.number, MAX_SLICES, "slices")
        return found

    @property
    def notes(self) -> tuple[str, ...]:
        if self.is_even:
            return ()
        gaps = np.diff(self.heights)
        return (
            f"The slices are {gaps.min():.3g} to {gaps.max():.3g} mm apart, so they were "
            f"resampled to {self.even.step:.3g} mm.",
        )

    def numbers_of(self, heights: np.ndarray) -> np.ndarray:
        """The slice in which each height lies, or the nearest one."""
        return np.searchsorted(self.edges[1:-1], heights)

    def hold(self, heights: np.ndarray) -> bool:
        """Whether each of these heights is that of a slice."""
        numbers = self.numbers_of(heights)
        allowed = 2 * ROUNDING * np.diff(self.edges)[numbers]
        return bool(np.all(np.abs(heights - self.heights[numbers]) <= allowed))

    def spanning(self, heights: np.ndarray) -> "Slices":
        """Those from the lowest of these heights to the highest.

        Uneven ones keep a neighbour at each end, on which the thickness of the last depends.
        """
        numbers = self.numbers_of(heights)
        spare = 0 if self.is_even else 1
        kept = self.heights[max(numbers.min() - spare, 0) : numbers.max() + 1 + spare]
        return Slices(kept, self.even.step)

    def shares_in(self, target: EvenSlices) -> list[dict[int, float]]:
        """For each slice of `target`, the share of it that each of these slices fills."""
        step = target.step or 1
        edges = self.edges
        if self.is_even:
            edges = self.even.first + (self.even.step or step) * (np.arange(len(edges)) - 0.5)
        edges = (edges - target.first) / step + 0.5
        is_rounded = np.abs(edges - np.rint(edges)) < 2 * ROUNDING
        if is_rounded.all():
            edges = np.rint(edges)
        found: list[dict[int, float]] = [{} for _ in range(target.number)]
        for number in range(len(self.heights)):
            low, high = edges[number], edges[number + 1]
            for index in range(max(math.floor(low), 0), min(math.ceil(high), target.number)):
                share = min(high, index + 1) - max(low, index)
                if share > 1e-3:
                    found[index][number] = share
        return found


def distinct(heights: np.ndarray, tolerance: float) -> np.ndarray:
    """In rising order, with those that lie within `tolerance` of the next taken as one."""
    ordered = np.sort(heights)
    groups = np.split(ordered, np.flatnonzero(np.diff(ordered) > tolerance) + 1)
    return np.array([np.median(group) for group in groups])


def slices_through(
    heights: np.ndarray,
    spacing: float = 0.0,
    thickness: float = 0.0,
    runs: Sequence[np.ndarray] | None = None,
) -> Slices:
    """The slices at these `distinct` heights, and the empty ones between them.

    `spacing` and `thickness` are as the file states, or 0. `runs` are each segment's heights.
    """
    if len(heights) == 1:
        return Slices(heights, spacing or thickness)
    check_count(int(np.ptp(heights) / (spacing or thickness or np.inf)), MAX_SLICES, "slices")
    steps = _steps_of(heights, spacing) if spacing else None
    if steps is None:
        steps = _likely_steps(heights, thickness, _is_repeated(heights, runs or [heights]))
    numbers = np.concatenate([[0], np.cumsum(steps)])
    check_count(numbers[-1], MAX_SLICES, "slices")
    return Slices(np.interp(np.arange(numbers[-1] + 1), numbers, heights))


def _line_through(numbers: np.ndarray, heights: np.ndarray) -> tuple[float, float] | None:
    """The first height and the step of even slices with these numbers. None if none fit."""
    if len(heights) == 1:
        return float(heights[0]), 0.0
    step, first = np.polyfit(numbers, heights, 1)
    if np.abs(first + step * numbers - heights).max() > ROUNDING * step:
        return None
    return round(float(first), 9), round(float(step), 9)


def _steps_of(heights: np.ndarray, spacing: float) -> np.ndarray | None:
    """How many slices of about this spacing each gap spans. None if it is not a whole number."""
    steps = np.rint(np.diff(heights) / spacing).astype(int)
    if steps.min() < 1:
        return None
    line = _line_through(np.concatenate([[0], np.cumsum(steps)]), heights)
    return steps if line and abs(line[1] / spacing - 1) < ROUNDING else None


def _is_repeated(heights: np.ndarray, runs: Sequence[np.ndarray]) -> np.ndarray:
    """For each gap, whether it is one of two equal ones in a row of the same segment."""
    gaps, found = np.diff(heights), np.zeros(len(heights) - 1, bool)
    is_like_next = np.isclose(gaps[:-1], gaps[1:], rtol=2 * ROUNDING, atol=0)
    for run in runs:
        is_used = np.isin(np.arange(len(heights)), Slices(heights).numbers_of(run))
        starts_pair = is_like_next & is_used[:-2] & is_used[1:-1] & is_used[2:]
        found[:-1] |= starts_pair
        found[1:] |= starts_pair
    return found


def _likely_steps(heights: np.ndarray, thickness: float, is_repeated: np.ndarray) -> np.ndarray:
    """Pictures that follow one another evenly are neighbours. Other gaps hold empty slices.

    A thickness is not a spacing, since slices may lie apart or overlap. It only says how many of
    them the narrowest gap can hold.
    """
    gaps = np.diff(heights)
    is_narrow = gaps < (1 + 3 * ROUNDING) * gaps.min()
    narrow = float(gaps[is_narrow].mean())
    most = 1
    if thickness and not is_repeated[is_narrow].any():
        most = max(int(narrow / thickness + ROUNDING), 1)
    for parts in range(most, 0, -1):
        steps = _steps_of(heights, narrow / parts)
        if steps is not None:
            return np.where(is_repeated & (steps <= _WIDEST_SLICE), 1, steps)
    usual = np.median(gaps)
    is_break = (gaps > (_WIDEST_SLICE - 0.5) * usual) & ~is_repeated
    return np.where(is_break, np.rint(gaps / usual), 1).astype(int)


def blended_mask(masks: Sequence[np.ndarray], shares: Sequence[float]) -> np.ndarray:
    """One mask for a slice that these fill by shares, with their mean area and shape."""
    if len(masks) == 1 and shares[0] > 0.999:
        return masks[0]
    area = round(sum(share * np.count_nonzero(m) for m, share in zip(masks, shares, strict=True)))
    found = np.zeros(masks[0].shape, bool)
    if area == 0:
        return found
    (box,) = ndimage.find_objects(np.any(masks, axis=0).view(np.uint8))
    depth = sum(share * _depth(m[box]) for m, share in zip(masks, shares, strict=True) if m.any())
    deepest = np.argsort(-np.ravel(depth), kind="stable")[:area]
    found[box][np.unravel_index(deepest, np.shape(depth))] = True
    return found


def _depth(mask: np.ndarray) -> np.ndarray:
    padded = np.pad(mask, 1)
    signed = ndimage.distance_transform_edt(padded) - ndimage.distance_transform_edt(~padded)
    return signed[1:-1, 1:-1]
