"""The page's plots, empty. Its script finds their sources and ranges by name, and fills them."""

from typing import Any

from bokeh.embed import json_item
from bokeh.models import ColumnDataSource, Range1d
from bokeh.plotting import figure

_BLUE, _INK, _GREY, _FAINT = "#2563eb", "#1e293b", "#64748b", "#e8edf3"
_FONT = "system-ui, sans-serif"


def plot_items() -> dict[str, Any]:
    """Return each plot by its name, in the form that `Bokeh.embed.embed_item` takes."""
    rates, data = _plot("seconds", "bit/symbol", ["x", "throughput", "capacity", "predicted"])
    rates.line("x", "capacity", source=data, color=_INK, width=1.5)
    rates.line("x", "predicted", source=data, color=_GREY, width=1.5, line_dash=[2, 3])
    rates.line("x", "throughput", source=data, color=_BLUE, width=2.5)

    points, data = _plot("I", "Q", ["x", "y"])
    points.scatter("x", "y", source=data, size=3.5, color=_BLUE, alpha=0.45, line_color=None)
    for axis in points.axis:
        axis.ticker.desired_num_ticks = 3

    histogram, data = _plot("value", "share, %", ["x", "y", "width"])
    histogram.vbar("x", "width", "y", source=data, color=_BLUE, alpha=0.8, line_color="white")

    plots = {"rates": rates, "constellation": points, "histogram": histogram}
    for name, label in (("spectrum", "power"), ("response", "response"), ("snr", "SNR")):
        plots[name], data = _plot("frequency", f"{label}, dB", ["x", "y"])
        plots[name].line("x", "y", source=data, color=_BLUE, width=1.5)
    return {name: json_item(plot) for name, plot in plots.items()}


def _plot(x_label: str, y_label: str, columns: list[str]) -> tuple[Any, Any]:
    """Return an empty plot in the page's style, and its data source with these columns."""
    plot = figure(
        name="plot",
        x_range=Range1d(start=0, end=1),
        y_range=Range1d(start=0, end=1),
        x_axis_label=x_label,
        y_axis_label=y_label,
        sizing_mode="stretch_both",
        tools="",
        toolbar_location=None,
        outline_line_color=_FAINT,
        min_border_left=52,
        min_border_right=12,
        context_menu=None,
    )
    plot.grid.grid_line_color = _FAINT
    for axis in plot.axis:
        axis.axis_line_color = axis.major_tick_line_color = axis.minor_tick_line_color = None
        axis.axis_label_text_color = axis.major_label_text_color = _GREY
        axis.axis_label_text_font = axis.major_label_text_font = _FONT
        axis.axis_label_text_font_style, axis.axis_label_text_font_size = "normal", "12px"
        axis.major_tick_out = 0
    return plot, ColumnDataSource({name: [] for name in columns}, name="source")
