"""A lesion's past and future, as outlines that the page and all exports share."""

import math
from itertools import cycle
from typing import NamedTuple

import numpy as np

from recon_core.inverse.iterate import Estimate
from recon_core.model import YEAR, Domain
from recon_core.results.run import Run

_YEAR_COLOURS = ("#ff8f6b", "#ff7ac8", "#c58cff", "#8f9bff")
Dash = tuple[int, ...]
"""The lengths of a line's dashes and gaps, in its widths. No two lines of a map share theirs, so
they can be told apart without colour. The origin's is whole, and the scan's has even dashes."""
_YEAR_DASHES = ((1, 1), (6, 2), (5, 1, 1, 1), (5, 1, 1, 1, 1, 1))
_SPEED_DASHES = ((9, 2), (4, 1, 1, 1))
RESOLUTION_DASH = (1, 2)
RESOLUTION_COLOUR = "#f06ec0"
_SPEED_COLOURS = ("#ff4040", "#35c8ff")


class DatedOutline(NamedTuple):
    """The lesion at some time, as it is drawn over a map."""

    title: str
    phi: np.ndarray | None
    """None if the lesion cannot have existed then."""
    colour: str
    size: float
    """In the patient's mm², or mm³."""
    doubt: str = ""
    width: float = 1.5
    """Of its line on the page."""
    dash: Dash = ()


def rounded(size: float, digits: int = 3) -> str:
    """Without an exponent, which a volume in mm³ would soon need."""
    return f"{float(f'{size:.{digits}g}'):g}"


def size_text(size: float, domain: Domain, digits: int = 3) -> str:
    return f"{rounded(size, digits)} {domain.size_unit}"


def time_before(days: float) -> str:
    years = round(days / YEAR, 1)
    if days < 365:
        return f"{days:g} days before"
    return "1 year before" if years == 1 else f"{years:g} years before"


def _of_estimate(run: Run, title: str, estimate: Estimate, colour: str, dash: Dash) -> DatedOutline:
    size = estimate.area * run.domain.size_factor
    return DatedOutline(title, estimate.phi, colour, size, estimate.doubt, dash=dash)


def earlier_years(run: Run) -> list[DatedOutline]:
    """Between the scan and the origin, latest first."""
    years = run.last.earlier_years if run.last else ()
    styled = zip(years, _YEAR_COLOURS, _YEAR_DASHES, strict=False)
    return [_of_estimate(run, time_before(e.days_before), e, c, d) for e, c, d in styled]


def other_speeds(run: Run) -> list[DatedOutline]:
    """The origin at the two ends of the range of doubling times."""
    ends = run.last.at_other_speeds if run.last else ()
    return [
        _of_estimate(run, f"doubling in {each.doubling_days:g} days", each, colour, dash)
        for each, colour, dash in zip(ends, _SPEED_COLOURS, _SPEED_DASHES, strict=False)
    ]


def earlier_scans(run: Run) -> list[DatedOutline]:
    """What was measured, latest first."""
    scans = run.last.series.scans[-2::-1] if run.last and run.last.series else ()
    found = []
    for scan, colour, dash in zip(scans, cycle(_YEAR_COLOURS), cycle(_YEAR_DASHES), strict=False):
        title, size = f"scan {scan.days_before:g} days before", run.domain.size_factor * scan.area
        found.append(DatedOutline(title, scan.measurement, colour, size, dash=dash))
    return found


def forecast(run: Run) -> list[DatedOutline]:
    """Empty, or the lesion at the end of the forecast."""
    series = run.last.series if run.last else None
    if series is None or series.forecast is None:
        return []
    size = series.area[-1] * run.domain.size_factor
    title = f"forecast, {series.days[-1]:g} days on"
    return [DatedOutline(title, series.forecast, _SPEED_COLOURS[1], size, dash=_SPEED_DASHES[0])]


def resolution_band(run: Run) -> list[DatedOutline]:
    """Empty, or the inner and the outer limit of the origin's outline."""
    found = run.last.resolution if run.last else None
    if found is None:
        return []
    limits = ("resolution", found.inner), ("", found.outer)
    return [
        DatedOutline(title, phi, RESOLUTION_COLOUR, math.nan, width=1.1, dash=RESOLUTION_DASH)
        for title, phi in limits
    ]


def probability_maps(run: Run) -> dict[str, np.ndarray]:
    """Those that a series' result has, under "origin" and "forecast"."""
    series = run.last.series if run.last else None
    if series is None:
        return {}
    maps = {"origin": series.origin_probability, "forecast": series.forecast_probability}
    return {name: each for name, each in maps.items() if each is not None}
