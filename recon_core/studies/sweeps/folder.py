"""A sweep's output folder.

cases/KEY.json is the record that a case has finished, and cases/KEY.npz its run.
The table and the plots are made from the records, and can always be made again.
"""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from recon_core.errors import InputError
from recon_core.exports.metrics import csv_bytes
from recon_core.results.atomic import check_writable, write_atomically
from recon_core.studies.sweeps.plan import PlannedRun

Row = dict[str, Any]

TABLE = "results.csv"
PLOTS = "summary.png"
_RECORD = re.compile(r"[0-9a-f]{16}\.json")
_OUTCOME_COLUMNS = (
    *("status", "stop_reason", "explained", "iterations", "seconds", "misfit_patch_um2"),
    *("area_0_mm2", "area_T_mm2"),
    *(f"{name}_{time}" for time in "0T" for name in ("dice", "ccc", "volume_error", "l2_error")),
    *("scale_k", "misfit_mm2", "time_scale", "volume_doubling_days", "run", "message"),
)
"""A table has these, and before the last two any that only its volumes, series or ranges have."""


@dataclass(frozen=True)
class Sweep:
    """A finished sweep. `pandas.DataFrame(sweep.rows)` is its table."""

    folder: Path
    rows: tuple[Row, ...]
    """One for each case, by column of results.csv."""

    def _repr_png_(self) -> bytes:
        return (self.folder / PLOTS).read_bytes()


class Folder:
    """Opens `path` for these cases, unless that would cost results which are already there."""

    def __init__(self, path: Path, cases: Sequence[PlannedRun]) -> None:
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
        for file in (path / TABLE, path / PLOTS, self._records / "any.json"):
            check_writable(file)

    def _read(self) -> None:
        if not self._records.is_dir():
            for name in (TABLE, PLOTS):
                if (self.path / name).exists():
                    raise InputError(
                        f"{self.path} holds a {name} that is not this sweep's. "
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
                f"{self.path} holds results of another plan, or of files that have changed since: "
                f"this plan lacks {foreign} of its finished cases. Choose another folder."
            )

    def record(self, case: PlannedRun, outcome: Row, run: bytes | None) -> None:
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
        further = [name for outcome in outcomes for name in outcome if name not in _OUTCOME_COLUMNS]
        return [*_OUTCOME_COLUMNS[:-2], *dict.fromkeys(further), *_OUTCOME_COLUMNS[-2:]]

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
