"""Seeded properties of the way in and the way out. ITK writes the files and checks positions."""

import tempfile
from pathlib import Path

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from recon_core.exports.overlay import patch_affine, write_overlay
from recon_core.model.domain import Domain
from recon_core.model.shapes import Ellipse, Shape
from recon_core.scans.placing import place
from tests.scans.drawings import blob, lesion, nifti_file, npy_file, report_of, section_of

seeded = settings(
    derandomize=True, database=None, deadline=None, max_examples=30, phases=[Phase.generate]
)
FORMATS = st.sampled_from(["nii", "nii.gz", "nrrd", "mha"])


@st.composite
def images(draw):
    """The lesion at some spacing, tilt and origin, stored with its axes flipped and permuted."""
    image = sitk.GetImageFromArray(lesion().T)
    width = draw(st.floats(0.005, 2))
    spacing = (width, width * draw(st.floats(0.7, 1.4)), width * draw(st.floats(2.5, 8)))
    image.SetSpacing(spacing)
    image.SetOrigin(draw(st.tuples(*[st.floats(-200, 200)] * 3)))
    tilt = Rotation.from_euler("xyz", draw(st.tuples(*[st.floats(-20, 20)] * 3)), degrees=True)
    image.SetDirection(tilt.as_matrix().ravel())
    image = sitk.Flip(image, draw(st.tuples(*[st.booleans()] * 3)))
    return sitk.PermuteAxes(image, draw(st.permutations([0, 1, 2]))), spacing


def written(image, format):
    with tempfile.TemporaryDirectory() as folder:
        sitk.WriteImage(image, path := Path(folder) / f"image.{format}")
        return path.read_bytes()


def opened(file, format):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / f"image.{format}").write_bytes(file)
        return sitk.ReadImage(path)


def centre_of(image):
    """The centre of mass in ITK's LPS millimetres."""
    values = sitk.GetArrayFromImage(image).T.astype(float)
    index = [np.average(axis, weights=values) for axis in np.indices(values.shape)]
    return np.array(image.TransformContinuousIndexToPhysicalPoint(index))


@seeded
@given(images(), FORMATS)
def test_storage_order_changes_neither_picture_nor_size(case, format):
    image, spacing = case
    file = written(image, format)
    assert np.array_equal(section_of(file).picture, blob())
    report = report_of(file)
    assert report["area_mm2"] == pytest.approx(blob().sum() * spacing[0] * spacing[1], rel=1e-5)
    assert report["volume_mm3"] == pytest.approx(lesion().sum() * np.prod(spacing), rel=1e-5)


@seeded
@given(images(), FORMATS, st.sampled_from(["nii", "nii.gz", "nrrd"]))
def test_a_mask_returns_to_its_voxels(case, format, overlay_format):
    image, _ = case
    placed = place(section_of(written(image, format)), fit=True)
    file = write_overlay(placed.picture, placed.placement.domain, overlay_format, mask=True)
    overlay = opened(file, overlay_format)
    assert overlay.GetSize() == image.GetSize()
    assert overlay.GetOrigin() == pytest.approx(image.GetOrigin(), abs=1e-4)
    assert overlay.GetSpacing() == pytest.approx(image.GetSpacing(), rel=1e-5)
    assert overlay.GetDirection() == pytest.approx(image.GetDirection(), abs=1e-5)
    result, source = sitk.GetArrayFromImage(overlay), sitk.GetArrayFromImage(image)
    # Smoothing the outline may move a voxel at a sharp corner.
    assert np.count_nonzero(result > source) <= 3
    assert np.count_nonzero(result & source) >= blob().sum() - 3


@seeded
@given(images())
def test_the_patchs_affine_agrees_with_the_overlay(case):
    image, spacing = case
    placed = place(section_of(written(image, "nrrd")), fit=True)
    size = len(placed.picture)
    rows, columns = np.indices((size, size))
    centre = [np.average(axis, weights=placed.picture) for axis in (columns, rows)]
    position = patch_affine(placed.placement.domain, placed.picture) @ [*centre, 0, 1]
    overlay = opened(write_overlay(placed.picture, placed.placement.domain, "nrrd"), "nrrd")
    assert position[:3] * [-1, -1, 1] == pytest.approx(centre_of(overlay), abs=0.05 * spacing[0])


@pytest.mark.parametrize("format", ["nii.gz", "nrrd"])
def test_without_a_grid_the_overlay_is_the_patch(format):
    picture = Shape((Ellipse(1000, 2200, 200, 300),)).picture(128, 4000)
    file = write_overlay(picture, Domain.square(4000), format)
    assert np.array_equal(section_of(file).picture, picture.astype("f4"))
    half_pixel = 2 / 128
    expected = [1 - half_pixel, 1.8 - half_pixel, 0]
    assert centre_of(opened(file, format)) == pytest.approx(expected, abs=1e-3)


def test_a_picture_with_a_pixel_size_gets_its_own_grid():
    placed = place(section_of(npy_file(blob()), pixel_size=0.04))
    overlay = opened(write_overlay(placed.picture, placed.placement.domain, "nrrd", True), "nrrd")
    assert overlay.GetSpacing()[:2] == pytest.approx((0.04, 0.04))
    assert np.array_equal(sitk.GetArrayFromImage(overlay)[0], blob())


def test_a_replaced_pixel_size_leaves_the_files_geometry():
    affine = np.diag([0.5, 0.5, 3, 1])
    placed = place(section_of(nifti_file(lesion(), affine), pixel_size=0.04))
    file = write_overlay(placed.picture, placed.placement.domain, "nii", mask=True)
    overlay = nibabel.Nifti1Image.from_bytes(file)
    assert np.array_equal(overlay.affine, affine)
    assert np.array_equal(overlay.get_fdata()[:, :, 2], lesion()[:, :, 2])
