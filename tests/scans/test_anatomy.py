"""An organ and an MRI land on the lesion's patch, whatever their grids."""

import io

import nibabel
import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation

from recon_core import InputError, Selection, place, place_mri, place_organ, read_scan, select
from recon_core.exports.overlay import patch_affine
from recon_core.inverse.metrics import dice

GLAND = ((3, -2, 1), (22, 17, 19))
LESION = ((11, 4, 1.5), (9, 7, 7))
GRIDS = {
    "the lesion's": ((0.5, 0.5, 3), (0, 0, 0)),
    "flipped": ((-0.8, -0.7, 2.4), (0, 0, 0)),
    "oblique": ((0.9, -0.9, 1.1), (12, -7, 33)),
    "sagittal": ((0.8, 0.8, 1.5), (0, 90, 0)),
}


def inside(ellipsoid):
    return lambda points: (((points - ellipsoid[0]) / ellipsoid[1]) ** 2).sum(axis=-1) < 1


def brightness(points):
    return 500 + points @ (3.0, -2.0, 1.0)


def scan(of, grid="the lesion's", shift=(0, 0, 0), reach=80):
    spacing, angles = GRIDS[grid]
    shape = np.abs(np.divide(reach, spacing)).astype(int)
    axes = Rotation.from_euler("xyz", angles, degrees=True).as_matrix() * spacing
    affine = nibabel.affines.from_matvec(axes, -axes @ (shape - 1) / 2)
    values = of(nibabel.affines.apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1)))
    affine[:3, 3] += shift
    return read_scan(nibabel.Nifti1Image(values.astype(np.float32), affine).to_bytes())


@pytest.fixture(scope="module")
def placement():
    return place(select(scan(inside(LESION))), fit=True).placement


def points_of(placement, picture):
    rows, columns = np.indices(picture.shape)
    return nibabel.affines.apply_affine(
        patch_affine(placement.domain, picture), np.stack([columns, rows, 0 * rows], -1)
    )


@pytest.mark.parametrize("grid", GRIDS)
def test_both_are_resampled_through_the_affines(placement, grid):
    organ = place_organ(scan(inside(GLAND), grid), placement)
    assert dice(organ, inside(GLAND)(points_of(placement, organ))) > 0.99
    picture = place_mri(scan(brightness, grid, reach=120), placement).picture
    np.testing.assert_allclose(picture, brightness(points_of(placement, picture)), atol=0.01)


def test_the_letters_are_the_radiologists(placement):
    assert placement.grid.letters == {"left": "R", "right": "L", "top": "A", "bottom": "P"}
    bare = select(read_scan(npy(np.pad(np.ones((9, 9)), 9))), Selection(pixel_size=1))
    assert place(bare, fit=True).placement.grid.letters == {}


def test_the_zones_of_a_gland_count_together_unless_one_is_chosen(placement):
    zones = scan(lambda points: inside(GLAND)(points) * (1 + (points[..., 0] > 3)))
    whole, one = (place_organ(zones, placement, Selection(label=label)) for label in (None, 2))
    np.testing.assert_array_equal(whole, place_organ(scan(inside(GLAND)), placement))
    assert dice(one, whole & (points_of(placement, one)[..., 0] > 3)) > 0.98


def test_an_image_that_covers_part_of_the_patch_leaves_the_rest_empty(placement):
    mri = place_mri(scan(brightness, reach=30), placement)
    assert 0.2 < np.isnan(mri.picture).mean() < 0.9
    assert np.nanmin(mri.picture) <= mri.limits[0] < mri.limits[1] <= np.nanmax(mri.picture)


@pytest.mark.parametrize("placer", [place_organ, place_mri])
@pytest.mark.parametrize("shift", [(300, 0, 0), (0, 0, 90)])
def test_a_file_that_lies_elsewhere_is_refused(placement, placer, shift):
    with pytest.raises(InputError, match="misses the lesion"):
        placer(scan(inside(GLAND), shift=shift), placement)


def npy(array):
    buffer = io.BytesIO()
    np.save(buffer, array)
    return buffer.getvalue()


@pytest.mark.parametrize("shape", [(40, 40), (40, 61), (5, 40, 40)])
def test_bare_arrays_of_one_shape_share_one_frame(shape):
    lesion, organ = np.zeros(shape), np.zeros(shape)
    plane = (3,) * (len(shape) - 2)
    lesion[*plane, 15:22, 18:26] = organ[*plane, 2:, :33] = 1
    placed = place(select(read_scan(npy(lesion))))
    expected = place(select(read_scan(npy(organ)), Selection(invert=False)), allow_boundary=True)
    np.testing.assert_array_equal(
        place_organ(read_scan(npy(organ)), placed.placement), expected.picture > 0.5
    )


def test_an_organ_that_fills_most_of_its_picture_is_not_inverted(tmp_path):
    organ = np.arange(64) + np.zeros((64, 1)) < 60
    Image.fromarray(organ).save(tmp_path / "organ.png")
    placed = place(select(read_scan(npy(np.pad(np.ones((8, 8)), 12)))))
    np.testing.assert_array_equal(
        place_organ(read_scan(tmp_path / "organ.png"), placed.placement), organ
    )


def test_a_bare_array_of_another_size_cannot_be_placed(placement):
    with pytest.raises(InputError, match=r"64 × 64 × 1 pixels.*no position"):
        place_organ(read_scan(npy(np.eye(64))), placement)
