"""The account of one point: which blocks are handed out, and what the first n of them gave."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from ....blocks.support.outside_values import printable
from ..counting.counts import Counts, added, count_chunk, keys_without_rule
from ..counting.one_graph import count_on_one_graph
from ..planning.point import Point, missing_rule

_FIRST_CHUNK = 32
_GROWTH = 8
# Long against the cost of building a graph, short enough for progress and Ctrl-C.
_CHUNK_SECONDS = 0.4
_LONGEST_CHUNK_SECONDS = 2.0


class Tally(NamedTuple):
    """A point's counts and time. It is replaced whole, so an interrupt finds no half a chunk."""

    counts: Counts | None = None
    seconds: float = 0.0

    @property
    def blocks(self) -> int:
        return self.counts["sink"]["blocks"] if self.counts else 0


class _LocalCallback(partial[None]):
    """A callback that does nothing once it has been sent to another process."""

    def __reduce__(self) -> tuple[Any, ...]:
        return partial, (id,)


class Ledger:
    """Hands out a point's work, and adds up the results in the order of the payload blocks.

    Chunks may have any size and come back in any order. A point on one graph is one piece of work,
    and starts afresh unless `tally` has finished it: a block's state cannot be stored.
    """

    def __init__(self, point: Point, tally: Tally) -> None:
        self.point, self.tally = point, tally
        self.finished = self._is_met()
        if point.why_one_graph and not self.finished:
            self.tally = Tally()
        self._handed_out = self.tally.blocks
        self._early: dict[int, Counts] = {}
        self._chunk = _FIRST_CHUNK
        self._quickest = _LONGEST_CHUNK_SECONDS

    @property
    def has_work(self) -> bool:
        return not self.finished and self._handed_out < self.point.rule.most_blocks

    def next_call(self, sharers: int, watch: Callable[[Counts], None]) -> tuple[int, Any]:
        """Return the first block and the call of the next piece of work.

        Chunks shrink near the end, so that `sharers` finish together. `watch` is given the counts
        so far of a point on one graph, if that runs in this process.
        """
        point, rule, first = self.point, self.point.rule, self._handed_out
        if point.why_one_graph:
            self._handed_out = rule.most_blocks
            arguments = point.make_graph, rule, point.scheme.lengths, _LocalCallback(watch)
            return first, partial(count_on_one_graph, *arguments)
        fair = max((rule.most_blocks - first) // sharers, self._chunk // 8, _FIRST_CHUNK)
        self._handed_out = min(first + min(self._chunk, fair), rule.next_look(first))
        return first, partial(count_chunk, point.make_graph, first, self._handed_out - first)

    def take(self, first: int, counts: Counts, work_seconds: float, wall_seconds: float) -> None:
        """Enter the result of the work that began with the block `first`."""
        if "one_graph" in counts:
            self.tally, self.finished = Tally(counts, counts["one_graph"]["seconds"]), True
        if self.finished or self.point.why_one_graph:
            return
        for block, keys in keys_without_rule(self.point.idle_graph, counts).items():
            # Only a report shows its keys. The chunks so far are given up.
            self.point.why_one_graph.append(missing_rule(block, keys[0]))
            self.tally, self._handed_out = Tally(), 0
            return
        self._resize(counts["sink"]["blocks"], work_seconds)
        self._early[first] = counts
        self.tally = Tally(self.tally.counts, self.tally.seconds + wall_seconds)
        while not self.finished and self.tally.blocks in self._early:
            total, more = self.tally.counts, self._early.pop(self.tally.blocks)
            total = added(self.point.idle_graph, total, more) if total else more
            self.tally = Tally(total, self.tally.seconds)
            self.finished = self._is_met()

    def progress(self, counts: Counts | None) -> tuple[str, float]:
        """Return a few words on the point with these counts, and the share of it that is done."""
        point, blocks = self.point, counts["sink"].get("blocks") if counts else 0
        words = [f"{name} {value}" for name, value in point.swept.items()]
        words += [f"Es/N0 {point.link.esn0:.4g} dB", *[f"{blocks:,} blocks"] * bool(blocks)]
        share = point.rule.share_done(counts, point.scheme.lengths) if counts and blocks else 0.0
        return printable(", ".join(words)), share

    def _is_met(self) -> bool:
        counts = self.tally.counts
        return counts is not None and self.point.rule.is_met(counts, self.point.scheme.lengths)

    def _resize(self, blocks: int, seconds: float) -> None:
        self._quickest = min(self._quickest, seconds)  # no less than a chunk's fixed cost
        wanted = min(max(_CHUNK_SECONDS, 10 * self._quickest), _LONGEST_CHUNK_SECONDS)
        fitting = int(blocks * min(wanted / max(seconds, 1e-6), _GROWTH))
        if seconds < wanted:
            fitting = max(fitting, self._chunk)
        self._chunk = max(fitting // _FIRST_CHUNK, 1) * _FIRST_CHUNK
