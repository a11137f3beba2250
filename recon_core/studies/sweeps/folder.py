"""The output folder of a sweep or a validation.

cases/KEY.json is the record that a case has finished, and cases/KEY.npz its run.
The table and the summary are made from the records, and can always be made again.
"""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from recon_core.errors import InputError
from recon_core.exports.metrics import csv_bytes
from recon_core.progress import Progress
from recon_core.results.atomic import check_writable, write_atomically
from recon_core.results.run import Run

Row = dict[str, Any]

TABLE = "results.csv"
DETAILS = "details"
"""The entry of an outcome that is for the summary alone, and no column of the table."""
_RECORD = re.compile(r"[0-9a-f]{16}\.json")


class Planned(Protocol):
    @property
    def key(self) -> str:
        """A digest of all that decides the result, so that it can be recognised in a folder."""

    @property
    def settings(self) -> Mapping[str, Any]:
        """The first columns of its row."""

    def solve(self, progress: Progress) -> tuple[Row, Run]:
        """Its outcome, and its finished run."""


@dataclass(frozen=True)
class Layout:
    """What tells a sweep's folder from a validation's."""

    study: str
    source: str
    """What messages call the study, and the file that lists its cases."""
    columns: tuple[str, ...]
    """Of the outcomes. Any further ones that they have come next, and then the run and message."""
    summary_name: str
    summary: Callable[["Folder"], bytes]


class Folder:
    """Opens `path` for these cases, unless that would cost results which are already there."""

    def __init__(self, path: Path, cases: Sequence[Planned], layout: Layout) -> None:
        self.layout, self.summary_file = layout, path / layout.summary_name
        self.path, self.cases, self._records = path, cases, path / "cases"
        self.outcomes: dict[str, Row] = {}
        """Of the finished cases, by key."""
        try:
            self._read()
            self._records.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{path} cannot be used as a folder: {error.strerror}. Choose another."
            ) from error
        for file in (path / TABLE, self.summary_file, self._records / "any.json"):
            check_writable(file)

    def _read(self) -> None:
        if not self._records.is_dir():
            for name in (TABLE, self.layout.summary_name):
                if (self.path / name).exists():
                    raise InputError(
                        f"{self.path} holds a {name} that is not this {self.layout.study}'s. "
                        "Move it, or choose another folder."
                    )
            return
        keys, foreign = {case.key for case in self.cases}, 0
        for file in self._records.iterdir():
            outcome = _read_record(file) if _RECORD.fullmatch(file.name) else None
            if outcome is None:
                continue
            if file.stem in keys:
                self.outcomes[file.stem] = outcome
            elif outcome["status"] == "done":
                foreign += 1
        if foreign:
            raise InputError(
                f"{self.path} holds results of another {self.layout.source}, or of files that have "
                f"changed since: this {self.layout.source} lacks {foreign} of its finished cases. "
                "Choose another folder."
            )

    def record(self, case: Planned, outcome: Row, run: bytes | None) -> None:
        if run is not None:
            write_atomically(self._records / f"{case.key}.npz", run)
            outcome = {**outcome, "run": f"cases/{case.key}.npz"}
        write_atomically(self._records / f"{case.key}.json", json.dumps(outcome).encode())
        self.outcomes[case.key] = outcome

    def rows(self) -> tuple[Row, ...]:
        """The finished cases, in the plan's order."""
        columns = self._outcome_columns()
        return tuple(
            {**case.settings, **{name: self.outcomes[case.key].get(name) for name in columns}}
            for case in self.cases
            if case.key in self.outcomes
        )

    def _outcome_columns(self) -> list[str]:
        outcomes = (self.outcomes.get(case.key, {}) for case in self.cases)
        names = [*self.layout.columns, *(name for outcome in outcomes for name in outcome)]
        last = ["run", "message"]
        return [name for name in dict.fromkeys(names) if name not in (*last, DETAILS)] + last

    def write_table(self) -> None:
        heading = [*self.cases[0].settings, *self._outcome_columns()]
        lines = [heading, *(list(row.values()) for row in self.rows())]
        write_atomically(self.path / TABLE, csv_bytes(lines))


def _read_record(file: Path) -> Row | None:
    """None if it is damaged, so that its case runs again."""
    try:
        outcome = json.loads(file.read_bytes())
        return outcome if outcome["status"] in ("done", "failed") else None
    except (ValueError, LookupError, TypeError):
        return None
