"""Writing a file so that an interruption leaves either the old one or the new one."""

import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from recon_core.errors import InputError

_WAITS = (0.05, 0.2, 0.5, 1.0)
"""Seconds. Windows cannot replace a file while a virus scanner or a viewer has it open."""


@contextmanager
def _draft_for(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    """The file that `path` stands for, and an empty one beside it."""
    try:
        target = Path(path).resolve()
        if target.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"{path} cannot be replaced. Choose another name.")
        if not target.parent.is_dir():
            raise InputError(f"The folder of {path} does not exist. Create it, or choose another.")
        # Not by tempfile, which on Windows tries names without end in a folder it may not write.
        draft = target.with_name(f".hindcast-{secrets.token_hex(4)}.part")
        draft.touch(exist_ok=False)
        try:
            yield target, draft
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write {path}: {cause}. Choose another place.") from error


def check_writable(path: str | os.PathLike[str], inputs: Iterable[str | Path | None] = ()) -> None:
    """Refuse now, rather than after the work, a bad destination or one of the `inputs`."""
    with _draft_for(path) as (target, _):
        for name in filter(None, inputs):
            # Path.exists would raise on an inline shape, which is too long for a file name.
            if os.path.exists(name) and target.exists() and target.samefile(name):  # noqa: PTH110
                raise InputError(f"--out would overwrite the input {name}. Choose another name.")


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from error


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    with _draft_for(path) as (target, draft):
        with draft.open("wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        for wait in _WAITS:
            try:
                draft.replace(target)
                return
            except PermissionError:
                time.sleep(wait)
        draft.replace(target)
