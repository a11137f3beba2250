"""A file's bytes, and the only ways in which a format may unpack them or reach another file."""

import bz2
import gzip
import io
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from recon_core.errors import InputError
from recon_core.scans.limits import check_bytes
from recon_core.scans.scan import tidy_name


def read_file(path: Path) -> bytes:
    name = tidy_name(path.name or path)
    try:
        if path.is_dir():
            raise InputError(f'"{name}" is a folder, where a file is needed.')
        if not path.is_file():
            raise InputError(f'The file "{name}" was not found. Check its name and folder.')
        check_bytes(path.stat().st_size)
        return path.read_bytes()
    except OSError as error:
        raise InputError(f'"{name}" cannot be opened: {error.strerror}.') from error


@contextmanager
def decoding(title: str) -> Iterator[None]:
    """Any failure of a decoder of this format becomes an error for the user."""
    try:
        yield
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


@dataclass(frozen=True)
class Source:
    stored: bytes
    name: str
    folder: Path | None
    """None for an upload, and in a bundle."""
    siblings: Mapping[str, bytes] = field(default_factory=dict)
    """The files that came with it in a bundle."""
    with_identity: bool = False
    """Whether to keep what a DICOM SEG needs to refer to it."""

    @property
    def _gzipped(self) -> bool:
        return self.stored.startswith(b"\x1f\x8b")

    def open(self) -> io.BufferedIOBase:
        """The content as a stream, unpacked as it is read if the whole file is gzipped."""
        stream = io.BytesIO(self.stored)
        return gzip.GzipFile(fileobj=stream) if self._gzipped else stream

    @cached_property
    def head(self) -> bytes:
        return self.open().read(4096)

    def content(self) -> bytes:
        if not self._gzipped:
            return self.stored
        # Measured before it is kept, so that a decompression bomb costs no memory.
        stream = self.open()
        size = 0
        while chunk := stream.read(2**22):
            size += len(chunk)
            check_bytes(size)
        return self.open().read(size)

    def data_file(self, name: str, single_file: str) -> bytes:
        """The data file that a detached header names."""
        remedy = f"Save the image as one {single_file} file."
        if name in self.siblings:
            return self.siblings[name]
        if self.folder is None:
            raise InputError(
                "This header keeps its data in another file, which this upload lacks. "
                f"Choose both together, or save the image as one {single_file} file."
            )
        if Path(name).is_absolute() or ".." in Path(name).parts:
            raise InputError(f"This header points to a file outside its own folder. {remedy}")
        if name.upper().startswith("LIST") or "%0" in name or "%d" in name:
            raise InputError(f"This header spreads its data over several files. {remedy}")
        return read_file(self.folder / name)


def unpack(packed: bytes, size: int, codec: str = "zlib") -> bytes:
    """Exactly `size` bytes from a zlib, gzip or bzip2 stream, however much it would yield."""
    check_bytes(size)
    if codec == "bzip2":
        return first_bytes(bz2.BZ2File(io.BytesIO(packed)).read(size + 1), size)
    if packed.startswith(b"\x1f\x8b"):
        return first_bytes(gzip.GzipFile(fileobj=io.BytesIO(packed)).read(size + 1), size)
    return first_bytes(zlib.decompressobj().decompress(packed, size + 1), size)


def check_unpacked_size(packed: bytes, window: int = zlib.MAX_WBITS) -> int:
    """Measure a deflated stream that a library would unpack without limit."""
    inflater = zlib.decompressobj(window)
    size = 0
    for start in range(0, len(packed), 2**14):
        size += len(inflater.decompress(packed[start : start + 2**14]))
        check_bytes(size)
        if inflater.eof:
            break
    return size


def first_bytes(data: bytes, size: int) -> bytes:
    """The first `size` bytes, which must all be there."""
    if len(data) < size:
        raise InputError(
            f"The file is truncated: it holds {len(data)} of the {size} bytes that its header "
            "announces. Copy or export it again."
        )
    return data[:size]
