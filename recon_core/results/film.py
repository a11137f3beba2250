"""A series' tumour on any day, as a picture and as a map of probability, from its result."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from recon_core.inverse.depth import at_size, depth_of, picture_of, probability_of
from recon_core.inverse.iterate import Iterate
from recon_core.model import Domain, interface_width
from recon_core.model.pictures import resized


class Frame(NamedTuple):
    phi: np.ndarray
    probability: np.ndarray | None
    """None before the first scan, if the result has no resolution."""


def frames(
    result: Iterate,
    domain: Domain,
    days: Sequence[float],
    grown: Sequence[np.ndarray | None],
    shape: tuple[int, ...],
) -> Iterator[Frame]:
    """`days` count from the last scan, and `grown` has the model's tumour on each, if any.

    The model has its weight. The rest lies between the outlines that the result has.
    """
    series = result.series
    assert series is not None
    known = {series.days[0]: result.phi_0, series.days[-1]: series.forecast}
    known |= {-each.days_before: each.phi for each in result.earlier_years}
    known |= {-scan.days_before: scan.measurement for scan in series.scans}
    depths = {
        day: resized(depth_of(domain, picture), shape)
        for day, picture in sorted(known.items())
        if picture is not None and picture.max() > 0.5
    }
    for day, own in zip(days, grown, strict=True):
        shares = [np.interp(day, list(depths), row) for row in np.eye(len(depths))]
        depth = np.tensordot(shares, list(depths.values()), 1)
        if own is not None and own.max() > 0.5:
            depth += series.model_weight * (depth_of(domain, own) - depth)
        size = np.interp(day, series.days, series.area) * domain.size / domain.size_mm
        depth = at_size(domain, depth, size)
        deviation = np.interp(day, series.days, series.deviation)
        yield Frame(
            picture_of(domain, depth, interface_width(series.parameters)),
            probability_of(domain, depth, deviation) if np.isfinite(deviation) else None,
        )
