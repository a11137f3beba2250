"""The installed version, which results record."""

from functools import cache
from importlib import metadata


@cache
def version() -> str:
    try:
        return metadata.version("tumour-hindcast")
    except metadata.PackageNotFoundError:
        return "unknown"
