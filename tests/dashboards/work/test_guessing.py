"""A dragged guess, and the map of the misfit around it."""

from functools import partial
from itertools import count

import numpy as np

from dashboards.work.live_preview import guess_preview
from dashboards.work.misfit_map import POINTS, MisfitMap, map_misfit
from recon_core.model.shapes import Ellipse, Shape


def test_no_solve_is_cancelled_and_the_last_position_is_grown(make_bench, until):
    workspace, moves, jobs = make_bench(), count(), set()
    preview, guesses, grown = guess_preview(workspace), [], []

    def drag():
        guesses.append(Shape((Ellipse(700 + next(moves) % 100, 750, 120, 120),)))
        preview.follow(guesses[-1])
        jobs.add(workspace.jobs.get("trial"))
        grown.append(preview.latest and preview.latest.started)
        return len(set(grown)) > 4

    until(drag)
    until(lambda: preview.follow(guesses[-1]) or preview.latest.subject is guesses[-1])
    assert not any(job.cancelled for job in jobs)
    workspace.settings.days = 2
    preview.follow(guesses[-1])
    assert preview.latest is None


def test_the_map_finds_its_valley_long_before_it_is_whole(make_bench, until):
    workspace, start = make_bench(), Ellipse(750, 750, 130, 130)
    grid, problem = MisfitMap.around(Shape((start,)), start, ("a", "b")), workspace.data.problem()
    job = workspace.jobs.start(
        "misfit_map", partial(map_misfit, problem=problem, grid=grid), problem
    )
    early = until(lambda: (latest := job.result) and latest.grown >= 28 and latest)
    until(lambda: job.done)
    whole = job.result
    assert early.grown < 60 and whole.grown == POINTS**2
    assert whole.misfits[np.isfinite(early.misfits)].min() <= np.sort(whole.misfits, axis=None)[2]
    assert np.corrcoef(np.log(early.filled()).ravel(), np.log(whole.filled()).ravel())[0, 1] > 0.9
