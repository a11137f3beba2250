"""Where the fit of a density starts: seeds, and a whole field, made from the first scan alone."""

import math

import numpy as np
from scipy import ndimage, optimize

from recon_core.inverse.outlines.foci import points_of
from recon_core.inverse.outlines.forward import ForwardMap, Outline
from recon_core.inverse.outlines.seeds import Seeds, usual_width
from recon_core.inverse.problem import computed_once
from recon_core.inverse.reaction_map import before_reaction, log_loss
from recon_core.inverse.tuning import OUTLINE, SEEDS
from recon_core.model import eroded, front_profile, outline_level
from recon_core.model.domain import ball_radius

_FAINTEST = -60.0
"""The least log peak. Single precision holds little less."""
_CLUSTERING_STEPS = 20


class SeedStarts:
    """It serves a model without a sharp front, as `Starts` serves one with it."""

    def __init__(self, forward: ForwardMap) -> None:
        self._forward = forward
        self._problem = problem = forward.problem
        self._domain = problem.domain
        self._model = problem.solver.parameters
        self._scan = problem.scans[0]
        self._measured = problem.first_picture > 0.5

    @computed_once
    def shrunk(self) -> list[Outline]:
        """A seed in the middle of each measured region, at several strengths."""
        regions = self._regions(self._measured)
        return [self._seeds_in(regions, beyond) for beyond in SEEDS.start_offsets]

    def alternatives(self, fitted: Outline) -> list[Outline]:
        """More seeds, whose tumours may have merged."""
        points = points_of(self._domain, self._measured)
        counts = range(len(fitted.radii) + 1, min(SEEDS.max_count, points.shape[1]) + 1)
        return [
            self._seeds_in(_clusters(points, count), SEEDS.start_offsets[1]) for count in counts
        ]

    def traced(self, picture: np.ndarray, order: int) -> Outline:
        """A round seed for each summit of this origin, with its height and about its size."""
        picture = picture.clip(0, 1)
        peak, front = float(picture.max()), self._forward.width
        rows = []
        for points in self._regions(picture > peak / 2):
            radius = self._radius(points)
            # A plateau is a seed whose peak is far above the cap.
            log_peak = math.log(peak) + (radius / (16 * front) if peak > 0.95 else 0)
            width = radius / math.sqrt(2 * (max(log_peak, 0) + math.log(2)))
            row = Seeds.round_ones(points.mean(axis=1)[None], np.array([log_peak]), front).rows[0]
            row[picture.ndim + 1] = math.log(width / usual_width(log_peak, front))
            rows.append(row)
        return Seeds(np.array(rows), front)

    def as_field(self, _fitted: Outline) -> np.ndarray:
        """An origin with all the scan's detail: a mask with its front moved back, or a density with
        its reaction undone."""
        space, scan = self._problem.space, self._scan
        if scan.threshold is None:
            density = ndimage.gaussian_filter(self._domain.continued(space.picture(scan.values)), 1)
            return before_reaction(self._problem.solver, density, scan.day)
        size = self._domain.size * float(self._measured.mean())
        distance = eroded(self._domain, self._problem.first_picture, size)
        # The front is a width behind for each factor e that the treatment takes.
        behind = self._model.front.width * log_loss(self._problem.solver, scan.day)
        distance += self._model.front.advance * scan.day - behind
        return front_profile(distance, self._model.front.width, scan.threshold.level)

    def _regions(self, marked: np.ndarray) -> list[np.ndarray]:
        """The pixels of the largest few, each as [coordinate, pixel]."""
        labels, _ = ndimage.label(marked)
        sizes = np.bincount(labels.ravel())[1:]
        largest = np.argsort(-sizes, kind="stable")[: SEEDS.max_count]
        kept = largest[sizes[largest] >= OUTLINE.min_focus_share * sizes.max()] + 1
        return [points_of(self._domain, labels == label) for label in kept]

    def _radius(self, points: np.ndarray) -> float:
        dimensions, count = points.shape
        size = count * self._domain.size / self._measured.size
        return ball_radius(size, dimensions)

    def _seeds_in(self, regions: list[np.ndarray], beyond: float) -> Seeds:
        """`beyond` is in front widths: how much further than their regions they are aimed."""
        front = self._forward.width
        radii = [max(self._radius(points) + beyond * front, 0) for points in regions]
        centres = np.array([self._middle(points) for points in regions])
        return Seeds.round_ones(centres, np.array(list(map(self._log_peak, radii))), front)

    def _middle(self, points: np.ndarray) -> np.ndarray:
        """The pixel nearest to their mean, which itself may lie beyond a wall."""
        offsets = points - points.mean(axis=1, keepdims=True)
        return points[:, np.sum(offsets**2, axis=0).argmin()]

    def _log_peak(self, radius: float) -> float:
        """Of the seed that would reach the scan's outline at this radius, if it never saturated."""
        front, scan, dimensions = self._model.front, self._scan, self._domain.dimensions
        spreading = front.advance * front.width * scan.day  # 2 D t
        if scan.threshold:
            level = scan.threshold.level
        else:
            level = outline_level(self._problem.space.picture(scan.values))

        lost = log_loss(self._problem.solver, scan.day)

        def above_outline(log_peak: float) -> float:
            own = float(usual_width(log_peak, self._forward.width)) ** 2
            thinned = dimensions / 2 * math.log1p(spreading / own)
            grown = log_peak - front.tail_decay * scan.day - thinned - lost
            return grown - radius**2 / (2 * (own + spreading)) - math.log(level / (1 - level))

        if above_outline(_FAINTEST) > 0:
            return _FAINTEST
        return optimize.brentq(above_outline, _FAINTEST, 1e6)


def _clusters(points: np.ndarray, count: int) -> list[np.ndarray]:
    """By k-means, from points that lie far apart."""

    def squared_distances(centres: list[np.ndarray]) -> np.ndarray:
        return np.array([np.sum((points - each[:, None]) ** 2, axis=0) for each in centres])

    centres = [points[:, squared_distances([points.mean(axis=1)])[0].argmax()]]
    while len(centres) < count:
        centres.append(points[:, squared_distances(centres).min(axis=0).argmax()])
    for _ in range(_CLUSTERING_STEPS):
        nearest = squared_distances(centres).argmin(axis=0)
        clusters = [points[:, nearest == index] for index in np.unique(nearest)]
        centres = [each.mean(axis=1) for each in clusters]
    return clusters
