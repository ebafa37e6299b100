"""When a point has been simulated enough."""

from collections.abc import Sequence

from ....blocks.contract import Configurable, param
from .counts import Counts
from .intervals import bler_interval, yield_interval

_PLAIN_BLOCKS = 20_000
_MOST_BLOCKS = 10_000_000
_FIRST_LOOK = 128


class StopRule(Configurable, group="When a point has enough blocks"):
    """The rule that ends a point: at `blocks`, or earlier once every goal that was given is met.

    Goals are judged on the first n blocks for a fixed series of n, so the count at which a point
    ends depends on nothing but the seed.
    """

    blocks: int | None = param(
        None,
        "blocks a point: exact, or the most if a goal is given [default: 20000, or 10^7]",
        minimum=1,
        maximum=2**60,
    )
    errors: int | None = param(None, "goal: this many block errors", minimum=1)
    bler_within: float | None = param(
        None, "goal: the BLER's interval is within this share of it", minimum=1e-6, maximum=1
    )
    throughput_within: float | None = param(
        None, "goal: the throughput's interval is within this share of it", minimum=1e-9, maximum=1
    )

    @property
    def has_goal(self) -> bool:
        return any((self.errors, self.bler_within, self.throughput_within))

    @property
    def most_blocks(self) -> int:
        return self.blocks or (_MOST_BLOCKS if self.has_goal else _PLAIN_BLOCKS)

    def next_look(self, blocks: int) -> int:
        """Return the first count above `blocks` at which a point may end: four in each doubling."""
        if not self.has_goal:
            return self.most_blocks
        step = max(_FIRST_LOOK, 1 << max(blocks.bit_length() - 3, 0))
        return min((blocks // step + 1) * step, self.most_blocks)

    def is_met(self, counts: Counts, lengths: Sequence[int]) -> bool:
        """Say whether a point ends with these counts. `lengths` are those of its scheme."""
        blocks = counts["sink"]["blocks"]
        may_end = "one_graph" in counts or blocks == self.next_look(blocks - 1)
        return may_end and self.share_done(counts, lengths) >= 1

    def share_done(self, counts: Counts, lengths: Sequence[int]) -> float:
        """Estimate the share of the work that is done. It is 1 only if the point can end."""
        sink = counts["sink"]
        errors, shares = sink["blocks"] - sink["delivered"], []
        if self.errors:
            shares.append(errors / self.errors)
        if self.bler_within:
            shares.append(_share(self.bler_within, errors / sink["blocks"], *bler_interval(sink)))
        if self.throughput_within:
            shares.append(_share(self.throughput_within, *yield_interval(sink, lengths)[1:]))
        return min(max(sink["blocks"] / self.most_blocks, min(shares, default=0.0)), 1.0)


def _share(within: float, value: float, low: float, high: float) -> float:
    """Return the share of the blocks that an interval needs. It narrows as their square root."""
    return (within * value / max(value - low, high - value)) ** 2
