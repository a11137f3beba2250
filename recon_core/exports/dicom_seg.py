"""The result as a DICOM SEG on its source's series. No other export names the patient."""

import io
import os
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from recon_core.errors import InputError
from recon_core.exports.overlay import Segment, description, segments
from recon_core.model import Grid
from recon_core.results.atomic import write_atomically
from recon_core.results.run import Run
from recon_core.results.version import version
from recon_core.scans.choices import Selection
from recon_core.scans.labels import find_label
from recon_core.scans.reading import read_scan
from recon_core.scans.scan import LPS_TO_RAS, Identity, Scan, SourceImage, Volume

_POSITION, _PLANE, _NUMBER, _SEGMENT = 0x00200032, 0x00209113, 0x0062000B, 0x0062000A
_CATEGORY = "49755003", "SCT", "Morphologically Abnormal Structure"
_TYPE = "52988006", "SCT", "Lesion"
_PURPOSE = "121322", "DCM", "Source Image for Image Processing Operation"
_DERIVATION = "113076", "DCM", "Segmentation"
_REQUIRED = (
    *("PatientName", "PatientID", "PatientBirthDate", "PatientSex", "StudyDate", "StudyTime"),
    *("ReferringPhysicianName", "StudyID", "AccessionNumber", "PositionReferenceIndicator"),
    "ContentCreatorName",
)
"""Tags that must be there, and are empty if the source lacks them."""
_SAME_PLACE = 0.1
"""In mm, for a frame to lie on an image whose position was rounded."""


def identity_in(scan: Scan, run: Run) -> Identity | None:
    """Of the image that the run was made from, if the scan has it."""
    grid, made = run.domain.grid, _main_source(run)
    for name in sorted(scan.contents, key=lambda name: name != made.get("array")):
        with suppress(InputError):  # Another structure set may lack the label.
            volume = scan.volume(Selection(array=name, label=made.get("label")), None, whole=False)
            is_outlined = not isinstance(scan.contents[name], Volume)
            if grid and (_has_grid(volume, grid) or (is_outlined and _holds_patch(volume, grid))):
                return volume.identity
    return None


def _main_source(run: Run) -> Mapping[str, Any]:
    return run.source.get("measurement") or run.source.get("truth") or {}


def _has_grid(volume: Volume, grid: Grid) -> bool:
    if volume.affine is None or volume.shape != grid.shape:
        return False
    return np.allclose(volume.affine, grid.affine, rtol=0, atol=_SAME_PLACE)


def _holds_patch(volume: Volume, grid: Grid) -> bool:
    """The grid made for a structure differs between releases, but its axes and its place do not."""
    assert volume.affine is not None
    to_own = np.linalg.solve(volume.affine, np.array(grid.affine))
    is_parallel = np.allclose(to_own[:3, :3], np.diag(to_own.diagonal()[:3]), atol=0.02)
    middle = (to_own @ [*(grid.corner + grid.edges.sum(axis=0) / 2), 1])[:3]
    return is_parallel and bool(np.all((middle > -1) & (middle < volume.shape)))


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


def _reference(image: SourceImage, **tags: Any) -> Any:
    return _item(
        ReferencedSOPClassUID=image.sop_class, ReferencedSOPInstanceUID=image.instance, **tags
    )


def _source(image: SourceImage) -> Any:
    found = _reference(image, PurposeOfReferenceCodeSequence=_code(*_PURPOSE))
    found.SpatialLocationsPreserved = "YES"
    if image.frame is not None:
        found.ReferencedFrameNumber = image.frame
    return found


def _images_under(identity: Identity, plane: np.ndarray) -> list[SourceImage]:
    """Those whose pixels lie where the plane's do. It is given as a `SourceImage`'s is."""
    allowed = [_SAME_PLACE] * 3 + [0.005] * 6 + [1e-3] * 2 + [0, 0]
    return [
        image
        for image in identity.images
        if image.plane and np.all(np.abs(np.subtract(image.plane, plane)) <= allowed)
    ]


def _frame(segment: int, rank: int, position: np.ndarray, images: list[SourceImage]) -> Any:
    """`rank` counts the positions that have any frame, from 1."""
    sources = list(map(_source, images))
    derivation = _item(SourceImageSequence=sources, DerivationCodeSequence=_code(*_DERIVATION))
    return _item(
        DerivationImageSequence=[derivation] if sources else [],
        FrameContentSequence=[_item(DimensionIndexValues=[segment, rank])],
        PlanePositionSequence=[_item(ImagePositionPatient=_decimals(position))],
        SegmentIdentificationSequence=[_item(ReferencedSegmentNumber=segment)],
    )


def _segment(number: int, segment: Segment, given_by: tuple[str, str] | None) -> Any:
    """`given_by` is the algorithm that made the measured outlines, if the source names one."""
    found = _item(
        SegmentNumber=number,
        SegmentLabel=segment.name[:64],
        SegmentAlgorithmType="MANUAL",
        SegmentedPropertyCategoryCodeSequence=_code(*_CATEGORY),
        SegmentedPropertyTypeCodeSequence=_code(*_TYPE),
    )
    algorithm = given_by if segment.is_measured else ("AUTOMATIC", "Hindcast")
    if algorithm:
        found.SegmentAlgorithmType, found.SegmentAlgorithmName = algorithm[0], algorithm[1][:64]
    return found


def _given_by(identity: Identity, run: Run) -> tuple[str, str] | None:
    label = _main_source(run).get("label")
    if label is None or str(label).lower() == "all":
        return next((each.algorithm for each in identity.segments if each.algorithm), None)
    with suppress(InputError):
        chosen = find_label(identity.segments, label)
        return chosen.algorithm if chosen else None
    return None


def _header(identity: Identity, run: Run) -> Any:
    from pydicom import Dataset, uid

    now, organisation = datetime.now(), uid.generate_uid()
    file = _item(
        SpecificCharacterSet="ISO_IR 192",
        **dict.fromkeys(_REQUIRED, ""),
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
    file.update(Dataset.from_json(dict(identity.tags)))
    for name in ("StudyInstanceUID", "FrameOfReferenceUID"):
        setattr(file, name, file.get(name) or uid.generate_uid())
    if identity.series and identity.images:
        images = list(map(_reference, {each.instance: each for each in identity.images}.values()))
        series = _item(SeriesInstanceUID=identity.series, ReferencedInstanceSequence=images)
        file.ReferencedSeriesSequence = [series]
    return file


def seg(run: Run) -> bytes:
    from pydicom import pixels, uid

    identity, grid = run.identity, run.domain.grid
    if identity is None or grid is None:
        raise InputError("A DICOM SEG needs the DICOM source that the run was made from.")
    file, given_by = _header(identity, run), _given_by(identity, run)
    file.SegmentSequence = []
    planes: dict[tuple[int, int], np.ndarray] = {}
    # The source's frames stay whole, even if the patch lies across them.
    for segment in segments(run, is_cropped=grid.axes[0] == 2):
        affine, number = LPS_TO_RAS @ segment.affine, len(file.SegmentSequence) + 1
        used = np.flatnonzero(segment.voxels.any(axis=(0, 1))).tolist()
        if used:
            file.SegmentSequence.append(_segment(number, segment, given_by))
        planes |= {(number, index): segment.voxels[..., index].T.copy() for index in used}
    if not planes:
        raise InputError("The lesion fills no voxel of its source, so a SEG would be empty.")

    across, down, depth = lengths = np.linalg.norm(affine[:3, :3], axis=0)
    cosines = (affine[:3, :3] / lengths).T[:2].ravel()
    ranks = {index: rank for rank, index in enumerate(sorted({k for _, k in planes}), 1)}
    file.PerFrameFunctionalGroupsSequence = []
    for (number, index), plane in planes.items():
        position = affine[:3] @ [0, 0, index, 1]
        images = _images_under(identity, np.r_[position, cosines, across, down, plane.shape])
        file.PerFrameFunctionalGroupsSequence.append(_frame(number, ranks[index], position, images))
    measures = _item(
        PixelSpacing=_decimals([down, across]),
        **dict.fromkeys(("SliceThickness", "SpacingBetweenSlices"), _decimals(depth)[0]),
    )
    turn = _item(ImageOrientationPatient=_decimals(cosines))
    shared = _item(PixelMeasuresSequence=[measures], PlaneOrientationSequence=[turn])
    file.SharedFunctionalGroupsSequence = [shared]
    frames = np.array(list(planes.values()))
    file.NumberOfFrames, file.Rows, file.Columns = frames.shape
    file.add_new("PixelData", "OB", pixels.pack_bits(frames.ravel()))
    file.ensure_file_meta()
    file.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    buffer = io.BytesIO()
    file.save_as(buffer, enforce_file_format=True)
    return buffer.getvalue()
