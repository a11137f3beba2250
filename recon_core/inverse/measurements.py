"""From an experiment's inputs to observations, growing them from the truth if it has one."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.inverse.edges import is_mask, noise_variance, with_model_edge
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.observations import PHI, SIGMA, Observation, P, SerumPsa
from recon_core.model import Shape, Tumour, checked_picture, interface_width, tumour_picture
from recon_core.progress import Progress, labelled
from recon_core.solver.growth import boundary_warnings, project_tumour, serum_psa
from recon_core.solver.numerics import discretise
from recon_core.solver.solver import Solver, shared_solver
from recon_core.solver.space import Space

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


def measure(experiment: Experiment, progress: Progress) -> Measured:
    if experiment.truth is not None:
        return _grow(experiment, experiment.truth, labelled(progress, "Ground truth"))
    assert experiment.measurement is not None
    return _read(experiment, experiment.measurement)


def _grow(experiment: Experiment, initial: Tumour, progress: Progress) -> Measured:
    parameters = experiment.truth_parameters or experiment.parameters
    mesh = discretise(experiment.numerics, parameters)
    solver = shared_solver(parameters, mesh if experiment.inverse_crime else mesh.refined(), True)
    phi_0 = project_tumour(solver, initial, "truth")
    final = solver.grow(solver.initial_fields(phi_0), experiment.days, progress)
    if final[PHI].max() <= 0.5:
        raise InputError(
            f"The true tumour vanishes before day {experiment.days:g}, so there is nothing to "
            "measure. Make it larger, or choose fewer days."
        )
    pairs = zip(solver.spaces, final, strict=True)
    values = [*(s.picture(f, mesh.pixels) for s, f in pairs), np.array(serum_psa(solver, final))]
    return Measured(
        dict(zip(_FIELDS, map(Measurement, values), strict=True)),
        Truth(solver.spaces[PHI], phi_0, final[PHI]),
        boundary_warnings(final[PHI], "by time T", mesh.domain, parameters),
    )


def _read(e: Experiment, measured: Tumour) -> Measured:
    mesh = discretise(e.numerics, e.parameters)
    phi = tumour_picture(measured, "measurement", mesh.domain, mesh.pixels)
    notes = boundary_warnings(phi, "in the measurement", mesh.domain, e.parameters)
    pixel, mask_pixel = mesh.domain.pixel(phi), 0.0
    width = interface_width(e.parameters) / pixel
    if isinstance(measured, Shape):
        phi = with_model_edge(phi, width)
    elif is_mask(phi, width):
        phi, mask_pixel = with_model_edge(phi, width), pixel
        notes += ("The measurement is a mask, so its outline was given the model's soft edge.",)
    if phi.max() <= 0.5:
        raise InputError("The measurement holds only specks of a pixel or two, and no tumour.")
    found = {"phi": Measurement(phi, noise_variance(phi), mask_pixel)}
    for name, symbol, given in (("sigma", "σ", e.sigma_measurement), ("p", "p", e.p_measurement)):
        if given is not None:
            picture = checked_picture(given, f"measured {symbol}", mesh.domain)
            found[name] = Measurement(picture, noise_variance(picture))
    return Measured(found | {"psa": Measurement(np.array(e.psa_measurement or 0.0))}, None, notes)


def observe(measured: Measured, e: Experiment, solver: Solver) -> Iterator[Observation]:
    """φ, and whatever else has a weight, on the solver's mesh with the experiment's noise added."""
    seeds = np.random.SeedSequence(e.seed).spawn(len(_FIELDS))
    for (name, field), seed in zip(_FIELDS.items(), seeds, strict=True):
        if not (weight := getattr(e.weights, name)) and field != PHI:
            continue
        space, random = solver.spaces[field], np.random.default_rng(seed)
        value, pixel_variance, mask_pixel = measured.measurements[name]
        clean = value if name == "psa" else space.project(value)
        deviation = e.noise * (abs(clean) if e.noise_kind == "relative" else 1.0)
        if name == "psa":
            mean = (clean + deviation * random.standard_normal()) / space.domain.size_mm
            noise = space.domain.size * (deviation / space.domain.size_mm) ** 2
            yield SerumPsa(field, e.days, np.full(space.shape, mean), weight, float(noise))
            continue
        deviation = deviation * (clean > _NOISE_THRESHOLD)
        values = clean + deviation * random.standard_normal(space.shape)
        # A mesh coarser than the pixels averages most of their noise away.
        kept = min(1.0, values.size / value.size)
        noise = kept * pixel_variance * space.domain.size + space.expected_square(deviation)
        if e.noise_level is not None:
            noise = e.noise_level**2 * space.inner(values, values)
        yield Observation(field, e.days, values, weight, noise, mask_pixel)
