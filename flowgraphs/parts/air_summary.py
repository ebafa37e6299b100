"""The figures of an air link: every symbol counted, and the channel as it was measured."""

from collections.abc import Mapping
from typing import Any

from ...blocks.air.channel import AirChannel
from ...blocks.air.framing.framer import Framer
from ...blocks.air.single_carrier.shaper import PulseShaper
from ...blocks.air.single_carrier.waveform import SingleCarrier
from ...blocks.coding.scheme import Scheme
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
_IN_WORDS = {
    "estimated_esn0_db": "Es/N0 {:z.2f} dB",
    "cfo": "frequency offset {:+z.3%} of the symbol rate",
    "cfo_hz": "frequency offset {:+z,.1f} Hz",
    "cfo_of_rate": "frequency offset {:+z.3%} of the sample rate",
    "clock_ppm": "clock offset {:+z.0f} ppm",
}
_MEASURED = (*_IN_WORDS, "bursts_found", "bursts_lost", "swapped")
_RATES = ("throughput", "goodput")
_OF_CHANNEL = ("esn0_db", "capacity", "bicm_capacity", "gap_db", "goodput_gap_db")
_OF_TRANSFER = ("bytes", "total", "sha256", "complete", "progress", "air_seconds", "turns", "polls")
_NEVER_KNOWN = ("ebn0_db", "channel", "predicted_throughput", "predicted_bler_by_round")


class AirFlowgraph(LinkFlowgraph):
    """Sums a run up with all overheads counted, and with what the receiver measured."""

    def summarise(self, graph: Graph, status: dict[str, Any]) -> Summary:
        blocks = status["blocks"]
        reports = {name: block["report"] for name, block in blocks.items()}
        single_carrier = "framer" in graph.blocks or "header" in graph.blocks
        if not single_carrier or "progress" in reports.get("rateless", {}):
            return _rateless_summary(graph, reports) | {"seconds": status["seconds"]}
        summary: Summary = super().summarise(graph, status) | {"waveform": SingleCarrier.name}
        summary.pop("esn0_range_db", None)
        _blank(summary, "the air link has no model of its channel", *_NEVER_KNOWN)
        summary |= _sent(graph, status, summary) | heard_by(reports)
        _add_capacity(graph, reports, summary)
        if f"{BACK}header" in reports or f"{BACK}shaper" in reports:
            summary["back"] = heard_by(reports, BACK)
            summary["back"]["symbols"] = _symbols(graph, blocks, BACK)
        summary["remarks"] = [*summary.get("remarks", ()), *_remarks(summary, reports)]
        return summary


def _rateless_summary(graph: Graph, reports: Mapping[str, Any]) -> Summary:
    """Sum up an OFDM transfer from the reports of the ends that run here."""
    source, combiner = reports.get("source", {}), reports.get("rateless", {})
    ends = {**combiner, **reports.get("sink", {}), **source}
    summary = {name: ends[name] for name in _OF_TRANSFER if name in ends}
    summary |= {"symbols": source.get("symbols", 0), "malformed": ends.get("bursts_malformed", 0)}
    summary |= heard_by(reports) | {"back": heard_by(reports, BACK)}
    rows = []
    if (waveform := getattr(graph.blocks.get("source"), "waveform", None)) and source.get("bursts"):
        # Pilots and guards take the same share of the header's cells as of the payload's.
        full_share = waveform.header_symbols / (waveform.capacity + waveform.header_symbols)
        share = (
            full_share * source["bursts"] * waveform.duration(waveform.capacity) / source["samples"]
        )
        summary |= {"waveform": waveform.name, "bursts_sent": source["bursts"]}
        summary["overheads"] = {"header": share}
        summary.setdefault("air_seconds", source["samples"] / waveform.rate)
        rows.append(["overhead", f"headers {100 * share:.2f} % of the air time"])
    if ends.get("scheme"):
        scheme = Scheme.from_wire(ends["scheme"])
        summary |= {"code": scheme.family.name, "harq": scheme.harq, "k": scheme.k}
        summary |= {"crc": scheme.crc, "m": None, "design_esn0_db": None}
    if seconds := summary.pop("air_seconds", None):  # 0 if the sample rate is not known
        summary["air_seconds"] = seconds
        rows.append(["air time", f"{seconds:,.2f} s of {summary.get('waveform')}"])
        # A live end of a two-way transfer does not know the pauses and the other end's bursts.
        if summary.get("complete") and "iq_out" not in graph.blocks:
            summary["bit_rate"] = 8 * summary["bytes"] / seconds
            rows[-1][1] += f", so {summary['bit_rate']:,.0f} bit/s"
    return summary | {"remarks": [*rows, *_remarks(summary, reports)]}


def heard_by(reports: Mapping[str, Any], way: str = "") -> Summary:
    """Return the measurements of the waveform that found most bursts in one direction."""
    ours = (report for name, report in reports.items() if name.startswith(BACK) == bool(way))
    listeners = [report for report in ours if "bursts_found" in report]
    if not listeners:
        return {}
    best = max(listeners, key=lambda report: (report["bursts_found"], report["bursts_lost"]))
    heard = {"waveform": best.get("waveform", SingleCarrier.name)}
    return heard | {n: best.get(n) for n in _MEASURED} | {"estimated_esn0_db": best.get("esn0_db")}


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
            _blank(summary, reason, *_RATES)
        return {"symbols": 0}
    framer = blocks.get("framer", {})
    counts = {**framer.get("report", {}), **blocks["shaper"]["report"]}
    data = counts.get("data_symbols") or framer.get("ports", {}).get("in", {}).get("items", 0)
    figures: Summary = {"symbols": symbols, "bursts_sent": counts.get("bursts")}
    # The link's rates are for the frames' symbols alone. In mid-run, not all are on the air yet.
    share = (data if status.get("running") else summary["symbols"]) / symbols
    figures |= {name: share * summary[name] for name in _RATES if summary.get(name)}
    parts = {name: counts.get(f"{name}_symbols") for name in _OVERHEADS}
    shares = {name: part / symbols for name, part in parts.items() if part is not None}
    return figures | {"overheads": shares, "overhead": max(1 - data / symbols, 0.0)}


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
            rows.append([f"{label}measured", measured_text(heard)])
        counts = [
            f"{heard[f'bursts_{name}']:,} {name}"
            for name in ("sent", "found", "lost")
            if heard.get(f"bursts_{name}") is not None
        ]
        rows += [[f"{label}bursts", ", ".join(counts)]] * bool(counts)
    return rows


def measured_text(heard: Summary) -> str:
    """Put a receiver's measurements into words."""
    parts = [form.format(heard[key]) for key, form in _IN_WORDS.items() if heard[key] is not None]
    return ", ".join(parts + ["I and Q swapped"] * bool(heard["swapped"])).replace("%", " %")
