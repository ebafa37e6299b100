"""The figures of an air link: every symbol counted, and the channel as it was measured."""

from collections.abc import Mapping
from typing import Any

from ...blocks.air.channel import AirChannel
from ...blocks.air.framing.framer import Framer
from ...blocks.air.single_carrier.shaper import PulseShaper
from ...blocks.modem.modulation import modulation_in
from ..runtime import Graph
from .air_chains import BACK
from .link_flowgraph import LinkFlowgraph

Summary = dict[str, Any]

_OVERHEADS = {
    "preamble": "preambles",
    "header": "headers",
    "pilot": "pilots",
    "fill": "fill",
    "guard": "silence",
}
_MEASURED = ("cfo", "clock_ppm", "bursts_found", "bursts_lost", "swapped")
_OF_CHANNEL = ("esn0_db", "capacity", "bicm_capacity", "gap_db", "goodput_gap_db")
_NEVER_KNOWN = ("ebn0_db", "channel", "predicted_throughput", "predicted_bler_by_round")


class AirFlowgraph(LinkFlowgraph):
    """Sums a run up with all overheads counted, and with what the receiver measured."""

    def summarise(self, graph: Graph, status: dict[str, Any]) -> Summary:
        summary = super().summarise(graph, status)
        blocks = status["blocks"]
        reports = {name: block["report"] for name, block in blocks.items()}
        summary.pop("esn0_range_db", None)
        _blank(summary, "the air link has no model of its channel", *_NEVER_KNOWN)
        summary |= _sent(graph, status, summary) | _heard(reports.get("header", {}))
        _add_capacity(graph, reports, summary)
        if f"{BACK}header" in reports or f"{BACK}shaper" in reports:
            summary["back"] = _heard(reports.get(f"{BACK}header", {}))
            summary["back"]["symbols"] = _symbols(graph, blocks, BACK)
        summary["remarks"] = [*summary.get("remarks", ()), *_remarks(summary, reports)]
        return summary


def _blank(summary: Summary, reason: str, *names: str) -> None:
    summary |= dict.fromkeys(names)
    summary["unknown"] |= dict.fromkeys(names, reason)


def _symbols(graph: Graph, blocks: Mapping[str, Any], way: str = "") -> int | None:
    """Return the air time in symbols, from the samples that left the pulse shaper."""
    sps = getattr(graph.blocks.get(f"{way}shaper"), "sps", None)
    samples = blocks.get(f"{way}shaper", {}).get("ports", {}).get("out", {}).get("items")
    return round(samples / sps) if sps and samples is not None else None


def _sent(graph: Graph, status: Mapping[str, Any], summary: Summary) -> Summary:
    blocks = status["blocks"]
    symbols = _symbols(graph, blocks)
    if not symbols:
        if "throughput" in summary:
            reason = "only the transmitter knows all the symbols that were sent"
            _blank(summary, reason, "throughput", "goodput")
        return {"symbols": 0}
    framer = blocks.get("framer", {})
    counts = {**framer.get("report", {}), **blocks["shaper"]["report"]}
    data = counts.get("data_symbols") or framer.get("ports", {}).get("in", {}).get("items", 0)
    figures: Summary = {"symbols": symbols, "bursts_sent": counts.get("bursts")}
    if "throughput" in summary:
        settled = _settled_symbols(summary, blocks) if status.get("running") else None
        per_symbol = summary["delivered"] / symbols * (data / settled if settled else 1)
        figures["throughput"] = summary["k"] * per_symbol
        figures["goodput"] = (summary["k"] - summary["crc"]) * per_symbol
    parts = {name: counts.get(f"{name}_symbols") for name in _OVERHEADS}
    shares = {name: part / symbols for name, part in parts.items() if part is not None}
    return figures | {"overheads": shares, "overhead": max(1 - data / symbols, 0.0)}


def _settled_symbols(summary: Summary, blocks: Mapping[str, Any]) -> float | None:
    """Count the data symbols of the blocks that have ended, and not of those in flight."""
    modulation = modulation_in(blocks.get("modulator", {}).get("report", {}))
    lengths = summary.get("lengths")
    if modulation is None or not lengths or summary.get("resent"):
        return None
    bits = sum(n * count for n, count in zip(lengths, summary["ended_in_round"], strict=False))
    failed = summary["dropped"] + summary.get("restarts", 0)
    return (bits + lengths[-1] * failed) / modulation.bits_per_symbol


def _heard(report: Mapping[str, Any]) -> Summary:
    if "bursts_found" not in report:
        return {}
    return {"estimated_esn0_db": report.get("esn0_db")} | {n: report.get(n) for n in _MEASURED}


def _add_capacity(graph: Graph, reports: Mapping[str, Any], summary: Summary) -> None:
    """Add the capacity of the Gaussian channel, if our own blocks set its noise level."""
    _blank(summary, "nothing here sets the Es/N0, so it is only measured", *_OF_CHANNEL)
    names, kinds = ("modulator", "framer", "shaper", "channel"), [Framer, PulseShaper, AirChannel]
    steps = {(edge.source.block, edge.target.block) for edge in graph.edges}
    direct = {*zip(names, (*names[1:], "detector"), strict=True)} <= steps
    if not direct or [type(graph.blocks[name]) for name in names[1:]] != kinds:
        return
    channel: Any = graph.blocks["channel"]
    esn0_db = reports.get("channel", {}).get("esn0_db")
    modulation = modulation_in(reports.get("modulator", {}))
    if esn0_db is None or modulation is None or channel.sps != vars(graph.blocks["shaper"])["sps"]:
        return
    figures = {"esn0_db": esn0_db}
    if channel.echo_db is None:
        figures["capacity"] = modulation.capacity(esn0_db)
        figures["bicm_capacity"] = modulation.bicm_capacity(esn0_db)
        for gap, rate in (("gap_db", "throughput"), ("goodput_gap_db", "goodput")):
            figures[gap] = modulation.gap_db(esn0_db, summary.get(rate) or 0.0)
    else:
        _blank(summary, "an echo changes the capacity", *_OF_CHANNEL)
    summary |= figures
    if reports["channel"]["retuned"]:
        _blank(summary, "the Es/N0 was changed during the run", "gap_db", "goodput_gap_db")
    summary["unknown"] = {k: v for k, v in summary["unknown"].items() if summary.get(k) is None}


def _remarks(summary: Summary, reports: Mapping[str, Any]) -> list[list[str]]:
    rows = []
    if "overhead" in summary:
        parts = [
            f"{_OVERHEADS[k]} {100 * share:.2f} %" for k, share in summary["overheads"].items()
        ]
        rows.append(["overhead", f"{100 * summary['overhead']:.2f} %: {', '.join(parts)}"])
    if samples := reports.get("iq_out", {}).get("samples"):
        rows.append(["samples", f"{samples:,} given out"])
    for label, heard in (("", summary), ("back: ", summary.get("back", {}))):
        if heard.get("estimated_esn0_db") is not None:
            rows.append([f"{label}measured", _measured_text(heard)])
        counts = [
            f"{heard[f'bursts_{name}']:,} {name}"
            for name in ("sent", "found", "lost")
            if heard.get(f"bursts_{name}") is not None
        ]
        rows += [[f"{label}bursts", ", ".join(counts)]] * bool(counts)
    return rows


def _measured_text(heard: Summary) -> str:
    parts = [f"Es/N0 {heard['estimated_esn0_db']:z.2f} dB"]
    if heard["cfo"] is not None:
        parts.append(f"frequency offset {100 * heard['cfo']:+z.3f} % of the symbol rate")
    if heard["clock_ppm"] is not None:
        parts.append(f"clock offset {heard['clock_ppm']:+z.0f} ppm")
    return ", ".join(parts + ["I and Q swapped"] * bool(heard["swapped"]))
