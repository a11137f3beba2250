"""The panels that figures are made of. Each draws on the Matplotlib axes it is given."""

from typing import Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from recon_core.results import summary
from recon_core.results.run import Run

BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
_Style = Literal["solid", "dashed", "dotted"]
SYMBOLS = {"phi_0": "$φ_0$", "q_0": "$q_0$", "phi_T": "$φ_T$", "q_T": "$q_T$"}


class View(NamedTuple):
    """A square window on the patch, in the unit of the axes."""

    side: float
    unit: str
    x: tuple[float, float]
    y: tuple[float, float]

    @classmethod
    def around(cls, run: Run, *pictures: np.ndarray | None) -> "View":
        """The window that holds every tumour in `pictures`."""
        side, unit = run.experiment.numerics.side, "µm"
        if run.scale != 1:
            side, unit = side * run.scale / 1000, "mm"
        inside = np.any([picture > 0.5 for picture in pictures if picture is not None], axis=0)
        if not inside.any():
            return cls(side, unit, (0, side), (0, side))
        cells = (np.argwhere(inside[::-1]) + 0.5) * side / len(inside)
        low, high = cells.min(axis=0), cells.max(axis=0)
        half = min(side / 2, 0.6 * (high - low).max() + side / 40)
        y, x = np.clip((low + high) / 2, half, side - half)
        return cls(side, unit, (x - half, x + half), (y - half, y + half))

    def apply(self, axes: Axes) -> None:
        axes.set(xlim=self.x, ylim=self.y, aspect="equal")
        axes.locator_params(nbins=4)
        axes.tick_params(labelsize="small")


def reference(run: Run, time: str) -> tuple[str, np.ndarray | None]:
    """What the reconstruction at time "0" or "T" is compared with, if anything."""
    assert run.last is not None
    scene = run.last.scene
    if time == "0":
        return "truth", scene.truth_0
    return ("measurement", scene.measurement) if scene.truth_T is None else ("truth", scene.truth_T)


def time_title(run: Run, time: str) -> str:
    return "t = 0" if time == "0" else f"t = T = {run.experiment.days:g} days"


def outline(
    axes: Axes,
    view: View,
    picture: np.ndarray | None,
    colour: str,
    style: _Style,
    width: float = 1.6,
) -> Line2D:
    """Draw φ = ½, and return a handle for the legend."""
    if picture is not None and picture.min() < 0.5 < picture.max():
        centres = (np.arange(len(picture)) + 0.5) * view.side / len(picture)
        axes.contour(
            centres,
            centres[::-1],
            picture,
            [0.5],
            colors=colour,
            linestyles=style,
            linewidths=width,
        )
    return Line2D([], [], color=colour, linestyle=style, linewidth=width)


def outlines(axes: Axes, run: Run, time: str) -> None:
    """The reconstruction against the truth or the measurement, at time "0" or "T"."""
    found = run.maps(-1)[f"phi_{time}"]
    name, known = reference(run, time)
    if known is None:
        name, known = "measurement, at T", reference(run, "T")[1]
    start = run.maps(0)[f"phi_{time}"]
    view = View.around(run, found, known, start)
    handles = {
        name: outline(axes, view, known, "0.15", "solid", 2.2),
        "start": outline(axes, view, start, "0.55", "dotted", 1.2),
        "reconstruction": outline(axes, view, found, ORANGE, "dashed"),
    }
    view.apply(axes)
    axes.set(title=time_title(run, time), xlabel=f"x ({view.unit})", ylabel=f"y ({view.unit})")
    _legend(axes, list(handles.values()), list(handles))


def field(axes: Axes, view: View, run: Run, name: str, picture: np.ndarray) -> AxesImage:
    """One of the four maps, under the true or measured outline."""
    image = axes.imshow(
        picture,
        cmap="RdBu_r" if name.startswith("q") else "viridis",
        extent=(0, view.side, 0, view.side),
        interpolation="nearest",
    )
    image.set_clim(*colour_limits(name, picture))
    colour = "0.15" if name.startswith("q") else "#ff5a4f"
    outline(axes, view, reference(run, name[-1])[1], colour, "dashed", 0.9)
    view.apply(axes)
    return image


def colour_limits(name: str, picture: np.ndarray) -> tuple[float, float]:
    if name.startswith("phi"):
        return 0, 1
    limit = float(np.abs(picture).max()) or 1
    return -limit, limit


def metric_curves(axes: Axes, run: Run, time: str) -> None:
    """The four metrics at time "0" or "T". With no truth, only the area is known at time 0."""
    if f"dice_{time}" not in run.rows[-1]:
        _curve(axes, run, _column(run, "area_0") * run.scale**2, BLUE, "reconstruction")
        axes.set(title="Area at t = 0", ylabel="mm²")
    else:
        colours = (BLUE, GREEN, PURPLE, ORANGE)
        for (name, title), colour in zip(summary.METRIC_TITLES.items(), colours, strict=True):
            _curve(axes, run, _column(run, f"{name}_{time}"), colour, title)
        axes.set_title(f"Against the {reference(run, time)[0]}, t = {time}")
    _legend(axes, *axes.get_legend_handles_labels())


def convergence(axes: Axes, run: Run) -> None:
    """The error of the origin or the misfit, and the line through its fall."""
    found = summary.convergence(run)
    _curve(axes, run, found.values, BLUE, "misfit" if found.of_misfit else "t = 0", log=True)
    if not found.of_misfit:
        _curve(axes, run, _column(run, "l2_error_T"), ORANGE, "t = T", log=True)
    if found.fit:
        ends = np.array([found.fit.first, found.fit.last])
        axes.plot(ends, found.fitted(ends), "k:", linewidth=2, label="fit")
    axes.set_title("\n".join(["Convergence", *found.lines]), fontsize="medium")
    axes.set_ylabel("J (µm² on the patch)" if found.of_misfit else "relative L² error")
    _legend(axes, *axes.get_legend_handles_labels())


def misfit(axes: Axes, run: Run) -> None:
    assert run.last is not None
    _curve(axes, run, _column(run, "misfit"), BLUE, "misfit", log=True)
    if (floor := run.last.scene.noise_misfit) > 0:
        axes.axhline(floor, color="0.4", linestyle="dashed", linewidth=1, label="noise alone")
    axes.set(title="Misfit", ylabel="J (µm²)" if run.scale == 1 else "J (µm² on the patch)")
    _legend(axes, *axes.get_legend_handles_labels())


def _column(run: Run, name: str) -> np.ndarray:
    return np.array([row.get(name) for row in run.rows], float)


def _curve(
    axes: Axes, run: Run, values: np.ndarray, colour: str, label: str, log: bool = False
) -> None:
    marker = "." if len(values) <= 60 else ""
    axes.plot(_column(run, "index"), values, color=colour, marker=marker, label=label)
    if log and (values > 0).any():
        axes.set_yscale("log", nonpositive="mask")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    axes.tick_params(which="both", labelsize="small")
    axes.set_xlabel("iteration j")
    axes.grid(True, color="0.92")


def _legend(axes: Axes, handles: list, labels: list[str]) -> None:
    """Below the axes, where it hides no curve."""
    axes.legend(
        handles,
        labels,
        loc="upper center",
        bbox_to_anchor=(0.5, -0.17),
        ncols=2,
        frameon=False,
        fontsize="small",
    )
