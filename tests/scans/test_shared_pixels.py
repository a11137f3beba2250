"""Outlines of one image share its pixels, though none of them knows the image's size."""

import numpy as np
import pytest
from scipy import ndimage

import recon_core as hindcast
from recon_core import InputError
from tests.scans.drawings import picture_file, tiff_file
from tests.scans.formats.test_outlines import TURN, as_json, feature, roi
from tests.scans.series import written

WRITERS = {"roi": roi, "geojson": lambda points: as_json([feature([points])])}
PLACES = {"near the corner": (70, 60, 20), "cut out": (1500, 900, 20), "reduced": (9e4, 7e4, 3000)}


def circle(x, y, radius):
    return np.column_stack([np.cos(TURN), np.sin(TURN)]) * radius + (x, y)


def disc(x, y, radius, shape=(1100, 1700)):
    rows, columns = np.indices(shape) + 0.5
    return np.hypot(columns - x, rows - y) < radius


def against_lesion(run, picture):
    """Its area over the lesion's, and its offset to the right and down in the lesion's radii."""
    lesion, other = run.experiment.measurement > 0.5, picture > 0.5
    middles = [(np.add(ndimage.center_of_mass(m), 0.5) / len(m)) for m in (lesion, other)]
    offset = (middles[1] - middles[0])[::-1] / np.sqrt(lesion.mean() / np.pi)
    return [other.mean() / lesion.mean(), *offset]


@pytest.mark.parametrize("is_sized", [False, True])
@pytest.mark.parametrize(
    ("kind", "place"), [("roi", "near the corner"), ("roi", "cut out"), ("geojson", "reduced")]
)
def test_an_earlier_scan_a_gland_and_a_guess_lie_where_they_were_drawn(
    tmp_path, kind, place, is_sized
):
    x, y, radius = PLACES[place]
    outlines = {
        "last": circle(x, y, radius),
        "earlier": circle(x - 0.2 * radius, y, 0.6 * radius),
        "gland": circle(x, y + 0.3 * radius, 1.8 * radius),
        "guess": circle(x + 0.4 * radius, y - 0.1 * radius, 0.5 * radius),
    }
    written(tmp_path, {name: WRITERS[kind](points) for name, points in outlines.items()})
    run = hindcast.open_case(
        tmp_path / "last",
        earlier=[{"file": tmp_path / "earlier", "when": 700}],
        organ=tmp_path / "gland",
        guess=tmp_path / "guess",
        pixel_size=8 / radius if is_sized else None,
    )
    found = run.experiment
    for picture, expected in (
        (found.earlier[0].measurement, [0.36, -0.2, 0]),
        (found.organ, [3.24, 0, 0.3]),
        (found.guess, [0.25, 0.4, -0.1]),
    ):
        assert against_lesion(run, picture) == pytest.approx(expected, rel=0.03, abs=0.02)


@pytest.mark.parametrize("pixel_size", [None, 0.4])
@pytest.mark.parametrize("place", ["near the corner", "cut out"])
def test_the_image_lies_under_its_outline_in_a_reopened_run_too(tmp_path, place, pixel_size):
    bright = (50 + 150 * disc(*PLACES[place])).astype(np.uint8)
    written(tmp_path, {"roi": roi(circle(*PLACES[place])), "png": picture_file(bright)})
    run = hindcast.open_case(tmp_path / "roi", days=2, pixel_size=pixel_size)
    hindcast.save_run(run, tmp_path / "run.npz")
    placement = hindcast.load_run(tmp_path / "run.npz").placement
    mri = hindcast.place_mri(hindcast.read_scan(tmp_path / "png"), placement)
    assert against_lesion(run, mri.picture > 125) == pytest.approx([1, 0, 0], abs=0.02)


def test_an_outlined_gland_lies_on_a_calibrated_mask(tmp_path):
    mask = tiff_file(
        disc(1500, 900, 20).view(np.uint8), imagej=True, resolution=(2, 2), metadata={"unit": "mm"}
    )
    written(tmp_path, {"mask": mask, "gland": roi(circle(1506, 900, 36))})
    run = hindcast.open_case(tmp_path / "mask", organ=tmp_path / "gland", days=2)
    assert against_lesion(run, run.experiment.organ) == pytest.approx([3.24, 0.3, 0], abs=0.06)


def test_an_outline_without_a_slice_is_not_laid_on_the_first_of_a_stack(tmp_path):
    stack = np.array([disc(70, 60, radius, (128, 128)) for radius in range(5, 30, 5)], np.uint8)
    written(tmp_path, {"roi": roi(circle(70, 60, 20)), "stack": tiff_file(stack)})
    with pytest.raises(InputError, match="Choose that slice"):
        hindcast.open_case(tmp_path / "roi", mri=tmp_path / "stack")
    run = hindcast.open_case(tmp_path / "roi", mri=tmp_path / "stack", mri_slice=3)
    assert against_lesion(run, run.mri.picture) == pytest.approx([1, 0, 0], abs=0.02)
