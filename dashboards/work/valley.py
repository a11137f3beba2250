"""The misfit over two numbers of an elliptical guess, from coarse to fine."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from dashboards.work.jobs import Job
from recon_core.shapes import Ellipse, Shape

POINTS = 13
PAIRS = {"Width and height": ("a", "b"), "Position": ("x", "y"), "Width and angle": ("a", "angle")}


class Valley(NamedTuple):
    ellipse: Ellipse
    others: tuple[Any, ...]
    """The guess's other foci, which stay as they are."""
    names: tuple[str, str]
    across: np.ndarray
    up: np.ndarray
    misfits: np.ndarray
    """Indexed [up, across], with NaN where there is none yet."""

    @classmethod
    def around(cls, guess: Shape, ellipse: Ellipse, names: tuple[str, str]) -> "Valley":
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
            for name, value, axis in zip(self.names, (across, up), self[3:5], strict=True)
        }
        return Shape((replace(self.ellipse, **values), *self.others))

    def best(self) -> Shape:
        row, column = np.unravel_index(np.nanargmin(self.misfits), self.misfits.shape)
        return self.guess_at(self.across[column], self.up[row])

    def filled(self) -> np.ndarray:
        """The misfits, with each gap given its nearest neighbour's."""
        _, nearest = ndimage.distance_transform_edt(np.isnan(self.misfits), return_indices=True)
        return self.misfits[tuple(nearest)]


def survey(job: Job[Valley], problem: Job[Any], valley: Valley) -> None:
    assert problem.result is not None
    for stride in (4, 2, 1):
        for row, column in product(range(0, POINTS, stride), repeat=2):
            if np.isnan(valley.misfits[row, column]):
                share = valley.grown / POINTS**2
                trial = problem.result.try_guess(
                    valley.guess_at(valley.across[column], valley.up[row]),
                    lambda _text, _fraction, share=share: job.progress("Mapping the misfit", share),
                )
                misfits = valley.misfits.copy()
                misfits[row, column] = trial.misfit
                valley = job.result = valley._replace(misfits=misfits)
