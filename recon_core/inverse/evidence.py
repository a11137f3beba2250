"""Turn an experiment's inputs into measurements, growing them from the truth if it has one."""

from typing import NamedTuple

import numpy as np

from recon_core.errors import InputError
from recon_core.inverse.experiment import Experiment
from recon_core.inverse.observations import (
    Measurements,
    estimate_variance,
    is_mask,
    with_model_edge,
)
from recon_core.model.parameters import interface_width
from recon_core.model.pictures import checked_picture, tumour_picture
from recon_core.model.shapes import Shape, Tumour
from recon_core.progress import Progress, labelled
from recon_core.solver.growth import boundary_warnings, project_tumour, serum_psa
from recon_core.solver.numerics import discretise
from recon_core.solver.solver import shared_solver
from recon_core.solver.space import Space

# Less than this is what the estimate finds in a clean picture.
_LEAST_NOISE = 3e-3


class Truth(NamedTuple):
    """Control variables of the true φ, kept apart from all that a method is given."""

    space: Space
    phi_0: np.ndarray
    phi_T: np.ndarray


class Evidence(NamedTuple):
    measurements: Measurements
    truth: Truth | None
    notes: tuple[str, ...]


def needs_psa(experiment: Experiment) -> bool:
    return bool(experiment.weights.p or experiment.weights.psa)


def gather(experiment: Experiment, progress: Progress) -> Evidence:
    if experiment.truth is not None:
        return _grow(experiment, experiment.truth, labelled(progress, "Ground truth"))
    assert experiment.measurement is not None
    return _read(experiment, experiment.measurement)


def _grow(experiment: Experiment, initial: Tumour, progress: Progress) -> Evidence:
    parameters = experiment.truth_parameters or experiment.parameters
    mesh = discretise(experiment.numerics, parameters)
    pixels = 2 * mesh.elements
    solver = shared_solver(parameters, mesh if experiment.inverse_crime else mesh.refined(), True)
    phi_0 = project_tumour(solver, initial, "truth")
    final = solver.grow(solver.initial_fields(phi_0), experiment.days, progress)
    if final[0].max() <= 0.5:
        raise InputError(
            f"The true tumour vanishes before day {experiment.days:g}, so there is nothing to "
            "measure. Make it larger, or choose fewer days."
        )
    pictures = tuple(s.picture(f, pixels) for s, f in zip(solver.spaces, final, strict=True))
    return Evidence(
        Measurements(pictures, serum_psa(solver, final)),
        Truth(solver.spaces[0], phi_0, final[0]),
        boundary_warnings(final[0], "by time T", mesh.side, parameters),
    )


def _read(experiment: Experiment, measured: Tumour) -> Evidence:
    mesh = discretise(experiment.numerics, experiment.parameters)
    phi = tumour_picture(measured, "measurement", 2 * mesh.elements, mesh.side)
    notes = boundary_warnings(phi, "in the measurement", mesh.side, experiment.parameters)
    width = interface_width(experiment.parameters) * len(phi) / mesh.side
    mask_pixel = 0.0
    if isinstance(measured, Shape):
        phi = with_model_edge(phi, width)
    elif is_mask(phi, width):
        phi, mask_pixel = with_model_edge(phi, width), mesh.side / len(phi)
        notes += ("The measurement is a mask, so its outline was given the model's soft edge.",)
    if phi.max() <= 0.5:
        raise InputError("The measurement holds only specks of a pixel or two, and no tumour.")
    others = (experiment.sigma_measurement, "σ"), (experiment.p_measurement, "p")
    pictures = (phi, *(p if p is None else checked_picture(p, f"measured {n}") for p, n in others))
    variances = tuple(0.0 if p is None else _significant_variance(p) for p in pictures)
    measurements = Measurements(pictures, experiment.psa_measurement, variances, mask_pixel)
    return Evidence(measurements, None, notes)


def _significant_variance(picture: np.ndarray) -> float:
    variance = estimate_variance(picture)
    return variance if variance > _LEAST_NOISE**2 * np.mean(picture**2) else 0.0
