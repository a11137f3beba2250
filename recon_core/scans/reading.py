"""The one reader behind the dashboard, the command and the API."""

import os
import warnings
from pathlib import Path

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats import FORMATS
from recon_core.scans.formats.source import Source, read_file
from recon_core.scans.limits import check_bytes
from recon_core.scans.scan import Scan

__all__ = ["Scan", "read_scan"]


def read_scan(source: str | Path | bytes, name: str | None = None) -> Scan:
    """Decode a file, whose format is told from its content.

    Bytes are an upload: `name` is only a hint at the format, and no other file is opened.
    """
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        file = Source(read_file(path), name or path.name, path.parent)
    else:
        check_bytes(len(source))
        file = Source(bytes(source), name or "", None)
    if not file.stored:
        raise InputError("The file is empty (0 bytes). Save or copy it again.")
    # Decoders warn of what they meet in a file. The user gets one message instead.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", module=r"(PIL|pydicom|nibabel|nrrd|scipy\.io)\b")
        return _decode(file)


def _decode(file: Source) -> Scan:
    title = "compressed"
    try:
        for title, module in FORMATS.items():
            if module.matches(file):
                return Scan(title, module.read(file))
    except InputError:
        raise
    except MemoryError as error:
        raise InputError("The file is too large for the memory that is free. Crop it.") from error
    except Exception as error:
        # Decoders fail in every way, and their messages can quote a patient's tags.
        raise InputError(
            f"This {title} file cannot be read: it is truncated or damaged. "
            "Copy or export it again."
        ) from error
    if file.head.startswith(b"\x80") and file.head[1:2] in b"\x02\x03\x04\x05":
        raise InputError("This is a pickle, which is never loaded. Save the mask with numpy.save.")
    raise InputError(
        "The file's format is not recognised, or its header is damaged. "
        f"Save the mask in one of these formats: {', '.join(FORMATS)}."
    )
