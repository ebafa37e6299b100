"""A status as styled lines for a screen, or as one plain line. See docs/watching.md."""

from itertools import zip_longest
from typing import Any

from .fields import Fields, remote_peers, rounded, short
from .recent import Recent

Line = list[tuple[str, str]]  # pieces of text, each with its style

_LABEL, _SHARE_LABEL = 12, 13  # widths in characters
_WIDEST = 100
_RATES = {"throughput": "throughput", "predicted": "predicted_throughput", "capacity": "capacity"}
_EIGHTHS = " ▏▎▍▌▋▊▉"


def plain_line(status: dict[str, Any]) -> str:
    """Return the headline figures as one line, which is empty while there are none."""
    summary = Fields(status)["summary"]
    if summary.number("symbols") is None:
        return "; ".join(f"{short(name)} {summary.text(name)}" for name in summary.names()[:8])
    if not summary.number("symbols") or summary.number("blocks") == 0:
        return ""
    pieces = [_progress(summary)[1]]
    for label, key in _RATES.items():
        if (rate := summary.number(key)) is not None:
            pieces.append(f"{label} {rate:.4f}")
    return ", ".join(pieces)


def _progress(summary: Fields) -> tuple[float | None, str]:
    """Return the share of the run that is done, if it has an end, and that as text."""
    unit = next((key for key in ("bytes", "blocks") if summary.number(key) is not None), "symbols")
    done, total = summary.number(unit) or 0.0, summary.number("total")
    if not total:
        return None, f"{done:,.0f} {unit}"
    return done / total, f"{done:,.0f} of {total:,.0f} {unit} ({int(100 * done / total)} %)"


class Dashboard:
    """The full-screen view of a run. It keeps the last statuses, for the recent figures."""

    def __init__(self, unicode: bool = True) -> None:
        self._unicode = unicode
        self._recent = Recent()

    def lines(self, status: dict[str, Any], width: int, height: int) -> list[Line]:
        self._recent.add(status)
        now, width = self._recent.now, min(width, _WIDEST)
        top = [_title(now), *self._headline(now["summary"], width)]
        bottom = _footer(now)
        rows = max(height - len(top) - len(bottom) - 1, 2)
        left = self._rounds(now["summary"], width // 2 - 2, rows)
        right = self._busy(width - width // 2, rows)
        if left:
            right = [
                _padded(first or [], width // 2) + (second or [])
                for first, second in zip_longest(left, right)
            ]
        return [*top, [], *right, *bottom][:height]

    def _headline(self, summary: Fields, width: int) -> list[Line]:
        """Return the bars for progress, throughput, capacity and window, and the latency."""
        if summary.number("symbols") is None:
            return [_row(short(name), summary.text(name)) for name in summary.names()[:8]]

        def row(label: str, share: float | None, text: str, colour: str) -> Line:
            bar = [] if share is None else [*self._bar(share, width * 3 // 10, colour), (" ", "")]
            return [*_row(label, ""), *bar, (text, "")]

        lines = [row("progress", *_progress(summary), "blue")]
        rates = {label: summary.number(key) for label, key in _RATES.items()}
        texts = {label: f"{rate:.4f}" for label, rate in rates.items() if rate is not None}
        steady = summary.number("esn0_db") is not None
        for label in ("throughput",) if steady else ("throughput", "capacity"):
            lately = getattr(self._recent, label)() if self._recent.has_history else None
            if label in texts and lately is not None:
                texts[label] += f" in all, {lately:.4f} lately"
        if (predicted := summary.number("predicted_now")) is not None:
            rates["predicted"], texts["predicted"] = predicted, f"{predicted:.4f} at this Es/N0"
        if "capacity" in texts and (gap := summary.number("gap_db")) is not None:
            texts["capacity"] += f" bit/symbol; the gap is {gap:.2f} dB"
        for label, rate in rates.items():
            if rate is not None:
                colour = "green" if label == "throughput" else "cyan"
                lines.append(row(label, rate / (rates["capacity"] or 1.0), texts[label], colour))
        if window := summary.number("window"):
            used = summary.number("in_flight") or 0.0
            text = f"{used:,.0f} of {window:,.0f} blocks in flight"
            lines.append(row("window", used / window, text, "magenta"))
        latency = summary["latency_ms"]
        if times := [f"{short(p)} {rounded(latency.number(p))} ms" for p in latency.names()[:3]]:
            lines.append(_row("latency", "   ".join(times)))
        return lines

    def _rounds(self, summary: Fields, width: int, rows: int) -> list[Line]:
        """Return a bar for the share of the blocks that ended in each round."""
        ended, lengths = summary.numbers("ended_in_round"), summary.numbers("lengths")
        if not (blocks := summary.number("blocks")) or not ended:
            return []
        entries = [
            (f"{number + 1:>5} {f'{lengths[number]:.0f}' if number < len(lengths) else '':>6}", n)
            for number, n in enumerate(ended)
        ]
        if len(entries) > (kept := max(rows - 3, 0)) + 1:
            entries[kept:] = [("later", sum(ended[kept:]))]
        lines: list[Line] = [[("round   bits  blocks that ended there", "bold")]]
        for label, count in entries:
            lines.append(self._share(label, count / blocks, width, "green"))
        if dropped := summary.number("dropped"):
            lines.append(self._share("dropped", dropped / blocks, width, "red"))
        return lines

    def _busy(self, width: int, rows: int) -> list[Line]:
        """Return a bar for the busy share of each block, or of the busiest if rows are few."""
        recent = self._recent
        shares = {name: recent.busy_share(name) for name in recent.now["blocks"].names()}
        busiest = sorted(shares, key=shares.__getitem__, reverse=True)[: rows - 1]
        title = f"busiest {len(busiest)}" if len(busiest) < len(shares) else "block"
        lines: list[Line] = [[(f"{title:<14}share of the time busy", "bold")]] if shares else []
        for name in (name for name in shares if name in busiest):
            colour = "yellow" if name == busiest[0] else "blue"
            lines.append(self._share(short(name), shares[name], width, colour))
        return lines

    def _share(self, label: str, share: float, width: int, colour: str) -> Line:
        bar = self._bar(share, width - _SHARE_LABEL - 9, colour)
        label = f"{label:<{_SHARE_LABEL}.{_SHARE_LABEL}} "
        return [(label, ""), *bar, (f"{100 * min(max(share, 0), 1):6.1f} %", "")]

    def _bar(self, share: float, width: int, colour: str) -> Line:
        whole, part = divmod(round(8 * max(width, 0) * min(max(share, 0.0), 1.0)), 8)
        bar = "█" * whole + _EIGHTHS[part].strip() if self._unicode else "#" * whole
        return [(bar, colour), (("·" if self._unicode else ".") * (width - len(bar)), "dim")]


def _title(status: Fields) -> Line:
    summary = status["summary"]
    facts, setting = [], status["blocks"]["channel"]["report"].number("esn0_db")
    if (esn0_db := summary.number("esn0_db")) is not None:
        facts.append(f"Es/N0 {esn0_db:.4g} dB")
    elif summary.text("channel") == "varying" and (esn0_db := setting) is not None:
        facts.append(f"channel set to {esn0_db:.4g} dB")
    if (k := summary.number("k")) is not None:
        facts.append(f"{summary.text('code')} {summary.text('harq')} K={k:.0f}".strip())
    if speed := summary.number("payload_mbps"):
        facts.append(f"{rounded(speed)} Mb/s")
    for key in ("undetected", "resent", "malformed"):
        if count := summary.number(key):
            facts.append(f"{count:,.0f} {key}")
    minutes, seconds = divmod(int(status.number("seconds") or 0), 60)
    return [(f"{f'{minutes}:{seconds:02}':<{_LABEL}}{'   '.join(facts)}", "bold")]


def _footer(status: Fields) -> list[Line]:
    """Return a line for each of the first three peers on other hosts."""
    lines = []
    for peer, connected in remote_peers(status)[:3]:
        state = ("connected", "green") if connected else ("absent", "red")
        lines.append([*_row("peer", f"{peer}: "), state])
    return lines


def _row(label: str, text: str) -> Line:
    return [(f"{label:<{_LABEL - 1}} ", "bold"), (text, "")]


def _padded(line: Line, width: int) -> Line:
    return [*line, (" " * (width - sum(len(text) for text, _ in line)), "")]
