"""The files that a case names. One is on disk, or in memory and then never touches the disk."""

from __future__ import annotations

import io
import os
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from recon_core.errors import InputError, about
from recon_core.results.run import Run
from recon_core.results.runfile import load_run, saved_placement
from recon_core.scans.placement import Placement

if TYPE_CHECKING:
    from recon_core.scans.scan import Scan


class InputFile(ABC):
    name: str
    """How messages and the run's record of its sources call it."""

    @abstractmethod
    def exists(self) -> bool: ...

    @abstractmethod
    def head(self, size: int) -> bytes:
        """At most this many of its first bytes."""

    @property
    @abstractmethod
    def scan(self) -> Scan:
        """The file as images. It is decoded once."""

    @abstractmethod
    def run(self) -> Run:
        """The file as a saved run."""

    @abstractmethod
    def saved_placement(self) -> Placement | None:
        """Where its patch lies, if Hindcast wrote it."""


Locate = Callable[[str], InputFile]
"""Finds the file that a case means by a name."""


@dataclass(frozen=True)
class DiskFile(InputFile):
    """A file or a folder."""

    name: str

    def exists(self) -> bool:
        # Path.exists would raise on an inline shape, which is too long for a file name.
        return os.path.exists(self.name)  # noqa: PTH110

    def head(self, size: int) -> bytes:
        try:
            with Path(self.name).open("rb") as file:
                return file.read(size)
        except OSError as error:
            raise InputError(f"It cannot be read: {error.strerror}.") from error

    @cached_property
    def scan(self) -> Scan:
        from recon_core.scans.reading import read_scan

        with about(self.name):
            return read_scan(self.name)

    def run(self) -> Run:
        return load_run(self.name)

    def saved_placement(self) -> Placement | None:
        return saved_placement(self.name)


@dataclass(frozen=True, eq=False)
class MemoryFile(InputFile):
    """An upload, or an array."""

    name: str
    content: bytes = b""

    def exists(self) -> bool:
        return bool(self.content)

    def head(self, size: int) -> bytes:
        return self.content[:size]

    @cached_property
    def scan(self) -> Scan:
        from recon_core.scans.reading import read_scan

        # A DICOM SEG of the result needs the identity, and an upload cannot be read again later.
        with about(self.name):
            return read_scan(self.content, self.name, identity=True)

    def run(self) -> Run:
        with about(self.name):
            return load_run(self.content)

    def saved_placement(self) -> Placement | None:
        return saved_placement(io.BytesIO(self.content))


def in_folder(folder: Path) -> Locate:
    """Names start from this folder, as those in a case file or a plan do."""

    def locate(name: str) -> InputFile:
        # Path.expanduser would raise on a name such as "~old.png".
        file = DiskFile(str(folder / os.path.expanduser(name)))  # noqa: PTH111
        written_on_windows = "\\" in name and not file.exists()
        return locate(name.replace("\\", "/")) if written_on_windows else file

    return locate
