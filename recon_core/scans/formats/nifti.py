"""NIfTI-1 and NIfTI-2, gzipped or not, in one file or as a header with its .img."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from recon_core.scans.formats.colours import from_colours
from recon_core.scans.formats.source import Source, exactly
from recon_core.scans.limits import MAX_ARRAYS, check_bytes, check_count, check_shape
from recon_core.scans.scan import Volume

_UNITS = {1: 1000.0, 2: 1.0, 3: 1e-3}


def matches(source: Source) -> bool:
    return source.head[344:348] in (b"n+1\0", b"ni1\0") or _is_second_version(source)


def _is_second_version(source: Source) -> bool:
    return source.head[4:8] in (b"n+2\0", b"ni2\0")


def read(source: Source) -> dict[str, Volume]:
    import nibabel

    kind = nibabel.Nifti2Header if _is_second_version(source) else nibabel.Nifti1Header
    header = kind(source.head[: kind.sizeof_hdr], check=False)
    shape, dtype = header.get_data_shape(), header.get_data_dtype()
    size = check_shape(shape, dtype.itemsize)
    offset = header.get_data_offset()
    if header["magic"].item().startswith(b"ni"):
        image_name = source.name.replace(".hdr", ".img").replace(".HDR", ".IMG")
        source = Source(source.beside(image_name, ".nii.gz"), image_name, None)
    else:
        offset = max(offset, kind.single_vox_offset)
    check_bytes(offset + size)
    stream = source.open()
    stream.seek(offset)
    # Asking for one byte more makes gzip reach its checksum.
    values = np.frombuffer(exactly(stream.read(size + 1), size), dtype)
    check_count(math.prod(shape[3:]), MAX_ARRAYS, "volumes")
    values = values.reshape(-1, *(*shape, 1, 1)[2::-1])
    geometry = _geometry(header, len(shape))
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
    notes = () if code in _UNITS else ("The header names no unit, so millimetres were assumed.",)
    header["pixdim"][0] = -1 if header["pixdim"][0] < 0 else 1
    sizes = header["pixdim"][1:4] = np.abs(header["pixdim"][1:4])
    affine = None
    if header["sform_code"] or header["qform_code"]:
        if dimensions < 3 and not sizes[2]:
            header["pixdim"][3] = 1
        affine = np.diag([unit, unit, unit, 1]) @ header.get_best_affine()
        width, height, depth = np.linalg.norm(affine[:3, :3], axis=0).tolist()
    elif sizes[:2].all():
        width, height, depth = (unit * sizes.astype(float)).tolist()
    else:
        return {}
    spacing = (width, height, depth if dimensions > 2 and depth else None)
    return {"spacing": spacing, "affine": affine, "notes": notes}
