"""The few tags that a SEG needs to belong to the series of a source."""

from collections.abc import Iterator, Sequence
from typing import Any

from recon_core.scans.formats.dicom.geometry import DicomFrame, files_of
from recon_core.scans.scan import Identity

_TAGS = (
    "PatientName",
    "PatientID",
    "StudyInstanceUID",
    "StudyDate",
    "StudyTime",
    "FrameOfReferenceUID",
)


def _references(file: Any) -> Iterator[Any]:
    """The series that a SEG or a structure set was drawn on."""
    yield from file.get("ReferencedSeriesSequence", ())
    for frame in file.get("ReferencedFrameOfReferenceSequence", ()):
        for study in frame.get("RTReferencedStudySequence", ()):
            yield from study.get("RTReferencedSeriesSequence", ())


def referenced_series(file: Any) -> str:
    return next((str(each.get("SeriesInstanceUID", "")) for each in _references(file)), "")


def _referenced_images(file: Any) -> list[tuple[str, str, None]]:
    """The images that a mask lists for the first series it refers to. They have no position."""
    references = list(_references(file))
    if not references:
        return []
    contour_images = references[0].get("ContourImageSequence", ())
    return [
        (str(each.ReferencedSOPClassUID), str(each.ReferencedSOPInstanceUID), None)
        for each in references[0].get("ReferencedInstanceSequence", contour_images)
    ]


def identity(origin: Any, images: Sequence[Any]) -> Identity:
    """The identity of a list of frames, or of the series that a mask's file refers to.

    `images` are the files that came with it, among which that series may be.
    """
    if isinstance(origin, list):
        file = origin[0].file
        series = str(file.get("SeriesInstanceUID", ""))
        own = files_of(origin)
    else:
        file = origin
        series = referenced_series(origin)
        own = [each for each in images if each.get("SeriesInstanceUID") == series]
    listed = [
        (
            str(each.get("SOPClassUID")),
            str(each.get("SOPInstanceUID")),
            DicomFrame(each, 0).position,
        )
        for each in own
    ]
    tags = {name: str(file.get(name) or "") for name in _TAGS}
    for roi in file.get("StructureSetROISequence", ())[:1]:
        tags["FrameOfReferenceUID"] = str(roi.get("ReferencedFrameOfReferenceUID", ""))
    return Identity(tags, series, images=tuple(listed or _referenced_images(file)))
