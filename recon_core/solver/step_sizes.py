"""The time steps that a solve sets out to take."""

import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from recon_core.model import GrowthModel
from recon_core.model.therapies import Doses
from recon_core.solver.numerics import Discretisation
from recon_core.solver.schedule import Schedule

_FIRST_STEP = 1 / 16
_SHORTEST_AFTER_DOSE = 1 / 256
"""Of the mesh's step."""


class PlannedStep(NamedTuple):
    size: float
    restarts: bool = False
    doses: Doses = ()
    meets_dose: bool = False
    """These are as in `Step`."""
    failures: int = 0
    """How often it has been halved because it did not converge."""

    def halves(self) -> list["PlannedStep"]:
        half = self._replace(size=self.size / 2)
        return [half._replace(meets_dose=False), half._replace(restarts=False, doses=())]


def step_sizes(days: float, largest: float, ramp: bool) -> list[float]:
    """Steps that double while the initial data settle, then equal ones."""
    sizes: list[float] = []
    size = largest * _FIRST_STEP if ramp else largest
    while size < largest and sum(sizes) + 2 * size < days:
        sizes.append(size)
        size = min(sum(sizes), largest)
    remaining = days - sum(sizes)
    count = math.ceil(remaining / size - 1e-9)
    return sizes + [remaining / count] * count


@lru_cache(maxsize=32)
def planned_steps(
    days: tuple[float, ...], mesh: Discretisation, model: GrowthModel, schedule: Schedule
) -> tuple[PlannedStep, ...]:
    """One ends on each of the rising `days`, and on each dose."""
    by_day = schedule.by_day(days)
    ends = sorted({*days, *(day for day in by_day if day > 0)})
    planned = []
    for start, end in pairwise([0, *ends]):
        sizes = step_sizes(end - start, mesh.step, ramp=mesh.ramp and start < mesh.step)
        is_treated = schedule.acts_before(end)
        if is_treated and mesh.split_fast_steps:
            sizes = _following_drugs(sizes, start, mesh, model, schedule)
        # The first rate knows of no drug, so a solve that begins under one restarts too.
        restarts = start in by_day or (start == 0 and is_treated)
        planned.append(PlannedStep(sizes[0], restarts, by_day.get(start, ())))
        planned += map(PlannedStep, sizes[1:])
        planned[-1] = planned[-1]._replace(meets_dose=end in by_day)
    return tuple(planned)


def _following_drugs(
    sizes: list[float], start: float, mesh: Discretisation, model: GrowthModel, schedule: Schedule
) -> list[float]:
    """The same time, in shorter steps for as long as the drugs need them."""
    graded: list[float] = []
    while sizes:
        longest = schedule.longest_step(model, start + sum(graded))
        # Rounded, so that steps share their plans and a small change of a parameter keeps them.
        share = 2 ** (round(2 * math.log2(min(longest / mesh.step, 1))) / 2)
        longest = mesh.step * max(share, _SHORTEST_AFTER_DOSE)
        if longest >= max(sizes) * (1 - 1e-9):
            break
        remaining = sum(sizes)
        if sizes[0] <= longest:
            graded.append(sizes.pop(0))
        elif remaining < 2 * longest:
            return graded + step_sizes(remaining, 1.25 * longest, ramp=False)
        else:
            graded.append(longest)
            sizes = step_sizes(remaining - longest, mesh.step, ramp=False)
    return graded + sizes
