"""Starts for a fit, from the measurement alone."""

from collections.abc import Generator, Sequence

import numpy as np
from scipy import ndimage

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.method import Memory, Proposal
from recon_core.inverse.methods.gauss_newton import Fitter, describe
from recon_core.inverse.methods.outline import Outline
from recon_core.inverse.problem import Problem, computed_once, dot
from recon_core.model import eroded
from recon_core.solver.cores import side_by_side

_SHARES = (0.25, 0.45, 0.7, 0.92)
_AROUND_THE_TREND = (1.4, 1.15, 0.9, 0.6)
_SMALLEST = 3.5
"""In interface widths: a disc much smaller than this collapses under its own curvature, and a
ball of twice the radius."""
_STRETCH = 0.15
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


def _scaled(outline: Outline, share: float, width: float) -> Outline:
    """Smaller and rounder by `share`: growth adds features of its own."""
    radii, detail = outline.radii, outline.foci[:, outline.dimensions + 1 :]
    radii = np.maximum(share * radii, np.minimum(radii, _smallest(outline.dimensions, width)))
    smaller = outline.with_coefficients(0, 0, np.log(radii)[:, None])
    return smaller.with_coefficients(2, outline.highest_order, share * detail)


def _smallest(dimensions: int, width: float) -> float:
    return (dimensions - 1) * _SMALLEST * width


def _closer_together(outline: Outline, share: float) -> Outline:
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
        measured = Outline.of_picture(self._measured, self._domain, order=3)
        shares = _shares(self._fitter.problem)
        candidates = [_scaled(measured, share, self._width) for share in shares]
        if len(measured.foci) > 1:
            candidates += map(_closer_together, candidates[:2], shares[:2])
        if self._fitter.problem.at_wall:
            return [*map(self._along_wall, shares), *candidates[1:]]
        return candidates

    def _along_wall(self, share: float) -> Outline:
        """The measurement eroded from its free edge, as an outline that crosses the wall."""
        inside = self._domain.inside(self._measured)
        size = share**inside.ndim * np.mean(self._measured > 0.5) * self._domain.size
        least = _smallest(inside.ndim, self._width) ** inside.ndim
        picture = self._domain.continued(self._eroded(max(size, least)))
        near = ndimage.binary_dilation((picture > 0.5) & inside, iterations=_OVERHANG)
        rough = Outline.of_picture(picture * near, self._domain, order=3)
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

    def merged_foci(self, like: Outline) -> list[Outline]:
        """Starts with more foci: the eroded measurement, and `like` with a focus cut in two."""
        worn = Outline.of_picture(self._eroded(self._area(like)), self._domain, order=2)
        candidates = [worn] if len(worn.foci) > len(like.foci) else []
        longest, stretch, direction = like.longest_axis()
        if stretch > _STRETCH:
            radius, axes = like.radii[longest], like.dimensions
            halves = np.zeros((2, like.foci.shape[1]))
            # Just clear of each other, with nine tenths of the size between them.
            share = 0.45 ** (1 / axes)
            halves[:, :axes] = (
                like.centres[longest] + np.outer([1.2, -1.2], direction) * share * radius
            )
            halves[:, axes] = np.log(share * radius)
            candidates.append(Outline(np.vstack([np.delete(like.foci, longest, 0), halves])))
        return candidates

    def alternatives(self, best: Outline) -> list[Outline]:
        """Other explanations of about the same size: foci that merged or split, and other axes."""
        like = min(self.shrunk, key=lambda each: abs(np.log(each.radii.sum() / best.radii.sum())))
        candidates = self.merged_foci(like)
        if len(like.foci) > 1:
            whole = Outline.of_picture(self._measured, self._domain, 3, joined=True)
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

    costs: list[float] = []
    unit, unit_name = fitter.task.unit
    for first in range(0, len(candidates), _BATCH):
        batch = candidates[first : first + _BATCH]
        grown = side_by_side(grow, batch)
        best = int(np.argmin([cost for cost, _ in grown]))
        if not costs or grown[best][0] < min(costs):
            outline, evaluation = batch[best], grown[best][1]
            fitter.keep(outline, evaluation)
            note = (
                f"The best of {first + len(batch)} starts made from the measurement has "
                f"{describe(outline)} of radius {unit * outline.radii.mean():.3g} {unit_name}."
            )
            yield Proposal(evaluation, "search", {}, note=note)
        costs += [cost for cost, _ in grown]
    return [candidates[index] for index in np.argsort(costs, kind="stable")]
