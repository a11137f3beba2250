"""Files from the browser. They come in pieces, so that a large one cannot drop the socket."""

import base64
import io
import tempfile
import zipfile
from contextlib import suppress
from functools import partial
from typing import IO, Any, NamedTuple

from dashboards.work.jobs import Job, Jobs
from recon_core import InputError, Run, load_run
from recon_core.errors import about
from recon_core.scans.scan import Scan

MAX_UPLOAD_BYTES = 600 * 10**6


class Opened(NamedTuple):
    name: str
    content: Scan | Run


class Upload:
    """Collects the pieces on disk, then has the job "upload" read them."""

    def __init__(self, jobs: Jobs) -> None:
        self._jobs = jobs
        self._spool: IO[bytes] | None = None
        self._name = ""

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
        self._jobs.start("upload", partial(_read, spool=spool, name=self._name))
        return None

    def discard(self) -> None:
        if self._spool is not None:
            self._spool.close()
            self._spool = None


def _read(job: Job[Opened], spool: IO[bytes], name: str) -> Opened:
    from recon_core import read_scan

    with spool:
        spool.seek(0)
        data = spool.read()
    job.progress("Reading the file", 0.5)
    with about(name):
        return Opened(
            name, load_run(data) if _is_run(data) else read_scan(data, name, identity=True)
        )


def _is_run(data: bytes) -> bool:
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return "format_version.npy" in archive.namelist()
    return False
