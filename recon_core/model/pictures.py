"""From what a user gives to a checked picture of a domain."""

import numpy as np

from recon_core.errors import InputError
from recon_core.model.domain import Domain
from recon_core.model.shapes import Shape, Tumour, draw

_MAX_PIXELS = 8192
# Noise takes a measured φ beyond [0, 1], but not this far.
_PHI_RANGE = (-5.0, 6.0)


def checked_picture(values: np.ndarray, role: str, domain: Domain) -> np.ndarray:
    """A picture of other proportions is centred, as large as the domain holds it."""
    picture, axes = np.asarray(values), len(domain.lengths)
    if picture.ndim != axes or picture.dtype.kind not in "biuf":
        raise InputError(
            f"The {role} must be a {axes}D array of real numbers, "
            f"not {picture.dtype} {picture.shape}."
        )
    if min(picture.shape) < 4 or max(picture.shape) > _MAX_PIXELS:
        raise InputError(f"The {role} needs 4 to {_MAX_PIXELS} pixels a side, not {picture.shape}.")
    if not np.isfinite(picture).all():
        raise InputError(f"The {role} holds NaN or infinite values. Replace them, with 0 say.")
    pixels = round(domain.longest * max(np.divide(picture.shape, domain.lengths)))
    missing = np.subtract(domain.shape(pixels), picture.shape).clip(0)
    return np.pad(picture.astype(float), [(m // 2, m - m // 2) for m in missing])


def tumour_picture(tumour: Tumour, role: str, domain: Domain, pixels: int) -> np.ndarray:
    """A shape is drawn at `pixels`; a picture keeps its own resolution."""
    if isinstance(tumour, Shape):
        picture = draw(tumour, domain, pixels)
    else:
        picture = checked_picture(tumour, role, domain)
    if picture.min() < _PHI_RANGE[0] or picture.max() > _PHI_RANGE[1]:
        raise InputError(
            f"The {role} runs from {picture.min():g} to {picture.max():g}, but φ is 0 in healthy "
            "tissue and 1 in the tumour. Scale it or make a mask of it."
        )
    if picture.max() <= 0.5:
        raise InputError(f"The {role} holds no tumour: φ is nowhere above 0.5 on the patch.")
    return picture


def frozen(picture: np.ndarray) -> np.ndarray:
    """A compact copy that is safe to hand to other threads."""
    copy = picture.astype(np.float32)
    copy.flags.writeable = False
    return copy
