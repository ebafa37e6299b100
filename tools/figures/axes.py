"""The titles, scales and ticks of axes."""

from collections.abc import Sequence
from typing import Any

from ...blocks.support.outside_values import printable

_TITLES = {
    "esn0_db": "$E_s/N_0$ (dB)",
    "set_esn0_db": "The setting esn0 (dB), not the true $E_s/N_0$",
    "ebn0_db": "$E_b/N_0$ (dB)",
    "design_esn0": "$E_s/N_0$ of the design (dB)",
    "k": "Information bits $K$",
    "t": "Most transmissions $T$",
    "list_size": "List size",
    "round_trip": "Round trip (symbol periods)",
    "processes": "HARQ processes",
    "throughput": "Throughput (bits per symbol)",
    "goodput": "Goodput (payload bits per symbol)",
    "timed_throughput": "Timed throughput (bits per symbol period)",
    "utilisation": "Share of the time spent sending",
    "delay_mean": "Mean delay (symbol periods)",
    "delay_p99": "99th percentile of delay (symbol periods)",
    "capacity": "Capacity (bits per symbol)",
    "bicm_capacity": "Bit-by-bit capacity (bits per symbol)",
    "bler": "Block error rate",
    "bler_by_round": "Share of blocks not yet delivered",
    "outage": "Outage probability",
    "missed_deadline": "Share of blocks that miss the deadline",
    "round": "Round",
    "ber": "Bit error rate",
    "gap_db": "Gap to capacity (dB)",
    "goodput_gap_db": "Gap of goodput to capacity (dB)",
    "mean_transmissions": "Transmissions per block",
    "event_probability": "Event probability",
    "optical_power": "Received optical power (dB)",
}
_MOST_OWN_TICKS = 9


def set_titles(axes: Any, x: str, y: str) -> None:
    for setter, name in ((axes.set_xlabel, x), (axes.set_ylabel, y)):
        setter(_TITLES.get(name, printable(name)), parse_math=name in _TITLES)


def set_words(axes: Any, words: Sequence[str]) -> None:
    """Make an x axis whose values are text, at 0, 1, 2 and so on."""
    labels = [printable(word)[-40:] for word in words]
    slant = {"rotation": 25, "ha": "right"} if sum(map(len, labels)) > 50 else {}
    axes.set_xticks(range(len(words)), labels, parse_math=False, **slant)
    axes.set_xlim(-0.5, len(words) - 0.5)


def set_logarithmic_x(axes: Any, name: str, values: Sequence[Any]) -> None:
    """Make x logarithmic. A value of 0 gets a place of its own, left of the next value."""
    if any(isinstance(value, str) or value < 0 for value in values) or not any(values):
        raise ValueError(
            f"a log scale needs numbers above 0, which {name} does not hold throughout"
        )
    ticks = sorted(set(values))
    if ticks[0] == 0:
        axes.set_xscale("symlog", linthresh=ticks[1], linscale=0.5)
    else:
        axes.set_xscale("log")
    if len(ticks) <= _MOST_OWN_TICKS and all(float(f"{tick:.5g}") == tick for tick in ticks):
        axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_xticks([], minor=True)


def set_whole_ticks(axes: Any, values: Sequence[Any]) -> None:
    if len(set(values)) > 1 and all(isinstance(value, int) for value in values):
        axes.xaxis.get_major_locator().set_params(integer=True)
