import io
import pickle
import shutil

import imagecodecs
import numpy as np
import pydicom
import pytest
import SimpleITK as sitk
from pydicom import uid
from pydicom.encaps import encapsulate

from recon_core import InputError, Selection, place, place_mri, read_scan, select
from recon_core.scans.scan import LPS_TO_RAS
from tests.scans.drawings import report_of, section_of
from tests.scans.series import MASK, RADII, as_file, image, series, structure_set, written

MRI = np.random.default_rng(0).integers(100, 900, MASK.shape)


def centre(section):
    voxel = section.voxel_at(np.argwhere(section.picture > 0.5).mean(axis=0))
    return (LPS_TO_RAS @ section.affine @ [*voxel, 1])[:3]


@pytest.mark.parametrize("packed", [None, "zip", "gztar"])
def test_a_series_in_any_order_lies_where_itk_puts_it(tmp_path, packed):
    litter = {
        "DICOMDIR": b"x",
        ".DS_Store": b"x",
        "readme.txt": b"1, 2, 3, 4",
        "copy": series()["IM0"],
    }
    written(tmp_path / "study" / "T2", series() | litter)
    source = tmp_path / "study"
    source = shutil.make_archive(tmp_path / "all", packed, source) if packed else source
    found = report_of(source)
    assert (found["slices"], found["spacing_mm"]) == (5, pytest.approx([0.5, 0.5, 3]))
    assert found["volume_mm3"] == pytest.approx(0.75 * MASK.sum())

    names = sitk.ImageSeriesReader.GetGDCMSeriesFileNames(str(written(tmp_path / "itk", series())))
    theirs = sitk.ReadImage(names)
    index = np.argwhere(sitk.GetArrayFromImage(theirs)).mean(axis=0)[::-1]
    expected = theirs.TransformContinuousIndexToPhysicalPoint(index.tolist())
    assert centre(section_of(source, volume=True)) == pytest.approx(expected, abs=1e-3)
    assert b"Doe" not in pickle.dumps(read_scan(source))


def test_one_file_of_a_series_says_that_it_is_one():
    assert "one image of a DICOM series" in report_of(series()["IM1"])["notes"][0]


def test_a_missing_slice_is_refused(tmp_path):
    files = series()
    del files["IM1"]
    with pytest.raises(InputError, match="1 of its 5 slices are missing"):
        read_scan(written(tmp_path, files))


def test_two_series_in_one_folder_are_two_arrays(tmp_path):
    written(tmp_path / "a", series(SeriesNumber=1))
    written(tmp_path / "b", series(MRI, SeriesNumber=2, SeriesInstanceUID="1.2.3.77"))
    with pytest.raises(InputError, match=r"image 1 \(series 1, .*\), image 2 \(series 2, "):
        report_of(tmp_path)
    assert report_of(tmp_path, array="image 1")["voxels"] == MASK.sum()
    with pytest.raises(InputError, match="grey-level"):
        report_of(tmp_path, array="image 2")


@pytest.mark.parametrize(
    ("syntax", "encode"),
    [
        (uid.JPEGLSLossless, imagecodecs.jpegls_encode),
        (uid.JPEGLosslessSV1, imagecodecs.ljpeg_encode),
    ],
)
def test_lossless_jpeg_is_decoded_with_its_sign(syntax, encode):
    values = np.where(MASK[2], 3, -1000).astype(np.int16)
    packed = encapsulate([bytes(encode(values.view(np.uint16)))])
    file = as_file(image(2, values, PixelData=packed, PixelRepresentation=1), syntax)
    (volume,) = read_scan(file).volumes.values()
    np.testing.assert_array_equal(volume.values[0, 0], values)


def test_a_structure_set_alone_has_its_sizes_and_its_place(tmp_path):
    found = {each["name"]: each for each in report_of(structure_set())["segments"]}
    assert list(found) == ["GTV", "Prostate"]
    assert found["GTV"]["volume_mm3"] == pytest.approx(
        3 * np.pi * np.sum(np.square(RADII)), rel=0.01
    )
    assert found["Prostate"]["area_mm2"] == pytest.approx(np.pi * 96, rel=0.01)
    drawn = section_of(structure_set(), label="GTV", volume=True)
    mask = section_of(written(tmp_path, series()), volume=True)
    assert centre(drawn) == pytest.approx(centre(mask), abs=0.05)


def test_an_outline_that_is_stored_twice_is_no_hole():
    twice = pydicom.dcmread(io.BytesIO(structure_set()))
    outlines = twice.ROIContourSequence[0].ContourSequence
    outlines.append(outlines[1])
    assert report_of(as_file(twice))["segments"] == report_of(structure_set())["segments"]


def test_a_structure_set_with_its_images_lies_on_their_grid(tmp_path):
    scan = read_scan(written(tmp_path, series(MRI) | {"RS.dcm": structure_set()}))
    assert scan.arrays == ("segments", "image")
    whole = select(scan, Selection(label="GTV", volume=True))
    assert np.sum(whole.picture != MASK) <= 4
    placement = place(select(scan, Selection(label="GTV")), fit=True).placement
    assert 100 < np.nanmean(place_mri(scan, placement).picture) < 900
