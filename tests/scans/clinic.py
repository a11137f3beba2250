"""DICOM files on any grid, as scanners and planning systems write them."""

from dataclasses import dataclass, field

import numpy as np
from pydicom import uid
from pydicom.pixels import pack_bits
from scipy.spatial.transform import Rotation

from recon_core import Selection, select
from recon_core.scans.scan import LPS_TO_RAS
from tests.scans.series import PATIENT, SERIES, STUDY, as_file, image, item


@dataclass
class Scanner:
    """A point (x, y, height) in mm is counted from the first pixel of the slice at height 0."""

    angles: tuple = (0, 0, 0)
    corner: tuple = (-20.3, 5.1, 30.7)
    pixel: float = 0.5
    size: int = 48
    decimals: int = 6
    axes: np.ndarray = field(init=False)

    def __post_init__(self):
        self.axes = Rotation.from_euler("xyz", self.angles, degrees=True).as_matrix().T

    def world(self, points):
        return np.add(self.corner, np.asarray(points) @ self.axes)

    def written(self, points):
        return self.world(points).round(self.decimals).ravel().tolist()

    def disc(self, radius, centre=(12.1, 11.2)):
        y, x = self.pixel * np.mgrid[: self.size, : self.size]
        return np.hypot(x - centre[0], y - centre[1]) < radius

    def picture(self, number, height, pixels, **changes):
        tags = {
            "InstanceNumber": number + 1,
            "ImageOrientationPatient": self.axes[:2].round(6).ravel().tolist(),
            "ImagePositionPatient": self.written([0, 0, height]),
            "PixelSpacing": [self.pixel] * 2,
        }
        return as_file(image(number, np.asarray(pixels), **tags | changes))

    def series(self, heights, volume=None, name="im", **changes):
        """By default its pictures are noise."""
        if volume is None:
            shape = len(heights), self.size, self.size
            volume = np.random.default_rng(len(name)).integers(100, 900, shape)
        return {
            f"{name}{number:03}": self.picture(number, height, pixels, **changes)
            for number, (height, pixels) in enumerate(zip(heights, volume, strict=True))
        }

    def segmentation(self, frames, **measures):
        """`frames` lists (segment, height, mask). The segments are called S1, S2 and so on."""
        shared = item(
            PixelMeasuresSequence=[item(PixelSpacing=[self.pixel] * 2, **measures)],
            PlaneOrientationSequence=[
                item(ImageOrientationPatient=self.axes[:2].round(6).ravel().tolist())
            ],
        )
        own = [
            item(
                PlanePositionSequence=[item(ImagePositionPatient=self.written([0, 0, height]))],
                SegmentIdentificationSequence=[item(ReferencedSegmentNumber=number)],
            )
            for number, height, _ in frames
        ]
        numbers = sorted({frame[0] for frame in frames})
        return as_file(
            item(
                **PATIENT | STUDY,
                **{"SOPClassUID": uid.SegmentationStorage, "SOPInstanceUID": "1.2.3.8001"},
                ReferencedSeriesSequence=[item(SeriesInstanceUID=SERIES)],
                SegmentationType="BINARY",
                **{"NumberOfFrames": len(frames), "Rows": self.size, "Columns": self.size},
                **{"SamplesPerPixel": 1, "PhotometricInterpretation": "MONOCHROME2"},
                **{"BitsAllocated": 1, "BitsStored": 1, "PixelRepresentation": 0},
                PixelData=pack_bits(np.array([frame[2] for frame in frames], np.uint8)),
                SegmentSequence=[item(SegmentNumber=n, SegmentLabel=f"S{n}") for n in numbers],
                SharedFunctionalGroupsSequence=[shared],
                PerFrameFunctionalGroupsSequence=own,
            )
        )

    def circles(self, heights, radii, centre=(12.1, 11.2), kind="CLOSED_PLANAR"):
        turn = np.linspace(0, 2 * np.pi, 72, endpoint=False)
        found = []
        for height, radius in zip(*np.broadcast_arrays(heights, radii), strict=True):
            x, y = centre[0] + radius * np.cos(turn), centre[1] + radius * np.sin(turn)
            points = self.written(np.column_stack([x, y, height + 0 * x]))
            found.append(item(ContourGeometricType=kind, ContourData=points))
        return found


def plan(tags=(), **structures):
    """A structure set, from the contours of each structure."""
    frame = STUDY["FrameOfReferenceUID"]
    own = {"SOPClassUID": uid.RTStructureSetStorage, "SOPInstanceUID": "1.2.3.8002"}
    return as_file(
        item(
            **PATIENT | own | {"Modality": "RTSTRUCT"} | dict(tags),
            StudyInstanceUID=STUDY["StudyInstanceUID"],
            StructureSetROISequence=[
                item(ROINumber=n, ROIName=name, ReferencedFrameOfReferenceUID=frame)
                for n, name in enumerate(structures, 1)
            ],
            ROIContourSequence=[
                item(ReferencedROINumber=n, ContourSequence=contours)
                for n, contours in enumerate(structures.values(), 1)
            ],
        )
    )


def volume_and_centre(scan, **choices):
    """In mm³, and in LPS millimetres."""
    section = select(scan, Selection(volume=True, **choices))
    voxels = np.argwhere(section.picture > 0.5)
    centre = (LPS_TO_RAS @ section.affine @ [*section.voxel_at(voxels.mean(axis=0)), 1])[:3]
    return len(voxels) * abs(np.linalg.det(section.affine)), centre


def thicknesses(heights):
    """Each slice reaches halfway to its neighbours."""
    return np.gradient(np.asarray(heights, float))
