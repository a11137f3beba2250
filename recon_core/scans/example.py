"""A made-up patient: a prostate, a lesion against its capsule, and an image of both; and the
lesion and the gland at an earlier scan, when the patient lay differently."""

from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from recon_core.scans.scan import LPS_TO_RAS, Scan, Volume

FILES = {
    "measurement": "example-lesion.nii.gz",
    "organ": "example-gland.nii.gz",
    "mri": "example-mri.nii.gz",
    "earlier": "example-earlier-lesion.nii.gz",
    "earlier_organ": "example-earlier-gland.nii.gz",
}
"""The names under which `hindcast example` saves its parts. The earlier scan is 730 days older."""
_VOXEL = (0.5, 0.5, 3.0)
_SHAPE = (200, 200, 17)


@cache
def example_scans() -> dict[str, Scan]:
    """The example's scans, by the keys of `FILES`."""
    # Millimetres from the gland's middle: to the patient's left, back and head.
    left, back, up = np.ix_(
        *((np.arange(n) - n // 2) * size for n, size in zip(_SHAPE, _VOXEL, strict=True))
    )

    def radius(centre: tuple[float, ...], half_axes: tuple[float, ...]) -> np.ndarray:
        terms = zip((left, back, up), centre, half_axes, strict=True)
        return np.sqrt(sum(((x - at) / half) ** 2 for x, at, half in terms))

    # Wider behind than in front, with a groove where the rectum presses on it.
    outline = radius((0, 0, 0), (25, 20, 21)) * (1 - 0.004 * back * (left / 25) ** 2)
    gland = outline * (1 + 0.1 * np.exp(-((left / 8) ** 2)) * (back > 0)) < 1
    gland &= radius((0, 0, 0), (25, 20, 21)) < 1.5  # The widening would turn over far away.
    angle = np.arctan2(back - 13, left - 14)
    lobes = 1 + 0.1 * np.cos(2 * angle - 4.9) + 0.05 * np.cos(3 * angle + 0.6)
    lesion = gland & (radius((14, 13, 0), (12.5, 12.5, 10)) < lobes)

    earlier = gland & (radius((14, 13, 0), (10.2, 10.2, 8.2)) < lobes)

    random = np.random.default_rng(0)

    def texture(millimetres: float) -> np.ndarray:
        noise = ndimage.gaussian_filter(random.normal(size=_SHAPE), millimetres / np.array(_VOXEL))
        return noise / noise.std()

    # As in a T2-weighted image: bright outer gland and fat, a dark capsule, muscle and lesion.
    rectum = radius((0, 34, 0), (13, 12, 1e3))
    tissues = (
        (abs(left) > 39 + 0.012 * back**2, 110 + 18 * texture(0.8)),
        (rectum < 1, 130 + 20 * texture(0.8)),
        (rectum < 0.7, 50 + 10 * texture(1.5)),
        (ndimage.binary_dilation(gland, np.ones((3, 3, 1)), 2), 170),
        (gland, 600 + 45 * texture(0.9)),
        (radius((0, -6, 2), (16, 13, 16)) < 1, 370 + 70 * texture(1.3)),
        (lesion, 215 + 20 * texture(1.0)),
    )
    image = 430 + 50 * texture(1.6)
    for where, brightness in tissues:
        image = np.where(where, brightness, image)
    image = ndimage.gaussian_filter(image, (1.1, 1.1, 0)) + 14 * random.normal(size=_SHAPE)

    to_lps = np.diag([*_VOXEL, 1.0])
    to_lps[:3, 3] = left.min(), back.min(), up.min()
    affine = LPS_TO_RAS @ to_lps
    motion = np.eye(4)
    motion[:3] = np.c_[Rotation.from_euler("z", 6, degrees=True).as_matrix(), [4, -7, 5]]
    return {
        "measurement": _scan(lesion, affine),
        "organ": _scan(gland, affine),
        "mri": _scan(image.clip(0).astype(np.int16), affine),
        "earlier": _scan(earlier, motion @ affine),
        "earlier_organ": _scan(gland, motion @ affine),
    }


def _scan(values: np.ndarray, affine: np.ndarray) -> Scan:
    return Scan("NIfTI", {"": Volume(values.T, affine=affine)})
