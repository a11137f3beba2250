"""Keep the fit of a free surface, or of seeds, to the doubling time that is assumed.

The model's own doubling time is first measured on an eroded copy of the scan. The fitted origin has
more lobes than that copy, so it is better fed and can grow a quarter faster. Fitted seeds may have
a thinner tail, and grow more slowly. The fit's *pace*, a factor on the model's days, makes up for
that.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from recon_core.inverse.evaluation import Evaluation
from recon_core.inverse.outlines.free_surface import FreeSurface
from recon_core.inverse.outlines.local_model import GrownOutline
from recon_core.inverse.outlines.seeds import Seeds
from recon_core.inverse.tuning import SEEDS, SURFACE
from recon_core.solver.speed import grow_to, size_measure


def repaced(grown: GrownOutline) -> FreeSurface | Seeds | None:
    """The origin for the next round. None if it has no pace, or if it grows as is assumed."""
    origin, at = grown.outline, grown.evaluation
    assumed = at.problem.model_doubling
    if assumed is None or not isinstance(origin, FreeSurface | Seeds):
        return None
    size_of = size_measure(at.problem.solver, at.phi_T)
    first_size, last_size = size_of(at.phi_0), size_of(at.phi_T)
    if last_size <= first_size:
        return None
    limits = SEEDS.paces if isinstance(origin, Seeds) else SURFACE.paces
    pace = float(np.clip(_doubling_days(at, size_of) / assumed, *limits))
    if abs(pace / origin.pace - 1) < SURFACE.pace_tolerance:
        return None
    if isinstance(origin, Seeds):
        # A faint seed grows by a factor in the added days, which it can start without.
        growth = -at.problem.solver.parameters.front.tail_decay * at.problem.days[-1]
        return replace(origin.weakened(growth * (pace / origin.pace - 1)), pace=pace)
    # The front keeps its speed, so the radius that it gains goes with the time.
    gained = (last_size / first_size) ** (1 / 3) - 1
    share = 1 + gained * (1 - pace / origin.pace)
    return replace(origin.resampled().at_size(share**3 * origin.size), pace=pace)


def _doubling_days(at: Evaluation, size_of: Callable[[np.ndarray], float]) -> float:
    """Of its volume: over its last doubling, or over all its growth if that is less."""
    age, solver = at.problem.days[-1], at.problem.solver
    first_size, last_size = size_of(at.phi_0), size_of(at.phi_T)
    doubling = 2 ** (at.phi_0.ndim / 3)
    if last_size <= doubling * first_size:
        return age / math.log(last_size / first_size, doubling)
    return age - grow_to(solver, at.initial, last_size / doubling, age, at.progress, size_of).day
