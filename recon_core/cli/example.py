"""hindcast example"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from recon_core import InputError
from recon_core.cli.console import Console
from recon_core.results.atomic import make_folder
from recon_core.results.exports.overlay import nifti
from recon_core.scans.example import FILES, example_scans


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default=Path(), metavar="FOLDER", help="default: here")


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    make_folder(arguments.out)
    contents = {}
    for role, scan in example_scans().items():
        (volume,), path = scan.volumes.values(), arguments.out / FILES[role]
        assert volume.affine is not None
        contents[path] = nifti(volume.values[0].T, volume.affine, "Made up: no patient's data")
        if path.is_file() and path.read_bytes() != contents[path]:
            raise InputError(f"{path} is already there. Move it, or choose another --out.")
    for path, content in contents.items():
        console.save(path, content)
    return {"files": list(contents)}
