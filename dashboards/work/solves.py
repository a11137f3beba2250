"""The work that jobs do. The solver is imported here, in their threads, so the page loads first."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dashboards.settings import SEARCH, check_work
from dashboards.work.jobs import Job
from recon_core.cores import limit_threads
from recon_core.experiment import Experiment
from recon_core.progress import labelled
from recon_core.run import Run
from recon_core.shapes import Tumour

if TYPE_CHECKING:
    from threading import Event

    from recon_core.growth import Growth
    from recon_core.reconstruction import Reconstruction
    from recon_core.verification import GradientCheck

FRAMES = 31
CHECKED_DAYS = 10.0


class Film(NamedTuple):
    """Growth from 0 to T. Its parts arrive one by one."""

    found: Growth | None = None
    adjoint: np.ndarray | None = None
    true: Growth | None = None


def prepare(job: Job[Any], experiment: Experiment) -> Reconstruction:
    """Grow the truth, if there is one, and measure it. Each use sets its own coupling."""
    from recon_core.reconstruction import Reconstruction

    check_work(experiment)
    with limit_threads(job.queue.threads_each()):
        return Reconstruction(replace(experiment, coupling=1.0), job.progress)


def searching_like(problem: Job[Any], experiment: Experiment) -> Reconstruction:
    """The data that `problem` has prepared, with the method, guess and rules of `experiment`."""
    assert problem.result is not None
    return problem.result.changed(**{name: getattr(experiment, name) for name in SEARCH})


def iterate(job: Job[Run], problem: Job[Any], run: Run, single_step: Event) -> None:
    """Go on with `run`, and publish a snapshot after each iterate."""
    start = {"after" if run.restarting else "resume": run.last}
    iterates = searching_like(problem, run.experiment).iterates(job.progress, **start)
    earlier = run.last.seconds if run.last else 0.0
    while True:
        with limit_threads(job.queue.threads_each()):
            latest = next(iterates)
        job.progress("Iterating", 1.0)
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
    from recon_core.verification import check_gradient

    for experiment in experiments:
        short = replace(experiment, days=min(experiment.days, CHECKED_DAYS))
        check_work(short)
        check = check_gradient(short, labelled(job.progress, "Gradient check"))
        job.result = {**(job.result or {}), experiment: check}


def shoot_film(
    job: Job[Film], problem: Job[Any], initial: np.ndarray | None, coupling: float
) -> None:
    """Grow `initial` and the truth, and run the adjoint back from the former."""
    from recon_core.growth import simulate

    assert problem.result is not None
    experiment, film = problem.result.experiment, Film()

    def grow(tumour: Tumour, parameters: Any) -> Growth:
        return simulate(
            tumour,
            experiment.days,
            parameters,
            experiment.numerics,
            frames=FRAMES,
            progress=job.progress,
        )

    if experiment.truth is not None:
        parameters = experiment.truth_parameters or experiment.parameters
        film = job.result = film._replace(true=grow(experiment.truth, parameters))
    if initial is not None:
        film = job.result = film._replace(found=grow(initial, experiment.parameters))
        reconstruction = problem.result.changed(coupling=coupling)
        adjoint = reconstruction.adjoint_frames(initial, FRAMES, job.progress)
        job.result = film._replace(adjoint=adjoint)
