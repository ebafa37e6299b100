"""A point's counts as a row of results."""

import itertools
import math
from typing import Any

from ...blocks.coding.scheme import Scheme
from .counts import Counts
from .intervals import ber_interval, share_interval, yield_interval
from .point import Point

Row = dict[str, Any]
_OF_A_STREAM = ("total", "malformed", "abandoned", "window", "in_flight", "latency_ms")


def ebn0_offset_db(point: Point) -> float:
    """Eb/N0 minus the Es/N0 that is set, by a trial, since any block may have been swapped."""
    summary = point.summary(point.count(0, 32), 0.0)
    if summary["ebn0_db"] is None:
        reason = summary["unknown"]["ebn0_db"]
        raise ValueError(f"the Eb/N0 of this link is not known, since {reason}: sweep --esn0")
    return summary["ebn0_db"] - point.link().esn0


def bler_interval(counts: Counts) -> tuple[float, float]:
    sink = counts["sink"]
    return share_interval(sink["blocks"] - sink["delivered"], sink["blocks"])


def right_blocks_per_bit(counts: Counts, scheme: Scheme) -> tuple[float, float, float]:
    """Throughput but for a constant factor, and the two ends of its interval."""
    lost, delivered = _outcomes(counts, scheme)
    per_bit = sum(delivered) / _code_bits(counts, scheme)
    return per_bit, *yield_interval(scheme.lengths, delivered, lost)


def make_row(point: Point, counts: Counts, seconds: float) -> Row:
    summary, scheme, sink = point.summary(counts, seconds), point.scheme, counts["sink"]
    row = {name: summary[name] for name in ("esn0_db", "ebn0_db")}
    row["set_esn0_db"] = point.link().esn0
    if summary["channel"] == "varying":  # what the trace is added to; `esn0_range_db` is the sum
        row["esn0_db"] = row["set_esn0_db"]
        summary["unknown"].pop("esn0_db", None)
    row |= {name: summary[name] for name in summary if name not in (*row, *_OF_A_STREAM)}
    blocks, goodput, predicted = sink["blocks"], row["goodput"], row["predicted_bler_by_round"]
    delivered = sink["delivered_in_round"]
    delivered = delivered + [0] * (scheme.rounds - len(delivered))
    known_energy = goodput and row["ebn0_db"] is not None
    return row | {
        **_rate_intervals(row, counts, scheme),
        **_ends("bler", *bler_interval(counts)),
        "ber": sink["bit_errors"] / sink["bits"],
        **_ends(
            "ber",
            *ber_interval(sink["bit_errors"], sink["bit_errors_squared"], blocks, sink["bits"]),
        ),
        "bler_by_round": [(blocks - done) / blocks for done in itertools.accumulate(delivered)],
        "predicted_bler": predicted and predicted[-1],
        "mean_transmissions": _frames_sent(counts, scheme) / blocks,
        "delivered_ebn0_db": row["esn0_db"] - 10 * math.log10(goodput) if known_energy else None,
    }


def _rate_intervals(row: Row, counts: Counts, scheme: Scheme) -> Row:
    """They weigh each block by its rounds' lengths, which a swapped block may have changed."""
    if row["lengths"] is None and scheme.rounds > 1:
        return _ends("throughput", None, None) | _ends("goodput", None, None)
    _, low, high = right_blocks_per_bit(counts, scheme)
    per_symbol = _code_bits(counts, scheme) / row["symbols"]
    whole, payload = row["k"] * per_symbol, (row["k"] - row["crc"]) * per_symbol
    return _ends("throughput", whole * low, whole * high) | _ends(
        "goodput", payload * low, payload * high
    )


def _outcomes(counts: Counts, scheme: Scheme) -> tuple[list[int], list[int]]:
    """For each number of rounds sent, the blocks that were lost, and those delivered."""
    sink = counts["sink"]
    outcomes = sink.get("outcomes") or []
    if sum(map(sum, outcomes)) != sink["blocks"]:  # counted by an older release, or another sink
        pairs = zip(sink["ended_in_round"], sink["delivered_in_round"], strict=True)
        outcomes = [[ended - delivered, delivered] for ended, delivered in pairs]
        outcomes += [[0, 0] for _ in range(scheme.rounds - len(outcomes))]
        outcomes[-1][0] += sink["dropped"]
    lost, delivered = zip(*outcomes, *[(0, 0)] * (scheme.rounds - len(outcomes)), strict=True)
    return list(lost), list(delivered)


def _code_bits(counts: Counts, scheme: Scheme) -> int:
    sent = zip(scheme.lengths, *_outcomes(counts, scheme), strict=True)
    return sum(length * (lost + delivered) for length, lost, delivered in sent)


def _frames_sent(counts: Counts, scheme: Scheme) -> int:
    sent = enumerate(zip(*_outcomes(counts, scheme), strict=True), 1)
    return sum(rounds * sum(blocks) for rounds, blocks in sent)


def _ends(name: str, low: float | None, high: float | None) -> Row:
    return {f"{name}_low": low, f"{name}_high": high}
