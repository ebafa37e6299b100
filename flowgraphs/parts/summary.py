"""The figures of a link, from the status of those of its blocks that run here."""

import hashlib
import math
from contextlib import suppress
from functools import lru_cache
from itertools import accumulate
from typing import Any

from ...blocks.channel.awgn import AwgnChannel
from ...blocks.coding.polar.search import approximate_throughput
from ...blocks.coding.scheme import Scheme
from ...blocks.harq.decoders import SCDecoderBlock, SchemeDecoderBlock
from ...blocks.modem.capacities import symbol_gap_db
from ...blocks.modem.modulation import BITS_PER_SYMBOL, per_bit_db, per_symbol_db
from ..runtime import Graph
from .channel_figures import channel_figures

_SENDER_FIGURES = ("window", "in_flight", "restarts", "resent", "latency_ms")
_FILE_FIGURES = ("bytes", "sha256", "complete", "resumed_at")


def describe_scheme(scheme: Scheme) -> str:
    """A line that is equal for two schemes just if they send the same bits."""
    code = scheme.full_code
    indices = b"".join(part.tobytes() for part in (code.bit_leaves, code.repeats, code.copies))
    return (
        f"{scheme.harq} K={scheme.k} CRC={scheme.crc} M={scheme.m} "
        f"lengths={','.join(map(str, scheme.lengths))} #{hashlib.sha256(indices).hexdigest()[:8]}"
    )


def scheme_figures(scheme: Scheme) -> dict[str, Any]:
    names = ("harq", "k", "crc", "m", "design_esn0_db", "list_size")
    return {name: getattr(scheme, name) for name in names} | {"lengths": list(scheme.lengths)}


def link_summary(graph: Graph, status: dict[str, Any]) -> dict[str, Any]:
    """Counts and rates. They come from the receiving side if it is here, else from the sender."""
    blocks = status["blocks"]
    reports = {name: block["report"] for name, block in blocks.items()}
    sender, source, sink = (reports.get(name, {}) for name in ("sender", "source", "sink"))
    summary: dict[str, Any] = {
        **channel_figures(graph, reports),
        **_counts(sender, sink),
        "symbols": _symbols(blocks),
        "seconds": sender.get("seconds", status["seconds"]),
    }
    schemes = _schemes(graph, sink)
    adaptive = len(schemes) > 1 or reports.get("demodulator", {}).get("adaptive", False)
    if schemes:
        summary |= _code_figures(graph, schemes[0], summary["modulation"] or "bpsk")
    else:
        summary |= _block_sizes(blocks)
    if adaptive:
        summary |= {"m": None, "design_esn0_db": None, "lengths": []}
        summary["schemes"] = _scheme_shares(schemes, reports, summary["modulation"] or "bpsk")
    if "blocks" in summary and "k" in summary:
        scheme = schemes[0] if schemes and not adaptive else None
        running = status.get("running", False)
        symbols = _settled_symbols(summary, scheme, sender) if running else summary["symbols"]
        summary |= _rates(summary, scheme, symbols)
        retuned = (
            summary["channel"] == "varying" and type(graph.blocks.get("channel")) is AwgnChannel
        )
        if running and retuned and scheme and "channel" in reports:
            now, modulation = reports["channel"]["esn0_db"], summary["modulation"]
            summary["predicted_now"] = _predicted(scheme, now, summary["list_size"], modulation)
    summary |= {name: sender[name] for name in _SENDER_FIGURES if name in sender}
    summary |= {name: end[name] for end in (source, sink) for name in _FILE_FIGURES if name in end}
    if remarked := {name: report for name, report in reports.items() if "remark" in report}:
        summary["reports"] = remarked
    summary["total"] = source.get("total")
    summary["malformed"] = sum(link["malformed"] for link in status["links"]) + sum(
        block["rejected"] for block in blocks.values()
    )
    return summary


def _counts(sender: dict[str, Any], sink: dict[str, Any]) -> dict[str, Any]:
    if "delivered" in sink:
        return dict(sink)
    if "ended_in_round" in sink:
        ended, dropped = sink["ended_in_round"], 0
    elif "acked_by_round" in sender:
        ended, dropped = sender["acked_by_round"], sender["dropped"]
    else:
        return {}
    # Only a meter knows of undetected errors, or a file's digest that shows there were none.
    return {
        "blocks": sum(ended) + dropped,
        "delivered": sum(ended),
        "dropped": dropped,
        "undetected": 0 if sink.get("complete") else None,
        "ended_in_round": ended,
    }


def _symbols(blocks: dict[str, Any]) -> int:
    for name, port in (("modulator", "out"), ("demodulator", "in"), ("channel", "in")):
        if port in blocks.get(name, {}).get("ports", {}):
            return blocks[name]["ports"][port]["items"]
    return 0


def _schemes(graph: Graph, sink: dict[str, Any]) -> list[Scheme]:
    encoder = graph.blocks.get("encoder") or graph.blocks.get("source")  # as a replay's is
    held = getattr(encoder, "schemes", None) or [getattr(encoder, "scheme", None)]
    if isinstance(held, list) and isinstance(held[0], Scheme):
        return held
    with suppress(ValueError):
        return [Scheme.from_wire(sink.get("scheme", b""))]
    return []


def _code_figures(graph: Graph, scheme: Scheme, modulation: str) -> dict[str, Any]:
    decoder = graph.blocks.get("decoder")
    if isinstance(decoder, SchemeDecoderBlock):
        list_size = min(scheme.list_size, decoder.most_paths)
    elif isinstance(decoder, SCDecoderBlock):
        list_size = 1
    else:
        list_size = getattr(decoder, "list_size", scheme.list_size)
    design_esn0_db = per_symbol_db(scheme.design_esn0_db, modulation)
    return scheme_figures(scheme) | {"list_size": list_size, "design_esn0_db": design_esn0_db}


def _block_sizes(blocks: dict[str, Any]) -> dict[str, int]:
    """K and the CRC's length, for an encoder that shows no scheme, from the frames themselves."""
    for name in ("crc", "check"):
        ports = blocks.get(name, {}).get("ports", {}).values()
        if widths := [port["items"] // port["frames"] for port in ports if port["frames"]]:
            return {"k": max(widths), "crc": max(widths) - min(widths)}
    return {}


def _scheme_shares(
    schemes: list[Scheme], reports: dict[str, Any], modulation: str
) -> list[dict[str, Any]]:
    """How many attempts each scheme of an adaptive encoder got, if that encoder runs here."""
    attempts = reports.get("encoder", {}).get("attempts", [])
    return [
        {
            "design_esn0_db": per_symbol_db(scheme.design_esn0_db, modulation),
            "lengths": list(scheme.lengths),
            "attempts": count,
        }
        for scheme, count in zip(schemes, attempts, strict=False)
    ]


def _settled_symbols(counts: dict[str, Any], scheme: Scheme | None, sender: dict[str, Any]) -> int:
    """The symbols of the blocks that have ended: those in flight have had no chance to deliver."""
    if scheme is None or not counts["modulation"] or sender.get("resent"):
        return counts["symbols"]
    lengths = _symbol_lengths(scheme, counts["modulation"])
    ended = sum(n * count for n, count in zip(lengths, counts["ended_in_round"], strict=False))
    return ended + lengths[-1] * (counts["dropped"] + sender.get("restarts", 0))


def _rates(counts: dict[str, Any], scheme: Scheme | None, symbols: int) -> dict[str, Any]:
    blocks, delivered, seconds = counts["blocks"], counts["delivered"], counts["seconds"]
    esn0_db, modulation, channel = counts["esn0_db"], counts["modulation"], counts["channel"]
    payload_bits = counts["k"] - counts["crc"]
    per_symbol = delivered / symbols if symbols else 0.0
    throughput, goodput = counts["k"] * per_symbol, payload_bits * per_symbol
    steady = channel in ("awgn", "rayleigh")
    predicted = None
    if scheme and channel == "awgn":
        predicted = _predicted(scheme, esn0_db, counts["list_size"], modulation)
    return {
        "throughput": throughput,
        "goodput": goodput,
        "bler": (blocks - delivered) / blocks if blocks else 0.0,
        "payload_mbps": delivered * payload_bits / seconds / 1e6 if seconds else 0.0,
        "predicted_throughput": predicted,
        "gap_db": symbol_gap_db(esn0_db, throughput, modulation, channel) if steady else None,
        "goodput_gap_db": symbol_gap_db(esn0_db, goodput, modulation, channel) if steady else None,
    }


def _symbol_lengths(scheme: Scheme, modulation: str) -> list[int]:
    """The symbols sent by each round's end. Every round is padded to whole symbols."""
    rounds = zip((0, *scheme.lengths), scheme.lengths, strict=False)
    bits = BITS_PER_SYMBOL[modulation]
    return list(accumulate(math.ceil((stop - start) / bits) for start, stop in rounds))


@lru_cache(maxsize=64)
def _predicted(scheme: Scheme, esn0_db: float, list_size: int, modulation: str) -> float | None:
    esn0_db = per_bit_db(esn0_db, modulation)
    per_bit = scheme.predicted_throughput(esn0_db, list_size)
    if per_bit is None:
        return None
    blers = scheme.predicted_bler(esn0_db, list_size)
    if blers is None:
        return per_bit * BITS_PER_SYMBOL[modulation]
    return approximate_throughput(scheme.k, _symbol_lengths(scheme, modulation), blers)
