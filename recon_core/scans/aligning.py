"""The rigid motion between two scans of one organ, by SimpleITK's registration."""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from recon_core.errors import InputError

_VOXELS = 48
"""Along the organ, on the grid that it is registered on."""
_MARGIN = 0.25
_LEAST_DICE = 0.7
"""Two masks of one organ that overlap less, at best, are not alike enough to align on."""


class Body(NamedTuple):
    """A mask indexed (i, j, k), and the affine from there to the world."""

    mask: np.ndarray
    affine: np.ndarray


class Motion(NamedTuple):
    matrix: np.ndarray
    """From a point in the fixed scan's world to the same tissue in the other's."""
    shift: float
    """Of the organ's centre."""
    degrees: float
    dice: float
    """Of the two masks, once aligned."""


def _points(body: Body) -> np.ndarray:
    return np.argwhere(body.mask) @ body.affine[:3, :3].T + body.affine[:3, 3]


def _depth_image(body: Body, step: float, itk: Any) -> Any:
    """The signed distance to the organ's surface, on cubes along the world's axes."""
    (box,), sizes = (
        ndimage.find_objects(body.mask.view(np.uint8)),
        np.linalg.norm(body.affine[:3, :3], axis=0),
    )
    # A single slice stands for a long prism, which leaves the motion in its plane.
    rim = np.where(
        np.equal(body.mask.shape, 1), 0, np.ceil(_MARGIN * _VOXELS * step / sizes)
    ).astype(int)
    mask = np.pad(body.mask[box], np.c_[rim, rim])
    depth = ndimage.distance_transform_edt(mask, sizes) - ndimage.distance_transform_edt(
        ~mask, sizes
    )
    points = _points(body)
    low, high = (
        points.min(axis=0) - _MARGIN * _VOXELS * step,
        points.max(axis=0) + _MARGIN * _VOXELS * step,
    )
    to_voxels = np.linalg.inv(body.affine)
    first = to_voxels[:3] @ [*low, 1] - [part.start for part in box] + rim
    shape = tuple(((high - low) / step).astype(int) + 1)
    cubes = ndimage.affine_transform(
        depth, step * to_voxels[:3, :3], first, shape, order=1, mode="nearest"
    )
    image = itk.GetImageFromArray(np.tanh(cubes.T / (4 * step)).astype(np.float32))
    image.SetOrigin(low.tolist())
    image.SetSpacing([step] * 3)
    return image


def rigid_motion(fixed: Body, moving: Body) -> Motion:
    import SimpleITK

    itk: Any = SimpleITK
    own, other = _points(fixed), _points(moving)
    step, centre = float(np.ptp(own, axis=0).max() + 1e-3) / _VOXELS, own.mean(axis=0)
    unlike = InputError(
        "The two glands are too unlike to align on. Check that both are of one patient."
    )
    if not 0.5 < np.ptp(other, axis=0).max() / (step * _VOXELS) < 2:
        raise unlike
    images = [_depth_image(body, step, itk) for body in (fixed, moving)]
    transform = itk.Euler3DTransform(
        centre.tolist(), 0, 0, 0, (other.mean(axis=0) - centre).tolist()
    )
    method = itk.ImageRegistrationMethod()
    method.SetNumberOfWorkUnits(1)  # The same result on any machine.
    method.SetMetricAsMeanSquares()
    method.SetInterpolator(itk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(step, 1e-3 * step, 200, 0.7, 1e-12)
    # A turn moves a round organ's surface along itself, and is seen less than its reach says.
    method.SetOptimizerScales([(_VOXELS * step / 6) ** 2] * 3 + [1.0] * 3)
    method.SetInitialTransform(transform, inPlace=True)
    method.Execute(*images)
    aligned = itk.Resample(images[1], images[0], transform, itk.sitkLinear, -1.0)
    first, second = (itk.GetArrayFromImage(image) > 0 for image in (images[0], aligned))
    if (dice := 2 * np.sum(first & second) / (first.sum() + second.sum())) < _LEAST_DICE:
        raise unlike
    matrix, shift = np.eye(4), np.array(transform.GetTranslation())
    matrix[:3, :3] = np.reshape(transform.GetMatrix(), (3, 3))
    matrix[:3, 3] = centre + shift - matrix[:3, :3] @ centre
    degrees = np.degrees(Rotation.from_matrix(matrix[:3, :3]).magnitude())
    return Motion(matrix, float(np.linalg.norm(shift)), float(degrees), float(dice))
