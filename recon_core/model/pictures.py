"""From what a user gives to a checked picture of a domain."""

import math
from dataclasses import replace

import numpy as np

from recon_core.errors import Doubt, InputError
from recon_core.model.domain import Domain, box_around, coverage, outline_level, outlined
from recon_core.model.organ import Organ, depth
from recon_core.model.shapes import Shape, Tumour, draw

_MAX_PIXELS = 8192
_MAX_VOXELS = 40_000_000
_ORGAN_PIXELS = {2: 512, 3: 96}
"""The pixels along an organ's mask, in 2D and in 3D. A finer picture keeps up to twice as many,
or three times for a wall as drawn."""
_RESAMPLING_ERROR = 0.005
"""The share of a lesion that resampling alone may put beyond an edge shared with its organ."""
_BESIDE = 300.0
"""In µm: a lesion that is further than this from an organ is taken to be of another scan."""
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
    """A valid picture of the domain. One of other proportions is centred and padded with zeros."""
    picture = np.asarray(values)
    axes = domain.dimensions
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


def tumour_picture(
    tumour: Tumour, role: str, domain: Domain, pixels: int, may_be_faint: bool = False
) -> np.ndarray:
    """A shape is drawn at `pixels`; a picture keeps its own resolution.

    A density `may_be_faint`, and so need not reach ½.
    """
    if isinstance(tumour, Shape):
        picture = draw(tumour, domain, pixels)
    else:
        picture = checked_picture(tumour, role, domain)
    if picture.min() < _PHI_RANGE[0] or picture.max() > _PHI_RANGE[1]:
        raise InputError(
            f"The {role} runs from {picture.min():g} to {picture.max():g}, but φ is 0 in healthy "
            "tissue and 1 in the tumour. Scale it or make a mask of it."
        )
    least = 0 if may_be_faint else 0.5
    if picture.max() <= least:
        raise InputError(f"The {role} holds no tumour: φ is nowhere above {least:g} on the patch.")
    return picture


def front_profile(distance: np.ndarray, width: float, level: float = 0.5) -> np.ndarray:
    """A density at a signed distance from where it is `level`, positive outside.

    This is Ablowitz and Zeppetella's travelling wave of Fisher–KPP, for the width √(D/ρ). It moves
    2% faster than the front that a tumour tends to.
    """
    exponent = np.minimum(distance / (math.sqrt(6) * width), 300)
    return (1 + (level**-0.5 - 1) * np.exp(exponent)) ** -2.0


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


def resized(picture: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    from scipy import ndimage

    if picture.shape == shape:
        return picture
    zoom = np.divide(shape, picture.shape)
    return ndimage.zoom(picture, zoom, order=1, mode="nearest", grid_mode=True)


def _lesion(tumour: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Its region above ½ on these pixels, without lone ones of noise."""
    from scipy import ndimage

    near, solid = box_around(tumour > 0.3, 2), np.zeros(tumour.shape)
    solid[near] = tumour[near] * (ndimage.uniform_filter(tumour[near], 3) > 0.3)
    return resized(solid, shape) > 0.5


def with_organ(
    box: Domain,
    organ: Tumour | None,
    tumour: np.ndarray,
    may_drop: bool = True,
    as_drawn: bool = False,
) -> tuple[Domain, tuple[str, ...]]:
    """The box with the organ, widened to hold the tumour of this picture, and a note if it was.

    With `may_drop`, a volume that lies mostly beside its organ gets no wall. `as_drawn` is the
    `Organ`'s.
    """
    if organ is None:
        return box, ()
    pixels = _ORGAN_PIXELS[box.dimensions]
    if isinstance(organ, Shape):
        given = draw(organ, box, pixels)
    else:
        given = checked_picture(organ, "organ", box)
    if not (given > 0.5).any():
        raise InputError("The organ is empty: it marks no part of the patch.")
    shape = box.shape(min(max(*given.shape, *tumour.shape), (3 if as_drawn else 2) * pixels))
    found = Organ(resized(given, shape) if given.size > math.prod(shape) else given, as_drawn)
    if found.mask.all():
        return box, ()
    lesion, depths = _lesion(tumour, shape), depth(found, shape)
    is_faint = as_drawn and outline_level(tumour) < 0.5
    if is_faint and (_lesion(outlined(tumour), shape) & (depths > 0)).any():
        return replace(box, organ=found), ()  # A faint seed may reach beyond the wall.
    share = np.mean(depths[lesion] <= 0) if lesion.any() else 1.0
    reach = 0.0 if as_drawn else _BESIDE
    is_beside = (depths[lesion] * box.pixel(depths) > -reach).any()
    if may_drop and box.dimensions == 3 and share > 0.5 and is_beside:
        # A wall widened to hold it would be a cavity of the lesion's own shape.
        note = (
            f"{share:.0%} of the lesion lies outside the organ, whose edge so cannot have confined "
            "it. The wall was left out. Check that both masks are of one scan."
        )
        return box, (Doubt(note),)
    if share == 1:
        raise InputError(
            "The organ misses the lesion: they share no pixel. Check that both are of one scan, "
            "and that the organ is the marked part of its mask."
        )
    # An overlap of less than a pixel of the coarser picture does not count as outside.
    coarse_pixel = max(shape) / min(max(given.shape), max(tumour.shape))
    if not (depths[lesion] < (0 if as_drawn else -0.8 * coarse_pixel)).any():
        return replace(box, organ=found), ()
    widened = replace(box, organ=Organ(lesion | (depths > 0), as_drawn))
    if share <= _RESAMPLING_ERROR:
        return widened, ()
    note = f"{share:.0%} of the lesion lies outside the organ, so the wall was widened to hold it."
    return widened, (note,)


def eroded(domain: Domain, picture: np.ndarray, size: float) -> np.ndarray:
    """The distance in µm, positive outside, from the tumour once it is eroded down to `size`.

    Necks break first, and the side along a wall stays.
    """
    from scipy import ndimage

    tumour = domain.continued(picture) > 0.5
    inside = domain.inside(picture)
    depths = ndimage.distance_transform_edt(tumour) - ndimage.distance_transform_edt(~tumour)
    depths = domain.pixel(picture) * ndimage.gaussian_filter(depths, 1)
    kept = min(size / domain.size, np.mean((picture > 0.5) & inside)) / inside.mean()
    return np.where(inside, np.quantile(depths[inside], 1 - kept) - depths, np.inf)
