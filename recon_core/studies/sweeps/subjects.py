"""What a plan's entries in `tumours` and `files` stand for: each is the start of a case."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from recon_core.cases.case import Case
from recon_core.cases.defaults import chosen_model
from recon_core.cases.files import in_folder
from recon_core.cases.inputs import Inputs, main_input
from recon_core.cases.toml_files import is_case_file, read_case_file
from recon_core.errors import InputError, about, check_whole
from recon_core.inverse.concerns import Earlier
from recon_core.inverse.paper_cases import random_tumour, usual_tumour
from recon_core.model import SIDE, Domain, Shape, recentred
from recon_core.model.shapes import magnified
from recon_core.results.run import Run


@dataclass(frozen=True, eq=False)
class Subject:
    """One entry of a plan."""

    name: str
    own: Case
    """The keys in its table. The plan may not give these too."""
    base: Case
    """Its case file, if it has one. The plan overrides that, as flags would."""
    built_in: str | int | None = None
    """The paper's tumour or the seed of a random one, which is drawn on each case's patch."""

    def case(self, settings: Case) -> Case:
        """Its case at one point of the plan's grid."""
        twice = sorted(settings.values.keys() & self.own.values.keys())
        if twice:
            raise InputError(f"{twice[0]} is given for {self.name} and for the plan. Keep one.")
        case = self.base.overridden_by(settings).overridden_by(self.own)
        if self.built_in is None:
            return case
        return case.overridden_by(Case({"truth": _built_in(self.built_in, case)}))


def read_subject(role: str, entry: Any, folder: Path) -> Subject:
    """`entry` is "paper", a random tumour's seed, a file, or a table of a file and further keys."""
    nothing = Case({})
    if role == "truth" and entry == "paper":
        return Subject("paper", nothing, nothing, entry)
    if role == "truth" and isinstance(entry, int):
        check_whole("The seed of a random tumour", entry, 0, 2**63 - 1)
        return Subject(f"random {entry}", nothing, nothing, entry)
    table = {"file": entry} if isinstance(entry, str) else entry
    if not isinstance(table, dict) or not isinstance(table.get("file"), str):
        built_in = '"paper", the seed of a random tumour, ' if role == "truth" else ""
        raise InputError(
            f"{entry!r} is not a tumour. Give {built_in}a file's name in quotes, "
            'or a table such as {file = "scan.nii.gz", label = 2}.'
        )
    given = dict(table)
    file, locate = given.pop("file"), in_folder(folder)
    listed = ", ".join(f"{key} {value}" for key, value in given.items())
    name = f"{file} ({listed})" if listed else file
    with about(file):
        if is_case_file(file):
            return Subject(name, Case.of(given, locate), read_case_file(Path(locate(file).name)))
        return Subject(name, Case.of({**given, role: file}, locate), nothing)


def _built_in(which: str | int, case: Case) -> Shape:
    model = chosen_model(case)()
    side = case.get("side", model.default_side)
    if isinstance(which, str):
        return usual_tumour(model, side, 3 if case.get("3d") else 2)
    if not model.has_sharp_front:
        return magnified(random_tumour(which), side / SIDE)
    return recentred(random_tumour(which), Domain.square(), Domain.square(side))


def digest(name: str, inputs: Inputs) -> str:
    """Of the pictures that came out of a subject's files. Empty if it has none."""
    pictures = [picture for each in inputs.values() for picture in _pictures(each.value)]
    main = main_input(inputs)
    if not pictures:
        return ""
    scale = main.patch.domain.scale if main and main.patch else 1.0
    content = hashlib.sha256(f"{name} {scale}".encode())
    for picture in pictures:
        content.update(picture.tobytes())
    return content.hexdigest()


def _pictures(value: Any) -> list[np.ndarray]:
    """The arrays in an input that a result depends on."""
    if isinstance(value, np.ndarray):
        return [value]
    if isinstance(value, Earlier):
        return _pictures(value.measurement)
    if isinstance(value, Run):
        fields = [*vars(value.experiment).values(), *value.experiment.earlier]
        return [picture for field in fields for picture in _pictures(field)]
    return []
