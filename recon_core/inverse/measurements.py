"""From an experiment's inputs to observations, growing them from the truth if it has one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from recon_core.errors import InputError, about
from recon_core.inverse.concerns import Earlier, Synthesis, Weights, assumed_doubling
from recon_core.inverse.edges import is_mask, is_mask_of_density, noise_variance, with_model_edge
from recon_core.inverse.experiment import (
    Experiment,
    doses_given,
    field_names,
    main_role,
    measured_fields,
    mesh_of,
)
from recon_core.inverse.iterate import SOFT_EDGE
from recon_core.inverse.observations import (
    PHI,
    SPLINE_GRAIN,
    Observation,
    ScaledPsa,
    SerumPsa,
    Sliced,
)
from recon_core.inverse.problem import Problem
from recon_core.inverse.threshold import Threshold
from recon_core.model import (
    Domain,
    GrowthModel,
    Shape,
    Tumour,
    checked_picture,
    coverage,
    tumour_picture,
    with_organ,
)
from recon_core.model.reactions import reactions_of
from recon_core.progress import Progress, labelled
from recon_core.solver.cores import both
from recon_core.solver.growth import boundary_warnings, initial_picture, project_tumour, serum_psa
from recon_core.solver.numerics import MAX_PIXELS, discretise, edge_width
from recon_core.solver.schedule import schedule_of
from recon_core.solver.solver import Solver, shared_solver
from recon_core.solver.space import Space
from recon_core.solver.speed import model_days, model_doubling_days, time_scale

_MEASURABLE = field_names(Weights)
"""Their order decides each one's noise."""
_NOISE_THRESHOLD = 1e-3
"""Noise is added only where a field is above this."""


class Measurement(NamedTuple):
    """A picture, or for the serum PSA a number."""

    value: np.ndarray
    pixel_variance: float = 0.0
    mask_pixel: float = 0.0
    threshold: Threshold | None = None


@dataclass(frozen=True, eq=False)
class Truth:
    """Control variables of the true φ, kept apart from all that a method is given."""

    space: Space
    phi_0: np.ndarray
    phi_T: np.ndarray


class Measured(NamedTuple):
    measurements: Mapping[str, Measurement]
    truth: Truth | None
    notes: tuple[str, ...]
    domain: Domain
    """The box with its organ."""
    earlier: tuple[Measurement, ...] = ()
    model_doubling: float | None = None
    """In model days: of the truth from day 0 on, or of the measurement up to time T."""


def measure(experiment: Experiment, progress: Progress, with_speed: bool) -> Measured:
    """`with_speed` finds the model's doubling time, which takes a solve."""
    role, parameters = main_role(experiment), experiment.parameters
    if role == "truth" and experiment.truth_parameters:
        parameters = experiment.truth_parameters
    mesh = mesh_of(experiment, parameters)
    box, pixels = mesh.domain, min(mesh.pixels, MAX_PIXELS)
    is_density = not parameters.has_sharp_front
    if experiment.truth is None:
        picture = tumour_picture(getattr(experiment, role), role, box, pixels, is_density)
    else:
        picture = initial_picture(experiment.truth, role, parameters, mesh)
    earlier = [
        tumour_picture(scan.measurement, _scan_name(scan), box, pixels, is_density)
        for scan in experiment.earlier
    ]
    domain, notes = with_organ(box, experiment.organ, picture, as_drawn=is_density)
    for scan, earlier_picture in zip(experiment.earlier, earlier, strict=True):
        # The organ is widened to hold every scan.
        with about(f"The {_scan_name(scan)}"):
            so_far = domain.organ.mask if domain.organ else None
            domain, _ = with_organ(box, so_far, earlier_picture, False, as_drawn=is_density)
    make_solver = partial(
        shared_solver, parameters, replace(mesh, domain=domain), with_all_fields=False
    )

    doubling = None
    if role == "truth":
        solver = make_solver()
        if with_speed:
            doubling = model_doubling_days(solver, solver.spaces[PHI].project(picture), progress)
        found = _grow_truth(experiment, solver, doubling, progress)
    else:
        # In 3D each of these takes a second or so.
        read = partial(_read, experiment, domain, picture, earlier)
        solver, found = both(make_solver, read)
        if with_speed:
            last = found.measurements["phi"]
            tumour = last.threshold.density(parameters) if last.threshold else last.value
            phi = solver.spaces[PHI].project(tumour)
            doubling = model_doubling_days(solver, phi, progress, until_now=True)
    return found._replace(notes=notes + found.notes, model_doubling=doubling)


def _grow_truth(
    experiment: Experiment, own: Solver, model_doubling: float | None, progress: Progress
) -> Measured:
    assert experiment.truth is not None
    mesh, days = own.mesh, experiment.days
    doubling = assumed_doubling(experiment)
    if doubling is not None:
        days = model_days(days, time_scale(doubling, model_doubling), own.parameters, mesh)
    truth_mesh = mesh if experiment.inverse_crime else mesh.refined()
    schedule = schedule_of(doses_given(experiment), time_scale=experiment.days / days)
    solver = shared_solver(own.parameters, truth_mesh, with_all_fields=True, schedule=schedule)
    phi_0 = project_tumour(solver, experiment.truth, "truth")
    final = solver.grow(solver.initial_fields(phi_0), days, labelled(progress, "Ground truth"))
    if final[PHI].max() <= (0.5 if own.parameters.has_sharp_front else 0):
        remedy = "give lower doses" if schedule else "choose fewer days"
        raise InputError(
            f"The true tumour vanishes before day {experiment.days:g}, so there is nothing to "
            f"measure. Make it larger, or {remedy}."
        )
    pixels = min(max(mesh.pixels, mesh_of(experiment).pixels), max(mesh.pixels, MAX_PIXELS))
    pictures = solver.pictures(final, pixels)
    found = dict(zip(_MEASURABLE, map(Measurement, pictures), strict=False))
    found["psa"] = Measurement(np.array(serum_psa(solver, final)))
    if experiment.mask_threshold is not None:
        grown = pictures[PHI]
        found["phi"] = _read_scan(experiment, grown, grown, "true tumour at time T", mesh.domain)
    return Measured(
        measurements=found,
        truth=Truth(solver.spaces[PHI], phi_0, final[PHI]),
        notes=boundary_warnings(final[PHI], "by time T", mesh.domain, own.parameters),
        domain=mesh.domain,
    )


def _read(
    experiment: Experiment, domain: Domain, phi: np.ndarray, earlier: list[np.ndarray]
) -> Measured:
    notes = boundary_warnings(phi, "in the measurement", domain, experiment.parameters)
    found = {"phi": _read_scan(experiment, experiment.measurement, phi, "measurement", domain)}
    threshold = found["phi"].threshold
    if threshold:
        notes += (f"A mask is taken as the region where the density is above {threshold.level:g}.",)
    elif found["phi"].mask_pixel:
        notes += (SOFT_EDGE,)
    scans = tuple(
        _read_scan(experiment, scan.measurement, picture, _scan_name(scan), domain)
        for scan, picture in zip(experiment.earlier, earlier, strict=True)
    )
    for name, field in zip(_MEASURABLE[1:], experiment.parameters.fields[1:], strict=False):
        given, symbol = getattr(experiment, f"{name}_measurement"), field.symbol or field.name
        if given is not None:
            picture = domain.continued(checked_picture(given, f"measured {symbol}", domain))
            found[name] = Measurement(picture, noise_variance(picture))
    if experiment.psa_measurement is not None:
        found["psa"] = Measurement(np.array(experiment.psa_measurement))
    return Measured(found, truth=None, notes=notes, domain=domain, earlier=scans)


def _scan_name(scan: Earlier) -> str:
    return f"scan {scan.days_before:g} days before the last"


def _read_scan(
    experiment: Experiment, given: Tumour | None, phi: np.ndarray, name: str, domain: Domain
) -> Measurement:
    """A shape or a mask is given a soft edge: the model's interface, if it has one."""
    model, level = experiment.parameters, experiment.mask_threshold
    pixel, width = domain.pixel(phi), edge_width(model, mesh_of(experiment))
    # Along a wall a tumour has no edge.
    phi, within = domain.continued(phi), domain.inside(phi)
    is_drawn = isinstance(given, Shape)
    if model.has_sharp_front:
        is_outline = is_drawn or is_mask(phi, width / pixel, within)
    else:
        is_outline = is_drawn or is_mask_of_density(phi, within)
    if not is_outline and level is not None:
        if phi.max() <= level:
            raise InputError(f"The {name} is nowhere above the mask's threshold of {level:g}.")
        phi, is_outline = coverage(phi + 0.5 - level) * (phi > level / 2), True
    if is_outline:
        phi = with_model_edge(phi, width / pixel)
    if phi.max() <= 0.5 and (is_outline or model.has_sharp_front):
        raise InputError(f"The {name} holds only specks of a pixel or two, and no tumour.")
    threshold = None
    if is_outline and not model.has_sharp_front:
        threshold = Threshold(level or 0.5, width, domain, phi)
    mask_pixel = pixel if is_outline and not is_drawn else 0.0
    return Measurement(phi, noise_variance(phi), mask_pixel, threshold)


def with_mesh_held(experiment: Experiment) -> Experiment:
    """So that the mesh stays as it is while parameters are fitted."""
    mesh = mesh_of(experiment)
    held = replace(experiment.numerics, elements=max(mesh.elements), coarsening=mesh.coarsening)
    return replace(experiment, numerics=held)


def pose(
    measured: Measured, experiment: Experiment, parameters: GrowthModel, age: float
) -> Problem:
    """The problem in which the last scan is on day `age`."""
    mesh = discretise(experiment.numerics, parameters, measured.domain)
    used = [
        index
        for name, index in measured_fields(parameters).items()
        if getattr(experiment.weights, name) or (name == "psa" and experiment.psa_series)
    ]
    schedule = schedule_of(doses_given(experiment), time_scale=experiment.days / age)
    with_all_fields = max(used) >= reactions_of(parameters, bool(schedule)).driving_fields
    solver = shared_solver(parameters, mesh, with_all_fields, experiment.coupling, schedule)
    observations = tuple(_observations(measured, experiment, solver, age))
    return Problem(solver, observations, experiment.free_initial_fields)


def _observations(
    measured: Measured, experiment: Experiment, solver: Solver, age: float
) -> Iterator[Observation]:
    """φ, and whatever else has a weight, on the solver's mesh with the experiment's noise added."""

    def day_of(days_before: float) -> float:
        return age * (1 - days_before / experiment.days)

    fields = measured_fields(solver.parameters)
    for serum, days_before in experiment.psa_series:
        space = solver.spaces[fields["psa"]]
        mean = serum / space.size * 1000**space.domain.dimensions
        weight = experiment.weights.psa or 1
        yield ScaledPsa(fields["psa"], day_of(days_before), mean * space.ones, weight)

    entries = [(name, measured.measurements.get(name), age) for name in _MEASURABLE]
    for scan, earlier in zip(experiment.earlier, measured.earlier, strict=True):
        entries.append(("phi", earlier, day_of(scan.days_before)))
    seeds = np.random.SeedSequence(experiment.seed).spawn(len(entries))
    for (name, measurement, day), seed in zip(entries, seeds, strict=True):
        weight = getattr(experiment.weights, name)
        if measurement is None or (name != "phi" and not weight):
            continue
        field = fields[name]
        space, random = solver.spaces[field], np.random.default_rng(seed)
        if name == "psa":
            values, noise = _noisy_psa(measurement, space, experiment.synthesis, random)
            yield SerumPsa(field, day, values, weight, noise)
            continue
        values, noise = _noisy_field(measurement, space, experiment.synthesis, random)
        if experiment.noise_level is not None:
            noise = experiment.noise_level**2 * space.inner(values, values)
        observation = Observation(field, day, values, weight, noise, measurement.mask_pixel)
        if field == PHI:
            observation = replace(
                observation,
                outline_error=experiment.outline_error,
                noise_grain=SPLINE_GRAIN[values.ndim] if experiment.noise else 1.0,
                threshold=measurement.threshold,
                is_density=not (solver.parameters.has_sharp_front or measurement.threshold),
            )
            observation = _in_slices(observation, space, experiment.slices)
        yield observation


def _noise_deviation(clean: np.ndarray, synthesis: Synthesis) -> np.ndarray | float:
    return synthesis.noise * abs(clean) if synthesis.noise_kind == "relative" else synthesis.noise


def _noisy_psa(
    measurement: Measurement, space: Space, synthesis: Synthesis, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The constant field that has this serum PSA, and the expected ‖noise‖²."""
    deviation = _noise_deviation(measurement.value, synthesis)
    size_mm = space.size / 1000**space.domain.dimensions
    mean = (measurement.value + deviation * random.standard_normal()) / size_mm
    return mean * space.ones, float(space.size * (deviation / size_mm) ** 2)


def _noisy_field(
    measurement: Measurement, space: Space, synthesis: Synthesis, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Its control variables, and the expected ‖noise‖² of its own noise and that added."""
    clean = space.project(measurement.value)
    deviation = np.where(clean > _NOISE_THRESHOLD, _noise_deviation(clean, synthesis), 0.0)
    values = clean + deviation * random.standard_normal(space.shape)
    # A mesh coarser than the pixels averages most of their noise away.
    kept = min(1.0, values.size / measurement.value.size)
    own_noise = kept * measurement.pixel_variance * space.size
    return values, own_noise + space.expected_square(deviation)


def _in_slices(scan: Observation, space: Space, slices: int | None) -> Observation:
    # Slices that are hardly thicker than an element hide nothing.
    if not slices or 2 * slices > space.elements[0]:
        return scan
    sliced = Sliced(**vars(scan), slices=slices)
    return replace(sliced, noise=scan.noise * (slices / space.elements[0]))
