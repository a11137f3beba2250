"""The work that jobs do. The solver is imported here, in their threads, so the page loads first."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from threading import Event
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dashboards.settings import SEARCH
from dashboards.work.jobs import Job
from dashboards.work.limits import check_work
from recon_core import Experiment, Run
from recon_core.inverse.iterate import Iterate
from recon_core.model import Domain, Tumour
from recon_core.progress import labelled
from recon_core.solver.cores import limit_threads
from recon_core.solver.numerics import PIXELS, most_days

if TYPE_CHECKING:
    from recon_core.inverse.reconstruction import Reconstruction
    from recon_core.inverse.verification import GradientCheck
    from recon_core.results.film import Frame
    from recon_core.solver.growth import Growth

_RESTING_SECONDS = 0.05
FRAMES = 31
CHECKED_DAYS = 10.0
_VOLUME_PIXELS = 64
"""Of the frames in 3D, which take 100 MB even so."""


class TimeCourse(NamedTuple):
    """Growth from 0 to T. Its parts arrive one by one."""

    found: Growth | None = None
    adjoint: np.ndarray | None = None
    true: Growth | None = None
    future: Growth | None = None
    """The forecast of a series, from its last scan on."""
    film: tuple[Frame, ...] = ()
    """A series' result on the days of `found` and then of `future`, with the model's error."""


def prepare(job: Job[Any], experiment: Experiment, domain: Domain) -> Reconstruction:
    """Grow the truth, if there is one, and measure it. Each use sets its own coupling."""
    from dashboards.work.truths import prepared

    check_work(experiment)
    with limit_threads(job.queue.threads_each()):
        return prepared(replace(experiment, coupling=1.0), job.progress, domain)


def with_search_settings(problem: Job[Any], experiment: Experiment) -> Reconstruction:
    """The data that `problem` has prepared, with the method, guess and rules of `experiment`."""
    assert problem.result is not None
    prepared = problem.result.experiment
    wanted = {name: getattr(experiment, name) for name in SEARCH}
    # A guess may be a picture, which goes by identity.
    is_same = wanted["guess"] is prepared.guess
    if is_same and all(
        wanted[name] == getattr(prepared, name) for name in wanted.keys() - {"guess"}
    ):
        return problem.result
    return problem.result.changed(**wanted)


def iterate(
    job: Job[Run], problem: Job[Any], run: Run, single_step: Event, pace: Callable[[], float]
) -> None:
    """Go on with `run`, and publish a snapshot after each iterate."""
    reconstruction = with_search_settings(problem, run.experiment)
    if run.restarting:
        iterates = reconstruction.iterates(job.progress, after=run.last)
    else:
        iterates = reconstruction.iterates(job.progress, resume=run.last)
    earlier = run.last.seconds if run.last else 0.0
    shown_at = -math.inf
    while True:
        job.is_within_iterate = True
        with limit_threads(job.queue.threads_each()):
            latest = next(iterates)
        job.is_within_iterate = False
        job.progress("Iterating", 1.0)
        while not single_step.is_set() and time.monotonic() < shown_at + pace():
            job.rest(_RESTING_SECONDS)
        shown_at = time.monotonic()
        # The solver's own clock runs on through pauses and waits in the queue.
        run.add(replace(latest, seconds=earlier + job.seconds))
        job.result = run.copy()
        if latest.stop is not None:
            return
        if single_step.is_set():
            job.pause()
        job.progress("Iterating", 0.0)


def check_gradients(
    job: Job[dict[Experiment, GradientCheck]], experiments: Sequence[Experiment]
) -> None:
    """Check each gradient, over a horizon short enough for the misfit to be smooth."""
    from recon_core import check_gradient

    for experiment in experiments:
        short = replace(experiment, days=min(experiment.days, CHECKED_DAYS))
        check_work(short)
        check = check_gradient(short, labelled(job.progress, "Gradient check"))
        job.result = {**(job.result or {}), experiment: check}


def compute_time_course(
    job: Job[TimeCourse],
    problem: Job[Any],
    initial: np.ndarray | None,
    coupling: float,
    last: Iterate | None,
    is_result: bool,
) -> None:
    """Grow `initial` and the truth, and run the adjoint back from the former.

    `is_result` says that `initial` is the origin of `last`.
    """
    from recon_core.solver.growth import simulate_under
    from recon_core.solver.schedule import Schedule

    assert problem.result is not None
    pixels = PIXELS if problem.result.domain.dimensions == 2 else _VOLUME_PIXELS
    result = last if is_result else None
    if problem.result.domain.time_scale == math.inf:
        job.result = _with_film(job, TimeCourse(), problem.result, result, pixels)
        return
    held, course = problem.result.at_result(last), TimeCourse()
    experiment, domain, own = held.experiment, held.domain, held.problem.solver.parameters

    def grow(
        tumour: Tumour, parameters: Any, days: float = experiment.days, start: float = 0
    ) -> Growth:
        """At the run's own speed, which a doubling time would measure anew on this tumour."""
        growth = simulate_under(
            Schedule(experiment.treatment, start, domain.time_scale),
            tumour,
            min(days / domain.time_scale, most_days(parameters)),
            parameters,
            experiment.numerics,
            frames=FRAMES,
            pixels=pixels,
            organ=domain.organ.mask if domain.organ else None,
            progress=job.progress,
        )
        return replace(growth, times=growth.times * domain.time_scale)

    if experiment.truth is not None:
        parameters = experiment.truth_parameters or experiment.parameters
        course = job.result = course._replace(true=grow(experiment.truth, parameters))
    if initial is not None:
        course = job.result = course._replace(found=grow(initial, own))
        if experiment.forecast_days:
            solver = held.problem.solver
            now = held.problem.space.picture(held.problem.latest.tumour(solver), experiment.pixels)
            future = grow(now, own, experiment.forecast_days, start=experiment.days)
            course = job.result = course._replace(future=future)
        course = job.result = _with_film(job, course, held, result, pixels)
        reconstruction = held.changed(
            coupling=coupling, pixels=experiment.pixels if domain.dimensions == 2 else pixels
        )
        adjoint = reconstruction.adjoint_frames(initial, FRAMES, job.progress)
        job.result = course._replace(adjoint=adjoint)


def _with_film(
    job: Job[Any], course: TimeCourse, held: Reconstruction, result: Iterate | None, pixels: int
) -> TimeCourse:
    from recon_core.results.film import frames

    # A run file of format 2 has no deviations.
    if result is None or result.series is None or not result.series.deviation.size:
        return course
    first, last = result.series.days[[0, -1]]
    days = np.linspace(first, 0, FRAMES).tolist()
    grown = list(course.found.phi) if course.found else [None] * FRAMES
    if last > 0:
        days += np.linspace(0, last, FRAMES)[1:].tolist()
        grown += list(course.future.phi[1:]) if course.future else [None] * (FRAMES - 1)
    film = []
    for frame in frames(result, held.domain, days, grown, held.domain.shape(pixels)):
        film.append(frame)
        job.progress("Drawing the past and the forecast", len(film) / len(days))
    return course._replace(film=tuple(film))
