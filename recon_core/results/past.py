"""A lesion's past as named outlines. The page, the figures and the overlays all draw these."""

from typing import NamedTuple

import numpy as np

from recon_core.inverse.iterate import Estimate
from recon_core.model import YEAR
from recon_core.results.run import Run

_YEAR_COLOURS = ("#ff8f6b", "#ff7ac8", "#c58cff", "#8f9bff")
_SPEED_COLOURS = ("#ff4040", "#35c8ff")


class Past(NamedTuple):
    title: str
    phi: np.ndarray | None
    """None if the lesion cannot have existed then."""
    colour: str
    area: float
    """In the patient's mm²."""
    doubt: str = ""


def time_before(days: float) -> str:
    years = round(days / YEAR, 1)
    return f"{years:g} year{'s' * (years != 1)} before" if days >= 365 else f"{days:g} days before"


def _past(run: Run, title: str, estimate: Estimate, colour: str) -> Past:
    area = estimate.area * run.domain.size_factor
    return Past(title, estimate.phi, colour, area, estimate.doubt)


def earlier_years(run: Run) -> list[Past]:
    """Between the scan and the origin, latest first."""
    pairs = zip(run.last.earlier_years if run.last else (), _YEAR_COLOURS, strict=False)
    return [_past(run, time_before(each.days_before), each, colour) for each, colour in pairs]


def other_speeds(run: Run) -> list[Past]:
    """The origin at the two ends of the range of doubling times."""
    pairs = zip(run.last.at_other_speeds if run.last else (), _SPEED_COLOURS, strict=False)
    return [_past(run, f"doubling in {e.doubling_days:g} days", e, colour) for e, colour in pairs]


def speed_sentences(run: Run) -> list[str]:
    """The origin's area at the other speeds."""
    found = []
    for each in other_speeds(run):
        size = "no origin" if each.phi is None else f"{each.area:.3g} mm²"
        found.append(f"If {each.title}: {size}. {each.doubt}".strip())
    return found


def sentences(run: Run) -> list[str]:
    """The areas in the earlier years, and at the other speeds."""
    areas = "; ".join(f"{each.title}, {each.area:.3g} mm²" for each in earlier_years(run))
    speeds = " ".join(speed_sentences(run))
    return [f"On its way: {areas}."] * bool(areas) + [
        f"The origin at other speeds. {speeds}"
    ] * bool(speeds)
