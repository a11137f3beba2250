"""A visitor's series: the earlier scans and the serum PSA values among their files."""

import re
from collections.abc import Sequence

from dashboards.work.workspace import Loaded, Workspace
from recon_core import InputError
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
    def _psa(self) -> tuple[tuple[float, float], ...]:
        loaded = self._workspace.files.get("psa_series")
        return loaded.picture if loaded else ()

    def add(self, scan: Loaded) -> None:
        """One of the same day is replaced."""
        day = scan.picture.days_before
        self._use(
            [*(s for s in self._workspace.earlier if s.picture.days_before != day), scan], self._psa
        )

    def remove(self, days_before: float) -> None:
        kept = [s for s in self._workspace.earlier if s.picture.days_before != days_before]
        self._use(kept, self._psa if kept else ())

    def read_psa(self, text: str) -> None:
        from recon_core.scans.dates import days_before

        values = []
        for entry in filter(str.strip, text.split(";")):
            if not (found := re.fullmatch(r"\s*(\d+[.,]?\d*)\s*(?:at|on|@)\s*(.+)", entry)):
                raise InputError(
                    f"{entry.strip()[:40]!r} is not a PSA value. Write: 4.1 at 365; 5.3 at 0"
                )
            values.append(
                (float(found[1].replace(",", ".")), days_before(found[2], self.last_date))
            )
        if tuple(values) != self._psa:
            self._use(self._workspace.earlier, tuple(values))

    def _use(self, scans: Sequence[Loaded], psa: tuple[tuple[float, float], ...]) -> None:
        workspace, settings = self._workspace, self._workspace.settings
        files = {
            k: v for k, v in workspace.files.items() if not k.startswith(("earlier", "psa_series"))
        }
        ordered = sorted(scans, key=lambda scan: -scan.picture.days_before)
        files |= {f"earlier_{number}": scan for number, scan in enumerate(ordered, 1)}
        files |= {"psa_series": Loaded(psa, None, {})} if psa else {}
        span = series_span((scan.picture for scan in scans), psa)
        forecast = settings.forecast_days if workspace.earlier else span
        workspace.use(files, **_NO_DOUBLING, days=max(settings.days, span), forecast_days=forecast)
