"""Learning how much filler pushes the last samples out of a program that holds some back."""

from collections import deque

_LEAST, _MOST_LEARNT, _MOST_PUSHED = 32, 1 << 14, 1 << 17
_SHORTEST_DELAY, _LONGEST_DELAY = 0.01, 0.2


class Flush:
    """Learns how much filler is enough. If the program falls silent early, pushes ever harder.

    A silent program may only be slow, so the learnt length also shrinks whenever it was enough.
    """

    def __init__(self) -> None:
        self.length = _LEAST
        self._held: deque[int] = deque(maxlen=16)
        self._pauses: deque[float] = deque([0.0], maxlen=64)
        self._last_push = self._returned = 0
        self._since, self._delay = 0.0, _SHORTEST_DELAY

    @property
    def due(self) -> float:
        """The time at which to push, if nothing comes back before."""
        return self._since + self._delay

    def sent(self, now: float) -> None:
        self._since = now

    def returned(self, now: float, count: int) -> None:
        if not self._last_push:  # this pause ended by itself, so such pauses are normal
            self._pauses.append(now - self._since)
        self._returned += count
        self._since = now
        self._delay = min(max(3 * max(self._pauses), _SHORTEST_DELAY), _LONGEST_DELAY)

    def emptied(self, held: int) -> None:
        """Learn from a stream whose frames are all back, while the program still holds `held`."""
        self._held.append(held)
        wanted = 2 * self.length if self._last_push else self.length - self.length // 16
        self.length = max(min(wanted, max(self._held) + _LEAST, _MOST_LEARNT), _LEAST)
        self._last_push = 0

    def push(self, now: float) -> int:
        """Return the length of the filler to send, now that it is due."""
        # A program that returns much more than the last push was only slow.
        stuck = self._returned <= 2 * self._last_push
        self._last_push = min(max(2 * self._last_push * stuck, self.length), _MOST_PUSHED)
        self._returned = 0
        self._since, self._delay = now, min(2 * self._delay, _LONGEST_DELAY)
        return self._last_push
