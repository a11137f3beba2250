"""A visitor's series: the earlier scans and the serum PSA values among their files."""

import re

from dashboards.work.files import PsaSeries
from dashboards.work.workspace import Workspace
from recon_core import InputError
from recon_core.cases.inputs import Input
from recon_core.inverse.concerns import series_span

_NO_DOUBLING = dict.fromkeys(("doubling_days", "doubling_low", "doubling_high"))


class Timeline:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.last_date = ""
        """Of the last scan. It stays out of links and run files."""

    @property
    def psa_text(self) -> str:
        return "; ".join(f"{value:g} at {days:g}" for value, days in self._psa)

    @property
    def _psa(self) -> PsaSeries:
        return self._workspace.files.psa_series

    def add(self, scan: Input) -> None:
        """One of the same day is replaced."""
        self._use([*self._scans_except(scan.value.days_before), scan], self._psa)

    def remove(self, days_before: float) -> None:
        kept = self._scans_except(days_before)
        self._use(kept, self._psa if kept else ())

    def _scans_except(self, days_before: float) -> list[Input]:
        scans = self._workspace.files.earlier
        return [scan for scan in scans if scan.value.days_before != days_before]

    def read_psa(self, text: str) -> None:
        from recon_core.scans.dates import days_before

        values = []
        for entry in filter(str.strip, text.split(";")):
            found = re.fullmatch(r"\s*(\d+[.,]?\d*)\s*(?:at|on|@)\s*(.+)", entry)
            if not found:
                raise InputError(
                    f"{entry.strip()[:40]!r} is not a PSA value. Write: 4.1 at 365; 5.3 at 0"
                )
            values.append(
                (float(found[1].replace(",", ".")), days_before(found[2], self.last_date))
            )
        if tuple(values) != self._psa:
            self._use(self._workspace.files.earlier, tuple(values))

    def _use(self, scans: list[Input], psa: PsaSeries) -> None:
        files, settings = self._workspace.files, self._workspace.settings
        span = series_span((scan.value for scan in scans), psa)
        self._workspace.use(
            files.with_series(scans, psa),
            **_NO_DOUBLING,
            days=max(settings.days, span),
            forecast_days=settings.forecast_days if files.earlier else span,
        )
