"""NRRD, with the named and layered segmentations of 3D Slicer."""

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
from recon_core.scans.meaning.channels import probability_total
from recon_core.scans.scan import Volume, tidy_name
from recon_core.scans.text import decoded

_MAX_HEADER = 2**23
_SPATIAL_KINDS = ("domain", "space", "???", "none")
_CODECS = {"gzip": "gzip", "gz": "gzip", "bzip2": "bzip2", "bz2": "bzip2"}
_TO_RAS = {"ras": (1, 1, 1), "las": (-1, 1, 1), "lps": (-1, -1, 1)}


def matches(source: Source) -> bool:
    return source.head.startswith(b"NRRD000")


def read(source: Source) -> dict[str, Volume]:
    import nrrd

    content = source.content()
    gap = re.search(rb"\r?\n\r?\n", content[:_MAX_HEADER])
    end = gap.end() if gap else _MAX_HEADER
    header = nrrd.read_header(decoded(content[:end]).splitlines())
    check_shape(header["sizes"])
    name = header.get("data file", header.get("datafile"))
    values = _values(header, source.data_file(name, ".nrrd") if name else content[end:])
    spatial = _spatial_axes(header)
    others = [axis for axis in range(values.ndim) if axis not in spatial]
    values = values.transpose(*others, *spatial[::-1])
    slices, rows, columns = (1, 1, *values.shape[len(others) :])[-3:]
    values = values.reshape(-1, slices, rows, columns)
    check_count(len(values), MAX_ARRAYS, "layers")
    geometry = _geometry(header, spatial)
    names = _segment_names(header, len(values))
    if names:
        return {"": Volume(values, names=names, **geometry)}
    if _are_colours(values, header, dimensions=len(spatial)):
        return {"": replace(from_colours(np.moveaxis(values, 0, -1)), **geometry)}
    return {
        f"volume {number}" if len(values) > 1 else "": Volume(each, **geometry)
        for number, each in enumerate(values)
    }


def _are_colours(layers: np.ndarray, header: dict[str, Any], dimensions: int) -> bool:
    """Whether the layers are red, green and blue. The header decides, unless they hold
    probabilities. A bare array has no header, so `evident_axes` must go by its values instead."""
    if len(layers) not in (3, 4) or (layers.dtype.kind == "f" and probability_total(layers)):
        return False
    return dimensions == 2 or "color" in str(header.get("kinds"))


def _values(header: dict[str, Any], data: bytes) -> np.ndarray:
    """The data in the header's order. pynrrd unpacks without limit, so it only gives the type."""
    import nrrd

    one = {"type": header["type"], "endian": header.get("endian", "little"), "encoding": "raw"}
    one |= {"dimension": 1, "sizes": np.array([1])}
    dtype = nrrd.read_data(one, io.BytesIO(bytes(8))).dtype
    size = check_shape(header["sizes"], dtype.itemsize)
    lines = header.get("line skip", header.get("lineskip", 0))
    data = data.split(b"\n", lines)[-1]
    skip = header.get("byte skip", header.get("byteskip", 0))
    encoding = header["encoding"].lower()
    if encoding in ("ascii", "text", "txt"):
        return np.fromstring(data, dtype, sep=" ").reshape(header["sizes"], order="F")
    if encoding in _CODECS:
        data = unpack(data, size + max(skip, 0), _CODECS[encoding])
    elif encoding != "raw":
        raise InputError(f'The encoding "{tidy_name(encoding)}" is not read. Save it with gzip.')
    data = first_bytes(data[-size:] if skip < 0 else data[skip:], size)
    return np.frombuffer(data, dtype).reshape(header["sizes"], order="F")


def _spatial_axes(header: dict[str, Any]) -> list[int]:
    axes = range(len(header["sizes"]))
    if "space directions" in header:
        directions = header["space directions"]
        given = [a for a in axes if directions[a] is not None and not np.isnan(directions[a]).all()]
        # A fourth dimension of space is time, or old 3D Slicer's list of segments.
        return [a for a in given if np.any(directions[a][:3]) or not np.any(directions[a][3:])]
    if "kinds" in header:
        return [a for a in axes if str(header["kinds"][a]).lower() in _SPATIAL_KINDS][-3:]
    return list(axes)[-3:]


def _unit_names(header: dict[str, Any], spatial: list[int]) -> list[str]:
    names = list(header.get("space units", ()))[:3]
    if not names:
        by_axis = header.get("units", ())
        names = [by_axis[axis] for axis in spatial if axis < len(by_axis)]
    return [name for name in names if name.strip() not in ("", "???")] or ["mm"]


def _affine(header: dict[str, Any], spatial: list[int], units: list[float]) -> np.ndarray:
    vectors = np.array([header["space directions"][axis] for axis in spatial], float)
    size = min(3, vectors.shape[1])
    affine = np.eye(4)
    affine[:size, : len(spatial)] = vectors.T[:size]
    affine[:size, 3] = np.nan_to_num(header.get("space origin", np.zeros(3))[:size])
    space = header.get("space", "lps").lower()
    initials = "".join(word[0] for word in space.split("-")) if "-" in space else space
    signs = _TO_RAS.get(initials[:3], _TO_RAS["lps"])
    affine[:3] *= np.multiply(signs, units)[:, None]
    return affine


def _geometry(header: dict[str, Any], spatial: list[int]) -> dict[str, Any]:
    count = len(spatial)
    names = _unit_names(header, spatial)
    for name in names:
        if millimetres(name) is None:
            return {"notes": (unknown_unit_note(name),)}
    units = [millimetres(name) or 1.0 for name in (*names, names[-1], names[-1])[:3]]
    # ITK, and so 3D Slicer, takes the numbers for millimetres whatever their unit.
    stated = {"conventions": {"unit": units[0]}} if len(set(units)) == 1 else {}
    if "space directions" in header:
        affine = _affine(header, spatial, units)
        if count == 3:
            return {"affine": affine, **stated}
        width, height = np.linalg.norm(affine[:3, :2], axis=0).tolist()
        affine[:3, 2] = np.cross(affine[:3, 0], affine[:3, 1]) / (width * height or 1)
        return {"affine": affine, "spacing": (width, height, None), **stated}
    if "spacings" not in header or np.isnan(header["spacings"][spatial[:2]]).any():
        return {}
    sizes = [abs(float(header["spacings"][a])) * u for a, u in zip(spatial, units, strict=False)]
    depth = sizes[2] if count == 3 and sizes[2] > 0 else None
    return {"spacing": (*sizes[:2], depth), **stated}


def _segment_names(header: dict[str, Any], layers: int) -> dict[tuple[int, int], str]:
    names = {}
    for key in header:
        found = re.fullmatch(r"Segment(\d+)_Name", key)
        if found:
            prefix = f"Segment{found[1]}"
            # Before Slicer 4.11 each segment had a layer to itself, with the value 1.
            default_layer = found[1] if layers > 1 else 0
            layer = int(header.get(f"{prefix}_Layer") or default_layer)
            names[layer, int(header.get(f"{prefix}_LabelValue", 1))] = tidy_name(header[key])
    return names
