"""MATLAB's .mat: up to version 7 through SciPy, and version 7.3, which is HDF5."""

import io
from typing import Any

import numpy as np

from recon_core.io.formats.arrays import from_arrays, is_image
from recon_core.io.formats.source import Source
from recon_core.io.limits import MAX_ARRAYS, check_bytes, check_count, check_shape
from recon_core.io.scan import Volume

_HDF5 = b"\x89HDF"
_ITEM_SIZES = {"logical": 1, "single": 4, "double": 8, "sparse": 8}
_ITEM_SIZES |= {f"{sign}int{8 * size}": size for sign in ("", "u") for size in (1, 2, 4, 8)}
_REMEDY = "Save the mask as a variable of its own, not in a struct or a cell."


def matches(source: Source) -> bool:
    # Version 4 has no signature, but starts with a small number.
    oldest = source.name.lower().endswith(".mat") and 0 in source.head[:4]
    return source.head.startswith((b"MATLAB", _HDF5)) or oldest


def read(source: Source) -> dict[str, Volume]:
    stream = io.BytesIO(source.content())
    if source.head.startswith(_HDF5):
        return from_arrays(_hdf5(stream), slices_last=False, remedy=_REMEDY)
    if source.head[512:516] == _HDF5:
        # MATLAB stores columns first, so HDF5 sees the axes reversed.
        arrays = {name: array.T for name, array in _hdf5(stream).items()}
        return from_arrays(arrays, slices_last=True, remedy=_REMEDY)
    return from_arrays(_classic(stream), slices_last=True, remedy=_REMEDY)


def _classic(stream: io.BytesIO) -> dict[str, np.ndarray]:
    from scipy.io import loadmat, whosmat
    from scipy.sparse import issparse

    sizes = {
        name: check_shape(shape, _ITEM_SIZES[kind])
        for name, shape, kind in whosmat(stream)
        if kind in _ITEM_SIZES and is_image(shape)
    }
    check_count(len(sizes), MAX_ARRAYS, "arrays")
    check_bytes(sum(sizes.values()))
    loaded = loadmat(stream, variable_names=list(sizes)) if sizes else {}
    arrays = {}
    for name in sizes:
        array = loaded[name]
        if issparse(array):
            array = array.tocsc()
            array.check_format(full_check=True)
            array = array.toarray()
        if array.dtype.kind in "buif":
            arrays[name] = array
    return arrays


def _hdf5(stream: io.BytesIO) -> dict[str, np.ndarray]:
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
        return {name: item[()] for name, item in found.items()}
