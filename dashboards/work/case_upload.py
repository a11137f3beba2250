"""An uploaded case file, and the files that it waits for.

A name in it is only matched with what the visitor uploads, and never leads to the server's disk.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import PureWindowsPath
from typing import Any, NamedTuple

from dashboards.work.examples import example_named
from dashboards.work.files import OpenFiles
from recon_core import InputError, Run
from recon_core.cases.case import Case
from recon_core.cases.files import MemoryFile
from recon_core.cases.opening import build_run
from recon_core.cases.reading import read_inputs
from recon_core.cases.toml_files import parse_toml
from recon_core.errors import about


class OpenedCase(NamedTuple):
    name: str
    run: Run
    files: OpenFiles


@dataclass(frozen=True)
class CaseUpload:
    name: str
    table: Mapping[str, Any]
    named: tuple[str, ...]
    """The files that it names, as it writes them."""
    received: Mapping[str, bytes] = field(default_factory=dict)

    @classmethod
    def of(cls, file: MemoryFile) -> "CaseUpload":
        with about(file.name):
            table = parse_toml(file.content)
            named = tuple(dict.fromkeys(each.name for each in Case.of(table, MemoryFile).files))
        examples = {name: example_named(_base_name(name)) for name in named}
        received = {name: each.content for name, each in examples.items() if each is not None}
        return cls(file.name, table, named, received)

    @property
    def missing(self) -> list[str]:
        return [name for name in self.named if name not in self.received]

    @property
    def request(self) -> str:
        """What the visitor is asked for."""
        missing = self.missing
        if len(missing) == 1:
            return f"{self.name} needs {missing[0]}. Open it, or drop it on the page."
        are_alike = len(set(map(_base_name, missing))) < len(missing)
        how = "one by one, in this order" if are_alike else "or drop them on the page"
        return f"{self.name} needs {', '.join(missing)}. Open them, {how}."

    def with_file(self, file: MemoryFile) -> "CaseUpload | None":
        """A browser gives no folder, so it goes to the first missing file of its name, if any."""
        for name in self.missing:
            if _base_name(name) == _base_name(file.name):
                return replace(self, received={**self.received, name: file.content})
        return None

    def with_files(self, files: Sequence[MemoryFile]) -> "CaseUpload":
        """Of files that came together, those whose name is unambiguous."""
        wanted = [_base_name(name) for name in self.named]
        sent = [_base_name(file.name) for file in files]
        received = dict(self.received)
        for name, base in zip(self.named, wanted, strict=True):
            if wanted.count(base) == 1 and sent.count(base) == 1:
                received[name] = files[sent.index(base)].content
        return replace(self, received=received)

    def opened(self) -> OpenedCase:
        if self.missing:
            raise InputError(self.request)
        with about(self.name):
            case = Case.of(self.table, lambda name: MemoryFile(name, self.received.get(name, b"")))
            inputs = read_inputs(case)
            run = build_run(case, inputs)
        if "repeat" in case or "case" in case:
            return OpenedCase(self.name, run, OpenFiles.of_run(run))
        files = OpenFiles.of_inputs(inputs, run.experiment.psa_series)
        if run.mri is not None:  # With the case's window and level.
            files = files.with_input("mri", replace(files["mri"], value=run.mri))
        return OpenedCase(self.name, run, files)


def _base_name(name: str) -> str:
    """Without its folders, written with either kind of slash, and in any letter case."""
    return PureWindowsPath(name).name.casefold()
