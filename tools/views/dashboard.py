"""A status as styled lines for a screen, or as one plain line. See docs/watching.md."""

from collections import deque
from itertools import zip_longest
from typing import Any

from .status_figures import Figures, short

Line = list[tuple[str, str]]  # pieces of text, each with its style

_RECENT_SECONDS = 3.0
_LABEL = 12
_WIDEST = 100
_RATES = {"throughput": "throughput", "predicted": "predicted_throughput", "capacity": "capacity"}
_EIGHTHS = " ▏▎▍▌▋▊▉"


def plain_line(status: dict[str, Any]) -> str:
    """The headline figures, or nothing while there are none."""
    summary = Figures(status)["summary"]
    if summary.number("symbols") is None:
        return "; ".join(f"{short(name)} {summary.text(name)}" for name in summary.names()[:8])
    if not summary.number("symbols") or summary.number("blocks") == 0:
        return ""
    pieces = [_progress(summary)[1]]
    for label, key in _RATES.items():
        if (rate := summary.number(key)) is not None:
            pieces.append(f"{label} {rate:.4f}")
    return ", ".join(pieces)


def _progress(summary: Figures) -> tuple[float | None, str]:
    unit = next((key for key in ("bytes", "blocks") if summary.number(key) is not None), "symbols")
    done, total = summary.number(unit) or 0.0, summary.number("total")
    if not total:
        return None, f"{done:,.0f} {unit}"
    return done / total, f"{done:,.0f} of {total:,.0f} {unit} ({int(100 * done / total)} %)"


class Dashboard:
    """Keeps the last seconds' statuses, so that busy shares and one throughput are recent."""

    def __init__(self, unicode: bool = True) -> None:
        self._unicode = unicode
        self._history: deque[tuple[float, Figures]] = deque(maxlen=256)

    def lines(self, status: dict[str, Any], width: int, height: int) -> list[Line]:
        now, width = Figures(status), min(width, _WIDEST)
        seconds = now.number("seconds") or 0.0
        while len(self._history) > 1 and self._history[1][0] <= seconds - _RECENT_SECONDS:
            self._history.popleft()
        before = self._history[0][1] if self._history and self._history[0][0] < seconds else None
        self._history.append((seconds, now))
        before = before or Figures(None)

        top = [_title(now), *self._headline(now["summary"], before["summary"], width)]
        bottom = _footer(now)
        rows = max(height - len(top) - len(bottom) - 1, 2)
        left = self._rounds(now["summary"], width // 2 - 2, rows)
        right = self._busy(now, before, width - width // 2, rows)
        if left:
            right = [
                _padded(first or [], width // 2) + (second or [])
                for first, second in zip_longest(left, right)
            ]
        return [*top, [], *right, *bottom][:height]

    def _headline(self, summary: Figures, before: Figures, width: int) -> list[Line]:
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
            if label in texts and (lately := _recent(label, summary, before)) is not None:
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
        if times := [f"{short(p)} {_figure(latency.number(p))} ms" for p in latency.names()[:3]]:
            lines.append(_row("latency", "   ".join(times)))
        return lines

    def _rounds(self, summary: Figures, width: int, rows: int) -> list[Line]:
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
            lines.append(self._share(label, 13, count / blocks, width, "green"))
        if dropped := summary.number("dropped"):
            lines.append(self._share("dropped", 13, dropped / blocks, width, "red"))
        return lines

    def _busy(self, now: Figures, before: Figures, width: int, rows: int) -> list[Line]:
        span = (now.number("seconds") or 0.0) - (before.number("seconds") or 0.0)
        shares = {}
        for name in now["blocks"].names():
            new, old = (at["blocks"][name].number("busy_seconds") or 0.0 for at in (now, before))
            shares[name] = min(max(new - old, 0.0) / span, 1.0) if span > 0 else 0.0
        busiest = sorted(shares, key=shares.__getitem__, reverse=True)[: rows - 1]
        title = f"busiest {len(busiest)}" if len(busiest) < len(shares) else "block"
        lines: list[Line] = [[(f"{title:<14}share of the time busy", "bold")]] if shares else []
        for name in (name for name in shares if name in busiest):
            colour = "yellow" if name == busiest[0] else "blue"
            lines.append(self._share(short(name), 13, shares[name], width, colour))
        return lines

    def _share(self, label: str, label_width: int, share: float, width: int, colour: str) -> Line:
        bar = self._bar(share, width - label_width - 9, colour)
        label = f"{label:<{label_width}.{label_width}} "
        return [(label, ""), *bar, (f"{100 * min(max(share, 0), 1):6.1f} %", "")]

    def _bar(self, share: float, width: int, colour: str) -> Line:
        whole, part = divmod(round(8 * max(width, 0) * min(max(share, 0.0), 1.0)), 8)
        bar = "█" * whole + _EIGHTHS[part].strip() if self._unicode else "#" * whole
        return [(bar, colour), (("·" if self._unicode else ".") * (width - len(bar)), "dim")]


def _title(status: Figures) -> Line:
    summary = status["summary"]
    facts, setting = [], status["blocks"]["channel"]["report"].number("esn0_db")
    if (esn0_db := summary.number("esn0_db")) is not None:
        facts.append(f"Es/N0 {esn0_db:.4g} dB")
    elif summary.text("channel") == "varying" and (esn0_db := setting) is not None:
        facts.append(f"channel set to {esn0_db:.4g} dB")
    if (k := summary.number("k")) is not None:
        facts.append(f"{summary.text('code')} {summary.text('harq')} K={k:.0f}".strip())
    if speed := summary.number("payload_mbps"):
        facts.append(f"{_figure(speed)} Mb/s")
    for key in ("undetected", "resent", "malformed"):
        if count := summary.number(key):
            facts.append(f"{count:,.0f} {key}")
    minutes, seconds = divmod(int(status.number("seconds") or 0), 60)
    return [(f"{f'{minutes}:{seconds:02}':<{_LABEL}}{'   '.join(facts)}", "bold")]


def _recent(key: str, summary: Figures, before: Figures) -> float | None:
    """A mean over the symbols since `before`. The whole run's is slow to show a change."""
    symbols, old_symbols = (at.number("symbols") or 0.0 for at in (summary, before))
    mean, old_mean = summary.number(key), before.number(key)
    if mean is None or old_mean is None or not 0 < old_symbols < symbols:
        return None
    return max(mean * symbols - old_mean * old_symbols, 0.0) / (symbols - old_symbols)


def _footer(status: Figures) -> list[Line]:
    lines = []
    for link in [link for link in status.tables("links") if link.is_true("remote")][:3]:
        state = ("connected", "green") if link.is_true("connected") else ("absent", "red")
        lines.append([*_row("peer", f"{link.text('peer')} at {link.text('address')}: "), state])
    return lines


def _figure(value: float | None) -> str:
    return "?" if value is None else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _row(label: str, text: str) -> Line:
    return [(f"{label:<{_LABEL - 1}} ", "bold"), (text, "")]


def _padded(line: Line, width: int) -> Line:
    return [*line, (" " * (width - sum(len(text) for text, _ in line)), "")]
