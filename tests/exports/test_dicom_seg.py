"""The SEG that we write, read by highdicom and checked by dicom3tools."""

import io
import subprocess

import highdicom
import numpy as np
import pydicom
import pytest
from pydicom import uid

import recon_core as hindcast
from tests.scans.clinic import Scanner, plan
from tests.scans.series import SERIES, as_file, item, written

SCANNER = Scanner((10, 0, 5), decimals=2)
HEIGHTS = 3.0 * np.arange(6)
RADII = np.array([0, 0, 4, 6, 0, 0])
MASK = np.array([SCANNER.disc(radius) for radius in RADII])
OF_THE_STUDY = {
    "SpecificCharacterSet": "ISO_IR 100",
    **{"PatientName": "Müller^Jürgen", "PatientSex": "M", "PatientAge": "071Y"},
    **{"StudyDate": "20240313", "StudyTime": "093000", "StudyID": "17", "AccessionNumber": "A-9"},
    **{"ReferringPhysicianName": "Roe^Ann", "StudyDescription": "MRT Prostata"},
    "OtherPatientIDsSequence": [item(PatientID="Ü-1", TypeOfPatientID="TEXT")],
}
IMAGES = SCANNER.series(HEIGHTS, **OF_THE_STUDY)


def multiframe():
    file = pydicom.dcmread(io.BytesIO(SCANNER.picture(0, 0, MASK[0], **OF_THE_STUDY)))
    like = pydicom.dcmread(
        io.BytesIO(SCANNER.segmentation([(1, z, MASK[0]) for z in HEIGHTS[::-1]]))
    )
    for name in ("NumberOfFrames", "SharedFunctionalGroupsSequence"):
        file[name] = like[name]
    file.PerFrameFunctionalGroupsSequence = [
        item(PlanePositionSequence=each.PlanePositionSequence)
        for each in like.PerFrameFunctionalGroupsSequence
    ]
    file.SOPClassUID, file.PixelData = (
        uid.EnhancedMRImageStorage,
        MASK[::-1].astype("<u2").tobytes(),
    )
    return as_file(file)


def by_a_program():
    frames = [(1, height, mask) for height, mask in zip(HEIGHTS[2:4], MASK[2:4], strict=True)]
    file = pydicom.dcmread(io.BytesIO(SCANNER.segmentation(frames)))
    file.SegmentSequence[0].update(
        {"SegmentAlgorithmType": "SEMIAUTOMATIC", "SegmentAlgorithmName": "GrowCut"}
    )
    return as_file(file)


OUTLINES = plan(Lesion=SCANNER.circles(HEIGHTS[2:4], RADII[2:4]))
SOURCES = {
    "series": SCANNER.series(HEIGHTS, MASK, **OF_THE_STUDY),
    "multi-frame": {"mr": multiframe()},
    "structure set": IMAGES | {"rs": OUTLINES},
    "structure set alone": {"rs": OUTLINES},
    "SEG": IMAGES | {"seg": by_a_program()},
}


@pytest.fixture(scope="module", params=SOURCES)
def saved(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("seg")
    source = written(folder / "source", SOURCES[request.param])
    run = hindcast.open_case(source, side=1200, days=3, iterations=0, pixels=128)
    list(run.advance())
    hindcast.export(run, folder / "origin.dcm")
    return request.param, folder / "origin.dcm"


def test_it_is_valid(saved, program):
    checked = subprocess.run([program("dciodvfy"), saved[1]], capture_output=True, text=True)
    lines = checked.stderr.splitlines()
    assert "Segmentation" in lines and not [line for line in lines if line.startswith("Error")]


def test_its_frames_count_from_one_and_name_their_images(saved):
    kind, path = saved
    seg = highdicom.seg.segread(path)
    frames = seg.PerFrameFunctionalGroupsSequence
    assert [list(each.FrameContentSequence[0].DimensionIndexValues) for each in frames] == [
        [1, 1],
        [2, 1],
    ]
    if kind == "structure set alone":
        return
    if kind == "multi-frame":
        pixels = seg.get_pixels_by_source_frame(f"{SERIES}.1", source_frame_numbers=[3])
    else:
        pixels = seg.get_pixels_by_source_instance([f"{SERIES}.4"])
    assert np.sum((pixels[0, ..., 0] > 0) != MASK[3]) < 0.03 * MASK[3].sum()


def test_it_says_who_made_each_outline_and_agrees_with_its_study(saved):
    kind, path = saved
    seg = pydicom.dcmread(path)
    made = [(s.SegmentAlgorithmType, s.get("SegmentAlgorithmName")) for s in seg.SegmentSequence]
    given = ("SEMIAUTOMATIC", "GrowCut") if kind == "SEG" else ("MANUAL", None)
    assert made == [given, ("AUTOMATIC", "Hindcast")]
    assert seg.PatientBirthDate == "19500101"
    if kind != "structure set alone":
        copied = {name: seg.get(name) for name in OF_THE_STUDY}
        assert copied == OF_THE_STUDY | {"SpecificCharacterSet": "ISO_IR 192"}
