"""A lesion's past and future, as outlines and sentences that the page and all exports share."""

import math
from itertools import cycle
from typing import NamedTuple

import numpy as np

from recon_core.inverse.iterate import Estimate
from recon_core.model import YEAR, Domain, duration, parameter_info
from recon_core.results.run import Run
from recon_core.results.seeds import seed_sentences
from recon_core.results.treatment import erased_sentences

_YEAR_COLOURS = ("#ff8f6b", "#ff7ac8", "#c58cff", "#8f9bff")
RESOLUTION_COLOUR = "#f06ec0"
_NOTABLE_CHANGE = 0.05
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


def _of_estimate(run: Run, title: str, estimate: Estimate, colour: str) -> DatedOutline:
    size = estimate.area * run.domain.size_factor
    return DatedOutline(title, estimate.phi, colour, size, estimate.doubt)


def earlier_years(run: Run) -> list[DatedOutline]:
    """Between the scan and the origin, latest first."""
    pairs = zip(run.last.earlier_years if run.last else (), _YEAR_COLOURS, strict=False)
    return [
        _of_estimate(run, time_before(each.days_before), each, colour) for each, colour in pairs
    ]


def other_speeds(run: Run) -> list[DatedOutline]:
    """The origin at the two ends of the range of doubling times."""
    pairs = zip(run.last.at_other_speeds if run.last else (), _SPEED_COLOURS, strict=False)
    return [
        _of_estimate(run, f"doubling in {e.doubling_days:g} days", e, colour) for e, colour in pairs
    ]


def earlier_scans(run: Run) -> list[DatedOutline]:
    """What was measured, latest first."""
    scans = run.last.series.scans[-2::-1] if run.last and run.last.series else ()
    factor, colours = run.domain.size_factor, cycle(_YEAR_COLOURS)
    return [
        DatedOutline(f"scan {s.days_before:g} days before", s.measurement, colour, factor * s.area)
        for s, colour in zip(scans, colours, strict=False)
    ]


def forecast(run: Run) -> list[DatedOutline]:
    """Empty, or the lesion at the end of the forecast."""
    series = run.last.series if run.last else None
    if series is None or series.forecast is None:
        return []
    size = series.area[-1] * run.domain.size_factor
    return [
        DatedOutline(
            f"forecast, {series.days[-1]:g} days on", series.forecast, _SPEED_COLOURS[1], size
        )
    ]


def resolution_band(run: Run) -> list[DatedOutline]:
    """Empty, or the inner and the outer limit of the origin's outline."""
    found = run.last.resolution if run.last else None
    if found is None:
        return []
    limits = ("resolution", found.inner), ("", found.outer)
    return [
        DatedOutline(title, phi, RESOLUTION_COLOUR, math.nan, width=0.8) for title, phi in limits
    ]


def faintness_sentences(run: Run) -> list[str]:
    """Why the origin's size is next to nothing, and what its outline then is."""
    if run.last is None or run.outlined(run.last.phi_0) is run.last.phi_0:
        return []
    return [
        f"The origin is faint, with a peak density of {run.last.phi_0.max():.2g}. Its size counts "
        "only what is above 0.5, and its outline is drawn at half the peak."
    ]


def resolution_sentences(run: Run) -> list[str]:
    found = run.last.resolution if run.last else None
    if found is None:
        return [run.last.no_resolution] if run.last and run.last.no_resolution else []
    factor, unit = run.domain.unit
    usual, most = (rounded(factor * pick(found.distances), 2) for pick in (np.median, np.max))
    edge = "outline" if run.domain.dimensions == 2 else "surface"
    if run.last and run.last.series and run.last.series.origin_probability is not None:
        return [f"The origin's {edge} may be off by {usual} {unit} (90%, with the model's error)."]
    places = f", and in places by {most}," if float(most) > 1.25 * float(usual) else ""
    return [
        f"The origin's {edge} could move by "
        f"{usual} {unit}{places} unnoticed (90%, if it is smooth and T and the model are right)."
    ]


def scan_sentences(run: Run) -> list[str]:
    """The fit at each scan of a series."""
    factor, domain = run.domain.size_factor, run.domain
    return [
        f"The {f'scan {s.days_before:g} days before' if s.days_before else 'last scan'} covers "
        f"{size_text(factor * s.area, domain, 4)}, and the fit "
        f"{rounded(factor * s.fitted_area, 4)}: Dice {s.dice:.3f}."
        for s in (run.last.series.scans if run.last and run.last.series else ())
    ]


def series_sentences(run: Run) -> list[str]:
    """The speed, what was calibrated, and the forecast."""
    series = run.last.series if run.last else None
    if series is None or not series.days.size:
        return []
    found, domain = [], run.domain
    if domain.fitted_speed and domain.doubling_days and series.doubling_interval:
        low, high = series.doubling_interval
        interval = f"{low:.3g} to {high:.3g}" if high < 100 else f"{low:.0f} to {high:.0f}"
        interval = f"{low:.0f} or more" if high == math.inf else interval
        found.append(
            f"The volume doubles in {duration(domain.doubling_days)}; 90% interval {interval} days."
        )
    elif domain.fitted_speed and domain.doubling_days:
        found.append(f"Untreated, the volume would double in {duration(domain.doubling_days)}.")
    for name, value in series.values.items():
        info = parameter_info(type(series.parameters))[name]
        found.append(f"Calibrated: {info.symbol} = {value:.4g} {info.unit}".strip() + ".")
    if series.forecast is not None:
        size, low, high = (
            domain.size_factor * each[-1] for each in (series.area, series.low, series.high)
        )
        how = "Under this treatment" if run.experiment.treatment else "If it goes on so,"
        found.append(
            f"{how} it covers {size_text(size, domain)} in {series.days[-1]:g} more "
            f"days (90% band {rounded(low)} to {rounded(high)})."
        )
    known = run.experiment.outline_error * domain.scale / 1000
    outlines = f", and the outlines as good to {known:.2g} mm" if known else ""
    if not domain.doubling_days:
        return [*found, f"This takes the trend of the sizes to go on{outlines}."]
    speed = "steady"
    if abs(math.log(series.speed_change)) > _NOTABLE_CHANGE:
        speed = f"changing by a factor of {series.speed_change:.2g} from the first scan to the last"
    return [*found, f"This takes the speed as {speed}{outlines}."]


def probability_maps(run: Run) -> dict[str, np.ndarray]:
    """Those that a series' result has, under "origin" and "forecast"."""
    series = run.last.series if run.last else None
    if series is None:
        return {}
    maps = {"origin": series.origin_probability, "forecast": series.forecast_probability}
    return {name: each for name, each in maps.items() if each is not None}


def speed_sentences(run: Run) -> list[str]:
    """The origin's size at the other speeds."""
    found = []
    for each in other_speeds(run):
        size = "no origin" if each.phi is None else size_text(each.size, run.domain)
        found.append(f"If {each.title}: {size}. {each.doubt}".strip())
    return found


def sentences(run: Run) -> list[str]:
    """The resolution, and the sizes in the earlier years and at the other speeds."""
    found = (
        seed_sentences(run)
        + faintness_sentences(run)
        + resolution_sentences(run)
        + erased_sentences(run)
        + series_sentences(run)
    )
    years = [f"{each.title}, {size_text(each.size, run.domain)}" for each in earlier_years(run)]
    if years:
        found.append(f"On its way: {'; '.join(years)}.")
    speeds = speed_sentences(run)
    if speeds:
        found.append(f"The origin at other speeds. {' '.join(speeds)}")
    return found
