"""The rigid motion between two scans of one organ, by SimpleITK's registration."""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from recon_core.errors import InputError

_VOXELS = 48
"""The number of voxels along the organ, on the grid on which it is registered."""
_MARGIN = 0.25
"""The room around the organ on that grid, as a share of its length."""
_LEAST_DICE = 0.7
"""Two masks whose best overlap is lower than this are too different to align."""
_TOO_UNLIKE = "The two glands are too unlike to align on. Check that both are of one patient."


class OrganMask(NamedTuple):
    """A mask indexed (i, j, k), and the affine from there to the world."""

    mask: np.ndarray
    affine: np.ndarray


class Motion(NamedTuple):
    matrix: np.ndarray
    """It takes a point in the fixed scan's world to the same tissue in the other's."""
    shift: float
    """How far the organ's centre moved."""
    degrees: float
    dice: float
    """The overlap of the two masks, once aligned."""


def _points(organ: OrganMask) -> np.ndarray:
    return np.argwhere(organ.mask) @ organ.affine[:3, :3].T + organ.affine[:3, 3]


def _depth_image(organ: OrganMask, step: float, itk: Any) -> Any:
    """The signed distance to the organ's surface, on cubic voxels along the world's axes."""
    (box,) = ndimage.find_objects(organ.mask.view(np.uint8))
    spacing = np.linalg.norm(organ.affine[:3, :3], axis=0)
    margin = _MARGIN * _VOXELS * step
    # A single slice is not padded. It stands for a long prism, which keeps the motion in its plane.
    padding = np.where(np.equal(organ.mask.shape, 1), 0, np.ceil(margin / spacing)).astype(int)
    mask = np.pad(organ.mask[box], np.c_[padding, padding])
    inside = ndimage.distance_transform_edt(mask, spacing)
    outside = ndimage.distance_transform_edt(~mask, spacing)
    depth = inside - outside
    points = _points(organ)
    low = points.min(axis=0) - margin
    high = points.max(axis=0) + margin
    to_voxels = np.linalg.inv(organ.affine)
    first = to_voxels[:3] @ [*low, 1] - [part.start for part in box] + padding
    shape = tuple(((high - low) / step).astype(int) + 1)
    cubes = ndimage.affine_transform(
        depth, step * to_voxels[:3, :3], offset=first, output_shape=shape, order=1, mode="nearest"
    )
    image = itk.GetImageFromArray(np.tanh(cubes.T / (4 * step)).astype(np.float32))
    image.SetOrigin(low.tolist())
    image.SetSpacing([step] * 3)
    return image


def _register(fixed: Any, moving: Any, transform: Any, step: float, itk: Any) -> None:
    """Improve `transform` in place, so that the two depth images agree."""
    method = itk.ImageRegistrationMethod()
    method.SetNumberOfWorkUnits(1)  # The same result on any machine.
    method.SetMetricAsMeanSquares()
    method.SetInterpolator(itk.sitkLinear)
    method.SetOptimizerAsRegularStepGradientDescent(
        learningRate=step,
        minStep=1e-3 * step,
        numberOfIterations=200,
        relaxationFactor=0.7,
        gradientMagnitudeTolerance=1e-12,
    )
    # A rotation mostly slides a round organ's surface along itself, so the angles are scaled by
    # less than its radius.
    method.SetOptimizerScales([(_VOXELS * step / 6) ** 2] * 3 + [1.0] * 3)
    method.SetInitialTransform(transform, inPlace=True)
    method.Execute(fixed, moving)


def rigid_motion(fixed: OrganMask, moving: OrganMask) -> Motion:
    import SimpleITK

    itk: Any = SimpleITK
    fixed_points = _points(fixed)
    moving_points = _points(moving)
    step = float(np.ptp(fixed_points, axis=0).max() + 1e-3) / _VOXELS
    length_ratio = np.ptp(moving_points, axis=0).max() / (step * _VOXELS)
    if not 0.5 < length_ratio < 2:
        raise InputError(_TOO_UNLIKE)
    fixed_image = _depth_image(fixed, step, itk)
    moving_image = _depth_image(moving, step, itk)
    centre = fixed_points.mean(axis=0)
    first_shift = moving_points.mean(axis=0) - centre
    transform = itk.Euler3DTransform(centre.tolist(), 0, 0, 0, first_shift.tolist())
    _register(fixed_image, moving_image, transform, step, itk)
    aligned = itk.Resample(moving_image, fixed_image, transform, itk.sitkLinear, -1.0)
    first = itk.GetArrayFromImage(fixed_image) > 0
    second = itk.GetArrayFromImage(aligned) > 0
    dice = 2 * np.sum(first & second) / (first.sum() + second.sum())
    if dice < _LEAST_DICE:
        raise InputError(_TOO_UNLIKE)
    shift = np.array(transform.GetTranslation())
    matrix = np.eye(4)
    matrix[:3, :3] = np.reshape(transform.GetMatrix(), (3, 3))
    matrix[:3, 3] = centre + shift - matrix[:3, :3] @ centre
    degrees = np.degrees(Rotation.from_matrix(matrix[:3, :3]).magnitude())
    return Motion(matrix, float(np.linalg.norm(shift)), float(degrees), float(dice))
