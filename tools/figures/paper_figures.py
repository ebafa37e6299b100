"""The paper's four result figures and the comparison of decoders, each drawn from its rows."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..sweep.results.rows import Row
from .decoding_cost import RANDOM_CODE
from .overlay import add_legend, draw, overlay
from .paper_data import Experiments
from .reading import curves_of_rows
from .style import look, panels

_CLAIMED_GAP_DB = (1.0, 1.5)


def _first_success(path: Path, rows: Sequence[Row]) -> None:
    snrs = sorted({each["esn0_db"] for each in rows})
    with panels(path, len(snrs), width=3.2, sharey=True) as row:
        for axes, esn0 in zip(row, snrs, strict=True):
            own = [each for each in rows if each["esn0_db"] == esn0]
            t, drop, first, low, high = (
                np.array([each[name] for each in own])
                for name in ("round", "drop_in_failure", "first_success", "low", "high")
            )
            true = axes.errorbar(t, first, [first - low, high - first], mfc="white", **look(0))
            (approximate,) = axes.plot(t, drop, "x--", color=look(1)["color"], zorder=3)
            axes.set(xlabel="Round $t$", xticks=t[::3])
            axes.set_yscale("log", nonpositive="mask")
            axes.set_title(f"$E_s/N_0 = {esn0:g}$ dB, $M = {own[0]['m']}$")
        row[0].set_ylabel("Probability")
        labels = "First success in round $t$", r"$\Pr(E_{t-1}) - \Pr(E_t)$"
        add_legend(axes.figure, [(true, labels[0]), (approximate, labels[1])], formulas=True)


def _over_esn0(y: str, path: Path, rows: Sequence[Row]) -> None:
    overlay(path, curves_of_rows(rows, ""), "esn0_db", [y])


def _throughput(path: Path, rows: Sequence[Row]) -> None:
    with panels(path, 2) as (rates, gaps):
        entries = draw(rates, curves := curves_of_rows(rows, ""), "esn0_db", "throughput")
        draw(gaps, curves, "esn0_db", "gap_db")
        band = gaps.axhspan(*_CLAIMED_GAP_DB, color="0.5", alpha=0.15, linewidth=0)
        gaps.set_ylim(bottom=0)
        add_legend(gaps.figure, [*entries.values(), (band, "The paper's 1.0 to 1.5 dB")])


def _decoding_cost(path: Path, rows: Sequence[Row]) -> None:
    snrs = sorted({each["esn0_db"] for each in rows})
    curves = dict.fromkeys(each["curve"] for each in rows if each["curve"] != RANDOM_CODE)
    with panels(path, len(snrs), width=3.9, sharex=True, sharey=True) as row:
        entries = {}
        for axes, esn0 in zip(row, snrs, strict=True):
            here = [each for each in rows if each["esn0_db"] == esn0]
            for index, curve in enumerate(curves):
                own = [each for each in here if each["curve"] == curve]
                times = [each["cpu_microseconds_per_block"] for each in own]
                gaps = [each["goodput_gap_db"] for each in own]
                label = f"{curve}: {', '.join(each['decoder'] for each in own)}"
                entries[label] = axes.plot(times, gaps, mfc="white", **look(index))[0]
            limit = next(each["goodput_gap_db"] for each in here if each["curve"] == RANDOM_CODE)
            entries[RANDOM_CODE] = axes.axhline(limit, color="k", linestyle="--")
            axes.set(xscale="log", xlabel="Decoder's CPU time per block (µs)")
            axes.set_title(f"$E_s/N_0 = {esn0:g}$ dB")
        row[0].set_ylabel("Gap of goodput to capacity (dB)")
        row[0].set_ylim(bottom=0)
        add_legend(axes.figure, [(line, label) for label, line in entries.items()])


# The name of a figure's files, its measurement and its drawing.
Figure = tuple[str, Callable[[Experiments], list[Row]], Callable[[Path, Any], None]]
FIGURES: dict[str, Figure] = {
    "a": ("first-success", Experiments.first_success, _first_success),
    "b": ("approximation", Experiments.approximation, partial(_over_esn0, "throughput")),
    "c": ("rcp-bler", Experiments.rcp_bler, partial(_over_esn0, "bler")),
    "d": ("throughput", Experiments.throughput, _throughput),
}
# These are not in the paper, and are made only when asked for.
ALL_FIGURES = FIGURES | {"e": ("decoding-cost", Experiments.decoding_cost, _decoding_cost)}
