"""The figures that the page shows, as plain values and finished text."""

from collections import deque
from typing import Any

from ...blocks.contract import Batch
from ..views import headline
from ..views.fields import Fields, remote_peers, short
from ..views.recent import Recent
from .outline import live_values
from .signals import frequency_unit
from .watcher import STRIP_BLOCKS, Reading

_POINTS_KEPT = 300
_MOST_ROUNDS_SHOWN = 12
_AIR_FIGURES = {
    "cfo": ("frequency offset", "{:+.3%} of the symbol rate"),
    "cfo_hz": ("frequency offset", "{:+,.1f} Hz"),
    "clock_ppm": ("clock offset", "{:+.1f} ppm"),
    "esn0_db": ("Es/N0", "{:.2f} dB"),
    "bursts_found": ("bursts found", "{:,.0f}"),
    "bursts_lost": ("bursts lost", "{:,.0f}"),
}


class PageFigures:
    """The page's figures for one run, which it keeps up to date from each reading."""

    def __init__(self) -> None:
        self._recent = Recent()
        self._points: deque[list[float | None]] = deque(maxlen=_POINTS_KEPT)
        self._strip: deque[list[int]] = deque(maxlen=STRIP_BLOCKS)
        self._reading: Reading | None = None

    def add(self, reading: Reading) -> None:
        self._reading, recent = reading, self._recent
        if recent.add(reading.status):
            summary = recent.now["summary"]
            seconds, predicted = recent.now.number("seconds"), headline.predicted_rate(summary)
            self._points.append([seconds, recent.throughput(), recent.capacity(), predicted])
        for batch in reading.ended:
            self._strip.extend(_ended_blocks(batch, reading.outline.ended_are_verdicts))

    def points_after(self, seconds: float) -> list[list[float | None]]:
        """Return the chart's newer rows of seconds, throughput, capacity and prediction."""
        return [point for point in self._points if (point[0] or 0.0) > seconds]

    def figures(self) -> dict[str, Any]:
        """Return the present figures, as the page's script takes them."""
        reading, recent, now = self._reading, self._recent, self._recent.now
        if reading is None:
            return {}
        return {
            **_summary_figures(now["summary"], recent),
            "seconds": now.number("seconds") or 0.0,
            "blocks": {
                short(name): [now["blocks"][name].text("process"), recent.busy_share(name)]
                for name in now["blocks"].names()
            },
            "live": live_values(reading.status),
            "strip": list(self._strip),
            "verdicts": reading.outline.ended_are_verdicts,
            "air": _air_figures(now["blocks"]),
            "subcarriers": _subcarriers(now["blocks"]),
            "absent": [peer for peer, connected in remote_peers(now) if not connected],
        }

    def last_figures(self, summary: Any) -> dict[str, Any]:
        """Return the whole run's figures, from its final summary or else from the last one seen."""
        final = Fields(summary) if summary else self._recent.now["summary"]
        return self.figures() | _summary_figures(final, None) if final.names() else {}


def _summary_figures(summary: Fields, recent: Recent | None) -> dict[str, Any]:
    return {
        "link": headline.is_link(summary),
        "facts": " · ".join(headline.facts(summary)),
        "tiles": [list(tile[:3]) for tile in headline.tiles(summary, recent)],
        "rounds": headline.round_shares(summary, recent, _MOST_ROUNDS_SHOWN),
        "whole": recent is None,
    }


def _ended_blocks(batch: Batch, verdicts: bool) -> list[list[int]]:
    """Return the block number, round counted from 1, and attempt of each block that ended."""
    batch = batch.take(slice(-STRIP_BLOCKS, None))
    passed = batch.data[:, 0] if verdicts and batch.width else batch.columns.get("ok")
    if passed is None or passed.ndim != 1:
        return []
    frames = zip(*batch.identity.tolist(), passed.tolist(), strict=True)
    return [
        [block, round + 1 if ok else headline.DROPPED, attempt]
        for block, attempt, round, ok in frames
        if ok or not verdicts
    ]


def _air_figures(blocks: Fields) -> list[list[Any]]:
    """Return the name of each block that measures bursts, with rows of a label and a value."""
    found = []
    for name in blocks.names():
        report = blocks[name]["report"]
        values = {key: value for key in _AIR_FIGURES if (value := report.number(key)) is not None}
        if values.keys() - {"esn0_db"}:
            rows = [[_AIR_FIGURES[k][0], _AIR_FIGURES[k][1].format(v)] for k, v in values.items()]
            found.append([short(name), rows])
    return found


def _subcarriers(blocks: Fields) -> dict[str, Any] | None:
    """Return the response and SNR in dB of each subcarrier, from the first block that has them."""
    for name in blocks.names():
        report = blocks[name]["report"]
        hertz = report.numbers("subcarrier_hz")
        response, snr = report.series("response_db"), report.series("subcarrier_snr_db")
        if any(hertz) and len(hertz) == len(response) == len(snr):
            reach = max(map(abs, hertz))
            scaled, unit = frequency_unit(reach)
            x = [at * scaled / reach for at in hertz]
            return {"block": short(name), "x": x, "unit": unit, "response": response, "snr": snr}
    return None
