"""What places a map in the patient: the MRI under it, the wall, the directions and a scale bar."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from bokeh import palettes
from bokeh.models import ColumnDataSource, LinearColorMapper, Node, glyphs
from bokeh.models.annotations.dimensional import MetricLength
from bokeh.models.annotations.labels import Label
from bokeh.models.annotations.legends import ScaleBar

from recon_core.model import Domain, Mri
from recon_core.model.drawing import WALL

_LETTERS = {
    "left": ("center_left", 9, 0),
    "right": ("center_right", -9, 0),
    "top": ("top_center", 0, -10),
    "bottom": ("bottom_center", 0, 10),
}
"""Where on the frame each lies, and how many pixels further in."""
_BACKING: dict[str, Any] = {"background_fill_color": "black", "background_fill_alpha": 0.45}
_LETTER: dict[str, Any] = _BACKING | {
    "anchor": "center",
    "padding": 2,
    "text_color": "white",
    "text_font_size": "11px",
}


def line_data(lines: list[np.ndarray], unit: float) -> dict[str, Any]:
    """For a MultiLine, from lines of points (x, y) in µm on the patch."""
    scaled = [(line * unit).astype(np.float32) for line in lines]
    return {
        "xs": [line[:, 0].copy() for line in scaled],
        "ys": [line[:, 1].copy() for line in scaled],
    }


class Anatomy:
    """Linked maps share its data, so the browser is sent the MRI once."""

    def __init__(self, name: str) -> None:
        self._image = ColumnDataSource({"image": [], "dw": [], "dh": []}, name=f"{name}.mri.image")
        self._greys = LinearColorMapper(
            palette=palettes.Greys256, nan_color="black", name=f"{name}.mri.colours"
        )
        self._wall = ColumnDataSource({"xs": [], "ys": []}, name=f"{name}.wall")
        self._mri: Mri | None = None
        self._marks: dict[Any, tuple[dict[str, Label], ScaleBar]] = {}

    def show(self, domain: Domain, plots: Mapping[Any, bool]) -> None:
        """Each plot comes with whether it gets the directions and the scale bar."""
        (unit, unit_name), mri = domain.unit, domain.mri
        if mri is None and self._mri is not None:
            self._image.data = {"image": [], "dw": [], "dh": []}
        elif mri is not None and (self._mri is None or mri.picture is not self._mri.picture):
            height, width = unit * np.array(domain.lengths)
            self._image.data = {"image": [mri.picture[::-1].copy()], "dw": [width], "dh": [height]}
        if mri:
            self._greys.update(low=mri.limits[0], high=mri.limits[1])
        self._mri, self._wall.data = mri, line_data(domain.wall(), unit)
        letters = domain.grid.letters if domain.grid else {}
        for plot, marked in plots.items():
            labels, bar = self._marks.get(plot) or self._add_to(plot)
            for edge, label in labels.items():
                label.update(text=letters.get(edge, ""), visible=marked and edge in letters)
            needed = bool(domain.grid) or domain.scale != 1 or not plot.below
            bar.update(unit=unit_name, visible=marked and needed)

    def _add_to(self, plot: Any) -> tuple[dict[str, Label], ScaleBar]:
        image = glyphs.Image(image="image", x=0, y=0, dw="dw", dh="dh", color_mapper=self._greys)
        plot.add_glyph(self._image, image, level="image")
        plot.add_glyph(self._wall, glyphs.MultiLine(line_color=WALL, line_width=1.6))
        labels = {}
        for edge, (symbol, right, up) in _LETTERS.items():
            place = Node(target="frame", symbol=symbol)
            labels[edge] = Label(
                x=place,
                y=place,
                x_offset=right,
                y_offset=up,
                name=f"{plot.name}.{edge}",
                **_LETTER,
            )
        bar = ScaleBar(
            range=plot.x_range,
            dimensional=MetricLength(include=["µm", "mm"]),
            location="bottom_left",
            bar_length=0.22,
            bar_line_color="white",
            label_text_color="white",
            label_text_font_size="10px",
            label_location="above",
            label_standoff=1,
            border_line_color=None,
            margin=3,
            padding=3,
            name=f"{plot.name}.scale",
            **_BACKING,
        )
        # Added to a plot's centre once it is on show, they would be laid out before they exist.
        plot.renderers = [*plot.renderers, *labels.values(), bar]
        self._marks[plot] = labels, bar
        return labels, bar
