"""Keep the fit of a free surface to the doubling time that is assumed.

The model's own doubling time is first measured on an eroded copy of the scan. The fitted origin has
more lobes than that copy, so it is better fed and can grow a quarter faster. Its *pace*, a factor
on the model's days, makes up for that.
"""

import math
from dataclasses import replace

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.outlines.local_model import GrownOutline
from recon_core.inverse.tuning import SURFACE
from recon_core.solver.speed import grow_to


def repaced(grown: GrownOutline) -> FreeSurface | None:
    """The surface for the next round. None if this is no surface, or if it grows as is assumed."""
    surface, at = grown.outline, grown.evaluation
    assumed = at.problem.model_doubling
    if assumed is None or not isinstance(surface, FreeSurface):
        return None
    space = at.problem.space
    first_size, last_size = space.integral(at.phi_0), space.integral(at.phi_T)
    if last_size <= first_size:
        return None
    pace = float(np.clip(_doubling_days(at, first_size, last_size) / assumed, *SURFACE.paces))
    if abs(pace / surface.pace - 1) < SURFACE.pace_tolerance:
        return None
    # The front keeps its speed, so the radius that it gains goes with the time.
    gained = (last_size / first_size) ** (1 / 3) - 1
    share = 1 + gained * (1 - pace / surface.pace)
    return replace(surface.resampled().at_size(share**3 * surface.size), pace=pace)


def _doubling_days(at: Evaluation, first_size: float, last_size: float) -> float:
    """Over its last doubling, or over all its growth if that is less."""
    age = at.problem.days[-1]
    if last_size <= 2 * first_size:
        return age / math.log2(last_size / first_size)
    return age - grow_to(at.problem.solver, at.initial, last_size / 2, age, at.progress).day
