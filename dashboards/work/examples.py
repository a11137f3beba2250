"""The made-up patient, read and placed as a visitor's files would be."""

from functools import cache
from typing import Any

from dashboards.work.files import OpenFiles
from recon_core.cases.case import Case
from recon_core.cases.files import MemoryFile
from recon_core.cases.reading import read_inputs

_IN_3D = {"3d": True, "side": 2250.0}
"""A smaller side makes the lesion smaller in the model, and the run shorter."""


@cache
def example_files(in_3d: bool = False) -> OpenFiles:
    given: dict[str, Any] = {role: _file(role) for role in ("measurement", "organ", "mri")}
    if in_3d:
        given |= _IN_3D
    return OpenFiles.of_inputs(read_inputs(Case.of(given, MemoryFile)))


def example_named(name: str) -> MemoryFile | None:
    """One of the files that `hindcast example` saves, which a case need not upload."""
    from recon_core.scans.example import FILES

    return next((_file(role) for role in FILES if FILES[role] == name), None)


@cache
def _file(role: str) -> MemoryFile:
    from recon_core.exports.overlay import example_nifti
    from recon_core.scans.example import FILES

    return MemoryFile(FILES[role], example_nifti(role, compressed=False))
