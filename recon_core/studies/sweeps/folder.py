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
from recon_core.results.atomic import check_writable, write_atomically
from recon_core.results.exports.metrics import csv_bytes
from recon_core.studies.sweeps.plan import Case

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

    def __init__(self, path: Path, cases: Sequence[Case]) -> None:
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
            if _RECORD.fullmatch(file.name) and (outcome := _read_record(file)):
                if file.stem in keys:
                    self.outcomes[file.stem] = outcome
                else:
                    foreign += outcome["status"] == "done"
        if foreign:
            raise InputError(
                f"{self.path} holds results of another plan, or of files that have changed since: "
                f"this plan lacks {foreign} of its finished cases. Choose another folder."
            )

    def record(self, case: Case, outcome: Row, run: bytes | None) -> None:
        if run is not None:
            write_atomically(self._records / f"{case.key}.npz", run)
            outcome = {**outcome, "run": f"cases/{case.key}.npz"}
        write_atomically(self._records / f"{case.key}.json", json.dumps(outcome).encode())
        self.outcomes[case.key] = outcome

    def rows(self) -> tuple[Row, ...]:
        """The finished cases, in the plan's order."""
        return tuple(
            {**case.settings, **{name: outcome.get(name) for name in _OUTCOME_COLUMNS}}
            for case in self.cases
            if (outcome := self.outcomes.get(case.key))
        )

    def write_table(self) -> None:
        heading = [*self.cases[0].settings, *_OUTCOME_COLUMNS]
        lines = [heading, *(list(row.values()) for row in self.rows())]
        write_atomically(self.path / TABLE, csv_bytes(lines))


def _read_record(file: Path) -> Row | None:
    """None if it is damaged, so that its case runs again."""
    try:
        outcome = json.loads(file.read_bytes())
        return outcome if outcome["status"] in ("done", "failed") else None
    except (ValueError, LookupError, TypeError):
        return None
