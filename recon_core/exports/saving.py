"""Writing exports to a file or a folder."""

import os
from collections.abc import Sequence
from pathlib import Path

from recon_core.errors import InputError, about, check_choice
from recon_core.exports import EXPORTS, exports_of
from recon_core.exports.command import with_paths_from
from recon_core.exports.dicom_seg import on_source
from recon_core.inverse.experiment import main_role
from recon_core.progress import Progress, silent
from recon_core.results.atomic import check_writable, make_folder, write_atomically
from recon_core.results.run import Run


def export(
    run: Run,
    path: str | os.PathLike[str],
    kinds: str | Sequence[str] = (),
    *,
    source: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> dict[str, Path]:
    """Save a run as `hindcast export` does, and return the files by their kind.

    `path` is one file, whose ending gives the kind, or a folder for `kinds`: by default, all that
    apply to the run but "seg". That is a DICOM SEG, for which `source` names the run's DICOM
    files if they have moved.
    """
    files = export_files(run, Path(path), [kinds] if isinstance(kinds, str) else list(kinds))
    write_exports(run, files, source, progress or silent)
    return files


def ending(kind: str) -> str:
    return "".join(Path(EXPORTS[kind].file_name).suffixes)


def export_files(run: Run, path: Path, kinds: Sequence[str]) -> dict[str, Path]:
    """The file for each kind. A folder is made."""
    for kind in kinds:
        check_choice("The kind of export", kind, EXPORTS)
    is_one_file = path.suffix[1:].isalpha() and not path.is_dir()
    if not is_one_file:
        make_folder(path)
        return {kind: path / EXPORTS[kind].file_name for kind in kinds or exports_of(run)}
    matching = [kind for kind in kinds or EXPORTS if path.name.lower().endswith(ending(kind))]
    if not matching or len(kinds) > 1:
        endings = " or ".join(dict.fromkeys(map(ending, kinds or EXPORTS)))
        raise InputError(f"{path} must be a folder or, for one kind, a file ending in {endings}.")
    # The longest ending decides: .seg.nrrd ends in .nrrd too.
    return {max(matching, key=lambda kind: len(ending(kind))): path}


def write_exports(
    run: Run, files: dict[str, Path], source: str | os.PathLike[str] | None, progress: Progress
) -> None:
    scan = source or run.source.get(main_role(run.experiment), {}).get("file")
    inputs = [each.get(key) for each in run.source.values() for key in ("file", "organ")]
    for path in files.values():
        check_writable(path, [os.fspath(source or ""), *inputs])
    if "seg" in files:
        if not (source or (scan and Path(scan).exists())):
            raise InputError("A DICOM SEG needs the DICOM source of the run. Give it as --source.")
        with about(str(scan)):
            run = on_source(run, str(scan))
    elif source:
        raise InputError('A source is only for a DICOM SEG: the kind "seg", or a file in .dcm.')
    for done, (kind, path) in enumerate(files.items()):
        progress(EXPORTS[kind].title, done / len(files))
        saved = with_paths_from(path.parent, run) if kind == "case" else run
        write_atomically(path, EXPORTS[kind].render(saved))
