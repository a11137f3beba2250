"""The panels that figures are made of. Each draws on the Matplotlib axes it is given."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from recon_core.model import Domain
from recon_core.model.drawing import BLUE, GREEN, MEASURED, ORANGE, PURPLE, field, frame, outline
from recon_core.model.sections import through
from recon_core.results import past, summary
from recon_core.results.past import DatedOutline
from recon_core.results.run import Run


def reference(run: Run, time: str) -> tuple[str, np.ndarray | None]:
    """What the reconstruction at time "0" or "T" is compared with, if anything."""
    assert run.last is not None
    scene = run.last.scene
    if time == "0":
        return "truth", None if scene.truth_0 is None else run.outlined(scene.truth_0)
    return ("measurement", scene.measurement) if scene.truth_T is None else ("truth", scene.truth_T)


def outlines(axes: Axes, run: Run, time: str) -> None:
    """The reconstruction against the truth or the measurement, at time "0" or "T"."""
    found, start = (run.outlined(run.maps(index)[f"phi_{time}"]) for index in (-1, 0))
    name, known = reference(run, time)
    if known is None:
        name, known = "measurement, at T", reference(run, "T")[1]
    ink = MEASURED if run.mri else "0.15"
    outline(axes, run.domain, known, color=ink, linewidth=2.2, label=name)
    outline(axes, run.domain, start, color="0.55", linestyle=":", linewidth=1.2, label="start")
    outline(axes, run.domain, found, color=ORANGE, linestyle="--", label="reconstruction")
    frame(axes, run.domain, [found, known, start])
    axes.set_title("t = 0" if time == "0" else f"t = T = {run.experiment.days:g} days")
    _legend(axes)


def whole_patch(axes: Axes, run: Run) -> None:
    """The lesion in as much of its organ as the patch holds."""
    measured = reference(run, "T")[1]
    assert measured is not None and run.last is not None
    outline(axes, run.domain, measured, color=MEASURED, label="at the scan")
    organ = run.last.scene.organ
    frame(axes, run.domain, [np.ones_like(measured) if organ is None else organ])
    axes.set_title("The lesion")
    _legend(axes)


def origin_among(
    axes: Axes, run: Run, title: str, others: Sequence[DatedOutline], label: str
) -> None:
    """The origin, under this label, with other outlines inside the measured one."""
    measured, origin = reference(run, "T")[1], run.outlined(run.maps(-1)["phi_0"])
    outline(axes, run.domain, measured, color=MEASURED, label="at the scan")
    for each in others:
        name = each.title
        if each.phi is None:
            name += ": none"
        elif each.doubt:
            name += ": no fit"
        outline(axes, run.domain, each.phi, linewidth=1.2, label=name, **_style(each))
    outline(axes, run.domain, origin, color="white" if run.mri else "0.15", label=label)
    frame(axes, run.domain, [measured, origin, *(each.phi for each in others)])
    axes.set_title(title)
    _legend(axes)


def in_plane(axes: Axes, run: Run, axis: int) -> None:
    """The origin inside the measured lesion, in the plane across this axis of a volume."""
    measured, origin = reference(run, "T")[1], run.outlined(run.maps(-1)["phi_0"])
    assert measured is not None
    domain = through(run.domain, np.minimum(measured, origin), axis)
    truth = reference(run, "0")[1]
    outline(axes, domain, measured, color=MEASURED, label="at the scan")
    outline(axes, domain, origin, color="white" if run.mri else "0.15", label="origin")
    _band(axes, domain, run)
    if truth is not None:
        outline(axes, domain, truth, color=BLUE, linestyle="--", label="true origin")
    frame(axes, domain, [measured, origin])
    _legend(axes)


def resolution_band(axes: Axes, run: Run) -> None:
    """The origin between the limits of its outline."""
    assert run.last is not None and run.last.resolution is not None
    _band(axes, run.domain, run)
    outline(axes, run.domain, run.last.phi_0, color="white" if run.mri else "0.15", label="origin")
    truth = run.last.scene.truth_0
    if truth is not None:
        outline(axes, run.domain, truth, color=BLUE, linestyle="--", linewidth=1, label="truth")
    frame(axes, run.domain, [run.last.resolution.outer, truth])
    axes.set_title("Where the outline may lie")
    _legend(axes)


def resolution_along(axes: Axes, run: Run) -> None:
    """The origin's outline, coloured by how far it could move."""
    assert run.last is not None and run.last.resolution is not None
    found, (factor, unit) = run.last.resolution, run.domain.unit
    x, y = factor * found.points.T
    dots = axes.scatter(x, y, s=14, c=factor * found.distances, vmin=0, zorder=3)
    axes.figure.colorbar(dots, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label=unit)
    frame(axes, run.domain, [found.outer, reference(run, "0")[1]])
    axes.set_title("How far it could move")


def _style(each: DatedOutline) -> dict[str, Any]:
    return {"color": each.colour, "linestyle": (0, each.dash) if each.dash else "-"}


def _band(axes: Axes, domain: Domain, run: Run) -> None:
    for each in past.resolution_band(run):
        outline(axes, domain, each.phi, linewidth=1, label=each.title, **_style(each))


def size_against_time(axes: Axes, run: Run) -> None:
    """A series' scans, with the fit, the forecast and their band."""
    assert run.last is not None and run.last.series is not None
    series, factor = run.last.series, run.domain.size_factor
    if series.days.size:
        axes.fill_between(
            series.days,
            factor * series.low,
            factor * series.high,
            color=BLUE,
            alpha=0.18,
            linewidth=0,
            label="90% band",
        )
        axes.plot(
            series.days,
            factor * series.area,
            color=BLUE,
            label="fit and forecast" if series.forecast is not None else "fit",
        )
    scans = np.array([(-each.days_before, factor * each.area) for each in series.scans])
    axes.plot(*scans.T, "o", color=ORANGE, label="scans")
    axes.set(
        title="Size against time",
        xlabel="days from the last scan",
        ylabel=run.domain.size_unit,
        ylim=(0, None),
    )
    axes.grid(True, color="0.92")
    _legend(axes)


def probability(axes: Axes, run: Run, name: str) -> None:
    """One of a series' `probability_maps`, under the outline of the nearest scan."""
    assert run.last is not None and run.last.series is not None
    series, chance = run.last.series, past.probability_maps(run)[name]
    end = 0 if name == "origin" else -1
    nearest = series.scans[end].measurement
    field(axes, run.domain, "phi", chance, nearest)
    frame(axes, run.domain, [np.minimum(10 * chance, 1), nearest])
    when = "before" if name == "origin" else "after"
    axes.set_title(f"Chance of tumour, {abs(series.days[end]):g} days {when}")


def map_of(
    axes: Axes, run: Run, name: str, maps: Sequence[dict[str, np.ndarray]], shown: int
) -> AxesImage:
    """One of the four maps, under the true or measured outline, framed to hold all of `maps`."""
    known = reference(run, name[-1])[1]
    image = field(axes, run.domain, name, maps[shown][name], known)
    frame(axes, run.domain, [known, *(pictures[f"phi_{name[-1]}"] for pictures in maps)])
    return image


def metric_curves(axes: Axes, run: Run, time: str) -> None:
    """The four metrics at time "0" or "T". With no truth, only the area is known at time 0."""
    if f"dice_{time}" not in run.rows[-1]:
        _curve(axes, run, summary.column(run, "area_0"), BLUE, "reconstruction")
        axes.set(title=f"{run.domain.size_name.capitalize()} at t = 0", ylabel=run.domain.size_unit)
    else:
        colours = (BLUE, GREEN, PURPLE, ORANGE)
        for (name, title), colour in zip(summary.METRIC_TITLES.items(), colours, strict=True):
            _curve(axes, run, summary.column(run, f"{name}_{time}"), colour, title)
        axes.set_title(f"Against the {reference(run, time)[0]}, t = {time}")
    _legend(axes)


def convergence(axes: Axes, run: Run) -> None:
    """The error of the origin or the misfit, and the line through its fall."""
    found = summary.convergence(run)
    _curve(axes, run, found.values, BLUE, "misfit" if found.of_misfit else "t = 0", log=True)
    if not found.of_misfit:
        _curve(axes, run, summary.column(run, "l2_error_T"), ORANGE, "t = T", log=True)
    if found.fit:
        ends = np.array([found.fit.first, found.fit.last])
        axes.plot(ends, found.fitted(ends), "k:", linewidth=2, label="fit")
    axes.set_title("\n".join(["Convergence", *found.lines]), fontsize="medium")
    axes.set_ylabel(f"J ({run.domain.square_unit[1]})" if found.of_misfit else "relative L² error")
    _legend(axes)


def misfit(axes: Axes, run: Run) -> None:
    assert run.last is not None
    _curve(axes, run, summary.column(run, "misfit"), BLUE, "misfit", log=True)
    factor, unit = run.domain.square_unit
    floor = factor * run.last.scene.noise_misfit
    if floor > 0:
        axes.axhline(floor, color="0.4", linestyle="dashed", linewidth=1, label="noise alone")
    axes.set(title="Misfit", ylabel=f"J ({unit})")
    _legend(axes)


def _curve(
    axes: Axes, run: Run, values: np.ndarray, colour: str, label: str, log: bool = False
) -> None:
    marker = "." if len(values) <= 60 else ""
    axes.plot(summary.column(run, "index"), values, color=colour, marker=marker, label=label)
    if log and (values > 0).any():
        axes.set_yscale("log", nonpositive="mask")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.tick_params(which="both", labelsize="small")
    axes.set_xlabel("iteration j")
    axes.grid(True, color="0.92")


def _legend(axes: Axes) -> None:
    """Below the axes, where it hides no curve."""
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2, frameon=False, fontsize="small"
    )
