"""Pictures of a domain, drawn with Matplotlib. No pyplot: this runs in server threads."""

from __future__ import annotations

import io
import textwrap
import threading
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from recon_core.model.domain import SIDE, Domain, outline_level
from recon_core.model.sections import cut, position, section, through

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.image import AxesImage

BLUE, ORANGE, GREEN, PURPLE = "#0072b2", "#d55e00", "#009e73", "#cc79a7"
WALL = "#19c37d"
MEASURED = "#ffb833"
OVER_MRI = 0.4
"""How opaque a map is at its strongest, where it lies over an MRI."""
SYMBOLS = {"phi_0": "$φ_0$", "q_0": "$q_0$", "phi_T": "$φ_T$", "q_T": "$q_T$"}
SYMBOLS |= {"phi": "$φ$"}
DRAWING = threading.Lock()
"""Matplotlib's formula parser is shared by all threads, and is not safe among them."""
_LETTERS_PER_INCH = 11
_LETTER_PLACES = {
    "left": (0.04, 0.5),
    "right": (0.96, 0.5),
    "top": (0.5, 0.96),
    "bottom": (0.5, 0.04),
}


@contextmanager
def saved_figure(
    file: io.BytesIO,
    size: tuple[float, float],
    caption: str = "",
    file_format: str = "png",
    laid_out: bool = True,
) -> Iterator[Figure]:
    """A figure under its caption, written to `file` once it is drawn.

    The caption adds to the height in `size`. `laid_out` turns on Matplotlib's constrained layout,
    which takes as long as the drawing itself.
    """
    from matplotlib.figure import Figure
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    width = int(_LETTERS_PER_INCH * size[0])
    lines = [line for part in caption.splitlines() for line in textwrap.wrap(part, width)]
    with DRAWING:
        layout = ConstrainedLayoutEngine(w_pad=0.1, h_pad=0.06) if laid_out else None
        figure = Figure((size[0], size[1] + 0.2 * len(lines)), layout=layout)
        if lines:
            place: Any = {} if laid_out else {"y": 1 - 0.06 / figure.get_figheight()}
            figure.suptitle("\n".join(lines), fontsize="medium", parse_math=False, **place)
        yield figure
        figure.savefig(file, format=file_format, dpi=120)


def frame(axes: Axes, domain: Domain, pictures: Sequence[np.ndarray | None]) -> None:
    """Show the square that holds every tumour in `pictures`, in its place in the patient."""
    tumours = np.max([cut(domain, each) for each in pictures if each is not None], axis=0)
    unit, name = domain.unit
    where = ""
    if domain.dimensions == 3:
        across, distance = position(domain)
        where = f", at {across} = {unit * distance:.3g}"
    domain = section(domain)
    sides = np.array(domain.lengths[::-1])
    right, up = tuple(domain.axis_names)
    box = domain.bounds(tumours)
    low, high = (np.zeros(2), sides) if box is None else box
    room = 0.75 if domain.organ or domain.mri else 0.6
    half = np.minimum(sides / 2, room * (high - low).max() + domain.longest / 40)
    x, y = unit * (np.clip((low + high) / 2, half, sides - half) + np.outer([-1, 1], half)).T
    _draw_anatomy(axes, domain, width=x[1] - x[0])
    axes.set(
        xlim=x, ylim=y, aspect="equal", xlabel=f"{right} ({name}){where}", ylabel=f"{up} ({name})"
    )
    axes.locator_params(nbins=4)
    axes.tick_params(labelsize="small")


def _extent(domain: Domain) -> tuple[float, float, float, float]:
    height, width = domain.unit[0] * np.array(domain.lengths)
    return 0, width, 0, height


def _halo(colour: str, width: float) -> list[Any]:
    from matplotlib.patheffects import withStroke

    return [withStroke(linewidth=width, foreground=colour, alpha=0.6)]


def _draw_anatomy(axes: Axes, domain: Domain, width: float) -> None:
    """Draw the MRI, the wall, the patient's directions and a scale bar, if they are known."""
    mri = domain.mri
    if mri:
        image = axes.imshow(mri.picture, "gray", extent=_extent(domain), zorder=-1)
        image.set(clim=mri.limits, interpolation="bilinear")
        axes.set_facecolor("black")
    if domain.organ:
        _lines(axes, domain, domain.wall(), color=WALL, linewidth=1.2, label="wall")
    ink, halo = ("white", "black") if mri or axes.images else ("black", "white")
    style: Any = {"color": ink, "transform": axes.transAxes, "path_effects": _halo(halo, 2.5)}
    if domain.grid:
        for edge, letter in domain.grid.letters.items():
            axes.text(*_LETTER_PLACES[edge], letter, ha="center", va="center", **style)
    if domain.grid or domain.unit[1] == "mm":
        _draw_scale_bar(axes, width / domain.unit[0] * domain.scale / 1000, style)


def _draw_scale_bar(axes: Axes, width_mm: float, style: Mapping[str, Any]) -> None:
    longest = 0.3 * width_mm
    decade = 10 ** np.floor(np.log10(longest))
    length = max(m * decade for m in (1, 2, 5) if m * decade <= longest)
    axes.plot([0.05, 0.05 + length / width_mm], [0.05, 0.05], linewidth=1.5, **style)
    axes.text(0.05, 0.075, f"{length:g} mm", fontsize="small", **style)


def outline(axes: Axes, domain: Domain, picture: np.ndarray | None, **style: Any) -> None:
    """Draw the line φ = ½. `style` is that of `Axes.plot`."""
    lines = [] if picture is None else section(domain).outlines(cut(domain, picture))
    _lines(axes, domain, lines, **style)


def _lines(axes: Axes, domain: Domain, lines: Sequence[np.ndarray], **style: Any) -> None:
    if domain.mri:
        style["path_effects"] = _halo("black", style.get("linewidth", 1.5) + 1.2)
    # Matplotlib breaks a line at NaN, so all lines make one entry in a legend.
    separated = [np.r_[line, [[np.nan, np.nan]]] for line in lines]
    x, y = domain.unit[0] * np.concatenate([np.zeros((0, 2)), *separated]).T
    axes.plot(x, y, **style)


def colour_limits(name: str, picture: np.ndarray) -> tuple[float, float]:
    if name.startswith("q"):
        limit = float(np.abs(picture).max()) or 1
        return -limit, limit
    # A faint seed would not show on the whole scale.
    return 0, 2 * outline_level(picture) if name == "phi_0" else 1


def opacities(name: str, count: int) -> np.ndarray:
    """The opacities of a colour scale over an MRI. It is clear where φ or the adjoint is 0."""
    if name == "other field":
        return np.full(count, OVER_MRI)
    if name.startswith("q"):
        return 2 * OVER_MRI * np.abs(np.linspace(-1, 1, count))
    return OVER_MRI * np.linspace(0, 1, count)


def _translucent(colours: str, name: str) -> Any:
    from matplotlib import colormaps, colors

    table = colormaps[colours](np.linspace(0, 1, 255))
    return colors.ListedColormap(np.column_stack([table[:, :3], opacities(name, len(table))]))


def field(
    axes: Axes, domain: Domain, name: str, picture: np.ndarray, reference: np.ndarray | None = None
) -> AxesImage:
    """A map with its title and its colour bar, under the outline of `reference`."""
    colours, ink = ("RdBu_r", "0.15") if name.startswith("q") else ("viridis", "#ff5a4f")
    if domain.mri:
        colours = _translucent(colours, name)
        ink = MEASURED
    extent = _extent(section(domain))
    image = axes.imshow(cut(domain, picture), colours, extent=extent, interpolation="nearest")
    image.set_clim(*colour_limits(name, picture))
    outline(axes, domain, reference, color=ink, linestyle="dashed", linewidth=0.9)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), format="%.2g")
    bar.ax.tick_params(labelsize="x-small")
    bar.ax.locator_params(nbins=4)
    axes.set_title(SYMBOLS.get(name, name), parse_math=name in SYMBOLS)
    return image


def maps_png(
    maps: Mapping[str, np.ndarray],
    domain: Domain | None,
    caption: str = "",
    references: Sequence[np.ndarray | None] = (None,) * 4,
    own_range: Collection[str] = (),
) -> bytes:
    """Maps side by side, as a result shows itself in a notebook. No domain means no axes.

    The colours of the maps in `own_range` span their own values.
    """
    tumours = [*(picture for name, picture in maps.items() if "phi" in name), *references]
    if domain and domain.assumption not in caption:
        caption += f" {domain.assumption}"
    largest = np.max([each for each in tumours if each is not None], axis=0)
    square = Domain(tuple(SIDE * np.divide(largest.shape, max(largest.shape))))
    box = through(domain or square, largest)
    png = io.BytesIO()
    with saved_figure(png, (max(0.6 + 2.9 * len(maps), 6), 2.9), caption) as figure:
        row = figure.subplots(1, len(maps), squeeze=False)[0]
        for axes, (name, picture), reference in zip(row, maps.items(), references, strict=False):
            image = field(axes, box, name, picture, reference)
            if name in own_range:
                image.set_clim(picture.min(), picture.max())
            frame(axes, box, tumours)
            if domain:
                axes.label_outer()
            else:
                axes.set_axis_off()
    return png.getvalue()
