"""A volume's box holds the lesion, its earlier scans and its forecast."""

import nibabel
import numpy as np
import pytest

from recon_core import open_case
from recon_core.model import extents

VOXEL = np.array([0.5, 0.5, 3.0])
MIDDLE = np.array([30.0, 30.0, 28.5])


@pytest.fixture
def ball(tmp_path):
    """Saves a ball of this radius in mm, on thick slices."""

    def save(name, radius, shift=(0, 0, 0)):
        points = np.moveaxis(np.indices((120, 120, 20)), 0, -1) * VOXEL
        mask = np.linalg.norm(points - MIDDLE - shift, axis=-1) < radius
        image = nibabel.Nifti1Image(mask.astype(np.uint8), np.diag([*VOXEL, 1]))
        nibabel.save(image, tmp_path / f"{name}.nii")
        return tmp_path / f"{name}.nii"

    return save


def opened(lesion, **settings):
    return open_case(lesion, volume=True, side=1500, **settings)


def clearances(run, picture):
    """In the patient's mm, before and after it along each axis."""
    used = zip(extents(picture > 0.5), picture.shape, strict=True)
    pixel = run.domain.pixel(picture) * run.scale / 1000
    return pixel * np.array([[at[0], count - 1 - at[-1]] for at, count in used])


def test_a_lesion_on_one_slice_has_an_empty_slice_on_either_side(ball):
    run = open_case(ball("lesion", 2.9, shift=(0, 0, 1.5)), volume=True)
    assert run.experiment.slices == 3
    assert clearances(run, run.experiment.measurement).min() > 1


def test_a_forecast_gets_room_but_not_beyond_the_gland(ball):
    lesion, earlier = ball("lesion", 8), [(ball("earlier", 6), 365)]
    gland = ball("gland", 22, shift=(13, 0, 0))
    plain = opened(lesion, earlier=earlier, organ=gland)
    ahead = opened(lesion, earlier=earlier, organ=gland, mri=gland, forecast=730)
    before, after = (clearances(run, run.experiment.measurement) for run in (plain, ahead))
    at_wall = before == after
    assert at_wall.sum() == 1 and at_wall[2].any() and after[~at_wall].min() > 2 * 2 + 5

    # Everything lies where it did in the patient.
    lesions = [run.experiment.measurement for run in (plain, ahead)]
    sizes = [run.domain.measure(each) for run, each in zip((plain, ahead), lesions, strict=True)]
    assert sizes[1] == pytest.approx(sizes[0], rel=0.01)
    first = ahead.experiment.earlier[0].measurement
    np.testing.assert_allclose(
        ahead.domain.centroid(first), ahead.domain.centroid(lesions[1]), atol=3
    )
    assert ahead.mri.picture.shape == ahead.experiment.organ.shape == lesions[1].shape
    grid = ahead.domain.grid
    shares = np.argwhere(lesions[1] > 0.5).mean(axis=0) + 0.5
    centre = grid.corner + shares / lesions[1].shape @ np.array(grid.edges)
    np.testing.assert_allclose(centre * VOXEL, MIDDLE, atol=0.3)


def test_an_earlier_scan_that_reaches_beyond_the_last_is_whole(ball):
    run = opened(ball("lesion", 8), earlier=[(ball("earlier", 8, shift=(0, 7, 0)), 365)])
    first, last = run.experiment.earlier[0].measurement, run.experiment.measurement
    assert first.sum() == pytest.approx(last.sum(), rel=0.02)
    assert clearances(run, first).min() > 2


def test_a_truth_gets_room_to_grow(ball):
    short, long = (
        opened(None, truth=ball("truth", 8), days=days, doubling_days=900) for days in (1, 1800)
    )
    gained = 8 * (4 ** (1 / 3) - 1)
    assert clearances(long, long.experiment.truth).min() > gained + 4
    assert long.domain.size > 1.5 * short.domain.size
