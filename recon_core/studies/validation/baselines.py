"""What one would predict with no model: the nearest scan, as it is or moved to another size."""

from collections.abc import Mapping

import numpy as np
from scipy import ndimage

from recon_core.inverse.depth import at_size, depth_of, picture_of
from recon_core.inverse.trend import radius_of, size_of
from recon_core.model import Domain, coverage

BLURS = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8)
"""The deviations of the blurs that make a baseline a map of probability, in radii of its tumour."""


def baselines(
    domain: Domain, scans: Mapping[float, np.ndarray], day: float
) -> dict[str, np.ndarray]:
    """Pictures by the names in `BASELINES`, from pictures by their days.

    The line goes through the radii of the equal discs or balls, the exponential through the sizes.
    """
    days = list(scans)
    sizes = np.array([domain.size * coverage(each).mean() for each in scans.values()])
    radius = np.polyval(np.polyfit(days, radius_of(sizes, domain.dimensions), 1), day)
    logarithm = np.polyval(np.polyfit(days, np.log(sizes), 1), day)
    wanted = {
        "line": float(size_of(np.maximum(radius, 0), domain.dimensions)),
        "exponential": np.exp(min(logarithm, np.log(domain.size))),
    }
    nearest = scans[min(days, key=lambda each: abs(each - day))]
    depth, pixel = depth_of(domain, nearest), domain.pixel(nearest)
    moved = {
        name: picture_of(domain, at_size(domain, depth, size), pixel)
        for name, size in wanted.items()
    }
    return {"no_change": nearest, **moved}


def blurred(domain: Domain, picture: np.ndarray, blur: float) -> np.ndarray:
    """`blur` is one of `BLURS`. No probability is lost through an organ's wall."""
    region, inside = coverage(picture), domain.inside(picture)
    deviation = blur * float(radius_of(region.sum(), picture.ndim))
    share_inside = ndimage.gaussian_filter(inside.astype(float), deviation)
    return inside * ndimage.gaussian_filter(region, deviation) / np.maximum(share_inside, 1e-9)
