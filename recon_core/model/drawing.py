"""Pictures of a domain, drawn with Matplotlib. No pyplot: this runs in server threads."""

from __future__ import annotations

import io
import textwrap
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from recon_core.model.domain import Domain

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
SYMBOLS = {"phi_0": "$φ_0$", "q_0": "$q_0$", "phi_T": "$φ_T$", "q_T": "$q_T$"}
SYMBOLS |= {"phi": "$φ$", "sigma_T": "$σ_T$ (g/L)", "p_T": "$p_T$ (ng/mL/cc)"}
DRAWING = threading.Lock()
"""Matplotlib's formula parser is shared by all threads, and is not safe among them."""
_LETTERS_PER_INCH = 11


@contextmanager
def saved_figure(
    file: io.BytesIO, size: tuple[float, float], caption: str = "", file_format: str = "png"
) -> Iterator[Figure]:
    """A figure under its caption, written to `file` once it is drawn."""
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    width = int(_LETTERS_PER_INCH * size[0])
    lines = [line for part in caption.splitlines() for line in textwrap.wrap(part, width)]
    with DRAWING:
        layout = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.06)
        figure = Figure((size[0], size[1] + 0.2 * len(lines)), layout=layout)
        if lines:
            figure.suptitle("\n".join(lines), fontsize="medium", parse_math=False)
        yield figure
        figure.savefig(file, format=file_format, dpi=120)


def frame(axes: Axes, domain: Domain, pictures: Sequence[np.ndarray | None]) -> None:
    """Show the square that holds every tumour in `pictures`, with the axes in the domain's unit."""
    (unit, name), sides = domain.unit, np.array(domain.lengths[::-1])
    tumours = np.max([picture for picture in pictures if picture is not None], axis=0)
    low, high = (0 * sides, sides) if (box := domain.bounds(tumours)) is None else box
    half = np.minimum(sides / 2, 0.6 * (high - low).max() + domain.longest / 40)
    x, y = unit * (np.clip((low + high) / 2, half, sides - half) + np.outer([-1, 1], half)).T
    axes.set(xlim=x, ylim=y, aspect="equal", xlabel=f"x ({name})", ylabel=f"y ({name})")
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize="small")


def outline(axes: Axes, domain: Domain, picture: np.ndarray | None, **style: Any) -> None:
    """The line φ = ½. `style` is that of `Axes.plot`."""
    lines = [] if picture is None else domain.outlines(picture)
    points = np.concatenate([np.zeros((0, 2)), *(np.r_[line, [[np.nan] * 2]] for line in lines)])
    axes.plot(*domain.unit[0] * points.T, **style)


def colour_limits(name: str, picture: np.ndarray) -> tuple[float, float]:
    if name.startswith("q"):
        return -(limit := float(np.abs(picture).max()) or 1), limit
    return (picture.min(), picture.max()) if name in ("sigma_T", "p_T") else (0, 1)


def field(
    axes: Axes, domain: Domain, name: str, picture: np.ndarray, reference: np.ndarray | None = None
) -> AxesImage:
    """A map with its title and its colour bar, under the outline of `reference`."""
    (height, width), signed = domain.unit[0] * np.array(domain.lengths), name.startswith("q")
    colours, ink = ("RdBu_r", "0.15") if signed else ("viridis", "#ff5a4f")
    image = axes.imshow(picture, colours, extent=(0, width, 0, height), interpolation="nearest")
    image.set_clim(*colour_limits(name, picture))
    outline(axes, domain, reference, color=ink, linestyle="dashed", linewidth=0.9)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), format="%.2g")
    bar.ax.tick_params(labelsize="x-small")
    bar.ax.locator_params(nbins=4)
    axes.set_title(SYMBOLS.get(name, name))
    return image


def maps_png(
    maps: Mapping[str, np.ndarray],
    domain: Domain | None,
    caption: str = "",
    references: Sequence[np.ndarray | None] = (None,) * 4,
) -> bytes:
    """Maps side by side, as a result shows itself in a notebook. No domain means no axes."""
    tumours = [*(picture for name, picture in maps.items() if "phi" in name), *references]
    with saved_figure(png := io.BytesIO(), (max(0.6 + 2.9 * len(maps), 6), 2.9), caption) as figure:
        row = figure.subplots(1, len(maps), squeeze=False)[0]
        for axes, (name, picture), reference in zip(row, maps.items(), references, strict=False):
            field(axes, domain or Domain.square(), name, picture, reference)
            frame(axes, domain or Domain.square(), tumours)
            axes.label_outer() if domain else axes.set_axis_off()
    return png.getvalue()
