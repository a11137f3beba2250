"""What all plots share. Colours that follow the theme are CSS variables, in static/page.css."""

from typing import Any

import panel as pn
from bokeh.models import BasicTicker, LinearAxis, Plot, Range1d

# Okabe and Ito's colours, which stay apart for colour-blind eyes and on both backgrounds.
BLUE, ORANGE, GREY = "#2f8fd0", "#e08600", "#8a93a0"
LABEL = "#737d8c"
SERIES = (BLUE, ORANGE, "#009e73", "#cc79a7", "#d55e00", "#56b4e9", GREY)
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


def pane(plot: Any) -> pn.pane.Bokeh:
    return pn.pane.Bokeh(plot, sizing_mode="stretch_both", margin=0)
