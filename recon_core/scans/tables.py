"""A table with named columns, however a spreadsheet or a script saved it as text."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from recon_core.errors import InputError
from recon_core.scans.text import decoded

MAX_BYTES = 10**7
_SEPARATORS = ",;\t|"
_LINES_ABOVE_HEADING = 30
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MISSING = ("na", "n/a", "nan", "none", "null", "#n/a", "-")
"""What statistics programs write for an empty cell."""


class TableRow(NamedTuple):
    line: int
    cells: dict[str, str]
    """By column. An empty cell is left out."""
    separator: str

    def without_missing(self, *kept: str) -> "TableRow":
        """Without the cells that say that they are empty, but for those of the `kept` columns."""
        cells = self.cells.items()
        return self._replace(
            cells={k: v for k, v in cells if k in kept or v.lower() not in _MISSING}
        )

    def number(self, name: str) -> float:
        """The cell of this column, with a decimal point or comma."""
        cell = self.cells[name]
        text = re.sub(r"(?<=\d)[\s'’](?=\d{3}\b)", "", cell).replace("−", "-")
        # Semicolons come from spreadsheets in which a point stands for thousands.
        marks = "[,.]" if self.separator == ";" else ","
        if re.fullmatch(rf"-?[1-9]\d{{0,2}}{marks}\d{{3}}", text):
            raise InputError(
                f"The {name} {cell!r} has two readings. Write it without a mark for thousands, or "
                "with another number of decimals."
            )
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise InputError(f"The {name} {cell[:40]!r} is not a number.")
        return number


def parse_table(
    content: bytes, names: Mapping[str, Sequence[str]], required: Sequence[str]
) -> list[TableRow]:
    """The rows under the first line that names the `required` columns.

    `names` has the headings that each column may go by, in lower case and without spaces or
    punctuation. Other columns are ignored. `content` need be no longer than `MAX_BYTES` + 1.
    """
    text = _text(content)
    columns = {heading: name for name, headings in names.items() for heading in headings}

    def named(cells: list[str]) -> list[str | None]:
        return [columns.get(_plain(cell)) for cell in cells]

    for separator in _SEPARATORS:
        rows = _rows(text, separator)
        for _, (_, cells) in zip(range(_LINES_ABOVE_HEADING), rows, strict=False):
            heading = named(cells)
            if set(required) <= set(heading):
                return [TableRow(*row, separator) for row in _body(rows, heading, named)]
    raise InputError(
        f"No line names the columns {' and '.join(required)}. Start the table with a line such "
        f"as: {', '.join(list(names)[: len(required) + 1])}"
    )


def _text(content: bytes) -> str:
    if content.startswith(_WORKBOOKS):
        raise InputError("This is a workbook. Save its sheet as CSV.")
    if len(content) > MAX_BYTES:
        raise InputError(f"A table may have at most {MAX_BYTES // 10**6} MB. Split it.")
    return re.sub("[\0\x1a\ufeff]", "", decoded(content))


def _plain(heading: str) -> str:
    """Without case, spaces, punctuation or a remark in brackets."""
    heading = unicodedata.normalize("NFKC", heading).casefold()
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", heading)


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [_unwrapped(cell) for cell in cells]
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} is no row of a table: {error}.") from error


def _unwrapped(cell: str) -> str:
    """Without what makes a spreadsheet keep it as text."""
    cell = cell.strip().strip("\u200b")
    as_formula = re.fullmatch(r'="(.*)"', cell)
    return as_formula[1] if as_formula else cell.removeprefix("'")


def _body(
    rows: Iterator[tuple[int, list[str]]],
    heading: list[str | None],
    named: Callable[[list[str]], list[str | None]],
) -> Iterator[tuple[int, dict[str, str]]]:
    for name in filter(None, heading):
        if heading.count(name) > 1:
            raise InputError(f"Two columns give the {name}. Rename or remove one.")
    for line, cells in rows:
        known = {name: cell for name, cell in zip(heading, cells, strict=False) if name and cell}
        is_remark = len(known) == 1 and cells[0].startswith("#")
        # Exports repeat their heading on each page.
        if known and not is_remark and named(cells) != heading:
            yield line, known
