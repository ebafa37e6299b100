"""A point's counts as a row of results."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from ....blocks.support.errors import describe
from ....blocks.support.provenance import provenance
from ....flowgraphs.parts import LinkFlowgraph
from ..counting.counts import Counts, reports_in
from ..counting.intervals import (
    ber_interval,
    bler_interval,
    outcomes,
    share_interval,
    yield_interval,
)
from ..planning.point import Point
from .result_files import FORMAT_VERSION

Row = dict[str, Any]
_ONLY_IN_A_RUN = ("total", "malformed", "abandoned", "window", "in_flight", "latency_ms")


def make_row(point: Point, counts: Any, seconds: float) -> Row:
    """Return a point's figures, and then its swept values and what it takes to repeat it."""
    row = _figures(point, counts, seconds)
    # Swept values also get columns of their own, for spreadsheets and pandas.
    swept = point.swept | dict.fromkeys(point.swept.keys() & point.link.resolved.unused)
    row |= {name: value for name, value in swept.items() if name not in row}
    row |= {"swept": point.swept, "seed": point.settings["seed"], **provenance()}
    return row | {"format_version": FORMAT_VERSION, "settings": point.settings}


def unknown_figures(rows: list[Row]) -> Iterator[str]:
    """Yield a line for each reason why figures of a row are null, with those figures."""
    for unknown in (row["unknown"] for row in rows):
        for why in unknown.values():
            yield f"not known: {', '.join(n for n in unknown if unknown[n] == why)}: {why}"


def _figures(point: Point, counts: Counts, seconds: float) -> Row:
    """Return what `run` would say of these counts, with their intervals and the error rates."""
    summary, rounds, sink = _summary(point, counts, seconds), point.scheme.rounds, counts["sink"]
    row = {name: summary[name] for name in ("esn0_db", "ebn0_db")}
    row["set_esn0_db"] = point.link.esn0
    if summary["channel"] == "varying":  # what the trace is added to; `esn0_range_db` is the sum
        row["esn0_db"] = row["set_esn0_db"]
        summary["unknown"].pop("esn0_db", None)
    row |= {name: summary[name] for name in summary if name not in (*row, *_ONLY_IN_A_RUN)}
    blocks, goodput, predicted = sink["blocks"], row["goodput"], row["predicted_bler_by_round"]
    delivered = sink["delivered_in_round"] + [0] * (rounds - len(sink["delivered_in_round"]))
    errors = sink["bit_errors"], sink["bit_errors_squared"]
    frames = outcomes(sink, rounds).sum(axis=1) @ range(1, rounds + 1)
    if (late := row.get("missed_deadline")) is not None:
        row |= _ends("missed_deadline", *share_interval(round(late * blocks), blocks))
    known_energy = goodput and row["ebn0_db"] is not None
    return row | {
        **_rate_intervals(row, sink, point.scheme.lengths),
        **_ends("bler", *bler_interval(sink)),
        "ber": sink["bit_errors"] / sink["bits"],
        **_ends("ber", *ber_interval(*errors, blocks, sink["bits"])),
        "bler_by_round": [(blocks - done) / blocks for done in itertools.accumulate(delivered)],
        "predicted_bler": predicted and predicted[-1],
        "mean_transmissions": int(frames) / blocks,
        "delivered_ebn0_db": row["esn0_db"] - 10 * math.log10(goodput) if known_energy else None,
    }


def _summary(point: Point, counts: Counts, seconds: float) -> Row:
    reports, link, graph = reports_in(counts), point.link, point.idle_graph
    blocks = {
        name: {"type": type(block).__name__, "report": reports.get(name, {}), "rejected": 0}
        | {"ports": counts["ports"][name]}
        for name, block in graph.blocks.items()
    }
    status = {"seconds": seconds, "blocks": blocks, "links": []}
    try:
        own = link.summarise(graph, status)
        # A user's flowgraph may return only figures of its own.
        return own if "unknown" in own else LinkFlowgraph.summarise(link, graph, status) | own
    except Exception as error:
        raise ValueError(f"{type(link).__name__}.summarise() failed: {describe(error)}") from error


def _rate_intervals(row: Row, sink: dict[str, Any], lengths: tuple[int, ...]) -> Row:
    """Return the intervals of throughput and goodput, if it is known what each block cost."""
    if row["lengths"] is None and len(lengths) > 1 and "cost" not in sink:
        return _ends("throughput", None, None) | _ends("goodput", None, None)
    cost, _, *ends = yield_interval(sink, lengths)
    low, high = (end * cost / row["symbols"] for end in ends)  # right blocks per symbol
    k, payload = row["k"], row["k"] - row["crc"]
    return _ends("throughput", k * low, k * high) | _ends("goodput", payload * low, payload * high)


def _ends(name: str, low: float | None, high: float | None) -> Row:
    return {f"{name}_low": low, f"{name}_high": high}
