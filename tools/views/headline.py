"""The headline figures of a link, as text that the terminal view and the live page both show.

Each function takes a flowgraph's summary. Without `recent`, the figures are those of the whole run.
"""

from typing import NamedTuple

from .fields import Fields, rounded, short
from .recent import Recent

BLANK = "–"
DROPPED = 0  # in place of a round's number
_MOST_TILES = 8


class Tile(NamedTuple):
    """One figure. A `share`, from 0 to 1, is the length of its bar in the terminal."""

    label: str
    value: str
    note: str = ""
    share: float | None = None


def is_link(summary: Fields) -> bool:
    return summary.number("symbols") is not None


def facts(summary: Fields) -> list[str]:
    """List what the link is, and the counts of whatever has gone wrong on it."""
    found = [summary.text(key) for key in ("code", "harq", "modulation")]
    for key, form in (("k", "K = {:.0f}"), ("esn0_db", "Es/N0 {:.4g} dB")):
        if (value := summary.number(key)) is not None:
            found.append(form.format(value))
    counts = {key: summary.number(key) for key in ("undetected", "restarts", "resent", "malformed")}
    return [*filter(None, found), *(f"{n:,.0f} {key}" for key, n in counts.items() if n)]


def progress(summary: Fields) -> Tile:
    """Return how many bytes, blocks or symbols are done, and of how many."""
    unit = next((key for key in ("bytes", "blocks") if summary.number(key) is not None), "symbols")
    done, total = summary.number(unit) or 0.0, summary.number("total")
    if not total:
        return Tile("progress", f"{done:,.0f}", unit)
    if (share := summary.number("progress")) is not None:  # rateless blocks all end at once
        return Tile("progress", f"{100 * share:.0f} %", f"of what {total:,.0f} bytes need", share)
    note = f"of {total:,.0f} {unit} ({100 * done // total:.0f} %)"
    return Tile("progress", f"{done:,.0f}", note, done / total)


def tiles(summary: Fields, recent: Recent | None = None) -> list[Tile]:
    """Return the figures of a link, or the first values of any other summary."""
    if not is_link(summary):
        return [Tile(short(name), summary.text(name)) for name in summary.names()[:_MOST_TILES]]
    found = [_rate(key, summary, recent) for key in ("throughput", "capacity")]
    if (rate := predicted_rate(summary)) is not None:
        found.append(Tile("predicted", f"{rate:.4f}", "bit/symbol", _of_capacity(rate, summary)))
    if any(ended := _endings(summary, recent)[:-1]):
        mean = sum(number * count for number, count in enumerate(ended, 1)) / (sum(ended) or 1)
        found.append(Tile("transmissions", f"{mean:.2f}", "per decoded block"))
    if speed := summary.number("payload_mbps"):
        found.append(Tile("payload", rounded(speed), "Mb/s, mean of the run"))
    found.append(progress(summary))
    if window := summary.number("window"):
        used, note = summary.number("in_flight") or 0.0, f"of {window:,.0f} blocks in flight"
        found.append(Tile("window", f"{used:,.0f}", note, used / window))
    latency = summary["latency_ms"]
    if times := [f"{short(p)} {rounded(latency.number(p))} ms" for p in latency.names()[:3]]:
        found.append(Tile("latency", times[0], " ".join(times[1:])))
    return found


def predicted_rate(summary: Fields) -> float | None:
    """Return the predicted throughput: at the present Es/N0, if that has changed."""
    now = summary.number("predicted_now")
    return summary.number("predicted_throughput") if now is None else now


def round_shares(summary: Fields, recent: Recent | None, most: int) -> list[list]:
    """Return rows of a label, the round, and the recent and the overall share that ended in it.

    Rounds beyond `most` share a row, and the last row is for the dropped blocks.
    """
    lately, whole = _endings(summary, recent), _endings(summary, None)
    rounds = len(whole) - 1
    rows = [(str(n + 1), n + 1, slice(n, n + 1)) for n in range(min(rounds, most))]
    if rounds > most:
        rows[-1] = (f"{most}-{rounds}", most, slice(most - 1, rounds))
    return [
        [label, number, *(sum(of[part]) / sum(of) if sum(of) else None for of in (lately, whole))]
        for label, number, part in (*rows, ("dropped", DROPPED, slice(rounds, None)))
        if sum(whole)
    ]


def _endings(summary: Fields, recent: Recent | None) -> list[float]:
    whole = [*summary.numbers("ended_in_round"), summary.number("dropped") or 0.0]
    return recent.endings() if recent else whole


def _rate(key: str, summary: Fields, recent: Recent | None) -> Tile:
    """Return the tile of the throughput or the capacity, which says why if it is blank."""
    whole = summary.number(key)
    value = getattr(recent, key)() if recent else whole
    if key == "throughput" and not summary.number("blocks"):
        return Tile(key, BLANK, "no block has ended here")
    if whole is None:
        return Tile(key, BLANK, summary["unknown"].text(key) or "not known")
    note = "bit/symbol"
    if recent and (key == "throughput" or summary.number("esn0_db") is None):
        note += f"; mean {whole:.4f}"
    if key == "capacity" and (gap := summary.number("gap_db")) is not None:
        note += f"; gap {gap:.2f} dB"
    return Tile(key, BLANK if value is None else f"{value:.4f}", note, _of_capacity(value, summary))


def _of_capacity(rate: float | None, summary: Fields) -> float:
    return (rate or 0.0) / (summary.number("capacity") or 1.0)
