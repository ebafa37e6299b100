"""Curves over one another, with their intervals, and with guides: predictions and theory."""

import logging
from collections.abc import Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks.support.outside_values import printable
from .axes import set_titles, set_x_scale
from .curves import Curve, x_value
from .style import STYLE, look, panels

log = logging.getLogger("polarharq")

Entries = dict[Any, tuple[Any, str]]  # a legend's, under keys that are the same in every panel
Lines = dict[int, np.ndarray]  # (2, points) of x and y, by the index of the curve that they are for
_ERROR_RATES = (
    "bler",
    "ber",
    "missed_deadline",
    "predicted_bler",
    "outage",
    "normal_approximation",
)
_BELOW_CAPACITY = ("throughput", "goodput", "timed_throughput")
_SAME_CAPACITY = 0.01  # bits a symbol: about a line's width
_ALL_CURVES = -1
_LABEL_END = 40


def overlay(
    path: Path | None, curves: Sequence[Curve], x: str, ys: Sequence[str], **options: Any
) -> Any:
    """Return the figure with one panel for each of `ys`. `options` are `title`, and `draw`'s."""
    with panels(path, len(ys)) as row:
        figure, entries = row[0].figure, Entries()
        if title := options.pop("title", None):
            figure.suptitle(printable(title), parse_math=False)
        for axes, y in zip(row, ys, strict=True):
            entries |= draw(axes, curves, x, y, **options)
        add_legend(figure, list(entries.values()))
    return figure


def draw(
    axes: Any,
    curves: Sequence[Curve],
    x: str,
    y: str,
    prediction: bool = True,
    log_x: bool = False,
    log_y: bool | None = None,
) -> Entries:
    """Draw one panel. Only what the points hold is drawn: no theory is worked out here."""
    xs = [[x_value(point, x) for point in curve.points] for curve in curves]
    places = set_x_scale(axes, x, [v for values in xs for v in values if v is not None], log_x)
    set_titles(axes, x, y)
    is_rate = y.removesuffix("_by_round") in _ERROR_RATES
    axes.set_yscale("log" if (is_rate if log_y is None else log_y) else "linear")
    unjoined = {"linestyle": "none"} if places else {}

    def lines_of(*names: str) -> Lines:
        lines = {}
        for index, curve in enumerate(curves):
            rows = [[places.get(value, value) for value in xs[index]]]
            rows += [[point.get(name) for point in curve.points] for name in names]
            line = np.array(
                [[v if isinstance(v, Real) else np.nan for v in r] for r in rows], float
            )
            lines[index] = line[:, ~np.isnan(line[0])]
        return lines

    entries: Entries = {}
    for index, line in lines_of(y, f"{y}_low", f"{y}_high").items():
        label = curves[index].label
        entries[index] = _draw_measured(axes, line, look(index) | unjoined, label, y), label
    guides = {"prediction": _positive(lines_of(f"predicted_{y}"))} if prediction else {}
    if prediction and y in ("bler", "bler_by_round"):
        # Without fading, outage is a mere step.
        normal = _positive(lines_of(y.replace("bler", "normal_approximation")))
        outage = _positive(lines_of(y.replace("bler", "outage")))
        guides |= {"normal_approximation": normal}
        guides["outage"] = {index: outage[index] for index in outage if index not in normal}
    if y in _BELOW_CAPACITY:
        guides |= _capacity(_positive(lines_of("capacity")), len(curves))
    low, high = axes.get_ylim()
    for kind in filter(guides.get, guides):
        entries[kind] = _draw_guides(axes, guides[kind], STYLE["guides"][kind] | unjoined)
    if axes.get_yscale() == "log":  # a guide may dive, so the axis follows it for a decade at most
        axes.grid(which="minor", axis="y", color="0.95")
        bottom = min(low, max(0.8 * axes.dataLim.minposy, low / 10))
        axes.set_ylim(bottom, min(high, 1.2) if is_rate else None)
    return entries


def add_legend(figure: Any, entries: Sequence[tuple[Any, str]], formulas: bool = False) -> None:
    """Put the legend below the panels, where it covers no data, and make room for it."""
    labels = [_shortened(printable(label)) for _, label in entries]
    columns = min(max(int(figure.get_figwidth() / (0.7 + 0.062 * max(map(len, labels)))), 1), 4)
    handles = [handle for handle, _ in entries]
    blanks = ["-"] * len(handles)  # matplotlib would hide a label that starts with "_"
    legend = figure.legend(handles, blanks, loc="outside lower center", ncols=columns)
    figure.set_figheight(figure.get_figheight() + 0.2 * len(entries) / columns)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set(text=label, parse_math=formulas)


def _shortened(label: str) -> str:
    """Cut the middle out of a long label, since labels may differ at either end."""
    return label if len(label) <= 2 * _LABEL_END else f"{label[:_LABEL_END]}…{label[-_LABEL_END:]}"


def _draw_measured(axes: Any, line: np.ndarray, style: dict[str, Any], label: str, y: str) -> Any:
    """Draw a curve from its rows x, y and the ends of y's interval. Return it for the legend."""
    xs, values, low, high = line
    if axes.get_yscale() == "log":
        # A point with no errors has only an upper limit, which is drawn as an arrow down from it.
        if (bounded := (values == 0) & (high > 0)).any():
            arrows = xs[bounded], high[bounded], high[bounded] / 3
            axes.errorbar(*arrows, uplims=True, fmt="_", color=style["color"])
        if lost := np.count_nonzero((values <= 0) & ~bounded):
            said = "%s: left out %d of %d points, whose %s is not above 0, as a log scale needs"
            log.warning(said, printable(label), lost, len(xs), printable(y))
        values = np.where(values > 0, values, np.nan)
    spread = np.nan_to_num([values - low, high - values]).clip(0)
    bars = spread if spread.any() else None
    return axes.errorbar(xs, values, bars, elinewidth=0.8, mfc="white", **style).lines[0]


def _positive(lines: Lines) -> Lines:
    """Keep the values above 0, and the lines that have any."""
    return {index: line[:, line[1] > 0] for index, line in lines.items() if any(line[1] > 0)}


def _draw_guides(axes: Any, lines: Lines, style: dict[str, Any]) -> tuple[Any, str]:
    """Draw lines in the colours of their curves, and return their entry for the legend."""
    if style["linestyle"] != "none" and all(line.shape[1] > 1 for line in lines.values()):
        style = style | {"marker": ""}
    for index, line in lines.items():
        axes.plot(*line, color="k" if index == _ALL_CURVES else look(index)["color"], **style)
    return axes.plot([], [], color="k", **style)[0], style["label"]


def _capacity(lines: Lines, curves: int) -> dict[str, Lines]:
    """Join the curves' capacities into one line, if all lie on the line with the most points."""
    densest = max(lines.values(), key=np.size, default=np.zeros((2, 0)))
    xs, capacities = densest[:, np.argsort(densest[0])]
    errors = [y - np.interp(x, xs, capacities, np.nan, np.nan) for x, y in lines.values()]
    if len(lines) < curves or any(all(np.isnan(e)) or any(abs(e) > _SAME_CAPACITY) for e in errors):
        return {"own_capacity": lines}
    return {"capacity": {_ALL_CURVES: np.unique(np.hstack(list(lines.values())), axis=1)}}
