"""A run's summary, for people."""

from typing import Any, TextIO

from ...blocks.support.outside_values import printable

Summary = dict[str, Any]
_BAR_WIDTH = 30
_MODULATIONS: dict[Any, str] = {"bpsk": "BPSK", "complex-bpsk": "complex BPSK", "qpsk": "QPSK"}
_CHANNELS: dict[Any, str] = {"awgn": "AWGN", "rayleigh": "Rayleigh fading", "varying": "varying"}


def print_summary(summary: Summary, file: TextIO) -> None:
    is_link = "symbols" in summary and "malformed" in summary
    rows = _link_rows(summary) if is_link else _plain_rows(summary)
    print_rows(rows, file)
    if is_link and summary.get("blocks"):
        print("\n".join(["", *_round_lines(summary)]), file=file)
    if is_link and any(scheme["attempts"] for scheme in summary.get("schemes", ())):
        print("\n".join(["", *_scheme_lines(summary["schemes"])]), file=file)


def print_rows(rows: list[tuple[str, str]], file: TextIO) -> None:
    width = max((len(label) for label, _ in rows), default=0)
    for label, value in rows:
        print(printable(f"{label:<{width}}  {value}"), file=file)


def scheme_line(figures: Summary) -> str:
    decoder = "SC" if figures["list_size"] == 1 else f"list of {figures['list_size']}"
    crc = f"a {figures['crc']}-bit CRC" if figures["crc"] else "no CRC"
    design = "adapted to the channel"
    if figures["m"] is not None:
        design = f"M = {figures['m']}, designed for {figures['design_esn0_db']:g} dB"
    return f"{figures['harq']}, K = {figures['k']} with {crc}, {design}, {decoder}"


def rate_text(rate: float | None, gap_db: float | None = None) -> str:
    if rate is None:
        return "not known"
    return f"{rate:.4f} bit/symbol" + ("" if gap_db is None else f", {gap_db:.2f} dB from capacity")


def _plain_rows(summary: Summary) -> list[tuple[str, str]]:
    def text(value: Any) -> str:
        if isinstance(value, dict):
            return ", ".join(f"{key} {text(item)}" for key, item in value.items())
        return f"{value:.6g}" if isinstance(value, float) else str(value)

    return [(str(name), text(value)) for name, value in summary.items()]


def _link_rows(summary: Summary) -> list[tuple[str, str]]:
    rows = []
    if "bytes" in summary:
        resumed = summary.get("resumed_at")
        size = _counted(summary["bytes"], "byte") + (f", resumed at {resumed:,}" if resumed else "")
        state = "verified" if summary.get("complete") else "not verified"
        rows += [("file", size), ("SHA-256", f"{summary['sha256']} ({state})")]
    if "harq" in summary:
        rows.append(("scheme", scheme_line(summary)))
    if channel := _channel_text(summary):
        rows.append(("channel", channel))
    if summary.get("blocks"):
        rows += _measured_rows(summary)
    elif summary["symbols"]:
        rows.append(("symbols", f"{summary['symbols']:,}"))
    rows += [(name, str(report["remark"])) for name, report in summary.get("reports", {}).items()]
    if summary["malformed"]:
        rows.append(("malformed", f"{_counted(summary['malformed'], 'message')} dropped"))
    return rows


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _channel_text(summary: Summary) -> str:
    parts = [_MODULATIONS.get(summary.get("modulation")), _CHANNELS.get(summary.get("channel"))]
    if summary.get("esn0_db") is not None:
        parts.append(f"Es/N0 {summary['esn0_db']:g} dB")
    elif ends := summary.get("esn0_range_db"):
        parts.append(f"Es/N0 from {ends[0]:.2f} to {ends[1]:.2f} dB")
    if "estimated_esn0_db" in summary:
        parts.append(f"estimated at {summary['estimated_esn0_db']:.2f} dB on average")
    return ", ".join(part for part in parts if part)


def _measured_rows(summary: Summary) -> list[tuple[str, str]]:
    counts = ", ".join(
        f"{summary[name]:,} {name}"
        for name in ("delivered", "dropped", "undetected", "restarts", "resent")
        if summary.get(name) or (name in ("delivered", "dropped") and "bytes" not in summary)
    )
    rows = [("blocks", f"{summary['blocks']:,}: {counts}")]
    if "throughput" in summary:
        rates = (
            ("throughput", summary["throughput"], summary["gap_db"]),
            ("predicted", summary["predicted_throughput"], None),
            ("capacity", summary["capacity"], None),
            ("goodput", summary["goodput"], summary["goodput_gap_db"]),
        )
        rows += [(name, rate_text(rate, gap)) for name, rate, gap in rates if rate is not None]
        speed = f"{summary['payload_mbps']:.3g} Mb/s of payload, {summary['seconds']:.2f} s"
        rows.append(("speed", speed))
    return rows


def _round_lines(summary: Summary) -> list[str]:
    lengths = summary.get("lengths", [])
    rows = [
        (str(number + 1), str(lengths[number]) if number < len(lengths) else "", count)
        for number, count in enumerate(summary["ended_in_round"])
    ]
    if summary["dropped"]:
        rows.append(("dropped", "", summary["dropped"]))
    return _bars(("round", "bits" if lengths else "", "blocks that ended there"), rows)


def _scheme_lines(schemes: list[Summary]) -> list[str]:
    rows = [
        (f"{scheme['design_esn0_db']:.4g} dB", str(scheme["lengths"][0]), scheme["attempts"])
        for scheme in schemes
    ]
    return _bars(("scheme", "bits", "blocks that began with it"), rows)


def _bars(heading: tuple[str, str, str], rows: list[tuple[str, str, int]]) -> list[str]:
    total = sum(count for _, _, count in rows) or 1
    cells = [heading] + [
        (name, bits, f"{100 * count / total:6.2f} %  {'#' * round(count / total * _BAR_WIDTH)}")
        for name, bits, count in rows
    ]
    return [
        (f"{name:>8}  " + (f"{bits:>6}  " if heading[1] else "") + share).rstrip()
        for name, bits, share in cells
    ]
