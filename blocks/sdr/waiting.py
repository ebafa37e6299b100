"""Timing how long a block has waited for another program."""

from collections.abc import Callable

_LONGEST_STEP = 0.5  # a longer gap between two steps is a pause of this process, not the peer's


class WaitTimer:
    """Adds up the `seconds` of waiting, without the time for which this process was stopped."""

    def __init__(self, clock: Callable[[], float]) -> None:
        self._clock = clock
        self.restart()

    def restart(self) -> None:
        self.seconds = 0.0
        self._since: float | None = None

    def tick(self, waiting: bool = True) -> float:
        """Count the time since the last tick, if that one was `waiting`. Returns the total."""
        now = self._clock()
        if self._since is not None:
            self.seconds += min(now - self._since, _LONGEST_STEP)
        self._since = now if waiting else None
        return self.seconds
