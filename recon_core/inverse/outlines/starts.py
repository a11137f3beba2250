"""Outlines to start a fit from, made from the measurement alone."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from recon_core.inverse.depth import at_size, depth_of, picture_of
from recon_core.inverse.observations import PHI, SerumPsa
from recon_core.inverse.outlines.curves import Curves
from recon_core.inverse.outlines.foci import Foci
from recon_core.inverse.outlines.forward import ForwardMap, Outline
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.outlines.jacobian import is_long
from recon_core.inverse.outlines.regression import origin_share
from recon_core.inverse.problem import Problem, computed_once
from recon_core.inverse.tuning import STARTS, SURFACE, TREATMENT
from recon_core.model import eroded, profile


class Starts:
    """What the first scan suggests. Its outline is worked out once."""

    def __init__(self, forward: ForwardMap) -> None:
        self._forward = forward
        self._problem = forward.problem
        self._domain = forward.problem.domain
        self._width = forward.width
        self._measured = forward.problem.first_picture
        self.measured_size = float(np.mean(self._measured > 0.5) * self._domain.size)

    @computed_once
    def shrunk(self) -> list[Outline]:
        """The first starts: the measured regions at several sizes."""
        return self.eroded_surfaces or self._shrunk_foci()

    @computed_once
    def eroded_surfaces(self) -> list[Outline]:
        """None unless the scan is a drawn volume, not very much larger than its origin."""
        problem, domain = self._problem, self._domain
        if not _suits_free_surface(problem):
            return []
        measured = FreeSurface.of_picture(self._measured, domain, self._width)
        if measured is None:
            return []
        shares = _surface_shares(problem, measured.radii[0])
        if self._treated_share:
            shares = [self._treated_share]
        if min(shares) < SURFACE.min_share:
            return []
        return [measured.at_size(share**3 * measured.size) for share in shares]

    @computed_once
    def _treated_share(self) -> float | None:
        """Under treatment neither the speed nor a series' trend says how large the origin was."""
        if not self._problem.is_treated:
            return None
        return origin_share(self._problem, self.eroded, self._forward.progress)

    def _shrunk_foci(self) -> list[Outline]:
        measured = Foci.of_picture(self._measured, self._domain, order=3)
        shares = _radius_shares(self._problem)
        if self._treated_share:
            shares = [self._treated_share * factor for factor in TREATMENT.start_factors]
        scaled = [self._scaled(measured, share) for share in shares]
        starts: list[Outline] = [*scaled]
        if measured.count > 1:
            starts += map(_closer_together, scaled[:2], shares[:2])
        if self._problem.at_wall:
            # The plain starts stay, for an origin that had not yet reached the wall.
            return [*map(self._through_wall, shares), *starts[1:]]
        if is_long(self._problem) and not self._treated_share:
            starts = self._like_the_core() + starts
        # Foci cannot have holes.
        if self._curves and self._curves.holes.any():
            starts += self._scaled_curves()
        return starts

    def traced(self, picture: np.ndarray, order: int) -> Outline:
        """This tumour as the kind of outline that the first starts are. Foci go up to `order`."""
        surface = None
        if self.eroded_surfaces:
            surface = FreeSurface.of_picture(picture, self._domain, self._width)
        return surface or Foci.of_picture(picture, self._domain, order)

    def alternatives(self, fitted: Outline) -> list[Outline]:
        """Other starts of about the fitted size: foci that merged or split, and other axes."""
        nearest = min(
            self.shrunk, key=lambda start: abs(np.log(start.radii.sum() / fitted.radii.sum()))
        )
        foci = self._as_foci(nearest)
        starts = self.more_foci(foci)
        if fitted.size > min(STARTS.curve_shares) ** 2 * self.measured_size:
            starts += self._scaled_curves()
        if foci.count > 1:
            joined = Foci.of_picture(self._measured, self._domain, order=3, joined=True)
            starts.append(self._scaled(joined, (foci.size / joined.size) ** (1 / foci.dimensions)))
        stretches = STARTS.stretch * np.eye(foci.stretches.shape[1])
        starts += [foci.with_stretches(stretch) for stretch in (*stretches, *-stretches)]
        return starts

    def more_foci(self, foci: Foci) -> list[Outline]:
        """Foci that may have merged: the eroded measurement's parts, and a long focus halved."""
        starts: list[Outline] = []
        parts = Foci.of_picture(self.eroded(self.size_of(foci)), self._domain, order=2)
        if parts.count > foci.count:
            starts.append(parts)
        longest, stretch, direction = foci.longest_axis()
        if stretch > STARTS.stretch:
            # Just clear of each other, with nine tenths of the size between them.
            radius = foci.radii[longest] * 0.45 ** (1 / foci.dimensions)
            centres = foci.centres[longest] + np.outer([1.2, -1.2], direction) * radius
            halves = Foci.of_balls(centres, np.full(2, radius))
            starts.append(Foci(np.vstack([np.delete(foci.rows, longest, 0), halves.rows])))
        return starts

    def cut_at_neck(self, curves: Curves) -> list[Outline]:
        """Two discs in place of the bulges of a free outline, just close enough to merge."""
        if curves.holes.any():
            return []
        centres, radii = self._bulges(curves)
        if len(radii) != 2:
            return []
        first, second = centres
        apart = float(np.linalg.norm(second - first))
        if apart > radii.sum() + STARTS.max_gap * self._width:
            return []
        inwards = np.array([second - first, first - second]) / (2 * apart)
        approaches = [apart - radii.sum() - gap * self._width for gap in STARTS.gaps]
        return [Foci.of_balls(centres + approach * inwards, radii) for approach in approaches]

    def eroded(self, size: float) -> np.ndarray:
        """The measurement with its free edge moved in, or under treatment out, to this size."""
        domain = self._domain
        if self._problem.is_treated and size > self.measured_size:
            depth = at_size(domain, depth_of(domain, self._measured), size)
            return picture_of(domain, depth, self._width)
        return profile(eroded(domain, self._measured, size), self._width)

    def as_field(self, fitted: Outline) -> np.ndarray:
        """An origin of this outline's size, with all the measurement's detail."""
        return self.eroded(self.size_of(fitted))

    def size_of(self, outline: Outline) -> float:
        """Without any part that lies beyond a wall."""
        if self._domain.organ is None:
            return outline.size
        drawn = self._forward.picture(outline) > 0.5
        share = np.mean(drawn & self._domain.inside(drawn))
        return self._domain.size * max(share, 1 / drawn.size)

    @property
    def _min_radius(self) -> float:
        return (self._domain.dimensions - 1) * STARTS.min_radius * self._width

    def _scaled(self, foci: Foci, share: float) -> Foci:
        """Smaller and rounder by `share`: growth adds features of its own."""
        radii = np.maximum(share * foci.radii, np.minimum(foci.radii, self._min_radius))
        return foci.with_log_radii(np.log(radii)).rounder(min(share, 1))

    def _like_the_core(self) -> list[Outline]:
        """Foci shaped like the measurement's middle, where fingers that branched began."""
        inside = self._measured > 0.5
        x, y = self._domain.centres(inside.shape)
        middle_x, middle_y = self._domain.centroid(inside)
        radius = math.sqrt(self.measured_size / np.pi)
        core = inside & (np.hypot(x - middle_x, y - middle_y) < STARTS.core * radius)
        if not core.any():
            return []
        focus = Foci.of_picture(core, self._domain, order=3, joined=True)
        full_size = focus.with_log_radii(np.array([math.log(radius)]))
        return [self._scaled(full_size, share) for share in STARTS.core_shares]

    def _through_wall(self, share: float) -> Foci:
        """The measurement eroded from its free edge, as foci that cross the wall."""
        domain = self._domain
        size = share**domain.dimensions * np.mean(self._measured > 0.5) * domain.size
        picture = domain.continued(self.eroded(max(size, self._min_radius**domain.dimensions)))
        in_organ = domain.inside(picture)
        near = ndimage.binary_dilation((picture > 0.5) & in_organ, iterations=STARTS.wall_overhang)
        around = in_organ & ndimage.binary_dilation(near, iterations=STARTS.wall_overhang)
        foci = Foci.of_picture(picture * near, domain, order=3)
        return foci.traced(picture, around, domain, self._width)

    @computed_once
    def _curves(self) -> Curves | None:
        if self._domain.dimensions == 3:
            return None
        return Curves.traced(self._measured, self._domain, self._width)

    def _scaled_curves(self) -> list[Outline]:
        """The measurement's own outlines at several sizes, whatever their shape."""
        if self._curves is None:
            return []
        shares = STARTS.curve_shares
        if self._treated_share:
            shares = tuple(self._treated_share * factor for factor in TREATMENT.start_factors)
        scaled = map(self._curves.scaled, shares)
        return [curves.resampled(STARTS.curve_detail) for curves in scaled]

    def _as_foci(self, outline: Outline) -> Foci:
        if isinstance(outline, Foci):
            return outline
        return Foci.of_picture(self._forward.picture(outline), self._domain, order=2)

    def _bulges(self, curves: Curves) -> tuple[np.ndarray, np.ndarray]:
        """The centres and radii of the parts that erosion first splits them into, if it does."""
        picture = self._forward.picture(curves)
        depth = ndimage.distance_transform_edt(picture > 0.5) * self._domain.pixel(picture)
        for level in np.arange(0, STARTS.neck * depth.max(), self._width / 4):
            labels, count = ndimage.label(depth > level)
            radii = ndimage.maximum(depth, labels, np.arange(1, count + 1))
            bulges = np.flatnonzero(STARTS.neck * radii > level)
            if len(bulges) > len(curves.radii):
                middles = [(labels == i + 1) & (depth > 0.9 * radii[i]) for i in bulges]
                return np.array([self._domain.centroid(each) for each in middles]), radii[bulges]
        return np.zeros((0, 2)), np.zeros(0)


def _suits_free_surface(problem: Problem) -> bool:
    """Whether its scans are volumes with errors of their own, and no other field is mapped."""
    others = [each for each in problem.observations if each.field != PHI]
    has_other_maps = not all(isinstance(each, SerumPsa) for each in others)
    return problem.domain.dimensions == 3 and problem.detail_is_uncertain and not has_other_maps


def _surface_shares(problem: Problem, radius: float) -> Sequence[float]:
    """Of the first scan's radius, from whatever is known of the speed."""
    if len(problem.scans) > 1:
        return _radius_shares(problem)[1:3]
    if problem.model_doubling:
        # The front moves steadily, at the speed that it had over the last doubling.
        return [1 - (1 - 2 ** (-1 / 3)) * problem.days[0] / problem.model_doubling]
    travel = problem.solver.parameters.front.advance * problem.days[0] / radius
    return [1 - share * travel for share in SURFACE.start_travels]


def _radius_shares(problem: Problem) -> Sequence[float]:
    """Of the first scan's radius. A series says about how much smaller the origin was."""
    if len(problem.scans) == 1:
        return STARTS.shares
    first, last = problem.scans[0], problem.latest
    size_ratio = problem.space.integral(last.values) / problem.space.integral(first.values)
    gained = size_ratio ** (1 / problem.domain.dimensions) - 1
    lost = gained * first.day / (last.day - first.day)
    return [float(np.clip(1 - factor * lost, 0.1, 1)) for factor in STARTS.trend_factors]


def _closer_together(foci: Foci, share: float) -> Foci:
    """Foci compete for nutrient and grow away from each other, so they began closer."""
    middle = np.average(foci.centres, axis=0, weights=foci.radii**foci.dimensions)
    return foci.with_centres(foci.centres + (1 - share) / 2 * (middle - foci.centres))
