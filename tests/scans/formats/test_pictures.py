"""PNG, JPEG and TIFF, as drawing programs and microscopes save them."""

import io

import matplotlib.image
import numpy as np
import pytest
import tifffile
from PIL import Image

from recon_core.errors import InputError
from tests.scans.drawings import blob, lesion, picture_file, report_of, section_of, tiff_file

GREY = 255 * blob().astype("u1")


def painted(inside, outside, mask=None):
    return np.where((blob() if mask is None else mask)[..., None], inside, outside).astype("u1")


def with_palette(indices, colours):
    image = Image.fromarray(indices.astype("u1"))
    image.putpalette(colours)
    return image


MASKS = {
    "1-bit": blob(),
    "16-bit": 256 * blob().astype("u2"),
    "palette on white": with_palette(blob(), [255, 255, 255, 200, 0, 0]),
    "palette with the tumour first": with_palette(~blob(), [255, 255, 255, 0, 0, 0]),
    "red on black": painted((255, 0, 0), (0, 0, 0)),
    "blue on white": painted((0, 0, 255), (255, 255, 255)),
    "opaque alpha": painted((255, 255, 255, 255), (0, 0, 0, 255)),
    "black on transparent": painted((0, 0, 0, 255), (0, 0, 0, 0)),
    "tinted overlay": painted((255, 0, 0, 90), (255, 255, 255, 0)),
    "grey and alpha": painted((255, 255), (255, 0)),
}


@pytest.mark.parametrize("format", ["PNG", "TIFF"])
@pytest.mark.parametrize("name", MASKS)
def test_masks(name, format):
    section = section_of(picture_file(MASKS[name], format))
    assert np.array_equal(section.picture, blob())
    assert section.spacing is None


@pytest.mark.parametrize("format", ["BMP", "GIF", "WEBP"])
def test_other_rasters(format):
    assert np.array_equal(section_of(picture_file(GREY, format, lossless=True)).picture, blob())


@pytest.mark.parametrize("ink", [0, 255])
def test_a_transparent_margin_is_background(ink):
    pixels = painted((ink, ink, ink, 255), (255 - ink,) * 3 + (255,))
    file = picture_file(np.pad(pixels, ((3, 3), (3, 3), (0, 0))))
    assert np.array_equal(section_of(file).picture, np.pad(blob(), 3))


def test_colours_are_labels():
    pixels = painted((255, 0, 0), (255, 255, 255))
    pixels[30:36, 44:52] = (0, 128, 0)
    pixels[2:6, 44:52] = (0, 0, 0)
    file = picture_file(pixels)
    with pytest.raises(InputError, match=r"1 \(#000000\), 2 \(#008000\), 3 \(#ff0000\)"):
        section_of(file)
    assert np.array_equal(section_of(file, label="#FF0000").picture, blob())


@pytest.mark.parametrize("quality", [30, 75, 95])
@pytest.mark.parametrize(
    ("inside", "outside"),
    [
        ((255,) * 3, (0,) * 3),
        ((0,) * 3, (255,) * 3),
        ((255, 0, 0), (0,) * 3),
        ((0, 0, 255), (255,) * 3),
    ],
)
def test_jpeg_masks(inside, outside, quality):
    mask = blob(200, 280)
    file = picture_file(painted(inside, outside, mask), "JPEG", quality=quality)
    for saved in (file, picture_file(Image.open(io.BytesIO(file)))):
        assert np.count_nonzero((section_of(saved).picture > 0.5) != mask) < 0.01 * mask.sum()


@pytest.mark.parametrize("mode", ["L", "RGB", "P"])
@pytest.mark.parametrize("factor", [2, 8])
def test_anti_aliased_masks(mode, factor):
    mask = blob(80 * factor, 112 * factor)
    image = Image.fromarray(painted((200, 30, 30), (255, 255, 255), mask)).reduce(factor)
    image = image.quantize() if mode == "P" else image.convert(mode)
    picture = section_of(picture_file(image)).picture
    assert picture.sum() == pytest.approx(mask.sum() / factor**2, rel=0.01)


def test_matplotlibs_default_colours():
    field = np.clip(6 - np.hypot(*np.ogrid[-32:32, -20:44]) / 3, 0, 1)
    buffer = io.BytesIO()
    matplotlib.image.imsave(buffer, field)
    assert np.abs(section_of(buffer.getvalue()).picture - field).max() < 0.01


@pytest.mark.parametrize("format", ["PNG", "JPEG", "TIFF"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_exif_orientation(format, orientation):
    stored = [GREY, GREY[:, ::-1], GREY[::-1, ::-1], GREY[::-1]]
    stored += [GREY.T, GREY.T[::-1], GREY.T[::-1, ::-1], GREY.T[:, ::-1]]
    exif = Image.Exif()
    exif[0x0112] = orientation
    file = picture_file(stored[orientation - 1], format, exif=exif)
    assert np.array_equal(section_of(file).picture > 0.5, blob())


@pytest.mark.parametrize("format", ["PNG", "JPEG", "TIFF"])
@pytest.mark.parametrize("dpi", [72, 96, 300, 508])
def test_dots_per_inch_are_no_calibration(format, dpi):
    assert report_of(picture_file(GREY, format, dpi=(dpi, dpi)))["area_mm2"] is None


CALIBRATIONS = {
    "ImageJ": {
        "imagej": True,
        "resolution": (0.5, 0.25),
        "metadata": {"axes": "ZYX", "unit": "micron", "spacing": 10},
    },
    "OME": {
        "ome": True,
        "metadata": {
            "axes": "ZYX",
            "PhysicalSizeX": 2,
            "PhysicalSizeY": 4000,
            "PhysicalSizeYUnit": "nm",
            "PhysicalSizeZ": 10,
        },
    },
    "centimetres": {"resolution": (5000, 2500), "resolutionunit": "CENTIMETER"},
}


@pytest.mark.parametrize("name", CALIBRATIONS)
def test_tiff_calibrations(name):
    report = report_of(tiff_file(lesion().T, **CALIBRATIONS[name]))
    assert report["spacing_mm"] == [0.002, 0.004, None if name == "centimetres" else 0.01]
    assert (report["slice"], report["area_pixels"]) == (2, blob().sum())


def test_pages_are_slices_however_they_were_written():
    pages = [Image.fromarray(page) for page in lesion().T]
    by_pillow = picture_file(pages[0], "TIFF", save_all=True, append_images=pages[1:])
    one_by_one = io.BytesIO()
    with tifffile.TiffWriter(one_by_one) as writer:
        for page in lesion().T:
            writer.write(page, compression="lzw")
    as_planes = tiff_file(lesion().T[:3], photometric="rgb", planarconfig="separate")
    for file in (by_pillow, one_by_one.getvalue(), as_planes):
        assert section_of(file).slice == 2
        assert np.array_equal(section_of(file).picture, blob())


def test_channels_are_offered_as_arrays():
    channels = np.stack([0 * lesion().T, lesion().T], axis=1)
    file = tiff_file(channels, imagej=True, metadata={"axes": "ZCYX"})
    with pytest.raises(InputError, match="image 0, image 1"):
        section_of(file)
    assert np.array_equal(section_of(file, array="image 1").picture, blob())


def test_an_imagej_stack_cut_short_is_refused():
    file = tiff_file(lesion().T, imagej=True, truncate=True)
    assert section_of(file).slice == 2
    with pytest.raises(InputError, match="truncated"):
        section_of(file[:-3000])
