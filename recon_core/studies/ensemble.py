"""How sure a reconstruction is: many origins that all fit the one measurement."""

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import special

from recon_core.errors import InputError, SolverError, check_whole
from recon_core.inverse import metrics
from recon_core.inverse.reconstruction import Reconstruction
from recon_core.model.parameters import Parameters, parameter_name
from recon_core.model.pictures import frozen, tumour_picture
from recon_core.model.shapes import Tumour, pixel_centres
from recon_core.progress import Progress, labelled, silent
from recon_core.studies.executors import WorkerLost, completed
from recon_core.studies.fitting import Posed
from recon_core.studies.members import CentralFit, central_fit, fit_member

Ranges = Mapping[str, tuple[float, float]]

MAX_MEMBERS = 1000
LEVEL = 0.9
_ENOUGH_FOR_QUANTILES = 19
# Whole numbers add up to the same sum in any order, and members finish in any order.
_LEVELS = 255


@dataclass(frozen=True)
class Member:
    """One origin, in µm and mm² of the patch. If its solve failed, the numbers are NaN."""

    number: int
    parameters: Mapping[str, float]
    """The values drawn from the ranges."""
    area: float = math.nan
    centre: tuple[float, float] = (math.nan, math.nan)
    misfit: float = math.nan
    """Against the measurement itself, not the member's perturbed copy."""
    excess: float = math.nan
    fits: bool = False


@dataclass(frozen=True, eq=False)
class Ensemble:
    """The members finished so far, and what those that fit say. None while too few do."""

    planned: int
    members: tuple[Member, ...]
    probability: np.ndarray | None
    """The share of the kept members that have tumour in each pixel at t = 0."""

    @property
    def kept(self) -> tuple[Member, ...]:
        return tuple(member for member in self.members if member.fits)

    @property
    def area_median(self) -> float | None:
        return float(np.median([member.area for member in self.kept])) if self.kept else None

    @property
    def area_interval(self) -> tuple[float, float] | None:
        """Where one more member would fall nine times in ten."""
        logs = np.log([member.area for member in self.kept])
        if (count := len(logs)) < 2:
            return None
        if count >= _ENOUGH_FOR_QUANTILES:
            low, high = np.quantile(logs, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], method="weibull")
            return math.exp(low), math.exp(high)
        # Even the whole range of so few members is too narrow, so take them to be log-normal.
        spread = logs.std(ddof=1) * math.sqrt(1 + 1 / count)
        half = min(special.stdtrit(count - 1, (1 + LEVEL) / 2) * spread, 20)
        return math.exp(logs.mean() - half), math.exp(logs.mean() + half)

    @property
    def centre(self) -> tuple[float, float] | None:
        if not self.kept:
            return None
        x, y = np.mean([member.centre for member in self.kept], axis=0)
        return float(x), float(y)

    @property
    def centre_radius(self) -> float | None:
        """Nine in ten of the members' centres lie this close to `centre`."""
        if len(self.kept) < 2:
            return None
        offsets = np.subtract([member.centre for member in self.kept], np.array(self.centre))
        return float(np.quantile(np.hypot(*offsets.T), LEVEL, method="weibull"))

    def describe(self, scale: float = 1.0) -> str:
        """`scale` is the placement's k."""
        text = f"{len(self.kept)} of {len(self.members)} members fit the measurement."
        if not (self.area_interval and self.area_median and self.centre):
            hint = " That is too few for an interval: T or the parameters may be wrong."
            return text + hint * (len(self.members) == self.planned)
        low, high, median = np.multiply([*self.area_interval, self.area_median], scale**2)
        x, y, radius = np.multiply([*self.centre, self.centre_radius or 0.0], scale)
        varied = ", ".join(name.rstrip("_") for name in self.members[0].parameters)
        given = f"every parameter but {varied}" if varied else "the parameters"
        return (
            f"{text} The initial area was {median:.4g} mm² (90% interval {low:.4g} to {high:.4g}), "
            f"and its centre within {radius:.1f} µm of ({x:.0f}, {y:.0f}) µm on the patch. "
            f"This takes T and {given} as known."
        )


def checked_ranges(count: int, ranges: Ranges | None, parameters: Parameters) -> Ranges:
    """The ranges by the parameters' own names, if the request is sound."""
    check_whole("The number of members", count, 2, MAX_MEMBERS)
    named = {parameter_name(name): limits for name, limits in (ranges or {}).items()}
    for name, (low, high) in named.items():
        for value in (low, high):
            parameters.updated({name: value})
        if low > high:
            raise InputError(f"The range of {name} runs from {low:g} down to {high:g}. Swap them.")
    return named


def ensemble(
    reconstruction: Reconstruction,
    count: int,
    *,
    start: Tumour | None = None,
    ranges: Ranges | None = None,
    seed: int = 0,
    executor: Executor | None = None,
    progress: Progress | None = None,
) -> Iterator[Ensemble]:
    """Yield the ensemble after each member. `start` is the reconstructed φ₀, if it is at hand.

    Members are fitted with the true gradient, whatever the experiment's coupling.
    """
    posed, report = Posed.of(reconstruction), progress or silent
    limits = checked_ranges(count, ranges, posed.parameters)
    check_whole("seed", seed, 0, 2**63 - 1)
    pixels, side = posed.mesh.elements, posed.mesh.side
    given = None if start is None else tumour_picture(start, "ensemble's start", pixels, side)

    def summaries() -> Iterator[Ensemble]:
        picture = given
        if picture is None:
            picture = reconstruction.problem.space.picture(posed.solve(report)[0].phi_0, pixels)
        picture = tumour_picture(picture, "reconstruction", pixels, side)
        exact = replace(posed, coupling=1.0)
        central = central_fit(exact, picture, labelled(report, "Preparing the ensemble"))
        drawn = [_draw(limits, seed, number) for number in range(count)]
        jobs = (partial(_member, central, member, seed) for member in drawn)
        members, total, kept = {}, np.zeros((posed.pixels, posed.pixels), int), 0
        for number, outcome in completed(jobs, executor, report):
            member, inside = (drawn[number], None) if isinstance(outcome, WorkerLost) else outcome
            members[number] = member
            if inside is not None and member.fits:
                total, kept = total + inside, kept + 1
            probability = frozen(total / (_LEVELS * kept)) if kept else None
            yield Ensemble(count, tuple(members[n] for n in sorted(members)), probability)

    return summaries()


def _draw(ranges: Ranges, seed: int, number: int) -> Member:
    random = np.random.default_rng([seed, number, 1])
    return Member(number, {name: random.uniform(*ranges[name]) for name in sorted(ranges)})


def _member(
    central: CentralFit, drawn: Member, seed: int, progress: Progress
) -> tuple[Member, np.ndarray | None]:
    posed, random = central.posed, np.random.default_rng([seed, drawn.number, 2])
    parameters = posed.parameters.updated(drawn.parameters)
    try:
        end = fit_member(central, parameters, random, progress)
        final = end.trajectory.final
    except SolverError:
        return drawn, None
    problem, pixels, side = posed.task(progress).problem, posed.mesh.elements, posed.mesh.side
    inside = metrics.coverage(problem.space.picture(end.phi_0, pixels))
    if not inside.any():
        return drawn, None
    x, y = (float(np.sum(inside * axis) / inside.sum()) for axis in pixel_centres(pixels, side))
    area, misfit = float(inside.mean()) * (side / 1000) ** 2, problem.misfit(final)[0]
    verdict = misfit, problem.excess(misfit), problem.explains(misfit)
    member = Member(drawn.number, drawn.parameters, area, (x, y), *verdict)
    shown = metrics.coverage(problem.space.picture(end.phi_0, posed.pixels))
    return member, np.rint(_LEVELS * shown).astype(np.uint8)
