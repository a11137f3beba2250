"""Score `auto` on fresh tumours that the spectral solver grew, beside two baselines.

python -m benchmarks.validation [--out FOLDER] [--only 15 90 365 shapes] [--tumours 12]
"""

import argparse
import json
import math
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import ndimage

from benchmarks import baseline, tumours
from benchmarks.common import machine, table, warm_up
from benchmarks.tumours import FIRST_SEED, OTHER_SHAPES, PATCH, WIDTH
from recon_core import Experiment, reconstruct
from recon_core.inverse.metrics import dice
from recon_core.model import drawing, eroded, profile
from recon_core.solver.cores import core_count

_RADII = range(100, 420, 10)
_B_EVERY = 4
"""Tumours between two measurements of B, which drifts on a shared machine."""


class Trial(NamedTuple):
    kind: str
    truth: np.ndarray
    measured: np.ndarray
    """Smoothed."""
    found: np.ndarray
    time: float
    """In B."""
    explained: bool


def _trials(cases: Sequence[tuple[str, int]], days: int) -> list[Trial]:
    """Each case is a kind of origin and a seed."""
    with ProcessPoolExecutor(core_count()) as pool:
        # This only fills the cache of truths, on all cores.
        for job in [pool.submit(tumours.grown, kind, seed, days) for kind, seed in cases]:
            job.result()
    trials = []
    for index, (kind, seed) in enumerate(cases):
        if index % _B_EVERY == 0:
            b = baseline.timed_solve(1)[0]
        truth, measured = tumours.origin(kind, seed), tumours.measured(kind, seed, days)
        start = time.perf_counter()
        *_, last = reconstruct(Experiment(days=days, measurement=measured))
        seconds = time.perf_counter() - start
        explained = bool(last.stop and last.stop.explained)
        smooth = ndimage.gaussian_filter(measured, 1)
        trials.append(Trial(kind, truth, smooth, last.phi_0, seconds / b, explained))
        line = [kind, seed, days, dice(truth, last.phi_0), seconds, b, explained, last.note]
        print(json.dumps(line), file=sys.stderr, flush=True)
    return trials


def _best_discs(trials: Sequence[Trial]) -> list[np.ndarray]:
    """At each measurement's centre, with the one radius that scores best on these very truths."""
    centres = [PATCH.centroid(each.measured > 0.5) for each in trials]
    options = ([tumours.disc(centre, radius) for centre in centres] for radius in _RADII)
    truths = [each.truth for each in trials]
    return max(options, key=lambda discs: np.median(list(map(dice, truths, discs))))


def _shrunk(trial: Trial) -> np.ndarray:
    """The measurement at the true area: eroded or scaled about its centre, whichever is better."""
    area, measured = PATCH.measure(trial.truth), trial.measured
    factor = np.sqrt(PATCH.measure(measured) / area)
    centre = np.array(ndimage.center_of_mass(measured > 0.5))
    scaled = ndimage.affine_transform(measured, factor * np.eye(2), (1 - factor) * centre)
    shrunk = profile(eroded(PATCH, measured, 1e6 * area), WIDTH)
    return max(shrunk, scaled, key=partial(dice, trial.truth))


def _row(title: str, trials: Sequence[Trial]) -> list[object]:
    truths = [each.truth for each in trials]
    found = [each.found for each in trials]
    cells = []
    for origins in (found, _best_discs(trials), [_shrunk(each) for each in trials]):
        scores = list(map(dice, truths, origins))
        distances = list(map(tumours.outline_distance, truths, origins))
        cells.append(f"{np.median(scores):.3f} ({min(scores):.3f})")
        cells.append(f"{np.median(distances):.1f} ({max(distances):.1f})")
    times = [each.time for each in trials]
    explained = f"{sum(each.explained for each in trials)} of {len(trials)}"
    return [title, *cells, f"{np.median(times):.1f} ({max(times):.1f})", explained]


def _draw(trials: Sequence[Trial], days: int, path: Path) -> None:
    lines = math.ceil(len(trials) / 6)
    figure = Figure((13, 2.35 * lines + 0.4), layout="constrained")
    for index, each in enumerate(trials, 1):
        axes = figure.add_subplot(lines, 6, index)
        axes.imshow(each.measured, "Greys", vmin=0, vmax=4, extent=(0, PATCH.longest) * 2)
        drawing.outline(axes, PATCH, each.truth, color="0.1", linewidth=1.6)
        drawing.outline(axes, PATCH, each.found, color=drawing.ORANGE, linewidth=0.9)
        drawing.frame(axes, PATCH, [each.measured])
        axes.set_title(f"{each.kind}: {dice(each.truth, each.found):.3f}", fontsize="medium")
        axes.set_axis_off()
    figure.suptitle(f"Grey: the tumour on day {days}. Black: its origin. Orange: the one found.")
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default=Path("build/validation"))
    studies = ("15", "90", "365", "shapes")
    parser.add_argument("--only", nargs="+", choices=studies, default=studies)
    parser.add_argument("--tumours", type=int, default=12, help="and half as many again of shapes")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    warm_up()
    rows = []
    for study in arguments.only:
        if study == "shapes":
            days, kinds, title = 90, list(OTHER_SHAPES), "other shapes"
            count = 3 * arguments.tumours // 2
        else:
            days, kinds, title = int(study), ["lobed"], "lobed"
            count = arguments.tumours
        seeds = range(FIRST_SEED, FIRST_SEED + count)
        trials = _trials(list(zip(cycle(kinds), seeds)), days)
        _draw(trials, days, arguments.out / f"auto-{study}.png")
        rows.append(_row(f"{days}, {title}", trials))
    scores = (f"{who}: {what}" for who in ("auto", "disc", "shrunk") for what in ("DSC₀", "µm"))
    print(f"{machine()}\n\n{table(['T', *scores, 'time in B', 'explained'], rows)}")


if __name__ == "__main__":
    main()
