"""What the values mean: labels, channels, figures, outlines, and scans that are no masks."""

import io
import json

import h5py
import imagecodecs
import numpy as np
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageDraw
from scipy import io as matlab
from scipy import ndimage, special

from recon_core import InputError
from recon_core.model import profile
from tests.scans.drawings import (
    nifti_file,
    npy_file,
    picture_file,
    report_of,
    saved,
    section_of,
    tiff_file,
)

Y, X = np.mgrid[:90, :110]
GLAND = np.hypot((X - 55) / 38, (Y - 44) / 30) < 1
DISTANCE = np.hypot((X - 63) / 1.2, Y - 48) - 12.1
LESION = DISTANCE < 0
LABELS = GLAND.astype(np.uint8) + LESION
AREA = LESION.sum()
BOTH = sorted([LESION.sum(), GLAND.sum() - LESION.sum()])
PHI = profile(DISTANCE, 1.5).astype(np.float32)
RANDOM = np.random.default_rng(0)


def areas(file, **choices):
    return sorted(each["area_pixels"] for each in report_of(file, **choices)["segments"])


def coloured(*colours, dtype=np.uint8):
    return np.array(colours, dtype)[LABELS]


@pytest.mark.parametrize(
    ("values", "labels"),
    [
        ((0, 0.996, 1.992), [1, 2]),
        ((0, 0.97, 1.94), [1, 2]),
        ((0, 1000.3, 1001.3), [1000, 1001]),
        ((0, 1 / 255, 2 / 255), [1, 2]),
        ((0, 0.5, 1), [1, 2]),
        ((0, 0.37, 0.91), [1, 2]),
    ],
)
def test_labels_stay_apart_whatever_was_done_to_their_numbers(values, labels):
    file = npy_file(coloured(*values, dtype=np.float32))
    assert (areas(file), report_of(file)["labels"]) == (BOTH, labels)
    np.testing.assert_array_equal(section_of(file, label=labels[1]).picture, LESION)


def test_labels_with_rounding_noise_or_resampled_edges_stay_apart():
    assert areas(npy_file(LABELS + RANDOM.uniform(-0.04, 0.04, LABELS.shape))) == BOTH
    resampled = ndimage.shift(LABELS.astype(float), 0.3, order=1)
    assert areas(npy_file(resampled)) == pytest.approx(BOTH, rel=0.03)


@pytest.mark.parametrize("quality", [60, 75, 95])
@pytest.mark.parametrize(
    "colours",
    [(0, 128, 255), (0, 200, 90), (255, 160, 0), ((0, 0, 0), (0, 130, 0), (255, 0, 0))],
)
def test_labels_in_a_jpeg_stay_apart(colours, quality):
    file = picture_file(coloured(*colours), "JPEG", quality=quality)
    assert areas(file) == pytest.approx(BOTH, rel=0.05)


def test_a_label_too_small_to_be_flat_in_a_jpeg_is_kept():
    spot = np.hypot(X - 35, Y - 40) < 3.3
    file = picture_file(np.where(spot, 255, 85 * LABELS).astype(np.uint8), "JPEG", quality=60)
    assert areas(file) == pytest.approx([spot.sum(), BOTH[0], BOTH[1] - spot.sum()], rel=0.1)


def test_small_numbers_in_a_jpeg_are_lost_and_the_error_says_so():
    with pytest.raises(InputError, match="compression has mixed"):
        report_of(picture_file(LABELS, "JPEG"))


@pytest.mark.parametrize("encode", [imagecodecs.png_encode, tiff_file])
@pytest.mark.parametrize("colours", [((1,) * 3, (2,) * 3), ((1000, 0, 0), (1001, 0, 0))])
def test_labels_in_16_bit_colour_stay_apart(encode, colours):
    assert areas(bytes(encode(coloured((0, 0, 0), *colours, dtype=np.uint16)))) == BOTH


@pytest.mark.parametrize("count", [30, 400])
def test_many_small_touching_labels_are_labels(count):
    seeds = np.zeros(LESION.shape, np.uint16)
    where = LESION if count < 100 else GLAND
    seeds.flat[RANDOM.choice(np.flatnonzero(where), count, replace=False)] = np.arange(count) + 1
    nearest = ndimage.distance_transform_edt(seeds == 0, return_indices=True)[1]
    cells = seeds[*nearest] * where
    assert areas(tiff_file(cells)) == sorted(np.bincount(cells.ravel())[1:])


@pytest.mark.parametrize("levels", [11, 256])
def test_a_quantised_field_is_no_set_of_labels(levels):
    found = report_of(npy_file(np.rint(PHI * (levels - 1)) / (levels - 1)))
    assert (found["kind"], found["rule"]) == ("field", "phase field")


def ilastik(values, axes):
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file["exported_data"] = values
        file["exported_data"].attrs["axistags"] = json.dumps({"axes": [{"key": a} for a in axes]})
    return buffer.getvalue()


SOFTMAX = np.array([1 - PHI, PHI])
DEEP = np.array([0 * PHI, PHI, 0.4 * PHI, 0 * PHI, 0 * PHI])
CHANNELS = {
    "equal colours": npy_file(np.dstack([LESION] * 3)),
    "colours from imread": npy_file(np.dstack([LESION, 0 * PHI, 0 * PHI, 1 + 0 * PHI])),
    "softmax": npy_file(SOFTMAX),
    "softmax, last and swapped": npy_file(np.dstack(SOFTMAX[::-1])),
    "softmax of a batch of one": npy_file(SOFTMAX[None].astype(np.float16)),
    "one-hot": npy_file(np.array([~LESION, LESION])),
    "nnU-Net": saved(np.savez, probabilities=np.array([1 - DEEP, DEEP])),
    "ilastik": ilastik(np.dstack(SOFTMAX[::-1]), "yxc"),
    "ilastik, turned": ilastik(np.rint(255 * SOFTMAX.T[None]).astype(np.uint8), "txyc"),
    "two samples": tiff_file(np.dstack(SOFTMAX), photometric="minisblack", planarconfig="contig"),
    "a TIFF with no names": tiff_file(np.dstack(SOFTMAX)),
    "OME": tiff_file(SOFTMAX, ome=True, metadata={"axes": "CYX"}),
    "ImageJ": tiff_file(np.stack([1 - DEEP, DEEP], 1), imagej=True, metadata={"axes": "ZCYX"}),
    "NIfTI": nifti_file(np.array([1 - DEEP, DEEP]).T, np.diag([-1, -1, 3, 1])),
    "Image Segmenter": saved(matlab.savemat, {"BW": LESION, "maskedImage": np.uint8(LESION * X)}),
}


@pytest.mark.parametrize("kind", CHANNELS)
def test_a_channel_is_not_taken_for_a_slice(kind):
    np.testing.assert_array_equal(section_of(CHANNELS[kind]).picture > 0.5, LESION)
    assert report_of(CHANNELS[kind])["slices"] == (
        5 if kind in ("nnU-Net", "ImageJ", "NIfTI") else 1
    )


@pytest.mark.parametrize("kind", ["ome", "imagej"])
def test_named_channels_are_arrays_unless_the_axes_are_chosen(kind):
    file = tiff_file(np.uint8([GLAND, LESION]), metadata={"axes": "CYX"}, **{kind: True})
    with pytest.raises(InputError, match="image 0, image 1"):
        report_of(file)
    found = report_of(file, array="image 1")
    assert (found["slices"], found["area_pixels"]) == (1, AREA)
    assert report_of(file, axes="zyx")["slices"] == 2


def test_classes_that_were_saved_as_slices_are_asked_about():
    file = nifti_file(SOFTMAX.T, np.diag([-1, -1, 3, 1]))
    with pytest.raises(InputError, match="probabilities of classes"):
        report_of(file)
    assert report_of(file, slice=1)["area_pixels"] == AREA


def test_each_of_several_classes_is_a_label():
    logits = 4 * (np.arange(3)[:, None, None] == LABELS) + RANDOM.uniform(0, 1, (3, *X.shape))
    file = npy_file(special.softmax(logits, axis=0))
    assert areas(file) == BOTH
    np.testing.assert_array_equal(section_of(file, label=2).picture, LESION)


@pytest.mark.parametrize(("axes", "order"), [("cyx", (0, 1, 2)), ("yxc", (1, 2, 0))])
def test_where_channels_and_slices_are_both_plausible_the_axes_are_asked_for(axes, order):
    file = npy_file(np.array([GLAND, LESION]).transpose(order))
    with pytest.raises(InputError, match=f'Choose its axes.*"{axes}" for channels'):
        report_of(file)
    np.testing.assert_array_equal(section_of(file, axes=axes, label="channel 1").picture, LESION)
    assert report_of(file, axes=axes.replace("c", "z"))["slices"] == 2


@pytest.mark.parametrize(
    ("file", "axes", "cause"),
    [
        (npy_file(SOFTMAX), "czyx", "does not name its axes"),
        (npy_file(SOFTMAX), "cxx", "The axes are y and x"),
        (npy_file(SOFTMAX), "syx", "Colours are 3 or 4"),
        (CHANNELS["NIfTI"], "zyx", "says itself"),
    ],
    ids=range(4),
)
def test_wrong_axes_are_refused(file, axes, cause):
    with pytest.raises(InputError, match=cause):
        report_of(file, axes=axes)


@pytest.mark.parametrize("format", ["PNG", "JPEG"])
@pytest.mark.parametrize("margin", [((9, 20), (30, 12)), ((0, 0), (25, 25)), ((14, 0), (0, 0))])
def test_a_white_margin_does_not_invert_the_mask(format, margin):
    figure = np.pad(255 * LESION.astype(np.uint8), margin, constant_values=255)
    found = report_of(picture_file(figure, format))
    assert found["area_pixels"] == pytest.approx(AREA, rel=0.02 if format == "JPEG" else 0)
    assert not found["inverted"] and "margin" in found["notes"][0]


@pytest.mark.parametrize("colours", ["gray", "viridis", "gray_r"])
def test_a_figure_with_axes_and_a_title_gives_its_mask(colours):
    figure = Figure((4, 3.2))
    axes = figure.subplots()
    axes.imshow(LESION, colours, interpolation="nearest")
    axes.set(title="day 30", xlabel="x")
    file = saved(figure.savefig, format="png", dpi=100)
    zoom = axes.get_window_extent().width / LESION.shape[1]
    assert section_of(file).picture.sum() == pytest.approx(AREA * zoom**2, rel=0.03)


def ring(width, gap=0, colour=255):
    image = Image.new("RGB" if isinstance(colour, tuple) else "L", (200, 160))
    half = (width - 1) // 2
    ImageDraw.Draw(image).arc(
        (50 - half, 40 - half, 150 + half, 120 + half), gap, 360, colour, width
    )
    return picture_file(image)


@pytest.mark.parametrize(
    "file", [ring(1), ring(3), ring(2, 3), ring(1, 0, (255, 0, 0))], ids=range(4)
)
def test_an_outline_is_filled(file):
    found = report_of(file)
    assert found["area_pixels"] == pytest.approx(np.pi * 50.5 * 40.5, rel=0.02)
    assert "filled" in " ".join(found["notes"])
    assert report_of(file, fill=False)["area_pixels"] < 1000


def test_a_ring_is_left_hollow_and_a_doubtful_one_is_asked_about():
    assert report_of(ring(15))["area_pixels"] < 4500
    with pytest.raises(InputError, match="outline or a hollow tumour"):
        report_of(ring(6))
    assert report_of(ring(6), fill=True)["area_pixels"] == pytest.approx(6400, rel=0.04)
    with pytest.raises(InputError, match="outline or a hollow tumour"):
        report_of(npy_file(abs(np.hypot(X - 40, Y - 40) - 6) < 1.5))
    with pytest.raises(InputError, match="encloses nothing"):
        report_of(ring(1, 60))


def tissue(contrast, grain):
    patches = ndimage.gaussian_filter(RANDOM.normal(size=X.shape), 3)
    return 1 + contrast * patches / patches.std() + grain * RANDOM.normal(size=X.shape)


SPECKLE = np.abs(ndimage.gaussian_filter(RANDOM.normal(size=X.shape), (0.6, 1.5))) + 0.01
SCANS = {
    "CT": np.int16(1040 * ndimage.gaussian_filter(1.0 * GLAND, 0.7) * tissue(0.01, 0.015) - 1000),
    "CT with an offset": np.uint16(1040 * GLAND * tissue(0.01, 0.015) + 12 * SPECKLE),
    "CT in a window": np.uint8(110 * ndimage.gaussian_filter(1.0 * GLAND, 1) * tissue(0, 0.05)),
    "MRI": np.uint16(600 * GLAND * tissue(0.06, 0.04)),
    "MRI in 8 bits": np.uint8(215 * GLAND * tissue(0.03, 0.03)),
    "MRI over its median": np.float32(GLAND * tissue(0.08, 0.03)),
    "MRI, smoothed and scaled": ndimage.gaussian_filter(GLAND * tissue(0.12, 0.03), 1) / 1.4,
    "ultrasound": np.uint8(GLAND * (200 + 14 * np.log(SPECKLE))),
}


@pytest.mark.parametrize("kind", SCANS)
def test_a_scan_on_a_blank_background_does_not_pass_for_a_field(kind):
    with pytest.raises(InputError, match="grey-level image"):
        report_of(npy_file(SCANS[kind]))


def test_a_hollow_field_is_a_field():
    hollow = profile(np.abs(np.hypot(X - 55, Y - 45) - 26) - 10, 2)
    for file in (npy_file(hollow), picture_file(np.uint8(255 * hollow), "JPEG")):
        assert report_of(file)["area_pixels"] == pytest.approx(np.sum(hollow > 0.5), rel=0.02)


def test_the_user_can_say_that_it_is_a_field():
    found = report_of(npy_file(SCANS["MRI"]), read_as="field")
    assert (found["kind"], found["area_pixels"]) == ("field", GLAND.sum())


@pytest.mark.parametrize("noise", [0, 0.1, 0.2])
@pytest.mark.parametrize("width", [0.01, 1, 4])
def test_a_noisy_field_is_still_a_field(noise, width):
    field = profile(DISTANCE - 8, width) * (1 + noise * RANDOM.normal(size=X.shape))
    assert report_of(npy_file(field))["area_pixels"] == pytest.approx(
        (DISTANCE < 8).sum(), rel=0.04
    )
