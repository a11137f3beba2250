"""Numba compilation with a cache that is safe to rely on."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

# Numba checks only the file that defines a kernel, but kernels inline each other across these.
_KERNEL_SOURCES = ("lanes.py", "reactions.py", "splines/kernels.py", "dynamics/kernels.py")
_DIGEST = hashlib.sha256(
    b"".join((Path(__file__).parent / name).read_bytes() for name in _KERNEL_SOURCES)
).hexdigest()[:10]

_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that runs without the GIL, and keep it on disk where possible."""
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(nogil=True, **_OPTIONS)(function)


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a formula into its callers. `.py_func` is the same formula for NumPy arrays."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
