"""The result as a DICOM SEG on its source's series. No other export names the patient."""

import io
import os
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from recon_core.errors import InputError
from recon_core.exports.overlay import description, segments
from recon_core.results.atomic import write_atomically
from recon_core.results.run import Run
from recon_core.results.version import version
from recon_core.scans.reading import read_scan
from recon_core.scans.scan import LPS_TO_RAS, Identity, Scan

_POSITION, _PLANE, _NUMBER, _SEGMENT = 0x00200032, 0x00209113, 0x0062000B, 0x0062000A
_CATEGORY = "49755003", "SCT", "Morphologically Abnormal Structure"
_TYPE = "52988006", "SCT", "Lesion"
_PURPOSE = "121322", "DCM", "Source Image for Image Processing Operation"
_DERIVATION = "113076", "DCM", "Segmentation"
_UNKNOWN = (
    *("PatientBirthDate", "PatientSex", "ReferringPhysicianName", "StudyID", "AccessionNumber"),
    *("PositionReferenceIndicator", "ContentCreatorName"),
)
"""Tags that must be there, and may be empty."""


def identity_in(scan: Scan, run: Run) -> Identity | None:
    """Of the image that has the run's grid, if there is one."""
    grid, chosen = run.domain.grid, run.source.get("measurement", {}).get("array")
    for name, volume in sorted(scan.volumes.items(), key=lambda each: each[0] != chosen):
        alike = grid and volume.affine is not None and volume.shape == grid.shape
        if grid and alike and np.allclose(np.asarray(volume.affine), grid.affine, atol=1e-3):
            return scan.volumes[name].identity
    return None


def on_source(run: Run, source: str | Path | bytes) -> Run:
    """A copy of the run that knows its series."""
    run = run.copy()
    run.identity = identity_in(read_scan(source, identity=True), run)
    if run.identity is None:
        raise InputError(
            "This is not the DICOM source of the run: none of its images has the run's grid."
        )
    return run


def save_seg(run: Run, source: str | Path | bytes, path: str | os.PathLike[str]) -> None:
    """Write the origin and the lesion's past as a DICOM SEG on the series of `source`.

    That is the DICOM file, folder or archive that the run was made from. It is needed again
    because a run holds none of the patient's tags.
    """
    if run.last is None:
        raise InputError("This run has no iteration yet. Start or resume it first.")
    write_atomically(path, seg(on_source(run, source)))


def _item(**tags: Any) -> Any:
    from pydicom import Dataset

    dataset: Any = Dataset()
    dataset.update(tags)
    return dataset


def _code(value: str, scheme: str, meaning: str) -> list[Any]:
    return [_item(CodeValue=value, CodingSchemeDesignator=scheme, CodeMeaning=meaning)]


def _decimals(numbers: Any) -> list[str]:
    """DICOM has room for 16 letters in each."""
    return [f"{number:.9g}" for number in np.ravel(numbers)]


def _reference(image: tuple[str, str, Any], **tags: Any) -> Any:
    return _item(ReferencedSOPClassUID=image[0], ReferencedSOPInstanceUID=image[1], **tags)


def _frame(identity: Identity, segment: int, index: int, position: np.ndarray) -> Any:
    sources = [
        _reference(image, PurposeOfReferenceCodeSequence=_code(*_PURPOSE))
        for image in identity.images
        if image[2] and np.allclose(image[2], position, atol=0.05)
    ]
    derivation = _item(SourceImageSequence=sources, DerivationCodeSequence=_code(*_DERIVATION))
    return _item(
        DerivationImageSequence=[derivation] if sources else [],
        FrameContentSequence=[_item(DimensionIndexValues=[segment, index + 1])],
        PlanePositionSequence=[_item(ImagePositionPatient=_decimals(position))],
        SegmentIdentificationSequence=[_item(ReferencedSegmentNumber=segment)],
    )


def _segment(number: int, name: str) -> Any:
    return _item(
        SegmentNumber=number,
        SegmentLabel=name[:64],
        SegmentAlgorithmType="AUTOMATIC",
        SegmentAlgorithmName="Hindcast",
        SegmentedPropertyCategoryCodeSequence=_code(*_CATEGORY),
        SegmentedPropertyTypeCodeSequence=_code(*_TYPE),
    )


def _header(identity: Identity, run: Run) -> Any:
    from pydicom import uid

    now, organisation = datetime.now(), uid.generate_uid()
    file = _item(
        SpecificCharacterSet="ISO_IR 192",
        **identity.tags,
        **dict.fromkeys(_UNKNOWN, ""),
        SOPClassUID=uid.SegmentationStorage,
        SOPInstanceUID=uid.generate_uid(),
        SeriesInstanceUID=uid.generate_uid(),
        SeriesNumber=900,
        SeriesDescription="Hindcast: research only, not for clinical decisions",
        InstanceNumber=1,
        Modality="SEG",
        Manufacturer="The Hindcast authors",
        ManufacturerModelName="Hindcast",
        DeviceSerialNumber="0",
        SoftwareVersions=version(),
        ImageType=["DERIVED", "PRIMARY"],
        ContentLabel="HINDCAST",
        ContentDescription=description(run.domain)[:64],
        ContentDate=f"{now:%Y%m%d}",
        ContentTime=f"{now:%H%M%S}",
        SegmentationType="BINARY",
        SegmentsOverlap="UNDEFINED",
        LossyImageCompression="00",
        PhotometricInterpretation="MONOCHROME2",
        **dict.fromkeys(("SamplesPerPixel", "BitsAllocated", "BitsStored"), 1),
        **dict.fromkeys(("HighBit", "PixelRepresentation"), 0),
        DimensionOrganizationSequence=[_item(DimensionOrganizationUID=organisation)],
        DimensionIndexSequence=[
            _item(
                DimensionOrganizationUID=organisation,
                DimensionIndexPointer=tag,
                FunctionalGroupPointer=group,
            )
            for tag, group in ((_NUMBER, _SEGMENT), (_POSITION, _PLANE))
        ],
    )
    for name in ("StudyInstanceUID", "FrameOfReferenceUID"):
        setattr(file, name, file.get(name) or uid.generate_uid())
    if identity.series and identity.images:
        images = list(map(_reference, identity.images))
        series = _item(SeriesInstanceUID=identity.series, ReferencedInstanceSequence=images)
        file.ReferencedSeriesSequence = [series]
    return file


def seg(run: Run) -> bytes:
    from pydicom import pixels, uid

    if run.identity is None:
        raise InputError("A DICOM SEG needs the DICOM source that the run was made from.")
    file, planes = _header(run.identity, run), []
    file.SegmentSequence, file.PerFrameFunctionalGroupsSequence = [], []
    for name, _, values, to_ras in segments(run):
        affine, number = LPS_TO_RAS @ to_ras, len(file.SegmentSequence) + 1
        used = np.flatnonzero(values.any(axis=(0, 1))).tolist()
        if used:
            file.SegmentSequence.append(_segment(number, name))
        for index in used:
            position = affine[:3] @ [0, 0, index, 1]
            file.PerFrameFunctionalGroupsSequence.append(
                _frame(run.identity, number, index, position)
            )
            planes.append(values[..., index].T)
    across, down, depth = lengths = np.linalg.norm(affine[:3, :3], axis=0)
    measures = _item(
        PixelSpacing=_decimals([down, across]),
        **dict.fromkeys(("SliceThickness", "SpacingBetweenSlices"), _decimals(depth)[0]),
    )
    turn = _item(ImageOrientationPatient=_decimals((affine[:3, :3] / lengths).T[:2]))
    shared = _item(PixelMeasuresSequence=[measures], PlaneOrientationSequence=[turn])
    file.SharedFunctionalGroupsSequence = [shared]
    file.NumberOfFrames, file.Rows, file.Columns = np.shape(planes)
    file.add_new("PixelData", "OB", pixels.pack_bits(np.ravel(planes)))
    file.ensure_file_meta()
    file.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    buffer = io.BytesIO()
    file.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()
