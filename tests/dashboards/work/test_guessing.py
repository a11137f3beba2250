"""A dragged guess, and the map of the misfit around it."""

from functools import partial
from itertools import count

import numpy as np

from dashboards.work.following import Follower
from dashboards.work.valley import POINTS, Valley, survey
from recon_core.shapes import Ellipse, Shape


def test_no_solve_is_cancelled_and_the_last_position_is_grown(make_bench, until):
    bench, moves, jobs = make_bench(), count(), set()
    follower, guesses, grown = Follower(bench), [], []

    def drag():
        guesses.append(Shape((Ellipse(700 + next(moves) % 100, 750, 120, 120),)))
        follower.follow(guesses[-1])
        jobs.add(bench.jobs.get("trial"))
        grown.append(follower.grown and follower.grown.started)
        return len(set(grown)) > 4

    until(drag)
    until(lambda: follower.follow(guesses[-1]) or follower.grown.guess is guesses[-1])
    assert not any(job.cancelled for job in jobs)
    bench.settings.days = 2
    follower.follow(guesses[-1])
    assert follower.grown is None


def test_the_map_finds_its_valley_long_before_it_is_whole(make_bench, until):
    bench, start = make_bench(), Ellipse(750, 750, 130, 130)
    valley, problem = Valley.around(Shape((start,)), start, ("a", "b")), bench.problem()
    job = bench.jobs.start("valley", partial(survey, problem=problem, valley=valley), problem)
    early = until(lambda: (latest := job.result) and latest.grown >= 28 and latest)
    until(lambda: job.done)
    whole = job.result
    assert early.grown < 60 and whole.grown == POINTS**2
    assert whole.misfits[np.isfinite(early.misfits)].min() <= np.sort(whole.misfits, axis=None)[2]
    assert np.corrcoef(np.log(early.filled()).ravel(), np.log(whole.filled()).ravel())[0, 1] > 0.9
