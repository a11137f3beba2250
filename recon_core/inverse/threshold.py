"""A mask of a density: the region above a threshold, made smooth so that it has a derivative.

The region gets the soft edge that the measured mask was given. So a fit compares only where the two
outlines lie, and not how steep the density is, which a mask does not show. The distance to the
outline is taken as the density's height above the threshold over its slope, both on a logit scale,
on which a front is nearly straight.
"""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import ndimage

from recon_core.inverse.depth import depth_of
from recon_core.model import Domain, GrowthModel, box_around, front_profile, interface_width
from recon_core.solver.space import Space

_AT_CENTRES = np.array([1, 6, 1]) / 8
"""From a spline's control variables to its values at the middles of the elements."""
_LEVELLING = 0.02
"""Within this share of the threshold's distance from 0 or 1, the logit levels off."""
_FAR_BELOW = 1e-3
_MARGIN = 3
"""The region is worked out where the density is above that share of the threshold, and this many
elements around."""
_LEAST_SLOPE = 0.05
"""Of the logit, over the edge's width. It keeps a flat density from dividing by zero."""


@dataclass(frozen=True, eq=False)
class Threshold:
    """What a scan holds if it is a mask of a density."""

    level: float
    width: float
    """Of the soft edge, in µm."""
    domain: Domain
    outline: np.ndarray
    """The mask's picture, with that edge."""

    def density(self, model: GrowthModel) -> np.ndarray:
        """A picture of the density behind the mask, if that has the model's usual front."""
        return front_profile(-self._depth, interface_width(model), self.level)

    @cached_property
    def _depth(self) -> np.ndarray:
        return depth_of(self.domain, self.outline)


def _smoothed(array: np.ndarray) -> np.ndarray:
    """It is its own transpose."""
    for axis in range(array.ndim):
        array = ndimage.convolve1d(array, _AT_CENTRES, axis, mode="nearest")
    return array


def _padded(array: np.ndarray, axis: int) -> np.ndarray:
    return np.pad(array, [(int(each == axis),) * 2 for each in range(array.ndim)])


def _neighbours_added(array: np.ndarray, axis: int) -> np.ndarray:
    """Each with the next along an axis, which so gets one shorter."""
    before = (slice(None),) * axis
    return array[*before, 1:] + array[*before, :-1]


class Region:
    """Of one density, given by its control variables: the soft region, and its derivative."""

    def __init__(self, threshold: Threshold, space: Space, density: np.ndarray) -> None:
        self._shape, level = space.shape, threshold.level
        self._box = box_around(density > _FAR_BELOW * level, _MARGIN)
        # In an organ the control variables are those of ψ × the density: see wall.py.
        self._ones = np.array(space.ones[self._box])
        inside = self._ones > 0
        per_weight = np.divide(1, _smoothed(self._ones), out=np.zeros(inside.shape), where=inside)
        values = per_weight * _smoothed(density[self._box].astype(float))

        floor = _LEVELLING * min(level, 1 - level)
        logit = partial(_soft_logit, floor=floor)
        height = logit(values) - logit(level)
        self._to_height = per_weight * (
            1 / np.hypot(values, floor) + 1 / np.hypot(1 - values, floor)
        )
        # Between neighbours inside the organ, the rise over the edge's width.
        self._per_step = [
            (_neighbours_added(1 * inside, axis) == 2) * threshold.width / each.spacing
            for axis, each in enumerate(space.axes)
        ]
        self._rises = self._rises_of(height)
        squared_slope = _LEAST_SLOPE**2 + self._at_nodes([rise**2 for rise in self._rises]) / 2
        self._slope = np.sqrt(squared_slope)
        self._depth = height / self._slope
        self._tanh = np.tanh(self._depth)

    @property
    def values(self) -> np.ndarray:
        """As control variables."""
        return self._whole(self._ones * (1 + self._tanh) / 2)

    def change(self, of_density: np.ndarray) -> np.ndarray:
        height = self._to_height * _smoothed(of_density[self._box].astype(float))
        products = [a * b for a, b in zip(self._rises, self._rises_of(height), strict=True)]
        slope = self._at_nodes(products) / (2 * self._slope)
        return self._whole(self._gain * (height - self._depth * slope))

    def transposed(self, load: np.ndarray) -> np.ndarray:
        """The transpose of `change`."""
        on_height = self._gain * load[self._box]
        on_products = -on_height * self._depth / (2 * self._slope)
        for axis, (rise, per_step) in enumerate(zip(self._rises, self._per_step, strict=True)):
            on_difference = per_step * rise * _neighbours_added(on_products, axis)
            on_height -= np.diff(_padded(on_difference, axis), axis=axis)
        return self._whole(_smoothed(self._to_height * on_height))

    @property
    def _gain(self) -> np.ndarray:
        """The derivative of `values` in the height, at a fixed slope."""
        return self._ones * (1 - self._tanh**2) / (2 * self._slope)

    def _rises_of(self, height: np.ndarray) -> list[np.ndarray]:
        return [each * np.diff(height, axis=axis) for axis, each in enumerate(self._per_step)]

    def _at_nodes(self, between: list[np.ndarray]) -> np.ndarray:
        """At each control variable, the sum of what lies between it and its neighbours."""
        each = (_neighbours_added(_padded(part, axis), axis) for axis, part in enumerate(between))
        return sum(each, np.zeros(self._ones.shape))

    def _whole(self, part: np.ndarray) -> np.ndarray:
        whole = np.zeros(self._shape)
        whole[self._box] = part
        return whole


def _soft_logit(values: np.ndarray | float, floor: float) -> np.ndarray:
    return np.arcsinh(values / floor) - np.arcsinh((1 - values) / floor)
