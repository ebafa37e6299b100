"""Recent figures of a running link, for the terminal view and the live page alike.

A status holds totals and means since the start of the run. A recent figure is the difference
between the newest status and one about a second older. The recent throughput is K times the payload
blocks delivered in that span, over the symbols that they cost. None means "not known".
"""

from collections import deque
from itertools import zip_longest
from math import inf, isclose
from typing import Any

from .fields import Fields

_SECONDS, _LONGEST_SECONDS = 0.7, 5.0
_ENOUGH_BLOCKS = 30  # a slow link is averaged over longer, or its shares would be noise
_PLENTY_OF_BLOCKS = 2000  # shares of so many are steady, so they can follow a change sooner
_WINDOWS_TO_EVEN_OUT = 30


class Recent:
    """The last statuses of one run, and the figures that their differences give."""

    def __init__(self) -> None:
        self._history: deque[Fields] = deque([Fields(None)], maxlen=64)
        self.now = self._before = self._history[0]

    def add(self, status: dict[str, Any]) -> bool:
        """Take a status, and say whether it is newer than the one before."""
        self.now = Fields(status)
        seconds = _seconds(self.now)
        if seconds <= _seconds(self._history[-1]):
            return False
        enough, summary = float(_ENOUGH_BLOCKS), self.now["summary"]
        if _counts_symbols_in_flight(summary):
            # Blocks then end long after their symbols were counted, which only many even out.
            enough = _WINDOWS_TO_EVEN_OUT * (summary.number("window") or inf)
        for older in reversed(self._history):
            self._before = older
            age, blocks = seconds - _seconds(self._before), self._growth("blocks")
            plenty = enough if age >= _SECONDS else max(enough, _PLENTY_OF_BLOCKS)
            if age >= (_SECONDS if blocks is None else _LONGEST_SECONDS) or (blocks or 0) >= plenty:
                break
        self._history.append(self.now)
        return True

    def throughput(self) -> float | None:
        """Return the recent throughput in bits a symbol, or None if no block has ended lately."""
        new, old = self.now["summary"], self._before["summary"]
        rate, blocks = new.number("throughput"), new.number("delivered")
        old_rate, old_blocks = old.number("throughput"), old.number("delivered") or 0.0
        if rate is None or blocks is None:
            return None
        if not rate or blocks <= old_blocks:
            return 0.0 if self._growth("blocks") or self._growth("restarts") else None
        if not old_rate:
            return rate
        # Blocks over throughput is proportional to the symbols that the summary counts as spent.
        spent = blocks / rate - old_blocks / old_rate
        return (blocks - old_blocks) / spent if spent > 0 else None

    def capacity(self) -> float | None:
        """Return the capacity at the present Es/N0, or else its recent mean."""
        new, old = self.now["summary"], self._before["summary"]
        mean = new.number("capacity")
        steady = new.number("esn0_db") is not None
        if steady or mean is None or old.number("capacity") in (None, mean):
            return mean
        # The block that took the mean also counted what it is over, and at the same moment.
        for name in self.now["blocks"].names():
            if (seen := self.now["blocks"][name]["report"]["seen"]).number("capacity") == mean:
                new, old = seen, self._before["blocks"][name]["report"]["seen"]
        weight = "first_frames" if new.number("first_frames") else "symbols"
        count, old_count = (at.number(weight) or 0.0 for at in (new, old))
        if count <= old_count:
            return None
        total = mean * count - (old.number("capacity") or 0.0) * old_count
        return max(total, 0.0) / (count - old_count)

    def endings(self) -> list[float]:
        """Return how many recent blocks ended in each round, and last how many were dropped."""
        summaries = self.now["summary"], self._before["summary"]
        new, old = (summary.numbers("ended_in_round") for summary in summaries)
        pairs = list(zip_longest(new, old[: len(new)], fillvalue=0.0))
        dropped, dropped_before = (summary.number("dropped") or 0.0 for summary in summaries)
        return [max(a - b, 0.0) for a, b in (*pairs, (dropped, dropped_before))]

    def busy_share(self, block: Any) -> float:
        """Return the share of the recent time that was spent in this block."""
        new, old = (at["blocks"][block].number("busy_seconds") for at in (self.now, self._before))
        span = _seconds(self.now) - _seconds(self._before)
        return min(max((new or 0.0) - (old or 0.0), 0.0) / span, 1.0) if span > 0 else 0.0

    def _growth(self, key: str) -> float | None:
        new, old = (at["summary"].number(key) for at in (self.now, self._before))
        return None if new is None else max(new - (old or 0.0), 0.0)


def _seconds(status: Fields) -> float:
    return status.number("seconds") or 0.0


def _counts_symbols_in_flight(summary: Fields) -> bool:
    """Say whether the summary's throughput also charges the symbols of unfinished blocks.

    It leaves them out only if it knows what each block has cost.
    """
    rate, k, blocks, symbols = map(summary.number, ("throughput", "k", "delivered", "symbols"))
    return bool(rate and k and blocks and symbols and isclose(rate * symbols, k * blocks))
