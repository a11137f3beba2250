"""The data that a method may see: measurements on the solver's mesh, and how noisy they are."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from recon_core.inverse.experiment import Experiment
from recon_core.model.contours import contour_points, signed_distance
from recon_core.model.shapes import profile
from recon_core.solver.solver import Solver

_NOISE_THRESHOLD = 1e-3
_MAD_TO_DEVIATION = 1.4826


@dataclass(frozen=True, eq=False)
class Measurements:
    """Pictures of φ, σ and p at time T, as far as they were measured, and the serum PSA."""

    pictures: tuple[np.ndarray | None, ...]
    psa: float | None
    pixel_noise: tuple[float, ...] = (0.0, 0.0, 0.0)
    """The mean variance of each picture's pixels."""
    mask_pixel: float = 0.0
    """The pixel size in µm, if φ came as a mask."""


@dataclass(frozen=True, eq=False)
class Observation:
    """Control variables of the measured fields. One that was not measured has weight zero."""

    fields: tuple[np.ndarray, ...]
    psa: float
    noise: tuple[float, ...]
    """The expected ‖noise‖² in each field."""
    mask_pixel: float = 0.0
    psa_deviation: float = 0.0
    """The standard deviation of the noise that was added to the serum PSA."""


def roughness(picture: np.ndarray) -> np.ndarray:
    """|noise| at the inner pixels: second differences along both axes remove the signal."""
    return np.abs(np.diff(np.diff(picture, 2, axis=0), 2, axis=1)) / 6


def estimate_variance(picture: np.ndarray) -> float:
    """The mean variance of independent pixel noise, which may differ inside the tumour."""
    rough = roughness(picture)
    smooth = ndimage.uniform_filter(picture, 3)[1:-1, 1:-1]
    high = smooth > (smooth.min() + smooth.max()) / 2
    return sum(
        float(part.mean() * (_MAD_TO_DEVIATION * np.median(rough[part])) ** 2)
        for part in (high, ~high)
        if part.any()
    )


def is_mask(picture: np.ndarray, width: float) -> bool:
    """Whether the edge is much sharper than the model's, whose `width` is in pixels."""
    # The band 0.1 < φ < 0.4 lies outside the tumour, where relative noise is small.
    band = np.count_nonzero((picture > 0.1) & (picture < 0.4))
    expected = (np.arctanh(0.8) - np.arctanh(0.2)) * width
    return bool(band < 0.6 * expected * len(contour_points(ndimage.gaussian_filter(picture, 1))))


def with_model_edge(mask: np.ndarray, width: float) -> np.ndarray:
    """The phase field that has the mask's outline and the model's own interface."""
    zoom = max(1, round(1.5 / width))
    fine = np.kron(mask.clip(0, 1), np.ones((zoom, zoom)))
    once = ndimage.gaussian_filter(fine, 1.2 * zoom)
    # A blur removes the pixels' stairs but shrinks convex parts; adding back its loss undoes that.
    smooth = 2 * once - ndimage.gaussian_filter(once, 1.2 * zoom)
    return profile(signed_distance(smooth, 8 * width * zoom), width * zoom)


def observe(measurements: Measurements, experiment: Experiment, solver: Solver) -> Observation:
    """Project the measurements, and add the experiment's noise to control variables and PSA."""
    level, fields, noise = experiment.noise, [], []
    *seeds, psa_seed = np.random.SeedSequence(experiment.seed).spawn(4)
    relative = experiment.noise_kind == "relative"
    sources = zip(
        solver.spaces, measurements.pictures, measurements.pixel_noise, seeds, strict=False
    )
    for space, picture, pixel_noise, seed in sources:
        if picture is None:
            fields.append(np.zeros(space.shape))
            noise.append(0.0)
            continue
        clean = space.project(picture)
        size = clean if relative else 1.0
        deviation = level * size * (clean > _NOISE_THRESHOLD)
        field = clean + deviation * np.random.default_rng(seed).standard_normal(space.shape)
        fields.append(field)
        # A mesh coarser than the pixels averages most of their noise away.
        kept = min(1.0, space.axis.size / len(picture)) ** 2
        own = kept * pixel_noise * solver.mesh.side**2
        if experiment.noise_level is not None:
            noise.append(experiment.noise_level**2 * space.inner(field, field))
        else:
            noise.append(own + space.expected_square(deviation))
    psa = measurements.psa or 0.0
    psa_deviation = level * (abs(psa) if relative else 1.0)
    psa += psa_deviation * np.random.default_rng(psa_seed).standard_normal()
    return Observation(tuple(fields), psa, tuple(noise), measurements.mask_pixel, psa_deviation)
