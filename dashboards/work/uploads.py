"""Files from the browser. They come in pieces, so that a large one cannot drop the socket."""

import base64
import io
import re
import tempfile
import zipfile
from contextlib import suppress
from functools import partial
from typing import IO, Any, NamedTuple

from dashboards.work.case_upload import CaseUpload, OpenedCase
from dashboards.work.jobs import Job, Jobs
from recon_core import InputError, Run
from recon_core.cases.files import MemoryFile
from recon_core.cases.toml_files import is_case_file

MAX_UPLOAD_BYTES = 600 * 10**6


class OpenedRun(NamedTuple):
    name: str
    run: Run


class DoseTable(NamedTuple):
    file: MemoryFile


Opened = MemoryFile | OpenedRun | DoseTable | OpenedCase | CaseUpload
"""A scan, a run, a table of doses, a case, or a case that still waits for files."""


class Upload:
    """Collects the pieces on disk, then has the job "upload" read them."""

    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs
        self._spool: IO[bytes] | None = None
        self._name = ""
        self.waiting_case: CaseUpload | None = None
        """The next uploads are for this."""

    @property
    def name(self) -> str:
        """Of the file that is being sent or read, if there is one."""
        return self._name if self._spool is not None or self._jobs.active("upload") else ""

    def receive(self, chunk: dict[str, Any]) -> int | None:
        """The offset of the piece to send next, or None if the file is complete."""
        if chunk["offset"] == 0:
            self.discard()
            self._spool = tempfile.TemporaryFile()  # noqa: SIM115 (it outlives this call)
            self._name = str(chunk["name"])[:200]
        if self._spool is None or self._spool.tell() != chunk["offset"]:
            raise InputError("The upload was interrupted. Open the file again.")
        piece = base64.b64decode(chunk["data"])
        received = chunk["offset"] + len(piece)
        if max(chunk["size"], received) > MAX_UPLOAD_BYTES:
            self.discard()
            raise InputError(
                f"The file is above the page's limit of {MAX_UPLOAD_BYTES / 1e6:.0f} MB. "
                "Compress or crop it, or use the hindcast command."
            )
        self._spool.write(piece)
        if piece and received < chunk["size"]:
            return received
        spool, self._spool = self._spool, None
        self._jobs.start(
            "upload", partial(_read, spool=spool, name=self._name, waiting=self.waiting_case)
        )
        return None

    def discard(self) -> None:
        if self._spool is not None:
            self._spool.close()
            self._spool = None


def _read(job: Job[Opened], spool: IO[bytes], name: str, waiting: CaseUpload | None) -> Opened:
    with spool:
        spool.seek(0)
        file = MemoryFile(name, spool.read())
    job.progress("Reading the file", 0.5)
    case = _case_in(file)
    if case is None and waiting is not None:
        case = waiting.with_file(file) or waiting.with_files(_members(file))
        if case.missing == waiting.missing:
            raise InputError(
                f"{name} is not a file of the case. {case.request} Or close it with ×."
            )
    if case is not None:
        return case if case.missing else case.opened()
    if _is_run(file.content):
        return OpenedRun(name, file.run())
    if _is_dose_table(file):
        return DoseTable(file)
    file.scan  # noqa: B018 (decoded here, off the event loop)
    return file


def _case_in(file: MemoryFile) -> CaseUpload | None:
    """A case file by itself, or among files that came together."""
    if is_case_file(file.name):
        return CaseUpload.of(file)
    # An archive's names are stored as plain text, so most need not be unpacked twice.
    members = _members(file) if re.search(rb"(?i)\.toml", file.content) else []
    cases = [member for member in members if is_case_file(member.name)]
    if len(cases) > 1:
        raise InputError(f"{file.name} holds {len(cases)} case files. Choose one.")
    return CaseUpload.of(cases[0]).with_files(members) if cases else None


def _members(file: MemoryFile) -> list[MemoryFile]:
    """The files in an archive. One that is damaged has none, and the reader then says why."""
    from recon_core.scans.formats.bundles import in_archive
    from recon_core.scans.formats.source import Source

    with suppress(Exception):
        members = in_archive(Source(file.content, file.name, None)) or []
        return [MemoryFile(member.name, member.stored) for member in members]
    return []


def _is_dose_table(file: MemoryFile) -> bool:
    """A mask in a spreadsheet holds numbers, and has no such heading."""
    from recon_core.scans.text import decoded

    is_text = file.name.lower().endswith((".csv", ".tsv", ".txt", ".tab"))
    return is_text and bool(re.search(r"(?i)dos(e|age)|amount", decoded(file.head(4096))))


def _is_run(data: bytes) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return "format_version.npy" in archive.namelist()
    return False
