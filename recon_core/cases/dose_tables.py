"""A table of doses, as people keep one in a spreadsheet."""

import os
import re
import unicodedata
from pathlib import Path

from recon_core.cases.courses import Clock, Course, doses_of
from recon_core.cases.files import DiskFile, InputFile
from recon_core.errors import InputError, about
from recon_core.model import GrowthModel, Parameters
from recon_core.model.therapies import MAX_DOSES, Doses, Therapy, check_amount, therapy_for
from recon_core.scans.dates import day_comes_first, read_date
from recon_core.scans.tables import MAX_BYTES, TableRow, parse_table

_HEADINGS = {
    "day": ("day", "days"),
    "kind": ("kind", "type", "treatment", "therapy", "modality"),
    "dose": ("dose", "amount", "dosage", "doseperfraction"),
    "days_before": ("daysbefore", "daybefore", "daysbeforescan"),
    "date": ("date",),
    "unit": ("unit", "units"),
    "every": ("every", "interval"),
    "number": ("fractions", "cycles", "numberofdoses"),
}
_OTHER_NAMES = {
    **dict.fromkeys(("chemo", "chemotherapy"), "cytotoxic"),
    **dict.fromkeys(("radiotherapy", "radiationtherapy", "rt"), "radiation"),
}
_WITH_UNIT = re.compile(r"(?P<number>[-+\d.,]+)\s*(?P<unit>(?![eE][-+]?\d)[^\W\d_].*)")
_LATEST_DAY = 36_500
"""A spreadsheet's own count of days for a date since 2000 is more than this."""


def read_treatment(
    file: str | os.PathLike[str],
    parameters: GrowthModel | None = None,
    *,
    days: float = 0.0,
    date: str | None = None,
) -> Doses:
    """The doses in a table with the columns kind, dose, and one of day, days_before and date.

    `parameters` is the model that is to have these kinds. Days before, and dates, count back from
    a scan on the day `days` and the date `date`.
    """
    courses = read_courses(DiskFile(os.fspath(file)), type(parameters or Parameters()))
    with about(Path(file).name):
        return doses_of(courses, days, None if date is None else read_date(str(date)).toordinal())


def read_courses(file: InputFile, model: type[GrowthModel]) -> tuple[Course, ...]:
    """One for each row."""
    with about(file.name or "The treatment"):
        rows = parse_table(file.head(MAX_BYTES + 1), _HEADINGS, required=("kind", "dose"))
        rows = [row.without_missing() for row in rows if _is_dose(row)]
        if not rows:
            raise InputError("It has no dose under its heading.")
        if len(rows) > MAX_DOSES:
            raise InputError(f"It has {len(rows)} rows, and the limit is {MAX_DOSES} doses.")
        if not any(row.cells.keys() & set(Clock) for row in rows):
            raise InputError(
                "No row says when its dose was given. Add a column day, days_before or date."
            )
        day_first = day_comes_first(row.cells["date"] for row in rows if "date" in row.cells)
        return tuple(_course(row, model, day_first) for row in rows)


def therapy_named(written: str, model: type[GrowthModel]) -> Therapy:
    """In any letter case, with or without a hyphen, or by another usual name."""
    kind = re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", written).casefold())
    kinds = [each.kind for each in model.therapies]
    kind = kind if kind in kinds else _OTHER_NAMES.get(kind, kind)
    return therapy_for(kind if kind in kinds else written, model.therapies, model.model_name)


def _is_dose(row: TableRow) -> bool:
    """Not a line of units, of totals or of remarks."""
    if any(re.match(r"(grand )?(total|sum)\b", cell, re.IGNORECASE) for cell in row.cells.values()):
        return False
    has_digit = any(re.match(r"[-+−]?[.,]?\d", cell) for cell in row.cells.values())
    return has_digit or len(row.cells) > 2


def _course(row: TableRow, model: type[GrowthModel], day_first: bool | None) -> Course:
    with about(f"Line {row.line}"):
        for name in ("kind", "dose"):
            if name not in row.cells:
                raise InputError(f"It has no {name}.")
        therapy = therapy_named(row.cells["kind"], model)
        number = row.number("number") if "number" in row.cells else 1.0
        if not number.is_integer() or (number > 1 and "every" not in row.cells):
            raise InputError(
                "A row for several doses needs their whole number, and a column every with the "
                "days between them."
            )
        every = row.number("every") if "every" in row.cells else 0.0
        if every and "number" not in row.cells:
            raise InputError("It has an interval, so it needs a column fractions or cycles too.")
        amount, (first, clock) = _amount(row, therapy), _when(row, day_first)
        return Course(therapy.kind, amount, first, clock, every, int(number))


def _amount(row: TableRow, therapy: Therapy) -> float:
    units = [row.cells["unit"]] if "unit" in row.cells else []
    with_unit = _WITH_UNIT.fullmatch(row.cells["dose"])
    if with_unit:
        row = row._replace(cells={**row.cells, "dose": with_unit["number"]})
        units.append(with_unit["unit"])
    for unit in units:
        if _plain_unit(unit) != _plain_unit(therapy.unit):
            raise InputError(f"A {therapy.kind} dose must be in {therapy.unit}, not {unit[:20]!r}.")
    amount = row.number("dose")
    check_amount(amount, therapy)
    return amount


def _plain_unit(unit: str) -> str:
    return re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", unit).casefold())


def _when(row: TableRow, day_first: bool | None) -> tuple[float, Clock]:
    clock = next((each for each in Clock if each in row.cells), None)
    if clock is None:
        raise InputError("It has no day, days_before or date.")
    if clock is Clock.CALENDAR:
        return read_date(row.cells["date"], day_first).toordinal(), clock
    days = row.number(clock.value)
    if abs(days) > _LATEST_DAY:
        raise InputError(
            f'Its {clock}, {row.cells[clock][:40]}, looks like a date. Head that column "date", '
            "and write it as 2024-03-31."
        )
    return (-days if clock is Clock.SCAN else days), clock
