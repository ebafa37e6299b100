"""A status as styled lines for a screen, or as one plain line. See docs/watching.md."""

from itertools import zip_longest
from typing import Any

from . import headline
from .fields import Fields, remote_peers, short
from .recent import Recent

Line = list[tuple[str, str]]  # pieces of text, each with its style

_LABEL, _WIDEST = 14, 100  # widths in characters
_RATES = {"throughput": "throughput", "predicted": "predicted_throughput", "capacity": "capacity"}
_COLOURS = {"throughput": "green", "progress": "blue", "window": "magenta"}
_EIGHTHS = " ▏▎▍▌▋▊▉"


def plain_line(status: dict[str, Any]) -> str:
    """Return the headline figures as one line, which is empty while there are none."""
    summary = Fields(status)["summary"]
    if not headline.is_link(summary):
        return "; ".join(f"{tile.label} {tile.value}" for tile in headline.tiles(summary))
    if not summary.number("symbols") or summary.number("blocks") == 0:
        return ""
    done, rates = headline.progress(summary), {k: summary.number(key) for k, key in _RATES.items()}
    known = [f"{label} {rate:.4f}" for label, rate in rates.items() if rate is not None]
    return ", ".join([f"{done.value} {done.note}", *known])


class Dashboard:
    """The full-screen view of a run. It keeps the last statuses, for the recent figures."""

    def __init__(self, unicode: bool = True) -> None:
        self._unicode, self._recent = unicode, Recent()

    def lines(self, status: dict[str, Any], width: int, height: int) -> list[Line]:
        self._recent.add(status)
        now, width = self._recent.now, min(width, _WIDEST)
        minutes, seconds = divmod(int(now.number("seconds") or 0), 60)
        top = [[_label(f"{minutes}:{seconds:02}"), (", ".join(headline.facts(now["summary"])), "")]]
        for label, value, note, share in headline.tiles(now["summary"], self._recent):
            if value != headline.BLANK or share is not None:
                bar = self._bar(share, width * 3 // 10, _COLOURS.get(label, "cyan"))
                top.append([_label(label), *bar, (f"{value} {note}".lstrip(headline.BLANK), "")])
        bottom = [
            [_label("peer"), (f"{peer}: ", ""), ("connected", "green") if up else ("absent", "red")]
            for peer, up in remote_peers(now)[:3]
        ]
        rows, half = max(height - len(top) - len(bottom) - 2, 2), width // 2
        left, right = self._rounds(half, rows), self._busy(half, rows)
        blank = [(" " * half * bool(left), "")]
        middle = [
            [*(first or blank), *(second or [])] for first, second in zip_longest(left, right)
        ]
        return [*top, [], *middle, *bottom][:height]

    def _rounds(self, width: int, rows: int) -> list[Line]:
        """Return a bar for the share of all blocks that ended in each round."""
        shares = headline.round_shares(self._recent.now["summary"], None, rows - 1)
        lines = [[(f"{'round':<{_LABEL}}blocks that ended there".ljust(width), "bold")]]
        for label, number, _, share in shares:
            lines.append(self._share(label, share, width, "green" if number else "red"))
        return lines if shares else []

    def _busy(self, width: int, rows: int) -> list[Line]:
        """Return a bar for the busy share of each block, or of the busiest if rows are few."""
        shares = {
            name: self._recent.busy_share(name) for name in self._recent.now["blocks"].names()
        }
        busiest = sorted(shares, key=shares.__getitem__, reverse=True)[:rows]
        title = f"busiest {len(busiest)}" if len(busiest) < len(shares) else "block"
        lines = [[_label(title), ("share of the time busy", "bold")]]
        for name in (name for name in shares if name in busiest):
            colour = "yellow" if name == busiest[0] else "blue"
            lines.append(self._share(short(name), shares[name], width, colour))
        return lines if shares else []

    def _share(self, label: str, share: float, width: int, colour: str) -> Line:
        bar = self._bar(share, width - _LABEL - 10, colour)
        return [_label(label[: _LABEL - 1], ""), *bar, (f"{100 * _clip(share):5.1f} %  ", "")]

    def _bar(self, share: float | None, width: int, colour: str) -> Line:
        whole, part = divmod(round(8 * max(width, 0) * _clip(share or 0.0)), 8)
        bar = "█" * whole + _EIGHTHS[part].strip() if self._unicode else "#" * whole
        rest = ("·" if self._unicode else ".") * (width - len(bar))
        return [] if share is None else [(bar, colour), (f"{rest} ", "dim")]


def _label(text: str, style: str = "bold") -> tuple[str, str]:
    return f"{text:<{_LABEL - 1}} ", style


def _clip(share: float) -> float:
    return min(max(share, 0.0), 1.0)
