"""An earlier scan lands on the last one's patch, also when the patient lay otherwise."""

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation

from recon_core import InputError, place, place_earlier, read_scan, select
from recon_core.inverse.metrics import dice
from tests.scans.test_anatomy import GRIDS, LESION, inside, npy, points_of, scan

SMALLER = LESION[0], (7, 5, 6)


def gland(points):
    return inside(((3, -2, 1), (24, 16, 19)))(points) | inside(((-8, 9, 6), (9, 9, 10)))(points)


def moved(of):
    turn = Rotation.from_rotvec([4, -3, 8.66], degrees=True)
    return lambda points: of((points - (5, -6, 3)) @ turn.as_matrix())


@pytest.fixture(scope="module")
def placement():
    return place(select(scan(inside(LESION))), fit=True).placement


@pytest.mark.parametrize("grid", GRIDS)
def test_another_grid_is_resampled_and_a_moved_patient_aligned(placement, grid):
    still = place_earlier(scan(inside(SMALLER), grid), placement).picture
    known = inside(SMALLER)(points_of(placement, still))
    assert dice(still, known) > 0.95
    organs = scan(moved(gland), grid), scan(gland)
    aligned = place_earlier(scan(moved(inside(SMALLER)), grid), placement, organs=organs)
    assert dice(aligned.picture, known) > 0.93
    (note,) = aligned.placement.notes
    assert float(note.split("turned by ")[1].split("°")[0]) == pytest.approx(10, abs=1.5)
    assert float(note.split("moved by ")[1].split(" mm")[0]) == pytest.approx(8.4, abs=0.7)


def test_bare_pictures_are_aligned_in_their_pixels():
    rows, columns = np.indices((120, 120))
    organ = np.hypot((rows - 60) / 30, (columns - 58) / 42) < 1
    lesion = np.hypot(rows - 66, columns - 80) < 11

    def elsewhere(mask):
        return read_scan(
            npy(ndimage.shift(ndimage.rotate(1.0 * mask, 9, reshape=False), (6, -8)) > 0.5)
        )

    placement = place(select(read_scan(npy(lesion)))).placement
    aligned = place_earlier(
        elsewhere(lesion), placement, organs=(elsewhere(organ), read_scan(npy(organ)))
    )
    assert dice(aligned.picture, lesion) > 0.96 and "pixels" in aligned.placement.notes[0]


def test_a_scan_whose_tumour_lies_elsewhere_asks_for_the_glands(placement):
    with pytest.raises(InputError, match="give the gland of each scan"):
        place_earlier(scan(inside(SMALLER), shift=(0, 0, 20)), placement)


def test_glands_that_are_unlike_are_not_aligned(placement):
    with pytest.raises(InputError, match="too unlike"):
        place_earlier(
            scan(inside(SMALLER)),
            placement,
            organs=(scan(inside(((0, 0, 0), (30, 6, 6)))), scan(gland)),
        )
