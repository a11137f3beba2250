"""An oblique DICOM series with a lesion, and a structure set on it."""

import io

import numpy as np
from pydicom import Dataset, uid

ACROSS, DOWN = np.array([0.96, 0.28, 0]), np.array([-0.224, 0.768, 0.6])
NORMAL = np.cross(ACROSS, DOWN)
CORNER = np.array([-20.0, 5, 30])
PIXEL = 0.5
DEPTH = 3.0
RADII = (0, 4, 6, 5, 0)
"""The lesion's radius in each slice, in mm, about the point (14, 11) of the slice."""
_Y, _X = PIXEL * np.mgrid[:48, :60]
MASK = np.array([np.hypot(_X - 14.1, _Y - 11.2) < radius for radius in RADII])
PATIENT = {"PatientName": "Doe^Jane", "PatientID": "P-4711", "PatientBirthDate": "19500101"}
STUDY = {"StudyInstanceUID": "1.2.3.9001", "FrameOfReferenceUID": "1.2.3.9002"}
SERIES = "1.2.3.9003"


def item(**tags):
    dataset = Dataset()
    dataset.update(tags)
    return dataset


def as_file(dataset, syntax=uid.ExplicitVRLittleEndian):
    dataset.ensure_file_meta()
    dataset.file_meta.TransferSyntaxUID = syntax
    buffer = io.BytesIO()
    dataset.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()


def image(index, pixels, **changes):
    return item(
        **{
            **PATIENT,
            **STUDY,
            "SOPClassUID": uid.MRImageStorage,
            "SOPInstanceUID": f"{changes.get('SeriesInstanceUID', SERIES)}.{index + 1}",
            "SeriesInstanceUID": SERIES,
            "Modality": "MR",
            "InstanceNumber": 7 * index % 5,
            "ImageOrientationPatient": [*ACROSS, *DOWN],
            "ImagePositionPatient": (CORNER + index * DEPTH * NORMAL).round(5).tolist(),
            "PixelSpacing": [PIXEL, PIXEL],
            "SliceThickness": 2.5,
            **dict(zip(("Rows", "Columns"), pixels.shape, strict=True)),
            **{"SamplesPerPixel": 1, "PhotometricInterpretation": "MONOCHROME2"},
            **{"BitsAllocated": 16, "BitsStored": 16, "HighBit": 15, "PixelRepresentation": 0},
            "PixelData": pixels.astype("<u2").tobytes(),
            **changes,
        }
    )


def series(volume=MASK, **changes):
    """Its files by name. Neither their names nor their numbers follow their positions."""
    return {
        f"IM{3 * index % len(volume)}": as_file(image(index, pixels, **changes))
        for index, pixels in enumerate(volume)
    }


def _circle(index, radius):
    turn = np.linspace(0, 2 * np.pi, 90, endpoint=False)[:, None]
    points = (14.1 + radius * np.cos(turn)) * ACROSS + (11.2 + radius * np.sin(turn)) * DOWN
    data = (CORNER + index * DEPTH * NORMAL + points).round(4).ravel().tolist()
    return item(ContourGeometricType="CLOSED_PLANAR", ContourData=data)


def structure_set():
    """The lesion, and a gland of radius 10 with a hole of radius 2."""
    outlines = {
        "GTV": [_circle(index, radius) for index, radius in enumerate(RADII) if radius],
        "Prostate": [_circle(index, radius) for index in range(5) for radius in (10, 2)],
        "marker": [item(ContourGeometricType="POINT", ContourData=[0, 0, 0])],
    }
    frame = STUDY["FrameOfReferenceUID"]
    return as_file(
        item(
            **PATIENT,
            StudyInstanceUID=STUDY["StudyInstanceUID"],
            SOPClassUID=uid.RTStructureSetStorage,
            SOPInstanceUID="1.2.3.9004",
            Modality="RTSTRUCT",
            StructureSetROISequence=[
                item(ROINumber=n, ROIName=name, ReferencedFrameOfReferenceUID=frame)
                for n, name in enumerate(outlines, 4)
            ],
            ROIContourSequence=[
                item(ReferencedROINumber=n, ContourSequence=own)
                for n, own in enumerate(outlines.values(), 4)
            ],
        )
    )


def written(folder, files):
    folder.mkdir(parents=True, exist_ok=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    return folder
