"""What all plots share. Colours that follow the theme are CSS variables, in static/page.css."""

from typing import Any

import panel as pn

# Okabe and Ito's colours, which stay apart for colour-blind eyes and on both backgrounds.
BLUE, ORANGE, GREY = "#2f8fd0", "#e08600", "#8a93a0"
LABEL = "#737d8c"
SERIES = (BLUE, ORANGE, "#009e73", "#cc79a7", "#d55e00", "#56b4e9", GREY)
REFERENCE, FOUND, GUESS = "#ffb833", "#ffffff", "#ff7ac8"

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


def restyle(plot: Any) -> None:
    plot.update(
        toolbar_location=None,
        sizing_mode="stretch_both",
        context_menu=None,
        output_backend="canvas",
    )
    plot.update(
        outline_line_color=None,
        border_fill_alpha=0,
        background_fill_color=GREY,
        background_fill_alpha=0.07,
    )
    for axis in plot.axis:
        axis.update(
            axis_label_text_font_size="11px",
            axis_label_text_font_style="normal",
            axis_label_standoff=1,
            major_label_text_font_size="11px",
            major_label_standoff=3,
            major_tick_in=0,
            major_tick_out=3,
            minor_tick_line_color=None,
            axis_line_color=None,
        )


def pane(plot: Any) -> pn.pane.Bokeh:
    return pn.pane.Bokeh(plot, sizing_mode="stretch_both", margin=0)
