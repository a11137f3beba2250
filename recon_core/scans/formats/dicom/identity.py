"""The few tags that a SEG needs to belong to the series of a source."""

from collections.abc import Iterator, Sequence
from typing import Any

from recon_core.scans.formats.dicom.geometry import Frame
from recon_core.scans.scan import Identity

_TAGS = (
    *("PatientName", "PatientID", "StudyInstanceUID", "StudyDate", "StudyTime"),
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


def identity(origin: Any, images: Sequence[Any]) -> Identity:
    """Of a list of frames, or of the series that a mask refers to, with any `images` at hand."""
    if isinstance(origin, list):
        file, own = origin[0].file, list({id(f.file): f.file for f in origin}.values())
        series = str(file.get("SeriesInstanceUID", ""))
    else:
        file, series = origin, referenced_series(origin)
        own = [each for each in images if each.get("SeriesInstanceUID") == series]
    listed = [
        (str(each.get("SOPClassUID")), str(each.get("SOPInstanceUID")), Frame(each, 0).position)
        for each in own
    ] or [
        (str(each.ReferencedSOPClassUID), str(each.ReferencedSOPInstanceUID), None)
        for reference in list(_references(file))[:1]
        for each in reference.get(
            "ReferencedInstanceSequence", reference.get("ContourImageSequence", ())
        )
    ]
    tags = {name: str(file.get(name) or "") for name in _TAGS}
    for roi in file.get("StructureSetROISequence", ())[:1]:
        tags["FrameOfReferenceUID"] = str(roi.get("ReferencedFrameOfReferenceUID", ""))
    return Identity(tags, series, tuple(listed))
