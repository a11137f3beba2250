"""NIfTI-1 and NIfTI-2, in one file or as a header with its .img; and Analyze 7.5."""

import math
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from recon_core.model.grid import NIFTI_FORMS
from recon_core.scans.formats.colours import from_colours
from recon_core.scans.formats.source import Source, first_bytes
from recon_core.scans.limits import MAX_ARRAYS, check_bytes, check_count, check_shape
from recon_core.scans.scan import Volume

_UNITS = {1: 1000.0, 2: 1.0, 3: 1e-3}
_MAGICS = (b"n+1\0", b"ni1\0")
_SAME_PLACE = 0.1
"""The qform and the sform agree if they differ by no more than this share of a voxel."""


def matches(source: Source) -> bool:
    return source.head[344:348] in _MAGICS or _is_second_version(source) or _is_analyze(source)


def _is_analyze(source: Source) -> bool:
    """Analyze has no magic number, but starts with its header's size, 348."""
    sized = source.head[:4] in (b"\x5c\x01\0\0", b"\0\0\x01\x5c") and len(source.head) >= 348
    return sized and source.head[344:348] not in _MAGICS and ".hdr" in source.name.lower()


def _is_second_version(source: Source) -> bool:
    return source.head[4:8] in (b"n+2\0", b"ni2\0")


def read(source: Source) -> dict[str, Volume]:
    import nibabel

    kind = nibabel.Nifti2Header if _is_second_version(source) else nibabel.Nifti1Header
    header = kind(source.head[: kind.sizeof_hdr], check=False)
    shape = header.get_data_shape()
    dtype = header.get_data_dtype()
    size = check_shape(shape, dtype.itemsize)
    offset = header.get_data_offset()
    is_analyze = _is_analyze(source)
    if is_analyze:
        # NIfTI put these where Analyze kept other things.
        header["qform_code"] = header["sform_code"] = header["xyzt_units"] = 0
    if is_analyze or header["magic"].item().startswith(b"ni"):
        image_name = source.name.replace(".hdr", ".img").replace(".HDR", ".IMG")
        source = Source(source.data_file(image_name, ".nii.gz"), image_name, folder=None)
    else:
        offset = max(offset, kind.single_vox_offset)
    check_bytes(offset + size)
    stream = source.open()
    stream.seek(offset)
    # Asking for one byte more makes gzip reach its checksum.
    values = np.frombuffer(first_bytes(stream.read(size + 1), size), dtype)
    check_count(math.prod(shape[3:]), MAX_ARRAYS, "volumes")
    columns, rows, slices = (*shape, 1, 1)[:3]
    values = values.reshape(-1, slices, rows, columns)
    geometry = _geometry(header, len(shape))
    if is_analyze and geometry:
        geometry["notes"] += ("Analyze does not say which side is the patient's left.",)
    volumes = [_volume(each, header, geometry) for each in values]
    return {f"volume {n}" if len(volumes) > 1 else "": each for n, each in enumerate(volumes)}


def _volume(values: np.ndarray, header: Any, geometry: dict[str, Any]) -> Volume:
    if values.dtype.names:
        return replace(from_colours(values[..., None].view(np.uint8)), **geometry)
    slope, intercept = header.get_slope_inter()
    if slope is not None and (slope, intercept) != (1, 0):
        values = values * np.float32(slope) + np.float32(intercept)
    return Volume(values, **geometry)


def _geometry(header: Any, dimensions: int) -> dict[str, Any]:
    code = int(header["xyzt_units"]) % 8
    unit = _UNITS.get(code, 1.0)
    notes: tuple[str, ...] = ()
    if code not in _UNITS:
        notes += ("The header names no unit, so millimetres were assumed.",)
    forms = [header[name].ravel()[:count].tolist() for name, count in NIFTI_FORMS.items()]
    # Where viewers disagree on a header, an overlay must copy it as it is.
    is_ambiguous = bool((header["pixdim"][1 : 1 + min(dimensions, 3)] < 0).any())
    if is_ambiguous:
        notes += ("The header has a negative voxel size, whose sign was ignored.",)
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
    sizes = np.abs(header["pixdim"][1:4])
    header["pixdim"][1:4] = sizes
    affine = None
    if header["sform_code"] or header["qform_code"]:
        if dimensions < 3 and not sizes[2]:
            header["pixdim"][3] = 1
        affine = np.diag([unit, unit, unit, 1]) @ header.get_best_affine()
        width, height, depth = np.linalg.norm(affine[:3, :3], axis=0).tolist()
        apart = unit * _forms_apart(header)
        if apart > _SAME_PLACE * min(width, height):
            is_ambiguous = True
            notes += (_conflict_note(apart),)
    elif sizes[:2].all():
        width, height, depth = (unit * sizes.astype(float)).tolist()
    else:
        return {}
    spacing = (width, height, depth if dimensions > 2 and depth else None)
    conventions = {}
    if is_ambiguous:
        conventions["forms"] = tuple(np.nan_to_num(np.concatenate(forms)).tolist())
    return {"spacing": spacing, "affine": affine, "notes": notes, "conventions": conventions}


def _forms_apart(header: Any) -> float:
    """How far the qform and the sform put a corner of the image from each other, at most."""
    if not (header["sform_code"] and header["qform_code"]):
        return 0.0
    columns, rows, slices = (*header.get_data_shape(), 1, 1)[:3]
    corners = np.array(list(product((0, columns), (0, rows), (0, slices), [1])))
    try:
        difference = header.get_sform() - header.get_qform()
    except ValueError:  # The quaternion is not a rotation.
        return 0.0
    return float(np.linalg.norm(corners @ difference.T, axis=1).max())


def _conflict_note(apart: float) -> str:
    return (
        f"The header's qform and sform disagree by up to {apart:.3g} mm. The sform was used, but "
        "some viewers use the qform: there, only the NIfTI overlay lies on this file."
    )
