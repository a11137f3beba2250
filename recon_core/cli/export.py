"""hindcast export"""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from recon_core import InputError, load_run
from recon_core.cli.console import Console
from recon_core.errors import about
from recon_core.results.atomic import check_writable, make_folder
from recon_core.results.exports import EXPORTS, exports_of
from recon_core.results.exports.dicom_seg import on_source
from recon_core.results.summary import outcome


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="RUN.npz")
    endings = ", ".join(map(_ending, EXPORTS))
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
        choices=EXPORTS,
        help="what to put in the folder, once for each (default: all but seg)",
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
    stop = loaded.last.stop
    targets = _targets(arguments.out, arguments.kind, arguments.file, exports_of(loaded))
    main = loaded.source.get("measurement") or loaded.source.get("truth") or {}
    source = arguments.source or main.get("file")
    for path in targets.values():
        check_writable(path, [arguments.file, source])
    if "seg" in targets:
        if not (arguments.source or (source and Path(source).exists())):
            raise InputError("A DICOM SEG needs the DICOM source of the run. Give it as --source.")
        with about(str(source)):
            loaded = on_source(loaded, str(source))
    elif arguments.source:
        raise InputError("--source is for a DICOM SEG. Add --kind seg, or end --out in .dcm.")
    if not (loaded.finished and stop and stop.explained):
        console.warn(outcome(loaded))
    for done, (kind, path) in enumerate(targets.items()):
        console.progress(EXPORTS[kind].title, done / len(targets))
        console.save(path, EXPORTS[kind].render(loaded))
    return {"files": targets}


def _ending(kind: str) -> str:
    return "".join(Path(EXPORTS[kind].file_name).suffixes)


def _targets(
    out: Path, kinds: list[str] | None, source: Path, usual: Iterable[str]
) -> dict[str, Path]:
    if out.suffix[1:].isalpha() and not out.is_dir():
        for kind in kinds or EXPORTS:
            if out.name.lower().endswith(_ending(kind)) and len(kinds or ()) < 2:
                return {kind: out}
        endings = " or ".join(map(_ending, kinds or EXPORTS))
        raise InputError(f"--out must be a folder or, for one kind, a file ending in {endings}.")
    make_folder(out)
    targets = {kind: out / EXPORTS[kind].file_name for kind in kinds or usual}
    if not kinds and targets["run"].resolve() == source.resolve():
        del targets["run"]
    return targets
