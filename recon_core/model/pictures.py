"""From what a user gives to a checked picture of a domain."""

import math
from dataclasses import replace

import numpy as np

from recon_core.errors import InputError
from recon_core.model.domain import Domain, coverage
from recon_core.model.organ import Organ, depth
from recon_core.model.shapes import Shape, Tumour, draw, profile

_MAX_PIXELS = 8192
_MAX_VOXELS = 40_000_000
_ORGAN_PIXELS = {2: 512, 3: 96}
"""By the dimensions. Twice as many are kept of a picture that has them."""
_ROUNDING = 0.005
"""So little of a lesion may lie beyond an edge that it shares with its organ, by resampling."""
# Noise takes a measured φ beyond [0, 1], but not this far.
_PHI_RANGE = (-5.0, 6.0)


def check_size(shape: tuple[int, ...], role: str) -> None:
    if len(shape) == 3 and (min(shape) < 8 or math.prod(shape) > _MAX_VOXELS):
        raise InputError(
            f"The {role} must be a 2D array, or a volume of at least 8 pixels a side and at most "
            f"{_MAX_VOXELS // 10**6} million in all, not {shape}."
        )
    if min(shape) < 4 or max(shape) > _MAX_PIXELS:
        raise InputError(f"The {role} needs 4 to {_MAX_PIXELS} pixels a side, not {shape}.")


def checked_picture(values: np.ndarray, role: str, domain: Domain) -> np.ndarray:
    """A picture of other proportions is centred, as large as the domain holds it."""
    picture, axes = np.asarray(values), len(domain.lengths)
    if picture.ndim != axes or picture.dtype.kind not in "biuf":
        raise InputError(
            f"The {role} must be a {axes}D array of real numbers, "
            f"not {picture.dtype} {picture.shape}."
        )
    check_size(picture.shape, role)
    if not np.isfinite(picture).all():
        raise InputError(f"The {role} holds NaN or infinite values. Replace them, with 0 say.")
    if picture.shape == domain.shape(max(picture.shape)):
        return picture.astype(float)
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


def organ_picture(domain: Domain, pixels: int) -> np.ndarray | None:
    """The share of each pixel that lies inside the wall, if there is one."""
    if domain.organ is None:
        return None
    return frozen(coverage(0.5 + depth(domain.organ, domain.shape(pixels))))


def with_organ(
    box: Domain, organ: Tumour | None, tumour: np.ndarray
) -> tuple[Domain, tuple[str, ...]]:
    """The box with the organ, widened to hold the tumour of this picture, and a note if it was."""
    if organ is None:
        return box, ()
    from scipy import ndimage

    pixels = _ORGAN_PIXELS[box.dimensions]
    given = (
        draw(organ, box, pixels)
        if isinstance(organ, Shape)
        else checked_picture(organ, "organ", box)
    )
    if not (given > 0.5).any():
        raise InputError("The organ is empty: it marks no part of the patch.")
    shape = box.shape(min(max(*given.shape, *tumour.shape), 2 * pixels))

    def resized(picture: np.ndarray) -> np.ndarray:
        if picture.shape == shape:
            return picture
        return ndimage.zoom(
            picture, np.divide(shape, picture.shape), None, 1, "nearest", grid_mode=True
        )

    found = Organ(resized(given) if given.size > math.prod(shape) else given)
    if found.mask.all():
        return box, ()
    # Lone pixels of noise are no tumour, and a rim of less than a pixel is not outside.
    lesion = resized(tumour * (ndimage.uniform_filter(tumour, 3) > 0.3)) > 0.5
    below, rim = depth(found, shape), max(shape) / min(max(given.shape), max(tumour.shape))
    if not (lesion & (below > 0)).any():
        raise InputError(
            "The organ misses the lesion: they share no pixel. Check that both are of one scan, "
            "and that the organ is the marked part of its mask."
        )
    if not (lesion & (below < -0.8 * rim)).any():
        return replace(box, organ=found), ()
    share = np.mean(below[lesion] <= 0)
    note = f"{share:.0%} of the lesion lies outside the organ, so the wall was widened to hold it."
    return replace(box, organ=Organ(lesion | (below > 0))), (note,) * int(share > _ROUNDING)


def eroded(domain: Domain, picture: np.ndarray, size: float, width: float) -> np.ndarray:
    """The tumour worn back from its free edge to `size`, with an interface of this width.

    Necks break first, and the side along a wall stays.
    """
    from scipy import ndimage

    tumour, inside = domain.continued(picture) > 0.5, domain.inside(picture)
    below = ndimage.distance_transform_edt(tumour) - ndimage.distance_transform_edt(~tumour)
    below = domain.pixel(picture) * ndimage.gaussian_filter(below, 1)
    kept = min(size / domain.size, np.mean((picture > 0.5) & inside)) / inside.mean()
    return inside * profile(np.quantile(below[inside], 1 - kept) - below, width)
