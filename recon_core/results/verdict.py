"""A result in the order that a reader needs it. The page, the command and the report show this."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from recon_core.inverse.catalogue import method_info
from recon_core.inverse.experiment import Experiment, setting_warnings
from recon_core.inverse.iterate import SOFT_EDGE, Iterate, Scene, SeriesFit
from recon_core.model import YEAR, Domain, duration, parameter_info
from recon_core.results import past, summary
from recon_core.results.past import rounded, size_text
from recon_core.results.run import Run
from recon_core.results.seeds import seed_entries
from recon_core.results.treatment import erased_sentences

ENDINGS = {
    "converged": "no further gain",
    "discrepancy": "as close as the data allow",
    "stalled": "stuck",
    "max_iterations": "out of iterations",
    "vanished": "the tumour vanished",
    "unexplained": "no start fits",
    "no_growth": "the series does not grow",
    "shrinking": "the series shrinks",
}
"""Each reason to stop, in a few plain words."""
_SAME_AS = " This is the same as"
"""What follows this, in the note on the scale, is a matter of the computation."""
_NOTABLE_CHANGE = 0.05
"""A series' speed that changes by less is called steady."""


class Answer(NamedTuple):
    label: str
    value: str
    range: str = ""
    """How far the value may be off, or else what to read it beside."""

    def __str__(self) -> str:
        return f"{self.label}: {self.value}" + (f" ({self.range})" if self.range else "")


@dataclass(frozen=True)
class Verdict:
    """All of it is plain text, and in the patient's units."""

    answers: tuple[Answer, ...] = ()
    """The origin comes first."""
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()
    """Those that matter most come first."""
    computation: tuple[str, ...] = ()
    """How it was computed."""


def verdict_of(run: Run, shown: int | None = None) -> Verdict:
    """Of its last iterate, or of the earlier one that is `shown`."""
    last = run.last
    given = before_result(
        run.experiment, last.scene if last else None, run.domain, summary.notes(run)
    )
    if last is None:
        return Verdict((), (summary.outcome(run), *given.warnings), given.assumptions)
    if not run.finished or (shown is not None and shown < len(run) - 1):
        row = len(run) - 1 if shown is None else shown
        so_far = Answer(f"Origin at iteration {row}", _size(run, run.rows[row]["area_0"]))
        answers = (so_far, *_scores(run, row))
        unfinished = () if run.finished else (summary.outcome(run),)
        steps = [each["note"] for each in run.rows[: row + 1] if each["note"]][-1:]
        return Verdict(answers, unfinished + given.warnings, given.assumptions, tuple(steps))
    speed, *others = given.assumptions
    smoothness = ["The band takes the origin's outline to be smooth."] if last.resolution else []
    return Verdict(
        answers=tuple(_answers(run, last)),
        warnings=(*_doubts(run, last), *given.warnings),
        assumptions=(speed, *_of_result(run, last), *others, *smoothness),
        computation=(*_computation(run, last), *given.computation),
    )


def before_result(
    experiment: Experiment, scene: Scene | None, domain: Domain, notes: Sequence[str] = ()
) -> Verdict:
    """What is known before there is an answer. `notes` are any on how its files were read."""
    speed = summary.speed_note(domain, experiment.doubling_range is not None) if scene else ""
    warnings = [*setting_warnings(experiment), *(scene.warnings if scene else ())]
    basis = f"The origin lies {duration(experiment.days)} before the scan, and the model is right."
    if domain.fitted_speed:
        basis = f"The origin lies {duration(experiment.days)} before the last scan."
    elif speed and domain.time_scale == 1:
        warnings.insert(0, speed)
    elif speed:
        basis = speed.removesuffix(summary.RANGE_ADVICE)
    others, computation = [], [SOFT_EDGE] if scene and SOFT_EDGE in scene.notes else []
    # What is assumed of the model matters more than how a file was read.
    for note in dict.fromkeys([*summary.cautions(experiment, scene, domain), *notes]):
        if note not in (speed, SOFT_EDGE, *warnings):
            fact, is_explained, meaning = note.partition(_SAME_AS)
            others.append(fact)
            computation += [f"Scaling lengths is the same as{meaning}"] if is_explained else []
    return Verdict((), tuple(dict.fromkeys(warnings)), (basis, *others), tuple(computation))


def _size(run: Run, on_patch: float) -> str:
    return size_text(on_patch * run.domain.size_factor, run.domain)


def _between(low: float, high: float) -> str:
    """With two digits, or three if those would not tell the ends apart."""
    digits = 2 if high > 1.15 * low else 3
    return f"{rounded(low, digits)} to {rounded(high, digits)}"


def _answers(run: Run, last: Iterate) -> Iterator[Answer]:
    when = past.time_before(run.experiment.days)
    yield Answer(f"Origin, {when}", _size(run, last.metrics["area_0"]), _origin_range(run, last))
    if last.series:
        yield from _of_series(run, last.series)
    yield from _seeds(run)
    if last.resolution:
        factor, unit = run.domain.unit
        usual, most = (
            rounded(factor * f(last.resolution.distances), 2) for f in (np.median, np.max)
        )
        places = f", in places {most}" if float(most) > 1.25 * float(usual) else ""
        edge = "outline" if run.domain.dimensions == 2 else "surface"
        yield Answer(f"Its {edge}", f"± {usual} {unit}", f"90%{places}")
    yield from _scores(run, len(run) - 1)
    if last.earlier_years:
        sizes = ", ".join(rounded(each.size) for each in past.earlier_years(run))
        years = ", ".join(f"{each.days_before / YEAR:.0f}" for each in last.earlier_years)
        unit = "year" if years == "1" else "years"
        yield Answer("On its way", f"{sizes} {run.domain.size_unit}", f"{years} {unit} before")


def _origin_range(run: Run, last: Iterate) -> str:
    """From the widest uncertainty that is known: of the series, the speed or the outline."""
    domain, series, speeds = run.domain, last.series, past.other_speeds(run)
    if series and series.days.size:
        return f"90%: {_between(*(domain.size_factor * x[0] for x in (series.low, series.high)))}"
    if speeds and run.experiment.doubling_range:
        fast, slow = ("none" if each.phi is None else rounded(each.size, 2) for each in speeds)
        shortest, longest = run.experiment.doubling_range
        return f"{fast} to {slow} if it doubles in {shortest:g} to {longest:g} days"
    if last.resolution:
        limits = last.resolution.inner, last.resolution.outer
        low, high = (domain.size_factor * domain.measure(each) for each in limits)
        return f"{_between(low, high)} within its band"
    return "no range is known"


def _scores(run: Run, row: int) -> Iterator[Answer]:
    scores, series = run.rows[row], run.last.series if run.last else None
    if "dice_0" in scores:
        yield Answer("Dice with the true origin", f"{scores['dice_0']:.3f}")
    if series and row == len(run) - 1:
        if run.domain.time_scale < math.inf:
            yield Answer("Dice with the scans", ", ".join(f"{s.dice:.2f}" for s in series.scans))
    else:
        yield Answer("Dice with the scan", f"{scores['dice_T']:.3f}")


def _of_series(run: Run, series: SeriesFit) -> Iterator[Answer]:
    domain = run.domain
    if domain.fitted_speed and domain.doubling_days:
        interval = "without treatment"
        if series.doubling_interval:
            low, high = series.doubling_interval
            interval = (
                f"90%: {rounded(low, 2) + ' or more' if high == math.inf else _between(low, high)}"
            )
        yield Answer("Doubling time", f"{rounded(domain.doubling_days)} days", interval)
    if series.forecast is not None:
        low, high = (domain.size_factor * each[-1] for each in (series.low, series.high))
        label = f"Forecast, {series.days[-1]:g} days on"
        yield Answer(label, _size(run, series.area[-1]), f"90%: {_between(low, high)}")
    for name, value in series.values.items():
        info = parameter_info(type(series.parameters))[name]
        yield Answer(f"Calibrated {info.symbol}", f"{value:.3g} {info.unit}".strip())


def _seeds(run: Run) -> Iterator[Answer]:
    seeds = seed_entries(run).get("seeds", [])
    for number, seed in enumerate(seeds, 1):
        label = "Seed" if len(seeds) == 1 else f"Seed {number}"
        yield Answer(label, _place(seed["centre_mm"]), f"peak {seed['peak']:.2g}")


def _place(point: list[float]) -> str:
    return f"({', '.join(f'{x:z.1f}' for x in point)}) mm"


def _doubts(run: Run, last: Iterate) -> Iterator[str]:
    assert last.stop is not None
    if not last.stop.explained:
        yield summary.doubt(run)
    elif last.stop.reason == "max_iterations":
        yield f"{last.stop.message} More may change the result."
    elif last.stop.reason == "no_growth":
        yield last.stop.message
    yield from erased_sentences(run)
    yield from (f"If {each.title}: {each.doubt}" for each in past.other_speeds(run) if each.doubt)


def _of_result(run: Run, last: Iterate) -> Iterator[str]:
    """The assumptions that only a result shows."""
    series, domain = last.series, run.domain
    if series and series.days.size:
        speed = "The speed is steady"
        if not domain.doubling_days:
            speed = "The trend of the sizes goes on"
        elif abs(math.log(series.speed_change)) > _NOTABLE_CHANGE:
            speed = (
                f"The speed at the last scan is {series.speed_change:.2g} times that at the first"
            )
        error = run.experiment.outline_error * domain.scale / 1000
        yield speed + (f", and the outlines are good to {error:.2g} mm." if error else ".")
    if last.seeds:
        yield last.no_resolution
    if run.outlined(last.phi_0) is not last.phi_0:
        yield (
            f"The origin is faint, with a peak density of {last.phi_0.max():.2g}. Its size counts "
            "only what is above 0.5, and its outline is drawn at half the peak."
        )


def _computation(run: Run, last: Iterate) -> Iterator[str]:
    assert last.stop is not None
    domain, title = run.domain, method_info(run.experiment.method).title
    yield f"{title}: {last.index} iterations in {last.seconds:.1f} s."
    yield from summary.choices(run)
    if not any(last.stop.message in each for each in _doubts(run, last)):
        yield last.stop.message
    if last.no_resolution and not last.seeds:
        yield last.no_resolution
    for when in "0T":
        scores = (
            f", {title} {last.metrics[f'{name}_{when}']:.4f}"
            for name, title in summary.METRIC_TITLES.items()
            if f"{name}_{when}" in last.metrics
        )
        size = size_text(last.metrics[f"area_{when}"] * domain.size_factor, domain, 4)
        yield f"At t = {when}: {domain.size_name} {size}{''.join(scores)}."
    for scan in last.series.scans if last.series else ():
        which = f"scan {scan.days_before:g} days before" if scan.days_before else "last scan"
        measured, fitted = _size(run, scan.area), _size(run, scan.fitted_area)
        yield f"The {which} covers {measured}, and the fit {fitted}: Dice {scan.dice:.3f}."
    if last.seeds:
        frame = "in the file's RAS coordinates" if domain.grid else "on the patch"
        centre = _place(seed_entries(run)["centre_of_mass_mm"])
        yield f"Seeds are given {frame}. The scan's centre of mass is at {centre}."
