"""Curves over one another, with their intervals, their predictions and capacity."""

import itertools
import logging
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks.support.outside_values import printable
from .axes import set_logarithmic_x, set_titles, set_whole_ticks, set_words
from .curves import Curve, as_text, column_name, x_value
from .style import look, panels

log = logging.getLogger("polarharq")

Entries = dict[Any, tuple[Any, str]]  # a legend's, under keys that are the same in every panel
_THEORY = {"normal_approximation": "Normal approximation", "outage": "Outage"}
_ERROR_RATES = ("bler", "ber", "missed_deadline", "predicted_bler", *_THEORY)
_BELOW_CAPACITY = ("throughput", "goodput", "timed_throughput")
_SAME_CAPACITY = 0.01  # bits a symbol: about a line's width
_LONGEST_LABEL = 80


def overlay(
    path: Path | None,
    curves: Sequence[Curve],
    x: str,
    ys: Sequence[str],
    title: str | None = None,
    **options: Any,
) -> Any:
    """Return the figure with one panel for each of `ys`, drawn with the `options` of `draw`."""
    with panels(path, len(ys)) as row:
        entries: Entries = {}
        for axes, y in zip(row, ys, strict=True):
            entries |= draw(axes, curves, x, y, **options)
        add_legend(figure := row[0].figure, list(entries.values()))
        if title:
            figure.suptitle(printable(title), parse_math=False)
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
    is_rate = y.removesuffix("_by_round") in _ERROR_RATES
    x, logarithmic = column_name(x), is_rate if log_y is None else log_y
    placed, line = _place(axes, curves, x, log_x)
    set_titles(axes, x, y)
    axes.set_yscale("log" if logarithmic else "linear")
    entries: Entries = {}
    for index, curve in enumerate(placed):
        style = look(index) | {"linestyle": "-" if line else "none"}
        entries[index] = _draw_measured(axes, curve, y, style, logarithmic), curve.label
    if logarithmic:
        axes.grid(which="minor", axis="y", color="0.95")
        low, high = axes.get_ylim()  # fixed now, since a prediction may dive
        axes.set_ylim(low, min(high, 1.2) if is_rate else None)
    if prediction and y.removesuffix("_by_round") == "bler":
        entries |= _draw_theory(axes, placed, y.removeprefix("bler"), line)
    predicted = _known(placed if prediction else [], f"predicted_{y}")
    if predicted := {index: own for index, own in predicted.items() if np.any(own[1] > 0)}:
        style = {"linestyle": "--" if line else "none", "linewidth": 0.9, "marker": "x"}
        entries["prediction"] = _draw_guides(axes, predicted, style), "Prediction"
    if y in _BELOW_CAPACITY:
        entries |= _draw_capacity(axes, placed, line)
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
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[1 - half :]}"


def _place(axes: Any, curves: Sequence[Curve], x: str, log_x: bool) -> tuple[list[Curve], bool]:
    """Set up the x axis, give each point its place "x", and say whether lines may join them."""
    values = [v for curve in curves for p in curve.points if (v := x_value(p, x)) is not None]
    places: dict[Any, Any] = {value: value for value in values}
    are_numbers = not any(isinstance(value, str) for value in places)
    if log_x:
        set_logarithmic_x(axes, x, values)
    elif are_numbers:
        set_whole_ticks(axes, values)
    else:
        places = {value: place for place, value in enumerate(places)}
        set_words(axes, [as_text(value) for value in places])
    return [
        Curve(label, [p | {"x": places[v]} for p in points if (v := x_value(p, x)) is not None])
        for label, points in curves
    ], are_numbers


def _draw_measured(
    axes: Any, curve: Curve, y: str, style: dict[str, Any], logarithmic: bool
) -> Any:
    xs, values, low, high = _columns(curve, "x", y, f"{y}_low", f"{y}_high")
    if logarithmic:
        # A point with no errors has only an upper limit, which is drawn as an arrow down from it.
        bounded = (values == 0) & (high > 0)
        if bounded.any():
            limits = high[bounded]
            axes.errorbar(
                xs[bounded], limits, limits / 3, uplims=True, fmt="_", color=style["color"]
            )
        if lost := np.count_nonzero((values <= 0) & ~bounded):
            said = "%s: left out %d of %d points, whose %s is not above 0, as a log scale needs"
            log.warning(said, printable(curve.label), lost, len(xs), printable(y))
        values = np.where(values > 0, values, np.nan)
    spread = np.nan_to_num([values - low, high - values]).clip(0)
    bars = axes.errorbar(
        xs, values, spread if spread.any() else None, elinewidth=0.8, mfc="white", **style
    )
    return bars.lines[0]


def _columns(curve: Curve, *names: str) -> np.ndarray:
    def value(found: Any) -> float:
        return found if isinstance(found, int | float) else math.nan

    return np.array([[value(point.get(name)) for point in curve.points] for name in names], float)


def _known(curves: Sequence[Curve], name: str) -> dict[int, np.ndarray]:
    """Return the places and values of each curve that has any, by its index."""
    columns = (_columns(curve, "x", name) for curve in curves)
    return {index: own for index, own in enumerate(columns) if not np.isnan(own[1]).all()}


def _draw_guides(axes: Any, guides: dict[int, np.ndarray], style: dict[str, Any]) -> Any:
    """Draw lines beside the curves, in their colours. Return one for the legend."""
    style = _marked_if_no_line(style, guides.values())
    for index, (xs, values) in guides.items():
        shown = np.where((values > 0) | (axes.get_yscale() != "log"), values, np.nan)
        axes.plot(xs, shown, color=look(index)["color"], **style)
    return axes.plot([], [], color="0.4", **style)[0]


def _marked_if_no_line(style: dict[str, Any], guides: Iterable[np.ndarray]) -> dict[str, Any]:
    is_lone = any(np.count_nonzero(~np.isnan(values)) == 1 for _, values in guides)
    return style if is_lone or style["linestyle"] == "none" else style | {"marker": ""}


def _draw_theory(axes: Any, curves: Sequence[Curve], suffix: str, line: bool) -> Entries:
    """Draw under each BLER curve its normal approximation, or where that has none, its outage."""
    entries: Entries = {}
    drawn: set[int] = set()
    low = axes.get_ylim()[0]
    for (name, title), dashes in zip(_THEORY.items(), ("-.", ":"), strict=True):
        if guides := {i: own for i, own in _known(curves, name + suffix).items() if i not in drawn}:
            drawn |= guides.keys()
            style = {"linestyle": dashes if line else "none", "marker": "_", "markersize": 14}
            entries[name] = _draw_guides(axes, guides, style), title
            # Theory may dive, so the axis follows it for one decade at most.
            least = min(np.nanmin(values) for _, values in guides.values())
            axes.set_ylim(bottom=min(axes.get_ylim()[0], max(0.8 * least, low / 10)))
    return entries


def _draw_capacity(axes: Any, curves: Sequence[Curve], line: bool) -> Entries:
    """Draw capacity in black if the curves agree on it, or else dotted in the colour of each."""
    if not (known := _known(curves, "capacity")):
        return {}
    lines = [own[:, np.argsort(own[0])] for own in known.values()]
    pairs = itertools.combinations(lines, 2)
    is_shared = len(known) == len(curves) and all(itertools.starmap(_agree, pairs))
    dashes = "none" if not line else "-" if is_shared else ":"
    style = {"linestyle": dashes, "linewidth": 1.3, "marker": "_", "markersize": 14}
    if not is_shared:
        return {"capacity": (_draw_guides(axes, known, style), "Capacity")}
    every = np.unique(np.hstack(lines), axis=1)
    (drawn,) = axes.plot(*every, color="k", **_marked_if_no_line(style, [every]))
    return {"capacity": (drawn, "Capacity")}


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Say whether one line's points lie on the other, and their ranges meet.

    Between far points a straight line strays from the curve, so the denser line is the measure.
    """
    for points, line in itertools.permutations(sorted((first, second), key=_step, reverse=True)):
        inside = points[:, (line[0, 0] <= points[0]) & (points[0] <= line[0, -1])]
        if inside.size:
            there = np.interp(inside[0], *line)
            return bool(np.allclose(inside[1], there, rtol=0, atol=_SAME_CAPACITY))
    return False


def _step(line: np.ndarray) -> float:
    return float(np.diff(line[0]).mean()) if line.shape[1] > 1 else math.inf
