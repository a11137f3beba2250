"""How fast a tumour grows in the model, and so what a day of the model is in a patient."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from recon_core.errors import InputError
from recon_core.model import (
    GrowthModel,
    coverage,
    eroded,
    front_profile,
    interface_width,
    outline_level,
    profile,
)
from recon_core.progress import Progress, labelled
from recon_core.solver.layout import Fields
from recon_core.solver.numerics import (
    MIN_DAYS,
    Discretisation,
    Numerics,
    check_work,
    discretise,
    most_days,
    time_unit,
)
from recon_core.solver.solver import Solver, shared_solver
from recon_core.solver.space import Space

_DOUBLINGS = 0.75
"""The speed is measured over this many doublings of the volume. An outline from a scan is not a
state of the model, so a shorter measurement would mostly show its corners settling. Against a wall
it may even shrink at first."""
_LONGEST_MEASUREMENT = 250.0
"""In time units. After that, a slow tumour's doubling time is taken from its growth so far."""
_LEAST_GROWTH = 1.01
"""A tumour that grows by less than this factor in that time counts as not growing."""
_SEED_RADII = 3 * 1.08 ** np.arange(24)
"""Radii to try, in interface widths. In the default model no seed below about 4.4 survives.
A ball is twice as curved as a disc, so in 3D they are doubled."""
_DYING = 0.7
"""A seed with a sharp front that has shrunk to this share of its size does not recover."""
_SLACK = {2: 1.0, 3: 30.0}
"""Times the solver's tolerance, by the dimensions. A speed needs three digits, and a volume's first
iterate waits for it."""


def _fast_solver(solver: Solver) -> Solver:
    """A solver on the same mesh with every shortcut, whatever steps the user chose, and no dose."""
    mesh = solver.mesh
    numerics = Numerics(
        elements=max(mesh.elements), coarsening=mesh.coarsening, precision=mesh.precision
    )
    fast_mesh = discretise(numerics, solver.parameters, mesh.domain)
    return shared_solver(solver.parameters, fast_mesh, with_all_fields=False)


class Reached(NamedTuple):
    day: float
    size: float
    """On that day."""
    fields: Fields
    """At the end of the step in which that day lies."""


def grow_to(
    solver: Solver,
    initial: Fields,
    size: float,
    days: float,
    progress: Progress,
    size_of: Callable[[np.ndarray], float] | None = None,
) -> Reached:
    """Grow until the tumour reaches `size`, until it is dying, or for `days`.

    Its size is ∫ φ, unless there is a `size_of` its control variables.
    """
    space = solver.spaces[0]
    size_of = size_of or space.integral
    first = size_of(initial[0])
    reached = Reached(0.0, first, initial)
    for state in solver.states(initial, [days], progress, _SLACK[space.domain.dimensions]):
        if not state.steps:
            continue
        start, step = state.steps[0].start, state.steps[0].size
        before, fields = reached.size, state.layout.unpack(state.value)
        reached = Reached(start + step, size_of(fields[0]), fields)
        if reached.size >= size:
            day = start + step * max(size - before, 0) / max(reached.size - before, 1e-30)
            return Reached(day, size, fields)
        if solver.parameters.has_sharp_front and reached.size < _DYING * first:
            break
    return reached


def model_doubling_days(
    solver: Solver, phi: np.ndarray, progress: Progress, *, until_now: bool = False
) -> float | None:
    """The doubling time of this tumour's volume from now on, untreated. None if it does not grow.

    `until_now` gives the doubling time up to now instead, by growing an eroded copy to this size.
    The volume goes as the cube of a radius, so for a slice as its area^1.5.
    """
    solver = _fast_solver(solver)
    report = labelled(progress, "Measuring the speed")
    space = solver.spaces[0]
    factor = 2 ** (_DOUBLINGS * phi.ndim / 3)
    phi = phi.clip(0, space.ones)
    size_of = size_measure(solver, phi)
    size = size_of(phi)
    trials = [(phi, factor * size)]
    if until_now:
        picture = space.picture(phi)
        if picture.max() > 0.5:
            smaller = with_front(solver.parameters, eroded(space.domain, picture, size / factor))
            # If the eroded copy is too small to survive, the growth from now on is used instead.
            trials.insert(0, (space.project(smaller).clip(0, space.ones), size))
    longest = _LONGEST_MEASUREMENT * time_unit(solver.parameters)
    for start, target in trials:
        initial = solver.initial_fields(start)
        day, reached, _ = grow_to(solver, initial, target, longest, report, size_of)
        first = size_of(start)
        if day > 0 and first > 0 and reached > _LEAST_GROWTH * first:
            return day / (3 / phi.ndim * math.log2(reached / first))
    return None


def with_front(model: GrowthModel, distance: np.ndarray) -> np.ndarray:
    """The model's own tumour, at these distances from its outline."""
    shape = profile if model.has_sharp_front else front_profile
    return shape(distance, interface_width(model))


def size_measure(solver: Solver, phi: np.ndarray) -> Callable[[np.ndarray], float]:
    """The size of the region above ½. With a sharp front that is ∫ φ, which also serves for a
    density that hardly has such a region."""
    space, domain = solver.spaces[0], solver.mesh.domain
    if solver.parameters.has_sharp_front or outline_level(space.picture(phi)) < 0.5:
        return space.integral
    return lambda controls: domain.size * float(coverage(space.picture(controls)).mean())


def time_scale(doubling_days: float, in_model: float | None) -> float:
    """The patient's days for one of the model's."""
    if in_model is None:
        raise InputError(
            "In the model this tumour does not grow: it is too small or too starved, or it fills "
            "its organ. So it has no doubling time. Leave that out, or change the parameters: "
            'for the paper\'s model against a wall, try the preset "gland".'
        )
    return doubling_days / in_model


def model_days(days: float, scale: float, model: GrowthModel, mesh: Discretisation) -> float:
    most = most_days(model)
    if not MIN_DAYS <= days / scale <= most:
        raise InputError(
            f"At this speed {days:g} days are {days / scale:.4g} days of the model, whose limits "
            f"are 0.01 and {most:g}. Use at most {math.floor(most * scale)} days."
        )
    check_work(mesh, days / scale)
    return days / scale


def around_deepest_point(space: Space, picture: np.ndarray) -> np.ndarray:
    """The distance in µm of each element from the point furthest inside the picture's tumour."""
    depth = ndimage.distance_transform_edt(np.pad(picture > 0.5, 1))[*[slice(1, -1)] * picture.ndim]
    centre = space.domain.centroid(np.arange(depth.size).reshape(depth.shape) == depth.argmax())
    points = space.domain.centres(space.elements)
    return np.sqrt(sum((x - at) ** 2 for x, at in zip(points, centre, strict=True)))


def greatest_age(
    solver: Solver, picture: np.ndarray, days: float, progress: Progress
) -> tuple[float, float] | None:
    """The radius of the smallest seed that survives, and the model days in which it grows to the
    size of the tumour in `picture`. None if that takes more than `days`.

    The seed is round, and lies at the tumour's deepest point. Without a sharp front any seed
    survives, so there is no greatest age.
    """
    if not solver.parameters.has_sharp_front:
        return None
    days = min(days, most_days(solver.parameters))
    solver = _fast_solver(solver)
    report = labelled(progress, "Growing the smallest seed")
    space = solver.spaces[0]
    width = interface_width(solver.parameters)
    target = space.integral(space.project(picture))
    distance = around_deepest_point(space, picture)
    for radius in (picture.ndim - 1) * width * _SEED_RADII:
        seed = space.project(profile(distance - radius, width))
        initial = solver.initial_fields(seed)
        day, reached, _ = grow_to(solver, initial, target, days, report)
        if reached >= target:
            return radius, day
        if reached >= _DYING * space.integral(seed):
            break
    return None
