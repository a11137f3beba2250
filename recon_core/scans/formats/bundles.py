"""Several files together: a folder, a ZIP or a tar. Nothing is ever unpacked to disk."""

import io
import os
import tarfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

from recon_core.errors import InputError
from recon_core.scans.formats.source import Source, read_file
from recon_core.scans.limits import MAX_FILES, check_bytes, check_count

_SYSTEM_FILES = ("dicomdir", "thumbs.db", "desktop.ini")


def _is_wanted(name: str) -> bool:
    path = PurePosixPath(name.replace("\\", "/"))
    hidden = path.name.startswith(".") or "__MACOSX" in path.parts
    return not hidden and path.name.lower() not in _SYSTEM_FILES


def _sources(files: Iterable[tuple[str, bytes]]) -> list[Source]:
    """A source for each file that is not empty, which knows the others in its own folder."""
    folders: dict[PurePosixPath, dict[str, bytes]] = {}
    found = []
    for name, content in sorted(files, key=lambda file: file[0]):
        path = PurePosixPath(name.replace("\\", "/"))
        siblings = folders.setdefault(path.parent, {})
        siblings[path.name] = content
        found.append(Source(content, path.name, folder=None, siblings=siblings))
    return [each for each in found if each.stored]


def _walk(folder: Path) -> Iterator[Path]:
    seen = 0
    for parent, folders, names in os.walk(folder):
        seen += len(folders) + len(names)
        check_count(seen, MAX_FILES, "files")
        folders[:] = [name for name in folders if _is_wanted(name)]
        yield from (Path(parent, name) for name in names if _is_wanted(name))


def in_folder(folder: Path) -> list[Source]:
    paths = [path for path in _walk(folder) if path.is_file()]
    check_bytes(sum(path.stat().st_size for path in paths))
    return _sources((path.as_posix(), read_file(path)) for path in paths)


def in_archive(source: Source) -> list[Source] | None:
    """The files in a ZIP or a tar. None for any other file, and for an .npz or a workbook."""
    if source.head[257:262] == b"ustar":
        return _in_tar(source)
    if not source.head.startswith(b"PK\x03\x04"):
        return None
    with zipfile.ZipFile(io.BytesIO(source.content())) as archive:
        names = archive.namelist()
        has_case = any(name.lower().endswith(".toml") for name in names)
        if not has_case and any(n.endswith(".npy") or n == "[Content_Types].xml" for n in names):
            return None
        check_count(len(archive.infolist()), MAX_FILES, "files")
        entries = [e for e in archive.infolist() if not e.is_dir() and _is_wanted(e.filename)]
        check_bytes(sum(entry.file_size for entry in entries))
        plain = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED
        if any(entry.flag_bits & 1 or entry.compress_type not in plain for entry in entries):
            raise InputError("This ZIP has a password or an unusual compression. Unpack it first.")
        # No more than the stated size is unpacked, whatever the entry would yield.
        return _sources((e.filename, archive.open(e).read(e.file_size)) for e in entries)


def _in_tar(source: Source) -> list[Source]:
    files = []
    total = 0
    with tarfile.open(fileobj=io.BytesIO(source.content()), mode="r:") as archive:
        for count, entry in enumerate(archive, 1):
            check_count(count, MAX_FILES, "files")
            if not (entry.isreg() and _is_wanted(entry.name)):
                continue
            stream = archive.extractfile(entry)
            if stream:
                total += entry.size
                check_bytes(total)
                files.append((entry.name, stream.read()))
    return _sources(files)
