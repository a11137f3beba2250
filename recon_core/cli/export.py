"""hindcast export"""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from recon_core import InputError, load_run
from recon_core.cli.console import Console
from recon_core.exports import EXPORTS
from recon_core.exports.saving import ending, export_files, write_exports
from recon_core.results.atomic import check_writable
from recon_core.results.summary import outcome


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="RUN.npz")
    endings = ", ".join(dict.fromkeys(map(ending, EXPORTS)))
    parser.add_argument(
        "--out",
        type=Path,
        required=True,
        metavar="PATH",
        help=f"a folder, or one file whose ending gives the kind: {endings}",
    )
    parser.add_argument(
        "--kind",
        action="append",
        default=[],
        choices=EXPORTS,
        help="what to put in the folder, once for each (default: all that apply, but seg)",
    )
    parser.add_argument(
        "--source",
        metavar="DICOM",
        help="for the kind seg: the file or folder that was read (default: where it was then)",
    )


def run(arguments: Namespace, console: Console) -> dict[str, Any]:
    loaded = load_run(arguments.file)
    if loaded.last is None:
        raise InputError(f"{arguments.file} has no iteration yet. Resume it first.")
    files = export_files(loaded, arguments.out, arguments.kind)
    is_whole_folder = len(files) > 1 and not arguments.kind
    if is_whole_folder and files["run"].resolve() == arguments.file.resolve():
        del files["run"]
    for path in files.values():
        check_writable(path, [arguments.file])
    write_exports(loaded, files, arguments.source, console.progress)
    if not (loaded.finished and loaded.last.stop and loaded.last.stop.explained):
        console.warn(outcome(loaded))
    for path in files.values():
        console.say(f"Saved {path}")
    return {"files": files}
