"""A validation's folder, its result in Python, and its report in one HTML file."""

from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from recon_core.results.version import version
from recon_core.studies.sweeps.folder import Folder, Layout, Row
from recon_core.studies.validation import wording
from recon_core.studies.validation.check import HIDDEN
from recon_core.studies.validation.predictors import PREDICTORS, column
from recon_core.studies.validation.summary import summary_of

REPORT = "report.html"
_COLUMNS = (
    *("status", "days_away", "scans_given"),
    *(
        column(score, name)
        for score in ("dice", "distance_mm", "size_error")
        for name in PREDICTORS
    ),
    *("size_in_band", "outline_in_band", "brier", "model_weight", "stop_reason", "seconds"),
)


@dataclass(frozen=True)
class Validation:
    """A finished validation. `pandas.DataFrame(validation.rows)` is its table."""

    folder: Path
    rows: tuple[Row, ...]
    """Two for each subject, by column of results.csv."""
    summary: Mapping[str, Mapping[str, Any]]
    """The cohort's figures with the "first" scan hidden, and with the "last"."""

    @classmethod
    def of(cls, folder: Folder) -> "Validation":
        outcomes: dict[str, list[Row]] = {which: [] for which in HIDDEN}
        for case in folder.cases:
            if case.key in folder.outcomes:
                outcomes[case.settings["hidden"]].append(folder.outcomes[case.key])
        summary = {which: summary_of(each) for which, each in outcomes.items()}
        return cls(folder.path, folder.rows(), summary)

    def chart(self, which: str) -> bytes | None:
        """A PNG, unless no such check is done."""
        from recon_core.studies.validation.plots import chart

        done = [row for row in self.rows if row["hidden"] == which and row["status"] == "done"]
        return chart(done, self.summary[which]) if done else None

    def _repr_html_(self) -> str:
        return _html(self, "validation_sections.html")


def _html(validation: Validation, template: str) -> str:
    from recon_core.exports.pages import render

    charts = {which: validation.chart(which) for which in HIDDEN}
    return render(
        template,
        version=version(),
        wording=wording,
        summaries=validation.summary,
        charts={which: b64encode(png).decode() for which, png in charts.items() if png},
        failures=[
            [row["subject"], row["hidden"], row["message"]]
            for row in validation.rows
            if row["status"] == "failed"
        ],
    )


def _report(folder: Folder) -> bytes:
    return _html(Validation.of(folder), "validation.html").encode(errors="replace")


VALIDATION = Layout("validation", "cohort", _COLUMNS, REPORT, _report)
