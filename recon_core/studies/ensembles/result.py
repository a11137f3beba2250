"""What an ensemble's members say together. Lengths and sizes are the patient's."""

import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from recon_core.inverse.edges import signed_distance
from recon_core.inverse.trend import LEVEL
from recon_core.model import Domain, drawing, frozen, profile
from recon_core.model.domain import as_volume
from recon_core.model.sections import through
from recon_core.results.past import rounded, size_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ENOUGH_FOR_QUANTILES = 19
_OF_DENSITY = (
    "Each is outlined at half its peak. For a density their spread shows how the fit moves, and is "
    "not known to hold the truth nine times in ten."
)
_REACH, _SOFT = 12.0, 2.0
"""In pixels: how far from an outline its distance is kept, and the edge of the band's pictures."""


@dataclass(frozen=True)
class Member:
    """One origin, in mm and mm², or in 3D mm³. If its solve failed, the numbers are NaN."""

    number: int
    parameters: Mapping[str, float]
    """The values drawn from the ranges."""
    area: float = math.nan
    centre: tuple[float, ...] = (math.nan, math.nan)
    misfit: float = math.nan
    """Against the measurement itself, not the member's perturbed copy."""
    excess: float = math.nan
    fits: bool = False

    @property
    def volume(self) -> float:
        """`area` by its name in 3D."""
        return as_volume(self.area, len(self.centre))


@dataclass(frozen=True, eq=False)
class Depth:
    """Pixels from a member's outline, positive inside, in a byte each."""

    levels: np.ndarray

    @classmethod
    def of(cls, picture: np.ndarray, inside: np.ndarray) -> "Depth":
        depth = np.where(inside, -signed_distance(picture, _REACH), -_REACH).clip(-_REACH, _REACH)
        return cls(np.rint(127 * np.sign(depth) * np.sqrt(abs(depth) / _REACH)).astype(np.int8))

    @staticmethod
    def stacked(depths: Sequence["Depth"]) -> np.ndarray:
        levels = np.array([each.levels for each in depths], np.float32) / 127
        return _REACH * levels * abs(levels)


def _interval(values: np.ndarray) -> np.ndarray:
    """Where one more would fall nine times in ten, along the first axis."""
    count = len(values)
    if count >= _ENOUGH_FOR_QUANTILES:
        return np.quantile(values, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0, method="weibull")
    # Even the whole range of so few is too narrow, so take them to be normal.
    spread = values.std(axis=0, ddof=1) * math.sqrt(1 + 1 / count)
    half = np.minimum(special.stdtrit(count - 1, (1 + LEVEL) / 2) * spread, 20)
    return np.array([values.mean(axis=0) - half, values.mean(axis=0) + half])


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The members finished so far, and what those that fit say. None while too few do."""

    planned: int
    members: tuple[Member, ...]
    _domain: Domain = field(repr=False)
    _depths: tuple[Depth, ...] = field(default=(), repr=False)
    _is_density: bool = field(default=False, repr=False)

    @cached_property
    def probability(self) -> np.ndarray | None:
        """The share of the kept members that have tumour in each pixel at t = 0."""
        if not self._depths:
            return None
        return frozen(np.clip(0.5 + Depth.stacked(self._depths), 0, 1).mean(axis=0))

    @cached_property
    def band(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Two pictures, the inner first. One more member's outline would pass between their
        lines ½ at nine of its points in ten."""
        if len(self._depths) < 2:
            return None
        inner, outer = profile(-_interval(Depth.stacked(self._depths)), _SOFT)
        return frozen(inner), frozen(outer)

    @property
    def kept(self) -> tuple[Member, ...]:
        """The members that fit the measurement."""
        return tuple(member for member in self.members if member.fits)

    @property
    def area_median(self) -> float | None:
        return float(np.median([member.area for member in self.kept])) if self.kept else None

    @property
    def area_interval(self) -> tuple[float, float] | None:
        """Where one more member would fall nine times in ten."""
        logs = np.log([member.area for member in self.kept])
        if len(logs) < 2:
            return None
        low, high = np.exp(_interval(logs)).tolist()
        return low, high

    @property
    def volume_median(self) -> float | None:
        """`area_median` by its name in 3D."""
        return as_volume(self.area_median, self._domain.dimensions)

    @property
    def volume_interval(self) -> tuple[float, float] | None:
        """`area_interval` by its name in 3D."""
        return as_volume(self.area_interval, self._domain.dimensions)

    @property
    def centre(self) -> tuple[float, ...] | None:
        if not self.kept:
            return None
        return tuple(np.mean([member.centre for member in self.kept], axis=0).tolist())

    @property
    def centre_radius(self) -> float | None:
        """Nine in ten of the members' centres lie this close to `centre`."""
        if len(self.kept) < 2:
            return None
        offsets = np.subtract([member.centre for member in self.kept], np.array(self.centre))
        return float(np.quantile(np.linalg.norm(offsets, axis=1), LEVEL, method="weibull"))

    def describe(self) -> str:
        text = f"{len(self.kept)} of {len(self.members)} members fit the measurement."
        if not (self.area_interval and self.area_median and self.centre):
            if len(self.members) == self.planned:
                text += " That is too few for an interval: T or the parameters may be wrong."
            return text
        low, high = self.area_interval
        # A place is given in µm on the model's own patch, and in mm on a patient's.
        _, unit = self._domain.unit
        per_mm, digits = (1000, 0) if unit == "µm" else (1, 1)
        place = ", ".join(f"{per_mm * x:.{digits}f}" for x in self.centre)
        size = f"{self._domain.size_name} was {size_text(self.area_median, self._domain, 4)}"
        radius = per_mm * (self.centre_radius or 0.0)
        varied = ", ".join(name.rstrip("_") for name in self.members[0].parameters)
        given = f"every parameter but {varied}" if varied else "the parameters"
        if self._is_density:
            text += f" {_OF_DENSITY}"
        return (
            f"{text} The initial {size} "
            f"(90% interval {rounded(low, 4)} to {rounded(high, 4)}), "
            f"and its centre within {radius:.{digits + 1}f} {unit} of "
            f"({place}) {unit} on the patch. "
            f"This takes T and {given} as known. {self._domain.assumption}"
        ).strip()

    def _repr_png_(self) -> bytes:
        png = io.BytesIO()
        with drawing.saved_figure(png, (10, 4.4), self.describe()) as figure:
            if self.probability is not None:
                left, right = figure.subplots(1, 2)
                self._draw_map(left, self.probability)
                self._draw_areas(right)
        return png.getvalue()

    def _draw_map(self, axes: "Axes", probability: np.ndarray) -> None:
        domain = through(self._domain, probability)
        drawing.field(axes, domain, "Probability of tumour at t = 0", probability)
        drawing.frame(axes, domain, [probability > 0])
        for picture, label in zip(self.band or (), ("90% band", None), strict=False):
            drawing.outline(axes, domain, picture, color="white", linewidth=0.8, label=label)
        on_patch = np.array([member.centre for member in self.kept]) * 1000 / domain.scale
        x, y, *_ = domain.unit[0] * on_patch.T
        axes.plot(x, y, ".", color=drawing.ORANGE, label="centres")
        axes.legend()

    def _draw_areas(self, axes: "Axes") -> None:
        axes.hist([member.area for member in self.kept], color=drawing.BLUE)
        if self.area_interval:
            low, high = self.area_interval
            axes.axvspan(low, high, color="0.88", zorder=0, label="90% interval")
            axes.legend()
        size = f"{self._domain.size_name} at t = 0 ({self._domain.size_unit})"
        axes.set(xlabel=size, ylabel="members", ymargin=0.15)
        axes.locator_params(nbins=5)
        axes.locator_params("y", integer=True)
