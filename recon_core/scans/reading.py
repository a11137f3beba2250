"""The one reader behind the dashboard, the command and the API."""

import os
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats import FORMATS, bundles
from recon_core.scans.formats.source import Source, decoding, read_file
from recon_core.scans.limits import check_bytes
from recon_core.scans.meaning.channels import probability_total
from recon_core.scans.scan import Scan, listing, tidy_name

__all__ = ["Scan", "read_scan"]

_INCIDENTAL = ("PNG/JPEG", "JSON outlines", "CSV")
"""Formats that often lie beside a series without being part of it."""
_HEADERS = {".img": ".hdr", ".IMG": ".HDR"}


def read_scan(
    source: str | Path | bytes, name: str | None = None, *, identity: bool = False
) -> Scan:
    """Decode a file, whose format is told from its content, or a folder or an archive of files.

    Bytes are an upload: `name` is only a hint at the format, and no other file is opened.
    With `identity`, a DICOM source keeps the patient's tags that a SEG on it needs.
    """
    # Decoders warn of what they meet in a file. The user gets one message instead.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings(
            "ignore", module=r"(PIL|pydicom|nibabel|nrrd|pycocotools|scipy\.io)\b"
        )
        files = _files(source, name)
        title, files = _of_one_format([replace(file, with_identity=identity) for file in files])
        with decoding(title):
            module = FORMATS[title]
            found = module.read_many(files) if len(files) > 1 else module.read(files[0])
            return _with_classes(found if isinstance(found, Scan) else Scan(title, found))


def _files(source: str | Path | bytes, name: str | None) -> list[Source]:
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if path.is_dir():
            return bundles.in_folder(path)
        header = _header_of(path)
        if header is not None:
            path = header
            name = None
        file = Source(read_file(path), name or path.name, path.parent)
    else:
        check_bytes(len(source))
        file = Source(bytes(source), name or "", None)
    if not file.stored:
        raise InputError("The file is empty (0 bytes). Save or copy it again.")
    with decoding("compressed"):
        members = bundles.in_archive(file)
    return [file] if members is None else members


def _header_of(path: Path) -> Path | None:
    """The .hdr beside an .img file, which is what must be read to open the pair."""
    name = re.sub(r"\.(img|IMG)(?=(\.gz)?$)", lambda match: _HEADERS[match[0]], path.name)
    if name != path.name and path.is_file() and path.with_name(name).is_file():
        return path.with_name(name)
    return None


def _format_of(file: Source) -> str | None:
    return next((title for title, module in FORMATS.items() if module.matches(file)), None)


def _is_pickle(file: Source) -> bool:
    return file.head.startswith(b"\x80") and file.head[1:2] in b"\x02\x03\x04\x05"


def _of_one_format(files: list[Source]) -> tuple[str, list[Source]]:
    """The files to read. Texts and pictures that merely lie beside a series are passed over."""
    found: dict[str, list[Source]] = {}
    with decoding("compressed"):
        for file in files:
            title = _format_of(file)
            if title:
                found.setdefault(title, []).append(file)
    if len(found) > 1:
        found.pop("CSV", None)
    if any(hasattr(FORMATS[title], "read_many") for title in found):
        found = {title: own for title, own in found.items() if title not in _INCIDENTAL}
    for title, own in found.items():
        if len(found) == 1 and (len(own) == 1 or hasattr(FORMATS[title], "read_many")):
            return title, own
    if found:
        names = listing((tidy_name(file.name) for own in found.values() for file in own), 5)
        raise InputError(
            f"This folder or archive holds several files: {names}. Choose one. Only a DICOM "
            "series and a set of ImageJ outlines are read together."
        )
    if len(files) != 1:
        raise InputError("This folder or archive holds no file of a format that is read.")
    if _is_pickle(files[0]):
        raise InputError("This is a pickle, which is never loaded. Save the mask with numpy.save.")
    raise InputError(
        "The file's format is not recognised, or its header is damaged. "
        f"Save the mask in one of these formats: {', '.join(FORMATS)}."
    )


def _with_classes(scan: Scan) -> Scan:
    """Numbered images that add up to 1 are also offered together, as one segmentation."""
    numbered = all(re.fullmatch(r"(image|volume) \d+", name) for name in scan.contents)
    if not (numbered and scan.arrays):
        return scan
    first, *others = volumes = scan.volumes.values()
    if len(first.values) > 1 or any(each.values.shape != first.values.shape for each in others):
        return scan
    channels = np.concatenate([each.values for each in volumes])
    if not probability_total(channels):
        return scan
    together = replace(first, values=channels, has_channels=True)
    return replace(scan, contents={**scan.contents, "segmentation": together})
