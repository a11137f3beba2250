"""What a SEG needs to belong to the patient, the study and the series of a source."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from recon_core.scans.formats.dicom.geometry import DicomFrame, frame_count, frames_of
from recon_core.scans.scan import Identity, SourceImage, SourceSegment, tidy_name

_PATIENT_GROUP = 0x0010
_OF_THE_STUDY = (
    *("StudyInstanceUID", "StudyDate", "StudyTime", "StudyID", "StudyDescription"),
    *("AccessionNumber", "IssuerOfAccessionNumberSequence", "ProcedureCodeSequence"),
    *("ReferringPhysicianName", "PhysiciansOfRecord", "NameOfPhysiciansReadingStudy"),
    *("ReferencedStudySequence", "ReferencedPatientSequence", "AdmittingDiagnosesDescription"),
    *("PatientIdentityRemoved", "DeidentificationMethod", "DeidentificationMethodCodeSequence"),
    *("ClinicalTrialSponsorName", "ClinicalTrialProtocolID", "ClinicalTrialProtocolName"),
    *("ClinicalTrialSiteID", "ClinicalTrialSiteName", "ClinicalTrialSubjectID"),
    *("ClinicalTrialSubjectReadingID", "ClinicalTrialTimePointID"),
    *("FrameOfReferenceUID", "PositionReferenceIndicator"),
    *("LossyImageCompression", "LossyImageCompressionRatio", "LossyImageCompressionMethod"),
)
"""These are copied with all of the patient's, since an archive expects them to agree."""


def _references(file: Any) -> Iterator[Any]:
    """The series that a SEG or a structure set was drawn on."""
    yield from file.get("ReferencedSeriesSequence", ())
    for frame in file.get("ReferencedFrameOfReferenceSequence", ()):
        for study in frame.get("RTReferencedStudySequence", ()):
            yield from study.get("RTReferencedSeriesSequence", ())


def referenced_series(file: Any) -> str:
    return next((str(each.get("SeriesInstanceUID", "")) for each in _references(file)), "")


def frame_of_reference(file: Any) -> str:
    regions = file.get("StructureSetROISequence", ())
    uids = [each.get("ReferencedFrameOfReferenceUID") for each in regions]
    return str(next(filter(None, [*uids, file.get("FrameOfReferenceUID")]), ""))


def identity_of_images(frames: Sequence[DicomFrame]) -> Identity:
    file = frames[0].file
    images = tuple(_at(frame, *_own_numbers(frame)) for frame in frames)
    return Identity(_tags(file), str(file.get("SeriesInstanceUID", "")), images)


def identity_of_mask(
    file: Any, names: Mapping[int, str], drawn_on: Sequence[DicomFrame]
) -> Identity:
    """It refers to the images that the mask was drawn on, even if they did not come with it."""
    tags, algorithms = _tags(file, frame_of_reference(file)), _algorithms(file)
    segments = tuple(SourceSegment(n, name, algorithms.get(name)) for n, name in names.items())
    if not drawn_on:
        return Identity(tags, referenced_series(file), _listed_images(file), segments)
    images = identity_of_images(drawn_on)
    return Identity({**tags, **images.tags}, images.series, images.images, segments)


def _tags(file: Any, frame_uid: str = "") -> dict[str, Any]:
    from pydicom import DataElement, datadict

    wanted = {datadict.tag_for_keyword(name) for name in _OF_THE_STUDY}
    found = {}
    for tag in list(file.keys()):
        if (tag.group == _PATIENT_GROUP and tag.element) or tag in wanted:
            with suppress(ValueError, TypeError):  # A value that breaks the standard is left out.
                found[f"{tag:08X}"] = file[tag].to_json_dict(None, 0)
    if frame_uid:
        element = DataElement("FrameOfReferenceUID", "UI", frame_uid)
        found[f"{element.tag:08X}"] = element.to_json_dict(None, 0)
    return found


def _own_numbers(frame: DicomFrame) -> tuple[str, str, int | None]:
    file = frame.file
    is_multiframe = frame_count(file) > 1 or "PerFrameFunctionalGroupsSequence" in file
    number = frame.number + 1 if is_multiframe else None
    return str(file.get("SOPClassUID")), str(file.get("SOPInstanceUID")), number


def _at(frame: DicomFrame, sop_class: str, instance: str, number: int | None) -> SourceImage:
    """An image whose pixels lie where this frame's do."""
    if not (frame.position and frame.pixel and frame.cosines):
        return SourceImage(sop_class, instance, number)
    size = frame.file.Rows, frame.file.Columns
    plane = (*frame.position, *frame.cosines, *frame.pixel, *size)
    return SourceImage(sop_class, instance, number, plane)


def _listed_images(file: Any) -> tuple[SourceImage, ...]:
    """Those that a mask lists for the first series it refers to, and those under a SEG's frames."""
    found = []
    for series in list(_references(file))[:1]:
        listed = series.get("ReferencedInstanceSequence", series.get("ContourImageSequence", ()))
        found += [SourceImage(*_uids(each)) for each in listed]
    for frame in frames_of(file):
        for derivation in frame.items("DerivationImageSequence"):
            for each in derivation.get("SourceImageSequence", ()):
                number = each.get("ReferencedFrameNumber")
                is_one = number is None or isinstance(number, int)
                if is_one and each.get("SpatialLocationsPreserved", "YES") == "YES":
                    found.append(_at(frame, *_uids(each), number and int(number)))
    return tuple(dict.fromkeys(found))


def _uids(reference: Any) -> tuple[str, str]:
    return str(reference.get("ReferencedSOPClassUID")), str(
        reference.get("ReferencedSOPInstanceUID")
    )


def _algorithms(file: Any) -> dict[str, tuple[str, str]]:
    """By the name of each segment or structure that a program made."""
    found = {}
    for each in (*file.get("SegmentSequence", ()), *file.get("StructureSetROISequence", ())):
        kind = each.get("SegmentAlgorithmType") or each.get("ROIGenerationAlgorithm")
        program = each.get("SegmentAlgorithmName") or each.get("ROIGenerationDescription")
        if kind in ("AUTOMATIC", "SEMIAUTOMATIC"):
            name = tidy_name(each.get("SegmentLabel") or each.get("ROIName") or "")
            found[name] = str(kind), tidy_name(program or "unknown")
    return found
