"""The page's plots, empty. Its script finds their sources and ranges by name, and fills them."""

from typing import Any

from bokeh.embed import json_item
from bokeh.models import ColumnDataSource, Range1d
from bokeh.plotting import figure

_BLUE, _INK, _GREY, _FAINT = "#2563eb", "#1e293b", "#64748b", "#e8edf3"
_FONT = "system-ui, sans-serif"


def plot_items() -> dict[str, Any]:
    """For each plot's name, what `Bokeh.embed.embed_item` takes."""
    plots = {
        "rates": _rates(),
        "constellation": _constellation(),
        "spectrum": _spectrum(),
        "histogram": _histogram(),
    }
    return {name: json_item(plot) for name, plot in plots.items()}


def _rates() -> Any:
    plot, source = _plot("seconds", "bit/symbol", ["x", "throughput", "capacity", "predicted"])
    plot.line("x", "capacity", source=source, color=_INK, width=1.5)
    plot.line("x", "predicted", source=source, color=_GREY, width=1.5, line_dash=[2, 3])
    plot.line("x", "throughput", source=source, color=_BLUE, width=2.5)
    return plot


def _constellation() -> Any:
    plot, source = _plot("I", "Q", ["x", "y"])
    plot.scatter("x", "y", source=source, size=3.5, color=_BLUE, alpha=0.45, line_color=None)
    for axis in plot.axis:
        axis.ticker.desired_num_ticks = 3
    return plot


def _spectrum() -> Any:
    plot, source = _plot("frequency", "power, dB", ["x", "y"])
    plot.line("x", "y", source=source, color=_BLUE, width=1.5)
    return plot


def _histogram() -> Any:
    plot, source = _plot("value", "share, %", ["x", "y", "width"])
    plot.vbar("x", "width", "y", source=source, color=_BLUE, alpha=0.8, line_color="white")
    return plot


def _plot(x_label: str, y_label: str, columns: list[str]) -> tuple[Any, Any]:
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
