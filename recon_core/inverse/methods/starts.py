"""Starts for a fit, from the measurement alone."""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Memory, Proposal
from recon_core.inverse.methods.fitter import Fitter
from recon_core.inverse.methods.gauss_newton import ROUND, roughness_of
from recon_core.inverse.methods.relay import is_long
from recon_core.inverse.methods.trust_region import Outline
from recon_core.inverse.outlines.curves import Curves, traced
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.problem import Problem, computed_once, dot
from recon_core.model import eroded
from recon_core.solver.cores import side_by_side

_SHARES = (0.25, 0.45, 0.7, 0.92)
_CORE, _CORE_SHARES = 0.7, (0.22, 0.3)
"""Of the measurement's radius."""
_AROUND_THE_TREND = (1.4, 1.15, 0.9, 0.6)
_FREE_SHARES = (0.5, 0.65, 0.8, 0.95)
"""A tumour that has grown more than this has lost the shape of its origin."""
_OUTGROWN = 0.125
"""Of the measured area."""
_SMALLEST = 3.5
"""In interface widths: a disc much smaller than this collapses under its own curvature, and a
ball of twice the radius."""
_STRETCH = 0.15
_NECK = 0.75
"""A neck is narrower than this share of the bulges that it joins."""
_GAPS, _NO_MERGER = (1.0, 2.0), 7.0
"""In interface widths: between foci that are about to merge, and between those that would not."""
_OVERHANG = 5
"""Elements by which a first outline reaches through a wall."""
_BATCH = 4
"""Candidates grown at once, which bounds the trajectories in memory."""


def _shares(problem: Problem) -> Sequence[float]:
    """Of the first scan's radius. A series says about how much smaller the origin was."""
    if len(problem.scans) == 1:
        return _SHARES
    first, last = problem.scans[0], problem.latest
    ratio = problem.space.integral(last.values) / problem.space.integral(first.values)
    lost = (ratio ** (1 / first.values.ndim) - 1) * first.day / (last.day - first.day)
    return [float(np.clip(1 - factor * lost, 0.1, 1)) for factor in _AROUND_THE_TREND]


def _scaled(outline: Foci, share: float, width: float) -> Foci:
    """Smaller and rounder by `share`: growth adds features of its own."""
    radii, detail = outline.radii, outline.foci[:, outline.dimensions + 1 :]
    radii = np.maximum(share * radii, np.minimum(radii, _smallest(outline.dimensions, width)))
    smaller = outline.with_coefficients(0, 0, np.log(radii)[:, None])
    return smaller.with_coefficients(2, outline.highest_order, share * detail)


def _smallest(dimensions: int, width: float) -> float:
    return (dimensions - 1) * _SMALLEST * width


def _closer_together(outline: Foci, share: float) -> Foci:
    """Foci compete for nutrient and grow away from each other, so they began closer."""
    centres = outline.centres
    middle = np.average(centres, axis=0, weights=outline.radii**outline.dimensions)
    return outline.with_coefficients(1, 1, centres + (1 - share) / 2 * (middle - centres))


class Starts:
    """What the measurement suggests. Its outline is worked out once."""

    def __init__(self, fitter: Fitter) -> None:
        self._fitter, self._width = fitter, fitter.width
        self._measured, self._domain = fitter.problem.first_seen, fitter.problem.domain

    @computed_once
    def shrunk(self) -> list[Outline]:
        """The measured regions at several sizes."""
        measured = Foci.of_picture(self._measured, self._domain, order=3)
        shares = _shares(self._fitter.problem)
        scaled = [_scaled(measured, share, self._width) for share in shares]
        candidates: list[Outline] = [*scaled]
        if len(measured.foci) > 1:
            candidates += map(_closer_together, scaled[:2], shares[:2])
        if self._fitter.problem.at_wall:
            return [*map(self._along_wall, shares), *candidates[1:]]
        if is_long(self._fitter.problem) and (core := self._core()):
            candidates[:0] = [_scaled(core, share, self._width) for share in _CORE_SHARES]
        # No focus has a hole.
        return candidates + (self.free if self._curves and self._curves.holes.any() else [])

    @computed_once
    def _measured_size(self) -> float:
        return float(np.mean(self._measured > 0.5) * self._domain.size)

    def _core(self) -> Foci | None:
        """A focus of the measurement's size and the shape of its middle. Fingers that branch
        leave their first directions there."""
        inside = self._measured > 0.5
        (x, y), (middle_x, middle_y) = (
            self._domain.centres(inside.shape),
            self._domain.centroid(inside),
        )
        radius = math.sqrt(self._measured_size / np.pi)
        if not (core := inside & (np.hypot(x - middle_x, y - middle_y) < _CORE * radius)).any():
            return None
        found = Foci.of_picture(core, self._domain, 3, joined=True)
        return found.with_coefficients(0, 0, math.log(radius))

    @computed_once
    def _curves(self) -> Curves | None:
        flat = self._domain.dimensions == 2
        return traced(self._measured, self._domain, self._width) if flat else None

    @property
    def free(self) -> list[Outline]:
        """The measurement's own outlines at several sizes, whatever their shape."""
        return [self._curves.scaled(share) for share in _FREE_SHARES] if self._curves else []

    def freed(self, outline: Outline) -> Curves | None:
        """The same tumour as smooth curves, if it is too far from round for its harmonics."""
        if (
            isinstance(outline, Curves)
            or outline.dimensions == 3
            or self._fitter.problem.outline_misfit
        ):
            return None
        if roughness_of(outline) < ROUND * len(outline.radii) or not self.resembles(outline):
            return None
        found = Curves.of_picture(self._fitter.picture(outline), self._domain, self._width, 0.8)
        return found and replace(found, extras=outline.extras)

    def resembles(self, outline: Outline) -> bool:
        """Whether growth from it can have kept anything but the smoothest features."""
        return self._area(outline) > _OUTGROWN * self._measured_size

    def _as_foci(self, outline: Outline) -> Foci:
        if isinstance(outline, Foci):
            return outline
        return Foci.of_picture(self._fitter.picture(outline), self._domain, order=2)

    def _along_wall(self, share: float) -> Foci:
        """The measurement eroded from its free edge, as an outline that crosses the wall."""
        inside = self._domain.inside(self._measured)
        size = share**inside.ndim * np.mean(self._measured > 0.5) * self._domain.size
        least = _smallest(inside.ndim, self._width) ** inside.ndim
        picture = self._domain.continued(self._eroded(max(size, least)))
        near = ndimage.binary_dilation((picture > 0.5) & inside, iterations=_OVERHANG)
        rough = Foci.of_picture(picture * near, self._domain, order=3)
        around = inside & ndimage.binary_dilation(near, iterations=_OVERHANG)
        return rough.traced(picture, around, self._domain, self._width)

    def _eroded(self, area: float) -> np.ndarray:
        return eroded(self._domain, self._measured, area, self._width)

    def _area(self, outline: Outline) -> float:
        if self._domain.organ is None:
            return outline.size
        drawn = self._fitter.picture(outline) > 0.5
        return self._domain.size * max(np.mean(drawn & self._domain.inside(drawn)), 1 / drawn.size)

    def on_field(self, outline: Outline) -> Memory:
        """The state that hands over to the field: the outline, or its eroded counterpart."""
        starts = (
            self._fitter.evaluate(outline),
            self._fitter.task.start_from(self._eroded(self._area(outline)), outline.extras),
        )
        return {"unknowns": min(starts, key=lambda start: start.misfit).unknowns}

    def cut_at_neck(self, fitted: Curves) -> list[Outline]:
        """Discs in place of the bulges of a free outline, just close enough to merge."""
        picture = self._fitter.picture(fitted)
        depth = ndimage.distance_transform_edt(picture > 0.5) * self._domain.pixel(picture)
        for level in np.arange(0, _NECK * depth.max(), self._width / 4):
            labels, count = ndimage.label(depth > level)
            radii = ndimage.maximum(depth, labels, np.arange(1, count + 1))
            if len(bulges := np.flatnonzero(_NECK * radii > level)) > len(fitted.radii):
                break
        else:
            return []
        if len(bulges) != 2 or fitted.holes.any():
            return []
        radii = radii[bulges]
        crowns = [(labels == i + 1) & (depth > 0.9 * r) for i, r in zip(bulges, radii, strict=True)]
        first, second = centres = np.array([self._domain.centroid(crown) for crown in crowns])
        if (
            apart := float(np.linalg.norm(second - first))
        ) > radii.sum() + _NO_MERGER * self._width:
            return []
        inwards = np.array([second - first, first - second]) / (2 * apart)
        moves = ((apart - radii.sum() - gap * self._width) * inwards for gap in _GAPS)
        return [Foci.of_balls(centres + move, radii) for move in moves]

    def merged_foci(self, like: Foci) -> list[Outline]:
        """Starts with more foci: the eroded measurement, and `like` with a focus cut in two."""
        worn = Foci.of_picture(self._eroded(self._area(like)), self._domain, order=2)
        candidates: list[Outline] = [worn] if len(worn.foci) > len(like.foci) else []
        longest, stretch, direction = like.longest_axis()
        if stretch > _STRETCH:
            radius, axes = like.radii[longest], like.dimensions
            # Just clear of each other, with nine tenths of the size between them.
            radius *= 0.45 ** (1 / axes)
            centres = like.centres[longest] + np.outer([1.2, -1.2], direction) * radius
            halves = Foci.of_balls(centres, np.full(2, radius)).foci
            candidates.append(Foci(np.vstack([np.delete(like.foci, longest, 0), halves])))
        return candidates

    def alternatives(self, best: Outline) -> list[Outline]:
        """Other explanations of about the same size: foci that merged or split, and other axes."""
        like = self._as_foci(
            min(self.shrunk, key=lambda each: abs(np.log(each.radii.sum() / best.radii.sum())))
        )
        candidates = self.merged_foci(like)
        if best.size > _FREE_SHARES[0] ** 2 * self._measured_size:
            candidates += self.free
        if len(like.foci) > 1:
            whole = Foci.of_picture(self._measured, self._domain, 3, joined=True)
            share = (like.size / whole.size) ** (1 / like.dimensions)
            candidates.append(_scaled(whole, share, self._width))
        axes = _STRETCH * np.eye(like.stretches.shape[1])
        candidates += [like.with_coefficients(2, 2, stretch) for stretch in (*axes, *-axes)]
        return candidates


def search(
    fitter: Fitter, candidates: Sequence[Outline]
) -> Generator[Proposal, None, list[Outline]]:
    """Grow the candidates, propose each that is the best so far, and return all, best first."""

    def grow(outline: Outline) -> tuple[float, Evaluation]:
        evaluation = fitter.evaluate(outline)
        residual = fitter.residual(evaluation, fitter.residuals.blur(excess=1))
        return np.inf if evaluation.vanished else dot(residual, residual), evaluation

    costs: dict[Outline, float] = {}
    (unit, unit_name), problem = fitter.task.unit, fitter.problem
    waiting, measured = list(candidates), problem.space.integral(problem.latest.values)
    while waiting:
        batch, waiting = waiting[:_BATCH], waiting[_BATCH:]
        grown = side_by_side(grow, batch)
        best, least = int(np.argmin([cost for cost, _ in grown])), min(costs.values(), default=None)
        for outline, (cost, evaluation) in zip(batch, grown, strict=True):
            costs[outline] = cost
            # Once a start has outgrown the measurement, much larger ones would only take time.
            if is_long(problem) and problem.space.integral(evaluation.phi_T) > measured:
                waiting = [each for each in waiting if each.size < 1.5 * outline.size]
        if least is None or grown[best][0] < least:
            outline, evaluation = batch[best], grown[best][1]
            fitter.keep(outline, evaluation)
            note = (
                f"The best of {len(costs)} starts made from the measurement has "
                f"{outline.description} of radius {unit * outline.radii.mean():.3g} {unit_name}."
            )
            yield Proposal(evaluation, "search", {}, note=note)
    return sorted(costs, key=costs.__getitem__)
