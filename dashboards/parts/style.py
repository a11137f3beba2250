"""What all plots share. Colours that follow the theme are CSS variables, in static/page.css."""

from collections.abc import Sequence
from typing import Any

from bokeh.models import BasicTicker, LinearAxis, Plot, Range1d

# Okabe and Ito's colours, which stay apart for colour-blind eyes and on both backgrounds.
BLUE, ORANGE, GREY = "#2f8fd0", "#e08600", "#8a93a0"
LABEL = "#737d8c"
SERIES = (BLUE, ORANGE, "#009e73", "#cc79a7", "#d55e00", "#56b4e9", GREY)
DASHES = ((), (4, 2), (1, 1), (5, 1, 1, 1), (8, 2), (5, 1, 1, 1, 1, 1), (2, 3))
"""One for each of the `SERIES`, in widths of the line."""
REFERENCE, FOUND, GUESS = "#ffb833", "#ffffff", "#ff7ac8"
TREATED, SCENARIOS = "#009e73", ("#cc79a7", "#d55e00", "#7b68d9")
FIT = "#d6219b"

# static/page.css adds these to the size of a map, so that its frame is square.
BORDERS: dict[str, Any] = {
    "min_border_left": 54,
    "min_border_right": 54,
    "min_border_top": 8,
    "min_border_bottom": 38,
}
COLOUR_BAR: dict[str, Any] = {
    "width": 8,
    "padding": 0,
    "margin": 0,
    "label_standoff": 3,
    "major_label_text_font_size": "11px",
    "major_label_text_color": LABEL,
    "major_tick_line_color": None,
    "bar_line_color": None,
    "border_line_color": None,
    "background_fill_alpha": 0,
}


_PLOT: dict[str, Any] = {
    "toolbar_location": None,
    "sizing_mode": "stretch_both",
    "context_menu": None,
    "outline_line_color": None,
    "border_fill_alpha": 0,
    "background_fill_color": GREY,
    "background_fill_alpha": 0.07,
}
_AXIS: dict[str, Any] = {
    "axis_label_text_font_size": "11px",
    "axis_label_text_font_style": "normal",
    "axis_label_standoff": 1,
    "major_label_text_font_size": "11px",
    "major_label_standoff": 3,
    "major_tick_in": 0,
    "major_tick_out": 3,
    "minor_tick_line_color": None,
    "axis_line_color": None,
}


def new_plot(name: str, x: Range1d, y: Range1d, **options: Any) -> Any:
    """Only the models that are used: each one slows every visit, and `figure` makes many more."""
    below, left = (
        LinearAxis(ticker=BasicTicker(desired_num_ticks=4, num_minor_ticks=0), **_AXIS)
        for _ in range(2)
    )
    axes: dict[str, Any] = {"below": [below], "left": [left], "title": None}
    return Plot(name=name, x_range=x, y_range=y, **axes, **_PLOT | options)


def restyle(plot: Any) -> None:
    """Make a plot from elsewhere look like ours."""
    plot.update(output_backend="canvas", **_PLOT)
    for axis in plot.axis:
        axis.update(**_AXIS)


def line_key(colour: str, dash: Sequence[int] = (), is_edged: bool = False) -> str:
    """A piece of a line for a legend. `dash` is in its widths, and an edge shows a pale colour."""
    line = f'd="M0 3h26" stroke-dasharray="{" ".join(str(2 * part) for part in dash) or "none"}"'
    edge = f'<path {line} stroke="#10141c" stroke-width="3.6"/>' if is_edged else ""
    ink = f'<path {line} stroke="{colour}" stroke-width="2.2"/>'
    return f'<svg class="key" aria-hidden="true">{edge}{ink}</svg>'
