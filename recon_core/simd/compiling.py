"""Numba compilation with a cache that is safe to rely on."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba

_ROOT = Path(__file__).parents[2]
# Parsing would slow every start. Ruff keeps imports absolute, so this finds them all.
_IMPORT = re.compile(r"(recon_core[\w.]*)(?: import (\([^)]*|.*))?")
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True}


def source_files(module: str) -> set[Path]:
    """The file of a module of ours, and those of all that it imports, directly or not."""
    found: set[Path] = set()
    pending = [module]
    while pending:
        stem = _ROOT.joinpath(*pending.pop().split("."))
        file = stem / "__init__.py" if stem.is_dir() else stem.with_suffix(".py")
        if file.is_file() and file not in found:
            found.add(file)
            for parent, names in _IMPORT.findall(file.read_text("utf-8")):
                pending += [parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))]
    return found


@cache
def _digest(module: str) -> str:
    contents = (file.read_bytes() for file in sorted(source_files(module)))
    return hashlib.sha256(b"".join(contents)).hexdigest()[:10]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile an entry point that runs without the GIL, and keep it on disk where possible."""
    # Numba checks only the file that defines a kernel, not those whose code it takes in.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return numba.njit(nogil=True, cache=True, **_OPTIONS)(function)
    except RuntimeError:  # No folder is writable.
        return numba.njit(nogil=True, **_OPTIONS)(function)


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a formula into its callers."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
