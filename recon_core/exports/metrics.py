"""One line for each iteration, as CSV."""

import csv
import io
import math
from collections.abc import Iterable, Mapping
from typing import Any

from recon_core.model import Domain
from recon_core.results.run import Run
from recon_core.results.summary import table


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


def _patients(row: Mapping[str, Any], domain: Domain) -> dict[str, Any]:
    """If lengths or times are scaled: the figures that are otherwise the patch's, and the speed."""
    mm, on_outline = domain.scale / 1000, row["stage"] == "shape" and row["step"] is not None
    columns = {
        f"misfit_mm{domain.dimensions}": row["misfit"] * mm**domain.dimensions,
        "step_mm": row["step"] * mm if on_outline else None,
        "time_scale": domain.time_scale,
        "doubling_days": domain.doubling_days,
    }
    return columns if domain.assumption else {}


def metrics_csv(run: Run) -> bytes:
    domain = run.domain
    rows = [{**row, "scale_k": run.scale} | _patients(row, domain) for row in table(run)]
    names = sorted(dict.fromkeys(name for row in rows for name in row), key="note".__eq__)
    power, size = domain.dimensions, domain.size_name
    titles = {"index": "iteration", "misfit": f"misfit_patch_um{power}"}
    titles |= {f"area_{time}": f"{size}_{time}_mm{power}" for time in "0T"}
    headings = [titles.get(name, name) for name in names]
    return csv_bytes([headings, *([row.get(name) for name in names] for row in rows)])
