"""Writing a file so that an interruption leaves either the old one or the new one."""

import os
import secrets
import shutil
import tempfile
from pathlib import Path

from recon_core.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse a destination now, rather than after the work."""
    try:
        target = Path(path).resolve()
        if target.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file.")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"{path} cannot be replaced. Choose another name.")
        if not target.parent.is_dir():
            raise InputError(f"The folder of {path} does not exist. Create it, or choose another.")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise _unwritable(path, error) from error


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    check_writable(path)
    target = Path(path).resolve()
    draft = target.with_name(f".hindcast-{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        draft.unlink(missing_ok=True)


def _unwritable(path: str | os.PathLike[str], error: OSError) -> InputError:
    return InputError(f"Cannot write {path}: {error.strerror or error}. Choose another place.")
