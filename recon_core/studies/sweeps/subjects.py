"""What a plan's entries in `tumours` and `files` stand for."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from recon_core.errors import InputError, about, check_choice, check_whole
from recon_core.inverse.cases import paper_tumour, random_tumour
from recon_core.model import Domain, Tumour, recentred
from recon_core.results.runfile import saved_placement
from recon_core.scans.anatomy import place_organ
from recon_core.scans.placement import Placement
from recon_core.scans.placing import place
from recon_core.scans.reading import read_scan
from recon_core.scans.selection import Selection, select

_SELECTION = tuple(choice.name for choice in fields(Selection))
_PLACING = ("fit", "allow_boundary")


@dataclass(frozen=True, eq=False)
class Subject:
    name: str
    role: str
    """The experiment's field that it fills: "truth" or "measurement"."""
    tumour: Tumour
    digest: str = ""
    """Of a file's name and content."""
    placement: Placement | None = None
    source: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    organ: np.ndarray | None = None


def read_subject(role: str, entry: Any, folder: Path, domain: Domain) -> Subject:
    """`entry` is "paper", a random tumour's seed, a file, or a table of a file and choices."""
    if role == "truth" and entry == "paper":
        return Subject("paper", role, paper_tumour(domain.longest))
    if role == "truth" and isinstance(entry, int):
        check_whole("The seed of a random tumour", entry, 0, 2**63 - 1)
        tumour = recentred(random_tumour(entry), Domain.square(), domain)
        return Subject(f"random {entry}", role, tumour)
    choices = {"file": entry} if isinstance(entry, str) else entry
    if not isinstance(choices, dict) or not isinstance(choices.get("file"), str):
        built_in = '"paper", the seed of a random tumour, ' if role == "truth" else ""
        raise InputError(
            f"{entry!r} is not a tumour. Give {built_in}a file's name in quotes, "
            'or a table such as {file = "scan.nii.gz", label = 2}.'
        )
    with about(choices["file"]):
        return _from_file(role, choices, folder, domain)


def _from_file(role: str, choices: dict[str, Any], folder: Path, domain: Domain) -> Subject:
    for name, value in choices.items():
        check_choice("A choice about a file", name, ("file", "organ", *_SELECTION, *_PLACING))
        if name in _PLACING:
            check_choice(name, value, (True, False))
    if not isinstance(choices.get("array", ""), str):
        raise InputError("The name of an array goes in quotes.")
    if choices.get("volume"):
        raise InputError("A sweep cannot run in 3D yet. Use one slice of the volume.")
    path = _path(folder, choices["file"])
    selection = Selection(**{k: v for k, v in choices.items() if k in _SELECTION})
    section = select(read_scan(path), selection, "phi_0" if role == "truth" else "phi_T")
    placed = place(section, domain.longest, **{k: v for k, v in choices.items() if k in _PLACING})
    saved = saved_placement(path) if section.spacing is None else None
    if saved and saved.domain.lengths != domain.lengths:
        raise InputError(f"It was made on another patch. Set side = {saved.side:g} in [numerics].")
    placement = (
        replace(placed.placement, domain=saved.domain, notes=saved.notes)
        if saved
        else placed.placement
    )
    chosen = ", ".join(f"{k} {v}" for k, v in choices.items() if k != "file")
    name = f"{choices['file']} ({chosen})" if chosen else choices["file"]
    content = f"{name} {placement.scale}".encode() + placed.picture.tobytes()
    source, organ = {role: {**choices, "file": str(path)}}, None
    if "organ" in choices:
        source["organ"] = {"file": str(_path(folder, source[role].pop("organ")))}
        with about(choices["organ"]):
            organ = place_organ(read_scan(source["organ"]["file"]), placement)
        content += organ.tobytes()
    digest = hashlib.sha256(content).hexdigest()
    return Subject(name, role, placed.picture, digest, placement, source, organ)


def _path(folder: Path, name: object) -> Path:
    if not isinstance(name, str) or "\0" in name:
        raise InputError("A file's name goes in quotes, and cannot hold a null character.")
    # Path.expanduser would raise on a name such as "~old.png".
    return folder / os.path.expanduser(name)  # noqa: PTH111
