import io
import json

import numpy as np
import pytest
from scipy import ndimage

from recon_core.errors import InputError
from recon_core.model.shapes import Ellipse, Shape
from recon_core.scans.reading import read_scan
from recon_core.scans.selection import Selection, select, select_field
from tests.scans.drawings import (
    blob,
    lesion,
    nifti_file,
    npy_file,
    picture_file,
    report_of,
    section_of,
)


def phi(pixels=256, radius=150):
    return Shape((Ellipse(1400, 1600, radius, radius * 4 / 3),)).picture(pixels)


def noise(shape=(256, 256)):
    return np.random.default_rng(1).standard_normal(shape)


def two_labels():
    values = 2 * lesion()
    values[40:50, 30:34, 4] = 5
    return nifti_file(values, np.diag([-0.5, -0.5, 3, 1]))


@pytest.mark.parametrize(
    ("outside", "inside", "label"),
    [(0, 1, 1), (0, 3, 3), (0, 255, 255), (0, 0.999, 1), (0, 0.3, 1), (-1, 1, 1), (1, 2, 2)],
)
def test_any_two_values_are_a_mask(outside, inside, label):
    file = npy_file(np.where(blob(), inside, outside))
    assert np.array_equal(section_of(file).picture, blob())
    assert report_of(file)["labels"] == [label]


def test_dark_on_light_is_inverted_with_a_note_unless_forbidden():
    file = picture_file(np.where(blob(), 0, 255).astype("u1"))
    assert np.array_equal(section_of(file).picture, blob())
    assert "inverted" in section_of(file).notes[0]
    assert np.array_equal(section_of(file, invert=False).picture, ~blob())
    assert np.array_equal(section_of(picture_file(blob()), invert=True).picture, ~blob())


def test_a_volume_cropped_to_its_lesion_is_not_inverted():
    values = np.ones((8, 8, 2), "u1")
    values[0, 0] = 0
    assert report_of(nifti_file(values, np.eye(4)))["area_pixels"] == 63


def test_several_labels_are_described_together_but_not_selected():
    report = json.loads(json.dumps(report_of(two_labels())))
    assert (report["labels"], report["voxels"]) == ([2, 5], lesion().sum() + 40)
    assert [(s["slice"], s["area_mm2"]) for s in report["segments"]] == [
        (2, blob().sum() / 4),
        (4, 10),
    ]
    with pytest.raises(InputError, match="2 labels: 2, 5"):
        section_of(two_labels())
    assert section_of(two_labels(), label="5").slice == 4
    assert section_of(two_labels(), label="all", slice=4).picture.sum() == 40


def test_labels_that_a_header_has_scaled_stay_labels():
    values = 0.999 * blob()
    values[35:, 50:] = 1.998
    assert report_of(npy_file(values))["labels"] == [1, 2]


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"label": 3}, "no label 3.*2, 5"),
        ({"label": 2, "slice": 6}, "no slice 6.*0 to 5"),
        ({"label": 2, "slice": 0}, "Slice 0 is empty.*1, 2, 3"),
        ({"slice": -1}, "slice must be"),
        ({"threshold": 9}, "separates nothing"),
        ({"pixel_size": 0}, "pixel size must be"),
        ({"array": "phi"}, "no array"),
    ],
)
def test_a_wrong_choice_names_the_right_ones(choices, message):
    with pytest.raises(InputError, match=message):
        section_of(two_labels(), **choices)


def test_a_pixel_size_replaces_the_files():
    report = report_of(two_labels(), label=5, pixel_size=0.1)
    assert (report["area_mm2"], report["volume_mm3"]) == (0.4, 1.2)
    assert any("replace" in note for note in report["notes"])
    report = report_of(picture_file(blob()), pixel_size=2)
    assert (report["area_mm2"], report["volume_mm3"]) == (4 * blob().sum(), None)


FIELDS = {
    "clean": phi(),
    "coarse": phi(48),
    "large": phi(radius=900),
    "relative noise": phi() * (1 + 0.1 * noise()),
    "strong noise": phi() * (1 + 0.2 * noise()),
    "absolute noise": phi() + 0.1 * noise(),
    "diffuse": ndimage.gaussian_filter(phi(), 10),
}


@pytest.mark.parametrize("name", FIELDS)
def test_a_float_field_is_kept_as_it_is(name):
    section = section_of(npy_file(FIELDS[name]))
    assert section.kind == "field"
    assert np.array_equal(section.picture, FIELDS[name])


@pytest.mark.parametrize("pixels", [128, 256, 2048])
@pytest.mark.parametrize("dark", [False, True])
@pytest.mark.parametrize("dtype", [np.uint8, np.uint16])
def test_a_rendered_field_is_scaled_back(dtype, dark, pixels):
    field = phi(pixels, 400)
    levels = np.rint((1 - field if dark else field) * np.iinfo(dtype).max).astype(dtype)
    assert np.abs(section_of(npy_file(levels)).picture - field).max() < 0.5 / 255 + 1e-6


def grey_scans():
    organ = phi(radius=900) > 0.5
    grain = ndimage.gaussian_filter(noise(), 3)
    grain /= grain.std()
    yield 60 + 300 * organ + 300 * phi() + 25 * noise()
    yield np.abs(organ * (300 + 90 * grain) + 3 * noise())
    yield 200 - 150 * phi(radius=600) + 6 * noise()
    yield 400 + 80 * grain
    yield np.random.default_rng(0).uniform(0, 255, (64, 64))
    yield np.add.outer(np.arange(128.0), np.arange(128.0))


@pytest.mark.parametrize("number", range(6))
@pytest.mark.parametrize("form", ["integers", "bytes", "unit range"])
def test_a_grey_level_scan_is_refused(number, form):
    scan = list(grey_scans())[number].clip(0)
    forms = {
        "integers": scan.astype("i2"),
        "bytes": (255 * scan / scan.max()).astype("u1"),
        "unit range": scan / scan.max(),
    }
    for attempt in (section_of, report_of):
        with pytest.raises(InputError, match=r"grey-level.*threshold"):
            attempt(npy_file(forms[form]))


def test_a_threshold_makes_a_mask_of_a_scan():
    grain = np.random.default_rng(0).integers(40, size=blob().shape)
    for scan in (60 + 100 * blob() + grain, 160 - 100 * blob() + grain):
        assert np.array_equal(section_of(npy_file(scan), threshold=130).picture, blob())


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.zeros((9, 9)), "empty"),
        (np.full((9, 9), 255), "empty"),
        (0.3 * phi(), "empty.*threshold"),
        (np.where(blob(), 1, np.nan), "NaN.*Replace"),
        (np.where(blob(), np.inf, 0), "infinite"),
    ],
)
def test_unusable_values(values, message):
    for attempt in (section_of, report_of):
        with pytest.raises(InputError, match=message):
            attempt(npy_file(values))


def test_choosing_among_arrays():
    buffer = io.BytesIO()
    np.savez(buffer, phi_0=phi(), phi_T=phi(radius=500), p_T=noise(), days=15)
    scan = read_scan(buffer.getvalue())
    assert scan.arrays == ("phi_0", "phi_T", "p_T")
    assert np.array_equal(select(scan, prefer="phi_T").picture, phi(radius=500))
    assert np.array_equal(select(scan, Selection(array="phi_0"), "phi_T").picture, phi())
    assert np.array_equal(select_field(scan, prefer="p_T").picture, noise())
    with pytest.raises(InputError, match="several arrays: phi_0, phi_T, p_T"):
        select(scan)
