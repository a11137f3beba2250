"""MetaImage: .mha, or .mhd with its data file.

Parsed here because ITK reads it only from disk, following whatever path the header names.
"""

import io
import re
from dataclasses import replace
from typing import Any

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.colours import from_colours
from recon_core.scans.formats.source import Source, first_bytes, unpack
from recon_core.scans.formats.units import millimetres, unknown_unit_note
from recon_core.scans.limits import MAX_ARRAYS, check_count, check_shape
from recon_core.scans.scan import LPS_TO_RAS, Volume

_TYPES = {"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"}
_TYPES |= {f"U{name}": code.replace("i", "u") for name, code in _TYPES.items()}
_TYPES |= {"FLOAT": "f4", "DOUBLE": "f8"}


def matches(source: Source) -> bool:
    return re.search(rb"^\s*NDims\s*=", source.head, re.MULTILINE) is not None


def read(source: Source) -> dict[str, Volume]:
    stream = io.BytesIO(source.content())
    header = _header(stream)
    shape = [int(size) for size in header["DimSize"].split()]
    channels = int(header.get("ElementNumberOfChannels", 1))
    big_endian = _is_set(header, "BinaryDataByteOrderMSB") or _is_set(header, "ElementByteOrderMSB")
    code = _TYPES[header["ElementType"].removeprefix("MET_").removesuffix("_ARRAY")]
    dtype = np.dtype((">" if big_endian else "<") + code)
    size = check_shape([*shape, channels], dtype.itemsize)
    name = header["ElementDataFile"]
    data = stream.read() if name.upper() == "LOCAL" else source.data_file(name, ".mha")
    skip = int(header.get("HeaderSize", 0))
    if header.get("BinaryData", "true").lower() == "false":
        raise InputError("This MetaImage holds its values as text. Save it as binary.")
    if _is_set(header, "CompressedData"):
        data = unpack(data[max(skip, 0) :], size)
    else:
        data = first_bytes(data[-size:] if skip < 0 else data[skip:], size)
    columns, rows, slices = (*shape, 1, 1)[:3]
    values = np.frombuffer(data, dtype).reshape(-1, slices, rows, columns, channels)
    geometry = _geometry(header, len(shape))
    if channels in (3, 4) and len(values) == 1 and dtype == np.uint8 and values.max() > 1:
        return {"": replace(from_colours(values[0]), **geometry)}
    check_count(len(values) * channels, MAX_ARRAYS, "volumes")
    parts = [each[..., channel] for each in values for channel in range(channels)]
    return {
        f"volume {number}" if len(parts) > 1 else "": Volume(part, **geometry)
        for number, part in enumerate(parts)
    }


def _header(stream: io.BytesIO) -> dict[str, str]:
    header = {}
    for _ in range(10_000):
        key, _, value = stream.readline(2**16).decode(errors="replace").partition("=")
        header[key.strip()] = value.strip()
        if "ElementDataFile" in header:
            break
    return header


def _is_set(header: dict[str, str], key: str) -> bool:
    return header.get(key, "").lower() in ("true", "1")


def _numbers(header: dict[str, str], *synonyms: str) -> np.ndarray | None:
    return next((np.array(header[key].split(), float) for key in synonyms if key in header), None)


def _geometry(header: dict[str, str], dimensions: int) -> dict[str, Any]:
    sizes = _numbers(header, "ElementSpacing", "ElementSize")
    if sizes is None:
        return {}
    unit_name = header.get("DistanceUnits", "").strip("?") or "mm"
    unit = millimetres(unit_name)
    if unit is None:
        return {"notes": (unknown_unit_note(unit_name),)}
    count = min(dimensions, 3)
    affine = np.eye(4)
    matrix = _numbers(header, "TransformMatrix", "Rotation", "Orientation")
    if matrix is not None:
        affine[:count, :count] = matrix.reshape(dimensions, dimensions).T[:count, :count]
    origin = _numbers(header, "Offset", "Position", "Origin")
    if origin is not None:
        affine[:count, 3] = origin[:count]
    affine[:, :count] *= sizes[:count]
    affine[:count] *= unit
    width, height, depth = np.linalg.norm(affine[:3, :3], axis=0).tolist()
    spacing = (width, height, depth if count == 3 else None)
    return {"affine": LPS_TO_RAS @ affine, "spacing": spacing}
