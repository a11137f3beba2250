import io
import zlib

import imagecodecs
import numpy as np
import pydicom
import pytest
from pydicom import Dataset, uid
from pydicom.encaps import encapsulate
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_file_meta_info
from pydicom.pixels import pack_bits

from recon_core.errors import InputError
from recon_core.scans.placing import place
from recon_core.scans.reading import read_scan
from tests.scans.drawings import blob, report_of, section_of

MASK = blob(41, 55)  # An odd size, so that frames of bits do not start on a byte.
CORE = MASK & (np.arange(55) < 20)
DEFLATED_FRAMES = "1.2.840.10008.1.2.8.1"


def item(**tags):
    dataset = Dataset()
    dataset.update(tags)
    return dataset


def segmentation(frames, kind="BINARY", syntax=uid.ExplicitVRLittleEndian, **changes):
    """`frames` lists (segment, slice, pixels)."""
    pixels = np.array([frame[2] for frame in frames], np.uint8)
    bits = 1 if kind == "BINARY" else 8
    file = item(
        SOPClassUID=uid.SegmentationStorage,
        SOPInstanceUID="1.2.3",
        PatientName="Doe^Jane",
        SegmentationType=kind,
        MaximumFractionalValue=255,
        NumberOfFrames=len(frames),
        Rows=41,
        Columns=55,
        SamplesPerPixel=1,
        PhotometricInterpretation="MONOCHROME2",
        PixelRepresentation=0,
        BitsAllocated=bits,
        BitsStored=bits,
        PixelData=pack_bits(pixels) if bits == 1 else pixels.tobytes(),
        SegmentSequence=[
            item(SegmentNumber=n, SegmentLabel=f"Lesion {n}") for n in {f[0] for f in frames}
        ],
        SharedFunctionalGroupsSequence=[
            item(
                PixelMeasuresSequence=[item(PixelSpacing=[0.5, 0.25], SpacingBetweenSlices=3)],
                PlaneOrientationSequence=[item(ImageOrientationPatient=[1, 0, 0, 0, 1, 0])],
            )
        ],
        PerFrameFunctionalGroupsSequence=[
            item(
                PlanePositionSequence=[item(ImagePositionPatient=[10, 20, 30 + 3 * index])],
                SegmentIdentificationSequence=[item(ReferencedSegmentNumber=number)],
            )
            for number, index, _ in frames
        ],
    )
    file.update(changes)
    file.file_meta = pydicom.FileMetaDataset(item(TransferSyntaxUID=syntax))
    buffer = io.BytesIO()
    file.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "syntax",
    [uid.ExplicitVRLittleEndian, uid.ImplicitVRLittleEndian, uid.DeflatedExplicitVRLittleEndian],
)
def test_overlapping_segments_in_sparse_unordered_frames(syntax):
    file = segmentation([(1, 4, MASK), (2, 4, CORE), (1, 0, CORE)], syntax=syntax)
    report = report_of(file, label="Lesion 1")
    assert (report["labels"], report["slices"], report["slice"]) == ([1, 2], 5, 4)
    assert report["volume_mm3"] == (MASK.sum() + CORE.sum()) * 0.375
    section = section_of(file, label=2)
    assert np.array_equal(section.picture, CORE)
    assert section.spacing == (0.5, 0.25)
    assert section.affine @ [*section.voxel(2, 4), 1] == pytest.approx([-11, -21, 42, 1])


def test_uneven_frames_keep_their_volume():
    report = report_of(segmentation([(1, index, MASK) for index in (0, 1, 2.5)]))
    assert report["volume_mm3"] == pytest.approx(MASK.sum() * 0.125 * (3 + 3.75 + 4.5), rel=2e-3)
    assert "3 to 4.5 mm apart, so they were resampled to 3 mm" in report["notes"][0]


def run_lengths(plain):
    runs = imagecodecs.packbits_encode(plain)
    return np.array([1, 64] + [0] * 14, "<u4").tobytes() + runs + bytes(len(runs) % 2)


@pytest.mark.parametrize(
    ("syntax", "kind", "encode"),
    [
        (uid.RLELossless, "BINARY", lambda mask: run_lengths(pack_bits(mask, pad=False))),
        (uid.RLELossless, "BINARY", lambda mask: run_lengths(mask.tobytes())),
        (DEFLATED_FRAMES, "BINARY", lambda mask: zlib.compress(pack_bits(mask), wbits=-15)),
        (DEFLATED_FRAMES, "LABELMAP", lambda mask: zlib.compress(mask.tobytes(), wbits=-15)),
    ],
    ids=["runs of bits", "runs of bytes", "deflated bits", "deflated bytes"],
)
def test_frames_that_are_compressed_one_by_one(syntax, kind, encode):
    packed = encapsulate([encode(mask.view(np.uint8)) for mask in (MASK, CORE)])
    file = segmentation([(1, 0, MASK), (1, 1, CORE)], kind, uid.RLELossless, PixelData=packed)
    if syntax == DEFLATED_FRAMES:  # pydicom does not write it.
        file = with_syntax(file, syntax)
    assert np.array_equal(section_of(file, volume=True).picture, [MASK, CORE])


def with_syntax(file, syntax):
    meta = pydicom.dcmread(io.BytesIO(file)).file_meta
    body = file[144 + meta.FileMetaInformationGroupLength :]
    meta.TransferSyntaxUID = syntax
    head = DicomBytesIO()
    write_file_meta_info(head, meta)
    return file[:132] + head.getvalue() + body


def test_fractions_are_a_field():
    section = section_of(segmentation([(1, 0, 150 * MASK + 105 * CORE)], "FRACTIONAL"))
    assert section.picture == pytest.approx((150 * MASK + 105 * CORE) / 255)


def test_a_label_map():
    file = segmentation([(1, 0, MASK + 1 * CORE)], "LABELMAP")
    assert np.array_equal(section_of(file, label=2).picture, CORE)


def test_no_patient_tag_is_kept():
    file = segmentation([(1, 0, MASK)])
    kept = (read_scan(file), report_of(file), place(section_of(file), fit=True).placement)
    assert b"Doe" in file
    assert "Doe" not in repr(kept)


def test_refusals():
    frames = [(1, 0, MASK), (1, 1, MASK)]
    for file, message in [
        (segmentation(frames)[:-200], "truncated"),
        (segmentation(frames, Rows=60000, Columns=60000), "too large"),
    ]:
        with pytest.raises(InputError, match=message):
            read_scan(file)
