"""Recent figures of a running link, for the terminal view and the live page alike.

A status holds totals and means since the start of the run. A recent figure is the difference
between the newest status and one about a second older. The recent throughput is K times the payload
blocks delivered in that span, over the symbols that they cost. None means "not known".
"""

from collections import deque
from itertools import zip_longest
from math import isclose
from typing import Any

from .fields import Fields

_SECONDS = 0.7
_ENOUGH_BLOCKS = 30  # a slow link is averaged over longer, or its shares would be noise
_LONGEST_SECONDS = 5.0
_PLENTY_OF_BLOCKS = 2000  # shares of so many are steady, so they can follow a change sooner


class Recent:
    """The last statuses of one run, and the figures that their differences give."""

    def __init__(self) -> None:
        self._history: deque[Fields] = deque([Fields(None)], maxlen=64)
        self.now = self._before = self._just_before = self._history[0]

    def add(self, status: dict[str, Any]) -> bool:
        """Take a status, and say whether it is newer than the one before."""
        self.now = Fields(status)
        seconds = _seconds(self.now)
        if seconds <= _seconds(self._history[-1]):
            return False
        just_before = None
        for older in reversed(self._history):
            self._before = older
            age, blocks = seconds - _seconds(older), self._growth("blocks")
            if just_before is None and (blocks or 0) >= _PLENTY_OF_BLOCKS:
                just_before = older
            enough = blocks is None or blocks >= _ENOUGH_BLOCKS
            if age >= (_SECONDS if enough else _LONGEST_SECONDS):
                break
        self._just_before = just_before or self._before
        self._history.append(self.now)
        return True

    @property
    def has_history(self) -> bool:
        """Say whether there is an older status. Until then, "recent" is the whole run."""
        return _seconds(self._before) > 0

    def throughput(self) -> float | None:
        """Return the recent throughput in bits a symbol, or None if no block has ended lately."""
        before = self._before
        if _counts_symbols_in_flight(self.now) or _counts_symbols_in_flight(before):
            if _blocks_begun(self.now) is not None:
                return self._throughput_at_sender()
            # Here blocks come out long after their symbols came in, which only time evens out.
            since = _seconds(self.now) - _LONGEST_SECONDS
            before = next((at for at in reversed(self._history) if _seconds(at) < since), before)
        new, old = self.now["summary"], before["summary"]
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

    def _throughput_at_sender(self) -> float | None:
        """Return the throughput from the rate at which the sender begins blocks.

        Blocks end in bursts, long after their symbols were sent, but they begin in step with them.
        """
        begun = (_blocks_begun(self.now) or 0.0) - (_blocks_begun(self._before) or 0.0)
        symbols, ended, delivered = map(self._growth, ("symbols", "blocks", "delivered"))
        k = self.now["summary"].number("k")
        if not (symbols and ended and k) or delivered is None:
            return None
        return k * max(begun, 0.0) / symbols * delivered / ended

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
        summaries = self.now["summary"], self._just_before["summary"]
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


def _counts_symbols_in_flight(status: Fields) -> bool:
    """Say whether the summary's throughput also charges the symbols of unfinished blocks.

    It leaves them out only if it knows what each block has cost.
    """
    summary = status["summary"]
    rate, k, blocks, symbols = map(summary.number, ("throughput", "k", "delivered", "symbols"))
    return bool(rate and k and blocks and symbols and isclose(rate * symbols, k * blocks))


def _blocks_begun(status: Fields) -> float | None:
    """Return how many blocks the ARQ's sender has begun, or None if it runs elsewhere."""
    for name in status["blocks"].names():
        report = status["blocks"][name]["report"]
        ended, in_flight = report.number("blocks"), report.number("in_flight")
        if ended is not None and in_flight is not None:
            return ended + in_flight
    return None
