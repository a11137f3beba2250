"""MATLAB's .mat: up to version 7 through SciPy, and version 7.3, which is HDF5."""

import io
import json
import struct
import zlib
from contextlib import suppress
from typing import Any

import numpy as np

from recon_core.scans.choices import are_axes
from recon_core.scans.formats.arrays import from_arrays, is_image
from recon_core.scans.formats.source import Source, unpack
from recon_core.scans.limits import MAX_ARRAYS, check_bytes, check_count, check_shape
from recon_core.scans.scan import Volume

_HDF5 = b"\x89HDF"
_HEADER = 128
_COMPRESSED = 15
_NUMBER_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16)
_ITEM_SIZES = {"logical": 1, "single": 4, "double": 8, "sparse": 8}
_ITEM_SIZES |= {f"{sign}int{8 * size}": size for sign in ("", "u") for size in (1, 2, 4, 8)}
_REMEDY = "Save the mask as a variable of its own, not in a struct or a cell."


def matches(source: Source) -> bool:
    is_version_4 = source.name.lower().endswith(".mat") and _starts_as_version_4(source.head)
    return source.head.startswith((b"MATLAB", _HDF5)) or is_version_4


def _starts_as_version_4(content: bytes) -> bool:
    """Version 4 has no signature, but starts with a small number."""
    return 0 in content[:4]


def read(source: Source) -> dict[str, Volume]:
    stream = io.BytesIO(source.content())
    if source.head.startswith(_HDF5):
        arrays, axes = _hdf5(stream)
        return from_arrays(arrays, slices_last=False, remedy=_REMEDY, axes=axes)
    if source.head[512:516] == _HDF5:
        # MATLAB stores columns first, so HDF5 sees the axes reversed.
        arrays = {name: array.T for name, array in _hdf5(stream)[0].items()}
        return from_arrays(arrays, slices_last=True, remedy=_REMEDY)
    return from_arrays(_classic(stream.getvalue()), slices_last=True, remedy=_REMEDY)


def _classic(content: bytes) -> dict[str, np.ndarray]:
    from scipy.io import loadmat, whosmat
    from scipy.sparse import issparse

    listed = whosmat(io.BytesIO(content))
    sizes = {
        number: check_shape(shape, _ITEM_SIZES[kind])
        for number, (_, shape, kind) in enumerate(listed)
        if kind in _ITEM_SIZES and is_image(shape)
    }
    check_count(len(sizes), MAX_ARRAYS, "arrays")
    check_bytes(sum(sizes.values()))
    arrays = {}
    for number in sizes:
        name = listed[number][0]
        file = content if _starts_as_version_4(content) else _checked_variable(content, number)
        array = loadmat(io.BytesIO(file), variable_names=[name])[name]
        if issparse(array):
            array = array.tocsc()
            array.check_format(full_check=True)
            array = array.toarray()
        if array.dtype.kind in "buif":
            arrays[name] = array
    return arrays


def _checked_variable(content: bytes, number: int) -> bytes:
    """A file of that variable alone, checked because an unknown type of number crashes SciPy."""
    tag = struct.Struct("<II" if content[126:128] == b"IM" else ">II")
    start = _HEADER
    for _ in range(number):
        start += tag.size + tag.unpack_from(content, start)[1]
    kind, size = tag.unpack_from(content, start)
    variable = content[start : start + tag.size + size]
    if kind == _COMPRESSED:
        packed = variable[tag.size :]
        _, size = tag.unpack(zlib.decompressobj().decompress(packed, tag.size))
        variable = unpack(packed, tag.size + size)
    position = 3 * tag.size  # Past the variable's own tag and its flags.
    while position < len(variable):
        kind, size = tag.unpack_from(variable, position)
        # Up to four bytes of data fit in the tag, whose upper half then holds their count.
        if kind >> 16:
            size = 0
        if (kind & 0xFFFF) not in _NUMBER_TYPES or position + tag.size + size > len(variable):
            raise ValueError("a part of the variable has no valid tag")
        padding = -size % 8
        position += tag.size + size + padding
    return content[:_HEADER] + variable


def _named_axes(item: Any) -> str:
    """The axes by ilastik's tags or HDF5's own labels. Empty unless all are named."""
    letters = [str(dimension.label) for dimension in item.dims]
    with suppress(KeyError, TypeError, ValueError):
        letters = [each["key"] for each in json.loads(item.attrs["axistags"])["axes"]]
    pairs = zip(letters, item.shape, strict=False)
    axes = "".join(letter.lower()[:1] or "?" for letter, size in pairs if size > 1)
    return axes if are_axes(axes) and len(letters) == item.ndim else ""


def _hdf5(stream: io.BytesIO) -> tuple[dict[str, np.ndarray], dict[str, str]]:
    """The arrays, and the axes that the file names."""
    import h5py

    found = {}

    # The visit follows no link to another file, and data kept in one are passed over.
    def visit(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or item.is_virtual or item.external:
            return
        is_text = item.attrs.get("MATLAB_class") in (b"char", "char")
        if item.dtype.kind in "buif" and is_image(item.shape or ()) and not is_text:
            found[name] = item

    with h5py.File(stream, "r") as file:
        file.visititems(visit)
        found = {name: item for name, item in found.items() if not name.startswith("#")}
        check_count(len(found), MAX_ARRAYS, "arrays")
        check_bytes(sum(check_shape(item.shape, item.dtype.itemsize) for item in found.values()))
        axes = {name: _named_axes(item) for name, item in found.items()}
        return {name: item[()] for name, item in found.items()}, axes
