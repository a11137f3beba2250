import json
import pickle

import contourpy
import numpy as np
import pytest

from recon_core.errors import InputError
from recon_core.model.shapes import Ellipse, Shape
from recon_core.scans.framing import TooLarge
from recon_core.scans.placement import Placement
from recon_core.scans.placing import place, place_like
from recon_core.scans.reading import read_scan
from recon_core.scans.selection import select_field
from tests.scans.drawings import blob, lesion, nifti_file, npy_file, section_of


def placed(values, pixel_size=None, **options):
    return place(section_of(npy_file(values), pixel_size=pixel_size), **options)


def real_area(result):
    return result.picture.mean() * (result.placement.side * result.placement.scale / 1000) ** 2


def test_a_square_picture_without_a_size_passes_through():
    field = Shape((Ellipse(900, 2000, 300, 400),)).picture(100)
    result = placed(field, fit=True)
    assert np.array_equal(result.picture, field)
    assert (result.placement.scale, result.placement.grid) == (1, None)


def test_an_oblong_picture_keeps_its_aspect():
    assert np.array_equal(placed(blob()).picture, np.pad(blob(), ((8, 8), (0, 0))))


def test_a_large_picture_is_averaged_down():
    result = placed(blob(1100, 1500))
    assert result.picture.shape == (1024, 1024)
    assert result.picture.mean() == pytest.approx(blob(1100, 1500).sum() / 1500**2)


@pytest.mark.parametrize(("size", "pixel"), [(40, 0.08), (200, 3 / 256), (700, 0.002)])
@pytest.mark.parametrize("side", [3000, 7000])
def test_what_fits_is_centred_at_true_scale(size, pixel, side):
    result = placed(blob(size, size), pixel, side=side, fit=True)
    assert result.placement.scale == 1
    assert real_area(result) == pytest.approx(blob(size, size).sum() * pixel**2, rel=1e-3)
    assert side / len(result.picture) <= 3000 / 256
    for axis in (0, 1):
        filled = np.flatnonzero((result.picture > 0.5).any(axis=axis))
        middle = (filled[0] + filled[-1] + 1) / 2 / len(result.picture)
        assert middle == pytest.approx(0.5, abs=0.01)


def test_a_coarse_disc_loses_its_staircase():
    disc = np.hypot(*np.ogrid[-12:13, -12:13]) < 8.2
    picture = placed(disc, 0.1).picture
    (outline,) = contourpy.contour_generator(z=picture).lines(0.5)
    perimeter = np.hypot(*np.diff(outline[::6], axis=0).T).sum()
    # The staircase is 4 / π times as long as the circle.
    assert perimeter / np.sqrt(4 * np.pi * picture.sum()) < 1.04


def test_a_small_focus_survives_smoothing():
    mask = np.zeros((20, 20), bool)
    mask[2:10, 2:10] = mask[16, 16] = True
    picture = placed(mask, 0.1).picture
    assert picture[300:, 300:].sum() * (3 / 512) ** 2 == pytest.approx(0.01, rel=0.01)


def test_a_large_lesion_is_refused_with_two_remedies_that_work():
    remedies = r"allow scaling \(--fit, or fit=True\), which scales lengths by k = 5.*side to 6000"
    with pytest.raises(TooLarge, match=remedies) as caught:
        placed(blob(), 0.2)
    error = pickle.loads(pickle.dumps(caught.value))
    wider, fitted = placed(blob(), 0.2, side=error.needed_side), placed(blob(), 0.2, fit=True)
    assert (wider.placement.scale, fitted.placement.scale) == (1, error.scale)
    assert real_area(wider) == pytest.approx(blob().sum() * 0.04, rel=1e-3)
    assert real_area(fitted) == pytest.approx(blob().sum() * 0.04, rel=1e-3)
    assert "k² = 25" in fitted.placement.notes[-1]


def test_no_side_beyond_the_limit_is_offered():
    with pytest.raises(TooLarge, match="only to 12000"):
        placed(blob(), 1)


def test_a_tumour_on_the_boundary():
    cut = blob(56, 76)[:, 20:]
    with pytest.raises(InputError, match=r"touches the boundary.*margin"):
        placed(cut)
    assert "touches the boundary" in placed(cut, allow_boundary=True).placement.notes[-1]
    assert "cut off" in placed(cut, 0.01).placement.notes[-1]


def test_noise_is_not_mistaken_for_tumour():
    field = Shape((Ellipse(900, 2000, 200, 200),)).picture()
    field[0, 5] = field[250, 250] = 0.6
    assert np.array_equal(placed(field).picture, field)
    assert placed(field, 0.02).picture[128, 128] > 0.99


def test_a_tumour_that_vanishes_on_the_patch():
    with pytest.raises(InputError, match="smaller than one pixel"):
        placed(blob(), 1e-5)


def test_companions_share_the_measurements_frame():
    affine = np.diag([0.5, -0.5, 3, 1])
    result = place(section_of(nifti_file(lesion(), affine)), fit=True)
    cropped = affine.copy()
    cropped[:2, 3] = 2.5, -1.5
    guess = place_like(section_of(nifti_file(lesion()[5:, 3:], cropped)), result.placement.domain)
    assert np.mean((guess[:, :] > 0.5) != result.picture[::2, ::2]) < 0.005
    level = select_field(read_scan(nifti_file(np.full((56, 40, 1), 0.7), affine)))
    assert place_like(level, result.placement.domain) == pytest.approx(0.7)
    cropped[0, 3] = 500
    with pytest.raises(InputError, match="outside the patch"):
        place_like(section_of(nifti_file(lesion(), cropped)), result.placement.domain)


def test_a_placement_survives_json_and_damage_is_noticed():
    placement = placed(blob(), 0.5, fit=True).placement
    saved = json.loads(json.dumps(placement.to_json()))
    assert Placement.from_json(saved) == placement
    for change in ({"shape": [9999] * 3}, {"across": [1, 1, 0]}, {"corner": [0, 0, 7]}):
        with pytest.raises(InputError, match="damaged"):
            Placement.from_json(saved | {"grid": saved["grid"] | change})
