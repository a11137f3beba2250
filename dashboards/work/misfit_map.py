"""The misfit over two numbers of an elliptical guess, first coarsely and then along its valley."""

import threading
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator
from scipy.spatial.distance import cdist

from dashboards.work.jobs import Job
from recon_core.model import Ellipse, Shape
from recon_core.solver.cores import limit_threads, side_by_side

POINTS = 13
_FIRST_STRIDE = 4
_BATCH = 6
_SMALLEST_MISFIT = 1e-3
PAIRS = {"Width and height": ("a", "b"), "Position": ("x", "y"), "Width and angle": ("a", "angle")}


class MisfitMap(NamedTuple):
    ellipse: Ellipse
    others: tuple[Any, ...]
    """The guess's other foci, which stay as they are."""
    names: tuple[str, str]
    across: np.ndarray
    up: np.ndarray
    misfits: np.ndarray
    """Indexed [up, across], with NaN where there is none yet."""

    @classmethod
    def around(cls, guess: Shape, ellipse: Ellipse, names: tuple[str, str]) -> "MisfitMap":
        size = max(ellipse.a, ellipse.b, 100)
        ranges = {
            "a": (0.4 * size, 2.2 * size),
            "b": (0.4 * size, 2.2 * size),
            "x": (ellipse.x - size, ellipse.x + size),
            "y": (ellipse.y - size, ellipse.y + size),
            "angle": (-90, 90),
        }
        across, up = (np.linspace(*ranges[name], POINTS) for name in names)
        others = tuple(focus for focus in guess.foci if focus is not ellipse)
        return cls(ellipse, others, names, across, up, np.full((POINTS, POINTS), np.nan))

    @property
    def grown(self) -> int:
        return int(np.isfinite(self.misfits).sum())

    def guess_at(self, across: float, up: float) -> Shape:
        values: Any = {
            name: round(float(np.clip(value, axis[0], axis[-1])))
            for name, value, axis in zip(
                self.names, (across, up), (self.across, self.up), strict=True
            )
        }
        return Shape((replace(self.ellipse, **values), *self.others))

    def best(self) -> Shape:
        row, column = np.unravel_index(np.nanargmin(self.misfits), self.misfits.shape)
        return self.guess_at(self.across[column], self.up[row])

    def filled(self, zoom: int = 4) -> np.ndarray:
        """The misfits on a grid `zoom` times as fine, interpolated between those that are known."""
        known = np.isfinite(self.misfits)
        points, logs = np.argwhere(known), np.log(np.maximum(self.misfits[known], _SMALLEST_MISFIT))
        size = zoom * (POINTS - 1) + 1
        grid = np.indices((size, size)).reshape(2, -1).T / zoom
        # This kernel needs no least number of points, and never overshoots far.
        surface = RBFInterpolator(points, logs, kernel="linear")
        return np.exp(surface(grid)).reshape(size, size)

    def next_points(self) -> list[tuple[int, int]]:
        """Rows and columns to grow next: a coarse grid, and then the wide gaps where J is low."""
        missing = np.isnan(self.misfits)
        if not self.grown:
            coarse = range(0, POINTS, _FIRST_STRIDE)
            return list(product(coarse, coarse))
        candidates, heights = np.argwhere(missing), self.filled(zoom=1)[missing]
        gaps, chosen = cdist(candidates, np.argwhere(~missing)).min(axis=1), []
        for _ in range(min(_BATCH, len(candidates))):
            row, column = candidates[np.argmax(gaps**2 / heights)]
            gaps = np.minimum(gaps, cdist(candidates, [(row, column)])[:, 0])
            chosen.append((row, column))
        return chosen


def map_misfit(job: Job[MisfitMap], problem: Job[Any], grid: MisfitMap) -> None:
    publishing = threading.Lock()

    def progress(_activity: str, _share: float) -> None:
        job.progress("Mapping the misfit", grid.grown / POINTS**2)

    def grow(point: tuple[int, int]) -> None:
        nonlocal grid
        assert problem.result is not None
        guess = grid.guess_at(grid.across[point[1]], grid.up[point[0]])
        misfit = problem.result.try_guess(guess, progress).misfit
        with publishing:
            misfits = grid.misfits.copy()
            misfits[point] = misfit
            grid = job.result = grid._replace(misfits=misfits)

    while grid.grown < POINTS**2:
        with limit_threads(job.queue.threads_each()):
            side_by_side(grow, grid.next_points())
