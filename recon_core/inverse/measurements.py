"""From an experiment's inputs to observations, growing them from the truth if it has one."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from recon_core.errors import InputError, about
from recon_core.inverse.concerns import Earlier, assumed_doubling
from recon_core.inverse.edges import is_mask, noise_variance, with_model_edge
from recon_core.inverse.experiment import Experiment, mesh_of
from recon_core.inverse.observations import PHI, SIGMA, Observation, P, ScaledPsa, SerumPsa, Sliced
from recon_core.inverse.problem import Problem
from recon_core.model import (
    Domain,
    Parameters,
    Shape,
    Tumour,
    checked_picture,
    interface_width,
    tumour_picture,
    with_organ,
)
from recon_core.progress import Progress, labelled
from recon_core.solver.growth import boundary_warnings, project_tumour, serum_psa
from recon_core.solver.numerics import MAX_PIXELS, discretise
from recon_core.solver.solver import Solver, shared_solver
from recon_core.solver.space import Space
from recon_core.solver.speed import model_days, model_doubling_days, time_scale

_FIELDS = {"phi": PHI, "sigma": SIGMA, "p": P, "psa": P}
"""What each of the experiment's `Weights` is about. Their order decides each one's noise."""
_NOISE_THRESHOLD = 1e-3


class Measurement(NamedTuple):
    """A picture, or for the serum PSA a number."""

    value: np.ndarray
    pixel_variance: float = 0.0
    mask_pixel: float = 0.0


class Truth(NamedTuple):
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
    e, role = experiment, "measurement" if experiment.truth is None else "truth"
    parameters = (e.truth_parameters if role == "truth" else None) or e.parameters
    mesh = mesh_of(e, parameters)
    picture = tumour_picture(getattr(e, role), role, mesh.domain, min(mesh.pixels, MAX_PIXELS))
    pixels = min(mesh.pixels, MAX_PIXELS)
    earlier = [
        tumour_picture(each.measurement, _scan_name(each), mesh.domain, pixels)
        for each in e.earlier
    ]
    domain, notes = with_organ(mesh.domain, e.organ, picture)
    for each, scan in zip(e.earlier, earlier, strict=True):
        with about(f"The {_scan_name(each)}"):
            domain = with_organ(mesh.domain, domain.organ.mask if domain.organ else None, scan)[0]
    solver = shared_solver(parameters, replace(mesh, domain=domain), False)
    found = None if role == "truth" else _read(e, domain, picture, earlier)
    in_model = None
    if with_speed:
        phi = solver.spaces[PHI].project(found.measurements["phi"].value if found else picture)
        in_model = model_doubling_days(solver, phi, progress, until_now=found is not None)
    found = found or _grow(e, solver, in_model, progress)
    return found._replace(notes=notes + found.notes, model_doubling=in_model)


def _grow(e: Experiment, own: Solver, in_model: float | None, progress: Progress) -> Measured:
    assert e.truth is not None
    mesh, days, doubling = own.mesh, e.days, assumed_doubling(e)
    if doubling is not None:
        days = model_days(days, time_scale(doubling, in_model), mesh)
    solver = shared_solver(own.parameters, mesh if e.inverse_crime else mesh.refined(), True)
    phi_0 = project_tumour(solver, e.truth, "truth")
    final = solver.grow(solver.initial_fields(phi_0), days, labelled(progress, "Ground truth"))
    if final[PHI].max() <= 0.5:
        raise InputError(
            f"The true tumour vanishes before day {e.days:g}, so there is nothing to "
            "measure. Make it larger, or choose fewer days."
        )
    values = [*solver.pictures(final, mesh.pixels), np.array(serum_psa(solver, final))]
    return Measured(
        dict(zip(_FIELDS, map(Measurement, values), strict=True)),
        Truth(solver.spaces[PHI], phi_0, final[PHI]),
        boundary_warnings(final[PHI], "by time T", mesh.domain, own.parameters),
        mesh.domain,
    )


def _scan_name(scan: Earlier) -> str:
    return f"scan {scan.days_before:g} days before the last"


def _scan(
    given: Tumour | None, phi: np.ndarray, name: str, domain: Domain, width: float
) -> Measurement:
    pixel, mask_pixel = domain.pixel(phi), 0.0
    # Along a wall a tumour has no edge.
    width, phi = width / pixel, domain.continued(phi)
    if isinstance(given, Shape):
        phi = with_model_edge(phi, width)
    elif is_mask(phi, width, domain.inside(phi)):
        phi, mask_pixel = with_model_edge(phi, width), pixel
    if phi.max() <= 0.5:
        raise InputError(f"The {name} holds only specks of a pixel or two, and no tumour.")
    return Measurement(phi, noise_variance(phi), mask_pixel)


def _read(e: Experiment, domain: Domain, phi: np.ndarray, earlier: list[np.ndarray]) -> Measured:
    notes, width = (
        boundary_warnings(phi, "in the measurement", domain, e.parameters),
        interface_width(e.parameters),
    )
    found = {"phi": _scan(e.measurement, phi, "measurement", domain, width)}
    if found["phi"].mask_pixel:
        notes += ("The measurement is a mask, so its outline was given the model's soft edge.",)
    pairs = zip(e.earlier, earlier, strict=True)
    scans = tuple(
        _scan(each.measurement, picture, _scan_name(each), domain, width) for each, picture in pairs
    )
    for name, symbol, given in (("sigma", "σ", e.sigma_measurement), ("p", "p", e.p_measurement)):
        if given is not None:
            picture = domain.continued(checked_picture(given, f"measured {symbol}", domain))
            found[name] = Measurement(picture, noise_variance(picture))
    if e.psa_measurement is not None:
        found["psa"] = Measurement(np.array(e.psa_measurement))
    return Measured(found, None, notes, domain, scans)


def with_mesh_held(e: Experiment) -> Experiment:
    """So that the mesh stays as it is while parameters are fitted."""
    mesh = mesh_of(e)
    return replace(
        e, numerics=replace(e.numerics, elements=max(mesh.elements), coarsening=mesh.coarsening)
    )


def pose(measured: Measured, e: Experiment, parameters: Parameters, age: float) -> Problem:
    """The problem in which the last scan is on day `age`."""
    mesh = discretise(e.numerics, parameters, measured.domain)
    with_psa = bool(e.weights.p or e.weights.psa or e.psa_series)
    solver = shared_solver(parameters, mesh, with_psa, e.coupling)
    return Problem(solver, tuple(observe(measured, e, solver, age)), e.free_initial_fields)


def observe(measured: Measured, e: Experiment, solver: Solver, day: float) -> Iterator[Observation]:
    """φ, and whatever else has a weight, on the solver's mesh with the experiment's noise added."""
    seen = [(name, measured.measurements.get(name), day) for name in _FIELDS]
    for each, scan in zip(e.earlier, measured.earlier, strict=True):
        seen.append(("phi", scan, day * (1 - each.days_before / e.days)))
    for serum, before in e.psa_series:
        mean = serum / solver.spaces[P].size * 1000 ** len(solver.spaces[P].shape)
        yield ScaledPsa(
            P, day * (1 - before / e.days), mean * solver.spaces[P].ones, e.weights.psa or 1
        )
    seeds = np.random.SeedSequence(e.seed).spawn(len(seen))
    for (name, measurement, when), seed in zip(seen, seeds, strict=True):
        field = _FIELDS[name]
        if measurement is None or (not (weight := getattr(e.weights, name)) and field != PHI):
            continue
        space, random = solver.spaces[field], np.random.default_rng(seed)
        value, pixel_variance, mask_pixel = measurement
        clean = value if name == "psa" else space.project(value)
        deviation = e.noise * (abs(clean) if e.noise_kind == "relative" else 1.0)
        if name == "psa":
            size_mm = space.size / 1000**space.ones.ndim
            mean = (clean + deviation * random.standard_normal()) / size_mm
            noise = space.size * (deviation / size_mm) ** 2
            yield SerumPsa(field, when, mean * space.ones, weight, float(noise))
            continue
        deviation = deviation * (clean > _NOISE_THRESHOLD)
        values = clean + deviation * random.standard_normal(space.shape)
        # A mesh coarser than the pixels averages most of their noise away.
        kept = min(1.0, values.size / value.size)
        noise = kept * pixel_variance * space.size + space.expected_square(deviation)
        if e.noise_level is not None:
            noise = e.noise_level**2 * space.inner(values, values)
        errors = mask_pixel, e.outline_error * (field == PHI)
        # Slices that are hardly thicker than an element hide nothing.
        if field == PHI and e.slices and 2 * e.slices <= space.elements[0]:
            noise *= e.slices / space.elements[0]
            yield Sliced(field, when, values, weight, noise, *errors, e.slices)
        else:
            yield Observation(field, when, values, weight, noise, *errors)
