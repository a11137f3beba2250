"""NumPy's .npy and .npz. Arrays of objects are pickles, and are never loaded."""

import io
import zipfile
from typing import Any

import numpy as np
from numpy.lib import format as npy

from recon_core.errors import InputError
from recon_core.scans.formats.arrays import from_arrays, is_image
from recon_core.scans.formats.source import Source
from recon_core.scans.limits import MAX_ARRAYS, check_bytes, check_count, check_shape
from recon_core.scans.scan import Volume

_REMEDY = "Save the mask by itself as a plain array, with numpy.save."


def matches(source: Source) -> bool:
    return source.head.startswith((npy.MAGIC_PREFIX, b"PK\x03\x04"))


def read(source: Source) -> dict[str, Volume]:
    if source.head.startswith(npy.MAGIC_PREFIX):
        return _read_streams({"": source.open()})
    with zipfile.ZipFile(io.BytesIO(source.content())) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError(
                "This is a workbook, or a ZIP archive inside another. "
                "Save the sheet as CSV, or unpack the archive."
            )
        check_count(len(names), 20 * MAX_ARRAYS, "arrays")
        return _read_streams({name.removesuffix(".npy"): archive.open(name) for name in names})


def _read_streams(streams: dict[str, Any]) -> dict[str, Volume]:
    headers = {name: _header(stream) for name, stream in streams.items()}
    sizes = {
        name: check_shape(shape, dtype.itemsize)
        for name, (shape, dtype) in headers.items()
        if dtype.kind in "buif" and is_image(shape)
    }
    check_bytes(sum(sizes.values()))
    if not sizes and any(dtype.hasobject for _, dtype in headers.values()):
        raise InputError(f"The file holds pickled objects, which are never loaded. {_REMEDY}")
    arrays = {name: npy.read_array(streams[name], allow_pickle=False) for name in sizes}
    return from_arrays(arrays, slices_last=False, remedy=_REMEDY)


def _header(stream: Any) -> tuple[tuple[int, ...], np.dtype]:
    is_version_1 = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
    # From a bounded copy, since a header states its own length.
    shape, _, dtype = read_header(io.BytesIO(stream.read(2**14)))
    stream.seek(0)
    return shape, dtype
