"""hindcast example"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from recon_core import InputError
from recon_core.cli.console import Console
from recon_core.exports.overlay import example_nifti
from recon_core.results.atomic import make_folder
from recon_core.scans.example import FILES


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path(), metavar="FOLDER", help="default: here")


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    make_folder(arguments.out)
    contents = {arguments.out / name: example_nifti(role) for role, name in FILES.items()}
    for path in contents:
        if path.is_file() and path.read_bytes() != contents[path]:
            raise InputError(f"{path} is already there. Move it, or choose another --out.")
    for path, content in contents.items():
        console.save(path, content)
    return {"files": list(contents)}
