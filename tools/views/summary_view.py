"""A run's summary, for people."""

from typing import Any, TextIO

from ...blocks.modem.modulation import modulation_in
from ...blocks.support.outside_values import printable

Summary = dict[str, Any]
Rows = list[tuple[str, str]]  # each a label and its text
_BAR_WIDTH = 30
_CHANNELS: dict[Any, str] = {"awgn": "AWGN", "rayleigh": "Rayleigh fading"}
_FIGURE_NAMES = {"esn0_db": "Es/N0", "ebn0_db": "Eb/N0", "lengths": "rounds", "gap_db": "gap"}
_FIGURE_NAMES |= {"predicted_throughput": "prediction", "timed_throughput": "timing"}
_FIGURE_NAMES |= {name: name for name in ("modulation", "code", "capacity")}


def print_summary(summary: Summary, file: TextIO) -> None:
    """Print a link's figures with a histogram of its rounds, or any other result key by key."""
    is_link = "symbols" in summary and "malformed" in summary
    rows = _link_rows(summary) if is_link else [(str(k), _text(v)) for k, v in summary.items()]
    print_rows(rows, file)
    if is_link and summary.get("blocks"):
        print("\n".join(["", *_round_lines(summary)]), file=file)
    if is_link and any(scheme["attempts"] for scheme in summary.get("schemes", ())):
        print("\n".join(["", *_scheme_lines(summary["schemes"])]), file=file)


def print_rows(rows: Rows, file: TextIO) -> None:
    width = max((len(label) for label, _ in rows), default=0)
    for label, value in rows:
        print(printable(f"{label:<{width}}  {value}"), file=file)


def scheme_line(figures: Summary) -> str:
    """Return a line with what is known of code, rounds and decoder."""
    crc = f"a {figures['crc']}-bit CRC" if figures["crc"] else "no CRC"
    code = _with_options(figures.get("code"), figures.get("code_options"))
    parts = [code, figures["harq"], f"K = {figures['k']} with {crc}"]
    if figures.get("policy", "fixed") != "fixed":
        parts.append(f"policy {figures['policy']}")
    if "schemes" in figures:
        parts.append("adapted to the channel")
    if figures["m"] is not None and figures["code"] == "polar":
        parts.append(f"M = {figures['m']}")
    if figures["design_esn0_db"] is not None:
        parts.append(f"designed for {figures['design_esn0_db']:g} dB")
    return ", ".join(part for part in (*parts, figures.get("decoder")) if part)


def _with_options(name: str | None, options: Summary | None) -> str | None:
    given = {key: value for key, value in (options or {}).items() if value is not None}
    return f"{name} ({_text(given)})" if name and given else name


def modulation_title(name: str | None) -> str | None:
    """Return a modulation's name as people write it, such as 16-QAM."""
    known = modulation_in({"modulation": name})
    return known.title if known else name


def rate_rows(figures: Summary, throughput: str = "throughput") -> Rows:
    """Return the rows of a rate with the CRC counted, of capacity, and of the rate without it."""
    rows, by_bit = [], figures.get("bicm_capacity")
    gaps = {throughput: figures["gap_db"], "goodput": figures["goodput_gap_db"]}
    for name in dict.fromkeys((throughput, "predicted_throughput", "capacity", "goodput")):
        gap = "" if gaps.get(name) is None else f", {gaps[name]:.2f} dB from capacity"
        if figures[name] is not None:
            rows.append((name.partition("_")[0], f"{figures[name]:.4f} bit/symbol{gap}"))
        if name == "capacity" and by_bit is not None and f"{by_bit:.4f}" not in rows[-1][1]:
            rows.append(("", f"{by_bit:.4f} if each bit is demapped alone, as here"))
    if (figures["gap_db"] or 0) < 0:
        rows.append(("", "The gap is negative because throughput counts the CRC as information."))
        rows.append(("", "Judge the link by its goodput, which counts the payload alone."))
    return rows


def timing_rows(figures: Summary) -> Rows:
    """Return the rows of round trip, delay and deadline, if the blocks were timed."""
    if figures.get("timed_throughput") is None:
        return []
    processes = f"{figures['processes']:,} process{'es' * (figures['processes'] != 1)}"
    busy = f"the channel is busy {100 * figures['utilisation']:.1f} % of the time"
    rows = [
        ("timing", f"a round trip of {figures['round_trip']:,} symbols, {processes}"),
        ("timed", f"{figures['timed_throughput']:.4f} bit/symbol period; {busy}"),
    ]
    if (mean := figures["delay_mean"]) is not None:
        rows.append(("delay", f"{mean:,.0f} periods on average, {figures['delay_p99']:,} for 99 %"))
    if (missed := figures.get("missed_deadline")) is not None:
        deadline = f"{figures['deadline']:,} periods"
        rows.append(("deadline", f"{deadline}, missed by {100 * missed:.3g} % of the blocks"))
    return rows


def unknown_rows(unknown: dict[str, str]) -> Rows:
    """Return a row for each reason, with the figures that it leaves blank."""
    by_reason: dict[str, list[str]] = {}
    for name, reason in unknown.items():
        if name in _FIGURE_NAMES:
            by_reason.setdefault(reason, []).append(_FIGURE_NAMES[name])
    return [("not known", f"{', '.join(names)}: {reason}") for reason, names in by_reason.items()]


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_text(item)}" for key, item in value.items())
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _link_rows(summary: Summary) -> Rows:
    rows = []
    if "bytes" in summary:
        resumed = summary.get("resumed_at")
        size = _counted(summary["bytes"], "byte") + (f", resumed at {resumed:,}" if resumed else "")
        states = {True: " (verified)", False: " (not verified)", None: ""}
        rows += [("file", size), ("SHA-256", summary["sha256"] + states[summary.get("complete")])]
    if "harq" in summary:
        rows.append(("scheme", scheme_line(summary)))
    if channel := channel_text(summary):
        rows.append(("channel", channel))
    if summary.get("blocks"):
        rows += _measured_rows(summary)
    elif summary["symbols"]:
        rows.append(("symbols", f"{summary['symbols']:,}"))
    rows += [(label, text) for label, text in summary.get("remarks", ())]
    for name, report in summary.get("reports", {}).items():
        rows.append((name, _text(report.get("remark", report))))
    rows += unknown_rows(summary.get("unknown", {})) if summary.get("blocks") else []
    if summary["malformed"]:
        rows.append(("malformed", f"{_counted(summary['malformed'], 'message')} dropped"))
    return rows


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def channel_text(summary: Summary) -> str:
    """Return a line with what is known of modulation, channel model and Es/N0."""
    name = summary.get("channel")
    model = _with_options(_CHANNELS.get(name, name), summary.get("channel_options"))
    parts = [modulation_title(summary.get("modulation")), model]
    if summary.get("esn0_db") is not None:
        parts.append(f"Es/N0 {summary['esn0_db']:g} dB")
    elif ends := summary.get("esn0_range_db"):
        parts.append(f"Es/N0 from {ends[0]:.2f} to {ends[1]:.2f} dB")
    if "estimated_esn0_db" in summary:
        parts.append(f"estimated at {summary['estimated_esn0_db']:.2f} dB on average")
    return ", ".join(part for part in parts if part)


def _measured_rows(summary: Summary) -> Rows:
    counts = ", ".join(
        f"{summary[name]:,} {name}"
        for name in ("delivered", "dropped", "undetected", "restarts", "resent")
        if summary.get(name) or (name in ("delivered", "dropped") and "bytes" not in summary)
    )
    rows = [("blocks", f"{summary['blocks']:,}: {counts}")]
    if (outage := summary.get("outage")) is not None and summary["channel"] != "awgn":
        rows.append(("outage", f"a perfect code would lose {100 * outage:.3g} % of the blocks"))
    if "throughput" in summary:
        rows += rate_rows(summary) + timing_rows(summary)
        speed = f"{summary['payload_mbps']:.3g} Mb/s of payload, {summary['seconds']:.2f} s"
        rows.append(("speed", speed))
    return rows


def _round_lines(summary: Summary) -> list[str]:
    lengths = summary.get("lengths") or []
    rows = [
        (str(number + 1), str(lengths[number]) if number < len(lengths) else "", count)
        for number, count in enumerate(summary["ended_in_round"])
    ]
    if summary["dropped"]:
        rows.append(("dropped", "", summary["dropped"]))
    return _bars(("round", "bits" if lengths else "", "blocks that ended there"), rows)


def _scheme_lines(schemes: list[Summary]) -> list[str]:
    several = len({scheme["modulation"] for scheme in schemes}) > 1

    def name(scheme: Summary) -> str:
        designed = "" if (db := scheme["design_esn0_db"]) is None else f"{db:.4g} dB"
        return f"{modulation_title(scheme['modulation'])}, {designed}" if several else designed

    rows = [(name(scheme), str(scheme["lengths"][0]), scheme["attempts"]) for scheme in schemes]
    return _bars(("scheme", "bits", "blocks that began with it"), rows)


def _bars(heading: tuple[str, str, str], rows: list[tuple[str, str, int]]) -> list[str]:
    """Return the lines of a histogram. Each row is a name, a length in bits and a count."""
    total = sum(count for _, _, count in rows) or 1
    cells = [heading] + [
        (name, bits, f"{100 * count / total:6.2f} %  {'#' * round(count / total * _BAR_WIDTH)}")
        for name, bits, count in rows
    ]
    width = max(8, *(len(name) for name, _, _ in cells))
    return [
        (f"{name:>{width}}  " + (f"{bits:>6}  " if heading[1] else "") + share).rstrip()
        for name, bits, share in cells
    ]
