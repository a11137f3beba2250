"""A cohort's table: a row for each scan, with its subject, file, and day or date."""

import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from recon_core.cases.files import DiskFile, InputFile, Locate, in_folder
from recon_core.errors import InputError, about
from recon_core.scans.dates import read_date
from recon_core.scans.tables import MAX_BYTES, TableRow, parse_table

MAX_SUBJECTS = 2000
_LATEST_DAY = 10**6
"""A spreadsheet's count of days is less than this, and a date such as 20240331 is more."""

_HEADINGS = {
    "subject": ("subject", "subjectid", "patient", "patientid"),
    "file": ("file", "filename", "path"),
    "day": ("day", "days"),
    "date": ("date",),
    "organ": ("organ", "gland"),
    "label": ("label",),
    "treatment": ("treatmentfile", "doses", "dosesfile"),
}


@dataclass(frozen=True)
class CohortScan:
    file: InputFile
    day: float
    """From any one day, forwards."""
    organ: InputFile | None
    label: int | str | None


@dataclass(frozen=True)
class Subject:
    name: str
    rows: tuple[TableRow, ...]
    locate: Locate

    def scans(self) -> list[CohortScan]:
        """From first to last. A fault in its rows shows only now, so that it stops no other."""
        if len({"day" in row.cells for row in self.rows if row.cells.keys() & {"day", "date"}}) > 1:
            raise InputError("Some of its rows have a day, and some only a date. Use one kind.")
        organs = {row.cells["organ"] for row in self.rows if "organ" in row.cells}
        # One file of the organ, on any row, is that of all scans.
        shared = self.locate(organs.pop()) if len(organs) == 1 else None
        scans = sorted((self._scan(row, shared) for row in self.rows), key=lambda scan: scan.day)
        if len({scan.day for scan in scans}) < len(scans):
            raise InputError("Two of its scans are of the same day. Leave one out.")
        return scans

    @property
    def is_dated(self) -> bool:
        """Whether its scans' days are the ordinals of dates."""
        return not any("day" in row.cells for row in self.rows)

    def doses(self) -> InputFile | None:
        """Its own table of doses, which any of its rows may name."""
        names = {row.cells["treatment"] for row in self.rows if "treatment" in row.cells}
        if len(names) > 1:
            raise InputError("Its rows name several tables of doses. Give one.")
        return self.locate(names.pop()) if names else None

    def _scan(self, row: TableRow, organ: InputFile | None) -> CohortScan:
        cells = row.cells
        with about(f"Line {row.line}"):
            for name in ("subject", "file"):
                if name not in cells:
                    raise InputError(f"It has no {name}.")
            if organ is None and "organ" in cells:
                organ = self.locate(cells["organ"])
            return CohortScan(self.locate(cells["file"]), _day(row), organ, _label(row))


def read_cohort(path: Path) -> list[Subject]:
    """In the table's order. Files are relative to it."""
    with about(path.name):
        rows = parse_table(DiskFile(str(path)).head(MAX_BYTES + 1), _HEADINGS, ("subject", "file"))
        rows = [row.without_missing("subject") for row in rows if _is_scan(row)]
        by_subject: dict[str, list[TableRow]] = {}
        for row in rows:
            name = row.cells.get("subject", f"line {row.line}")
            by_subject.setdefault(name, []).append(row)
        if not rows:
            raise InputError("It has no row under its heading.")
        if not any(row.cells.keys() & {"day", "date"} for row in rows):
            raise InputError("No row says when its scan was taken. Add a column day or date.")
        if len(by_subject) > MAX_SUBJECTS:
            raise InputError(
                f"It has {len(by_subject)} subjects, and the limit is {MAX_SUBJECTS}. Split it."
            )
    locate = in_folder(path.parent)
    return [Subject(name, tuple(own), locate) for name, own in by_subject.items()]


def _is_scan(row: TableRow) -> bool:
    """Not a line of units, of totals or of remarks."""
    is_named = row.cells.get("subject", "total").lower() != "total"
    return "file" in row.cells or (is_named and len(row.cells) > 1)


def _day(row: TableRow) -> float:
    if "day" in row.cells:
        if abs(row.number("day")) > _LATEST_DAY or re.fullmatch(r"0\d\.\d{4}", row.cells["day"]):
            raise InputError(
                f'Its day, {row.cells["day"][:40]}, looks like a date. Head that column "date".'
            )
        return row.number("day")
    if "date" not in row.cells:
        raise InputError("It has neither a day nor a date.")
    return read_date(row.cells["date"]).toordinal()


def _label(row: TableRow) -> int | str | None:
    """A column of whole numbers with gaps is often saved with decimals."""
    if "label" not in row.cells:
        return None
    with suppress(InputError):
        if row.number("label").is_integer():
            return int(row.number("label"))
    return row.cells["label"]
