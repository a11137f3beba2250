"""Checks on where a command writes."""

import os
from collections.abc import Iterable
from pathlib import Path

from recon_core.errors import InputError
from recon_core.results.atomic import check_writable


def check_output(out: Path, inputs: Iterable[str | Path | None]) -> None:
    """Refuse an `out` that cannot be written, or that would replace one of the `inputs`."""
    check_writable(out)
    for name in inputs:
        # Path.exists would raise on an inline shape, which is too long for a file name.
        if name and os.path.exists(name) and out.exists() and out.samefile(name):  # noqa: PTH110
            raise InputError(f"--out would overwrite the input {name}. Choose another name.")
