"""Fit an ensemble's members, each as a job of its own."""

from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from recon_core.errors import InputError, SolverError, WorkerLost, check_whole
from recon_core.inverse.experiment import Experiment, domain_of
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model import Domain, Tumour, coverage, tumour_picture
from recon_core.model.growth_model import name_in
from recon_core.progress import Progress, labelled, silent
from recon_core.studies.ensembles.members import CentralFit, central_fit, fit_member
from recon_core.studies.ensembles.result import Depth, Ensemble, Member
from recon_core.studies.executors import completed

Ranges = Mapping[str, tuple[float, float]]

MAX_MEMBERS = 1000
MAX_MEMBERS_3D = 100
"""Their outlines are all in memory at once."""


def checked_ranges(count: int, ranges: Ranges | None, experiment: Experiment) -> Ranges:
    """The ranges by the parameters' own names, if the request is sound."""
    if domain_of(experiment).dimensions == 3:
        check_whole("The number of members in 3D", count, 2, MAX_MEMBERS_3D)
    check_whole("The number of members", count, 2, MAX_MEMBERS)
    model = type(experiment.parameters)
    named = {name_in(model, name): limits for name, limits in (ranges or {}).items()}
    for name, (low, high) in named.items():
        for value in (low, high):
            experiment.parameters.updated({name: value})
        if low > high:
            raise InputError(f"The range of {name} runs from {low:g} down to {high:g}. Swap them.")
    return named


def fit_members(
    reconstruction: Reconstruction,
    count: int,
    start: Tumour | None = None,
    ranges: Ranges | None = None,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Iterator[Ensemble]:
    """Yield the ensemble after each member. `start` is the reconstructed φ₀, if it is at hand.

    Members are fitted with the true gradient, whatever the experiment's coupling.
    """
    experiment, progress = reconstruction.experiment, progress or silent
    limits = checked_ranges(count, ranges, experiment)
    if start is None:
        reconstruction, start = reconstruction.solved(progress)
    domain = reconstruction.domain
    exact = reconstruction.changed(coupling=1.0)
    is_density, pixels = (
        not experiment.parameters.has_sharp_front,
        max(exact.problem.space.elements),
    )
    picture = tumour_picture(start, "reconstruction", domain, pixels, is_density)
    # The members keep the result's speed.
    problem = replace(exact.problem, model_doubling=None)
    task = replace(
        exact.task, problem=problem, progress=labelled(progress, "Preparing the ensemble")
    )
    central = central_fit(task, picture)

    seed, pixels = experiment.seed, experiment.pixels
    drawn = [_draw(limits, seed, number, domain.dimensions) for number in range(count)]
    jobs = (partial(_member, central, member, seed, domain, pixels) for member in drawn)
    members: dict[int, Member] = {}
    depths: dict[int, Depth] = {}
    for number, outcome in completed(jobs, executor, progress):
        member, depth = (drawn[number], None) if isinstance(outcome, WorkerLost) else outcome
        members[number] = member
        if depth is not None and member.fits:
            depths[number] = depth
        finished = tuple(members[each] for each in sorted(members))
        kept = tuple(depths[each] for each in sorted(depths))
        yield Ensemble(count, finished, domain, kept, is_density)


def _draw(ranges: Ranges, seed: int, number: int, dimensions: int) -> Member:
    random = np.random.default_rng([seed, number, 1])
    values = {name: random.uniform(*ranges[name]) for name in sorted(ranges)}
    return Member(number, values, centre=(np.nan,) * dimensions)


def _member(
    central: CentralFit, drawn: Member, seed: int, domain: Domain, pixels: int, progress: Progress
) -> tuple[Member, Depth | None]:
    problem, random = central.task.problem, np.random.default_rng([seed, drawn.number, 2])
    try:
        end = fit_member(central, drawn.parameters, random, progress)
        misfit, _ = problem.misfit(end.trajectory.fields)
    except SolverError:
        return drawn, None
    origin = end.phi_0
    if not problem.solver.parameters.has_sharp_front:
        # The members' peaks differ too much for one level to outline them all.
        origin = origin / max(problem.space.picture(origin).max(), 1e-300)
    inside = coverage(problem.space.picture(origin))
    if not inside.any():
        return drawn, None
    # A drawn volume's own error can take a member's copy of it further off than a match is.
    fits_own_copy = domain.dimensions == 3 and problem.detail_is_uncertain and end.explains
    member = replace(
        drawn,
        area=float(inside.mean()) * domain.size_mm * domain.size_factor,
        centre=tuple(x * domain.scale / 1000 for x in domain.centroid(inside)),
        misfit=misfit,
        excess=problem.excess(misfit),
        fits=problem.explains(misfit) or fits_own_copy,
    )
    picture = domain.continued(problem.space.picture(origin, pixels))
    return member, Depth.of(picture, domain.inside(picture))
