"""One line for each iteration, as CSV."""

import csv
import io
import math
from collections.abc import Iterable

from recon_core.results.run import Run
from recon_core.results.summary import table

_HEADINGS = {
    "index": "iteration",
    "misfit": "misfit_patch_um2",
    "area_0": "area_0_mm2",
    "area_T": "area_T_mm2",
}


def _cell(value: object) -> object:
    if isinstance(value, float) and math.isnan(value):
        return ""
    # A run may come from someone else, and a spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value


def csv_bytes(lines: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, line) for line in lines)
    # Without the byte-order mark, Excel garbles Greek letters.
    return text.getvalue().encode("utf-8-sig")


def metrics_csv(run: Run) -> bytes:
    rows = [{**row, "scale_k": run.scale} for row in table(run)]
    names = sorted(dict.fromkeys(name for row in rows for name in row), key="note".__eq__)
    headings = [_HEADINGS.get(name, name) for name in names]
    return csv_bytes([headings, *([row.get(name) for name in names] for row in rows)])
