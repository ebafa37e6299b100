"""The account of one point: which blocks are handed out, and what the first n of them gave."""

from typing import NamedTuple

from .counts import Counts
from .point import Point
from .stopping import StopRule

_FIRST_CHUNK = 32
_GROWTH = 8
# Long against the cost of building a graph, short enough for progress and Ctrl-C.
_CHUNK_SECONDS = 0.4
_LONGEST_CHUNK_SECONDS = 2.0


class Tally(NamedTuple):
    """Replaced whole, so that an interrupt never finds a chunk half counted."""

    counts: Counts | None = None
    seconds: float = 0.0

    @property
    def blocks(self) -> int:
        return self.counts["sink"]["blocks"] if self.counts else 0


class Ledger:
    """Chunks may have any size and come back in any order. They are counted in block order."""

    def __init__(self, point: Point, rule: StopRule, tally: Tally) -> None:
        if point.adapts and tally.blocks < rule.most_blocks:
            tally = Tally()
        self.point, self.tally, self._rule = point, tally, rule
        self.finished = self._is_met()
        self._handed_out = tally.blocks
        self._early: dict[int, Counts] = {}
        self._chunk = _FIRST_CHUNK
        self._quickest = _LONGEST_CHUNK_SECONDS

    @property
    def has_work(self) -> bool:
        return not self.finished and self._handed_out < self._rule.most_blocks

    def share_done(self) -> float:
        counts = self.tally.counts
        return self._rule.share_done(counts, self.point.scheme) if counts else 0.0

    def next_chunk(self, sharers: int) -> tuple[int, int]:
        """(first block, blocks). Chunks shrink near the end, so that `sharers` finish together."""
        first = self._handed_out
        if self.point.adapts:
            self._handed_out = self._rule.most_blocks
            return first, self._handed_out
        fair = max((self._rule.most_blocks - first) // sharers, self._chunk // 8, _FIRST_CHUNK)
        self._handed_out = min(first + min(self._chunk, fair), self._rule.next_look(first))
        return first, self._handed_out - first

    def take(self, first: int, counts: Counts, work_seconds: float, wall_seconds: float) -> None:
        if self.finished:
            return
        self._resize(counts["sink"]["blocks"], work_seconds)
        self._early[first] = counts
        self.tally = Tally(self.tally.counts, self.tally.seconds + wall_seconds)
        while not self.finished and self.tally.blocks in self._early:
            more = self._early.pop(self.tally.blocks)
            self.tally = Tally(self.point.added(self.tally.counts, more), self.tally.seconds)
            self.finished = self._is_met()

    def _is_met(self) -> bool:
        counts = self.tally.counts
        return counts is not None and self._rule.is_met(counts, self.point.scheme)

    def _resize(self, blocks: int, seconds: float) -> None:
        self._quickest = min(self._quickest, seconds)  # no less than a chunk's fixed cost
        wanted = min(max(_CHUNK_SECONDS, 10 * self._quickest), _LONGEST_CHUNK_SECONDS)
        fitting = int(blocks * min(wanted / max(seconds, 1e-6), _GROWTH))
        if seconds < wanted:
            fitting = max(fitting, self._chunk)
        self._chunk = max(fitting // _FIRST_CHUNK, 1) * _FIRST_CHUNK
