"""Curves over one another, with their intervals, their predictions and capacity."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...blocks.coding.capacity import capacity
from ...blocks.support.outside_values import printable
from .reading import Curve
from .style import ESN0_LABEL, look, panels

X_AXES = {"esn0": ESN0_LABEL, "ebn0": "$E_b/N_0$ (dB)"}
Y_AXES = {
    "throughput": "Throughput (bits per symbol)",
    "goodput": "Goodput (payload bits per symbol)",
    "bler": "Block error rate",
    "ber": "Bit error rate",
    "gap_db": "Gap to capacity (dB)",
    "goodput_gap_db": "Gap of goodput to capacity (dB)",
    "mean_transmissions": "Transmissions per block",
}
_LOGARITHMIC = ("bler", "ber")
_LONGEST_LABEL = 60
_MOST_IN_INNER_LEGEND = 6


def overlay(
    path: Path,
    curves: Sequence[Curve],
    x: str = "esn0",
    ys: Sequence[str] = (),
    *,
    title: str | None = None,
    prediction: bool = True,
) -> None:
    """Draw one panel for each of `ys`: by default throughput for HARQ, and BLER for plain codes."""
    points = [point for curve in curves for point in curve.points]
    harq = any(point.get("mean_transmissions", 1) > 1 for point in points)
    has_bler, has_throughput = (all(y in p for p in points) for y in ("bler", "throughput"))
    ys = ys or ["throughput" if has_throughput and (harq or not has_bler) else "bler"]
    with panels(path, len(ys)) as row:
        entries: dict[Any, tuple[Any, str]] = {}
        for axes, y in zip(row, ys, strict=True):
            entries = draw(axes, curves, x, y, prediction) | entries
        add_legend(row[0], list(entries.values()))
        if title:
            row[0].figure.suptitle(printable(title), parse_math=False)


def draw(
    axes: Any, curves: Sequence[Curve], x: str, y: str, prediction: bool = True
) -> dict[Any, tuple[Any, str]]:
    """Returns the legend's entries, under keys that are the same in every panel."""
    axes.set(xlabel=X_AXES[x], ylabel=Y_AXES[y], yscale="log" if y in _LOGARITHMIC else "linear")
    entries: dict[Any, tuple[Any, str]] = {}
    for index, curve in enumerate(curves):
        entries[index] = _draw_measured(axes, curve, f"{x}_db", y, index), curve.label
    if y in _LOGARITHMIC:
        axes.grid(which="minor", color="0.95")
        axes.set_ylim(axes.get_ylim()[0], min(axes.get_ylim()[1], 1.2))  # a prediction may dive
    for index, curve in enumerate(curves if prediction else ()):
        snrs, predicted = _columns(curve, f"{x}_db", f"predicted_{y}")
        if np.any(predicted > 0):
            axes.plot(snrs, predicted, "--", color=look(index)["color"], linewidth=0.9)
            key = axes.plot([], [], "--", color="0.4", linewidth=0.9)[0]
            entries["prediction"] = key, "Prediction"
    if y in ("throughput", "goodput"):
        for snrs, values in _capacities(curves, f"{x}_db"):
            marker = "_" if len(snrs) == 1 else ""
            entries["capacity"] = axes.plot(snrs, values, "k-", marker=marker)[0], "Capacity"
    return entries


def add_legend(axes: Any, entries: Sequence[tuple[Any, str]], outside: bool = False) -> None:
    handles = [handle for handle, _ in entries]
    blanks = ["-"] * len(handles)  # matplotlib would hide a label that starts with "_"
    if len(entries) <= _MOST_IN_INNER_LEGEND and not outside:
        legend = axes.legend(handles, blanks)
    else:
        columns = min(len(axes.figure.axes) + 1, 4)
        legend = axes.figure.legend(
            handles, blanks, loc="outside lower center", ncols=columns, frameon=False
        )
        axes.figure.set_figheight(axes.figure.get_figheight() + 0.2 * len(entries) / columns)
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=printable(label)[:_LONGEST_LABEL], parse_math=False)


def _draw_measured(axes: Any, curve: Curve, x: str, y: str, index: int) -> Any:
    for number, point in enumerate(curve.points, 1):
        if x not in point:
            raise ValueError(f"{curve.label}: point {number} has no {x}")
    snrs, values, low, high = _columns(curve, x, y, f"{y}_low", f"{y}_high")
    if np.isnan(values).all():
        raise ValueError(f"{curve.label} has no point with a {y}")
    style = look(index)
    if y in _LOGARITHMIC:
        # A point with no errors has only an upper limit, which is drawn as an arrow down from it.
        bounded = (values == 0) & (high > 0)
        if bounded.any():
            limits = high[bounded]
            axes.errorbar(
                snrs[bounded], limits, limits / 3, uplims=True, fmt="_", color=style["color"]
            )
        values = np.where(values > 0, values, np.nan)
    spread = np.nan_to_num([values - low, high - values]).clip(0)
    bars = axes.errorbar(
        snrs, values, spread if spread.any() else None, elinewidth=0.8, mfc="white", **style
    )
    return bars.lines[0]


def _columns(curve: Curve, x: str, *names: str) -> np.ndarray:
    points = sorted(curve.points, key=lambda point: point[x])
    return np.array([[point.get(name, math.nan) for point in points] for name in (x, *names)])


def _capacities(curves: Sequence[Curve], x: str) -> list[tuple[Any, Any]]:
    """One smooth line for BPSK in Gaussian noise, and each other channel's own values."""
    plain: list[float] = []
    lines: dict[tuple[bytes, bytes], tuple[Any, Any]] = {}
    for curve in curves:
        snrs, values = _columns(curve, x, "capacity")
        if np.isnan(values).all():
            continue
        if np.allclose(values, [capacity(snr) for snr in snrs], atol=0.006):
            plain += list(snrs)
        else:
            lines[snrs.tobytes(), values.tobytes()] = snrs, values
    if plain:
        grid = np.linspace(min(plain) - 0.2, max(plain) + 0.2, 100)
        lines[b"", b""] = grid, [capacity(snr) for snr in grid]
    return list(lines.values())
