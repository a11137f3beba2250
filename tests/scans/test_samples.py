"""Public segmentations, against figures that were measured without this reader."""

import json
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk

from recon_core.errors import InputError
from recon_core.exports.overlay import write_overlay
from recon_core.scans.framing import TooLarge
from recon_core.scans.placing import place
from tests.scans.drawings import report_of, section_of

SAMPLES = Path(__file__).parents[3] / "shared" / "samples"
pytestmark = pytest.mark.skipif(not SAMPLES.is_dir(), reason="the public samples are absent")

VOLUMES = [
    "picai_10021_lesion.nii.gz",
    "picai_10021_gland.nii.gz",
    "picai_10268_lesion.nii.gz",
    "picai_10268_gland.nii.gz",
    "prostatex_0000_lesion.nii.gz",
    "dcmqi_headneck_tumour_seg.dcm",
]


def expected(name):
    return json.loads((SAMPLES / "expected.json").read_text())[name]


def assert_measures(report, figures):
    assert report["slice"] == figures["largest_slice_index"]
    assert report["area_pixels"] == figures["largest_slice_pixels"]
    assert report["area_mm2"] == pytest.approx(figures["largest_slice_area_mm2"], rel=1e-5)
    assert report["volume_mm3"] == pytest.approx(figures["volume_mm3"], rel=1e-5)
    assert report["extent_mm"] == pytest.approx(figures["largest_slice_bbox_mm"], rel=1e-5)


@pytest.mark.parametrize("name", VOLUMES)
def test_volumes(name):
    report = report_of(SAMPLES / name)
    assert_measures(report, expected(name))
    assert report["labels"] == expected(name)["label_values"][1:]
    assert report["shape"] == expected(name)["shape"]
    assert report_of((SAMPLES / name).read_bytes(), "misnamed.png") == report


@pytest.mark.parametrize("name", ["spheroid_day0_1bit.tif", "imagej_palette_labels.tif"])
def test_pictures(name):
    report = report_of(SAMPLES / name)
    assert report["area_pixels"] == expected(name)["area_pixels"]
    assert report["labels"] == expected(name)["label_values"][1:]
    assert (report["area_mm2"], report["volume_mm3"], report["inverted"]) == (None, None, False)


@pytest.mark.parametrize(
    ("name", "part"),
    [("picai_10268_lesion.nii.gz", "per_label"), ("slicer_overlapping.seg.nrrd", "segments")],
)
def test_each_label(name, part):
    for label, figures in expected(name)[part].items():
        assert_measures(report_of(SAMPLES / name, label=label), figures)


@pytest.mark.parametrize(
    ("name", "label", "message"),
    [
        ("picai_10000_lesion_empty.nii.gz", None, "mask is empty"),
        ("prostatex_0000_hbv.mha", None, "grey-level.*threshold"),
        ("picai_10268_lesion.nii.gz", None, "2 labels: 2, 3"),
        ("slicer_overlapping.seg.nrrd", 1, "ambiguous.*ribs.*overlapping sphere"),
    ],
)
def test_messages(name, label, message):
    with pytest.raises(InputError, match=message):
        section_of(SAMPLES / name, label=label)


@pytest.mark.parametrize("format", ["nii.gz", "nrrd"])
@pytest.mark.parametrize("name", [VOLUMES[0], VOLUMES[4], VOLUMES[5]])
def test_itk_finds_the_overlay_on_the_lesion(name, format, tmp_path):
    section = section_of(SAMPLES / name)
    with pytest.raises(TooLarge):
        place(section)
    placed = place(section, fit=True)
    path = tmp_path / f"overlay.{format}"
    path.write_bytes(write_overlay(placed.picture, placed.placement.domain, format, mask=True))
    source = sitk.ReadImage(SAMPLES / name)
    overlay = sitk.Resample(sitk.ReadImage(path), source, interpolator=sitk.sitkNearestNeighbor)
    marked = sitk.GetArrayFromImage(source) > 0
    marked[np.arange(len(marked)) != section.slice] = False
    assert np.array_equal(sitk.GetArrayFromImage(overlay), marked)
