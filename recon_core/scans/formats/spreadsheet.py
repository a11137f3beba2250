"""A grid of numbers as text, however a spreadsheet or a script saved it."""

import csv
import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

import numpy as np

from recon_core.errors import InputError
from recon_core.scans.formats.source import Source
from recon_core.scans.limits import MAX_CELLS, MAX_TEXT_BYTES, check_count
from recon_core.scans.scan import Volume, tidy_name
from recon_core.scans.text import decoded

_TRUE = ("true", "wahr", "vrai", "vero", "verdadero", "waar")
_FALSE = ("false", "falsch", "faux", "falso", "onwaar")
_WORDS = dict.fromkeys(_TRUE, 1.0) | dict.fromkeys(_FALSE, 0.0)
_PLAIN = str.maketrans({"−": "-", "–": "-", ",": "."} | dict.fromkeys(" '\"=$€£"))
# A spreadsheet's error, such as #DIV/0!, is a faulty cell and no comment.
_COMMENT = re.compile(r"\s*#(?![A-Z/0#]*(?:[!?,;\t|]|$))")


@dataclass(frozen=True)
class _Row:
    line: int
    numbers: np.ndarray
    faults: dict[int, str]
    """The cells that hold no number, by column."""

    @property
    def count(self) -> int:
        return len(self.numbers) - len(self.faults)


def matches(source: Source) -> bool:
    text = decoded(source.head)
    is_text = not re.search(r"[\x00-\x08\x0e-\x19]", text)
    named = source.name.lower().removesuffix(".gz").endswith((".csv", ".tsv", ".txt"))
    return is_text and (named or bool(re.search(r"(\d\"?[,;| \t]+\"?[-\d]\S*?){3}", text)))


def read(source: Source) -> dict[str, Volume]:
    content = source.open().read(MAX_TEXT_BYTES + 1)
    if len(content) > MAX_TEXT_BYTES:
        limit = f"{MAX_TEXT_BYTES // 10**6} MB"
        raise InputError(f"The text is too large: the limit is {limit}. Save the grid as .npy.")
    text = decoded(content).replace("\x1a", "").replace("\ufeff", "")
    check_count(max(text.count("\n"), text.count("\r")), 100_000, "lines")
    check_count(max(map(text.count, ",;\t|")), MAX_CELLS, "cells")
    lines = re.split(r"\r\n|\r|\n", text)
    check_count(max(map(len, lines)), 10**6, "characters on a line")
    rows = _block(_rows(lines))
    grid, notes = _without_headers(rows)
    if grid.shape[1] <= 3 and len(grid) > 12:
        raise InputError(
            f"This is a list of {len(grid)} rows, not a picture. Save a grid with one cell a pixel."
        )
    return {"": Volume(grid, notes=notes)}


def _delimiter(lines: list[str]) -> str | None:
    """The separator that most lines have. Commas come late, since they may be decimal."""
    filled = [line.strip() for line in lines if re.search(r"\w", line)]
    sample = [re.sub(r'"[^"]*"', "0", line[:10_000]) for line in filled[-50:]]
    for delimiter in "\t;|,":
        if _is_true_of_most([delimiter in line for line in sample]):
            if delimiter == "," and _is_true_of_most([_is_spaced(line) for line in sample]):
                return None
            return delimiter
    return None


def _is_true_of_most(answers: list[bool]) -> bool:
    return 2 * sum(answers) > len(answers)


def _is_spaced(line: str) -> bool:
    """Whether spaces separate a line's numbers, so that its commas are decimal."""
    return len(re.findall(r"\d +-?\d", line)) >= max(2, line.count(",") - 1)


def _number(cell: str) -> float | None:
    text = unicodedata.normalize("NFKC", cell).strip().lower()
    if "," in text and "." in text:
        thousands = "," if text.rfind(",") < text.rfind(".") else "."
        text = text.replace(thousands, "")
    text = text.translate(_PLAIN)
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):
        text = "-" + text.strip("()-")
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return _WORDS.get(text)


def _rows(lines: list[str]) -> list[_Row]:
    delimiter = _delimiter(lines)
    rows = []
    total = 0
    for number, line in enumerate(lines, 1):
        if _COMMENT.match(line):
            continue
        if delimiter and '"' in line:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        else:
            cells = line.split(delimiter)
        while cells and not cells[-1].strip():
            cells.pop()
        total += len(cells)
        check_count(total, MAX_CELLS, "cells")
        try:
            rows.append(_Row(number, np.array(cells, float), {}))
        except ValueError:
            known = {cell: _number(cell) for cell in set(cells)}
            faults = {n: cell.strip() for n, cell in enumerate(cells) if known[cell] is None}
            rows.append(_Row(number, np.array([known[cell] for cell in cells], float), faults))
    return [row for row in rows if len(row.numbers)]


def _block(rows: list[_Row]) -> list[_Row]:
    """The rows of the grid, without the titles above it and the remarks below."""
    counts = Counter(row.count for row in rows if row.count > 1)
    if not counts:
        raise InputError(
            "The text holds no grid of numbers. Save one row of the picture a line, with commas, "
            "semicolons or tabs between the values."
        )
    usual = max(counts, key=lambda count: count * counts[count])
    full = [n for n, row in enumerate(rows) if row.count > usual / 2]
    last = full[-1]
    # A short line of nothing but numbers is a row that was cut off, not a remark.
    if last + 1 < len(rows) and not rows[last + 1].faults:
        last += 1
    block = rows[full[0] : last + 1]
    # Exports repeat their column names on each page.
    names = [row.faults for row in rows[: full[0]]]
    return [row for row in block if row.count or row.faults not in names]


def _counts_up(line: np.ndarray, neighbour: np.ndarray) -> bool:
    """Whether a row or column is an index: it goes in even steps, and the next one does not."""

    def is_even(numbers: np.ndarray) -> bool:
        if len(numbers) < 4 or not np.isfinite(numbers).all():
            return False
        steps = np.diff(numbers)
        return bool(steps[0] != 0 and np.allclose(steps, steps[0], rtol=0.05, atol=0))

    return is_even(line) and not is_even(neighbour)


def _numbers_the_columns(first: _Row, second: _Row) -> bool:
    # A label in the corner, above a column of numbers, is enough of a sign by itself.
    labels = len(first.faults)
    has_corner = labels > 0 and max(first.faults) == labels - 1 and labels - 1 not in second.faults
    neighbour = np.zeros(0) if has_corner else second.numbers[labels:]
    return _counts_up(first.numbers[labels:], neighbour)


def _without_headers(rows: list[_Row]) -> tuple[np.ndarray, tuple[str, ...]]:
    notes = []
    has_header = len(rows) > 2 and _numbers_the_columns(rows[0], rows[1])
    if has_header:
        notes.append(f"Line {rows[0].line} numbers the columns, and was left out.")
        rows = rows[1:]
    grid = _grid(rows)
    if grid.shape[1] > 2 and _counts_up(grid[:, 0], np.zeros(0) if has_header else grid[:, 1]):
        notes.append("The first column numbers the rows, and was left out.")
        grid = grid[:, 1:]
    return grid, tuple(notes)


def _grid(rows: list[_Row]) -> np.ndarray:
    """The rows as an array, without the columns that hold no number at all."""
    width = Counter(len(row.numbers) for row in rows).most_common(1)[0][0]
    columns = [n for n in range(width) if not all(n in row.faults for row in rows)]
    for row in rows:
        if len(row.numbers) != width:
            raise InputError(
                f"Line {row.line} has {len(row.numbers)} cells where the others have {width}: the "
                "file is truncated or has empty cells. Fill the grid, with 0 outside the tumour."
            )
        faulty = sorted(set(row.faults).intersection(columns))
        if faulty:
            cell = tidy_name(row.faults[faulty[0]])
            found = f'holds "{cell}", which is not a number' if cell else "is empty (NaN)"
            raise InputError(
                f"Line {row.line}, column {faulty[0] + 1} {found}. "
                "Put a number there: 0 where there is no tumour."
            )
    return np.array([row.numbers[columns] for row in rows])
