"""The throughput of a choice of lengths, and the best choice when the error rates are known.

`lengths` counts the code bits sent by the end of each round, and `blers` is the share of blocks
that are still undecoded then. The best lengths on a grid are found by dynamic programming.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_LONGEST = 8  # times the first length: no further does a grid reach
_NEGLIGIBLE = 5e-4  # a round that gains less is not worth its round trip
_FRAME_COSTS = (1.0, 0.5, 0.25, 0.1, 0.04, 0.01, 0.0)  # tried, as shares of the round trip


class Schedule(NamedTuple):
    """The result of a search by theory."""

    m: int
    lengths: tuple[int, ...]
    throughput: float


def approximate_throughput(k: int, lengths: Sequence[int], blers: Sequence[float]) -> float:
    """Return the paper's approximation of throughput, from the BLER after each round."""
    return k * (1.0 - blers[-1]) / _mean_bits(lengths, blers)


def _mean_bits(lengths: Sequence[int], blers: Sequence[float]) -> float:
    return lengths[0] + float(np.dot(np.diff(lengths), blers[:-1]))


def geometric_lengths(first: int, last: int, count: int) -> tuple[int, ...]:
    """Return at most `count` distinct lengths in constant ratio, starting with `first`."""
    return tuple(sorted({round(length) for length in np.geomspace(first, last, count)}))


def length_grid(first: int, most: int, points: int, power: float) -> tuple[int, ...]:
    """Return lengths at which a round may end: dense at first, where most blocks get through."""
    reach = min(most - first, _LONGEST * first)
    return tuple(sorted({first + round(reach * x**power) for x in np.linspace(0, 1, points)}))


@dataclass(frozen=True)
class Goal:
    """What a design maximises: throughput, with the time counted in which the channel is idle.

    It is idle while all HARQ `processes` wait for their verdicts. The round trip is in code bits.
    With none, or with no limit on processes, nothing waits.
    """

    round_trip: int = 0
    processes: int | None = None

    @property
    def is_timed(self) -> bool:
        return bool(self.round_trip and self.processes)

    def throughput(self, k: int, lengths: Sequence[int], blers: Sequence[float]) -> float:
        throughput = approximate_throughput(k, lengths, blers)
        if not self.is_timed:
            return throughput
        load = self.round_trip * (1 + sum(blers[:-1])) / _mean_bits(lengths, blers)
        # Erlang's formula gives the idle share: exactly for one process, and nearly for more.
        idle = 1.0
        for count in range(1, (self.processes or 0) + 1):
            idle = load * idle / (count + load * idle)
            if idle < 1e-9:
                break
        return throughput * (1 - idle)

    def best_lengths(
        self, k: int, t: int, grid: Sequence[int], blers: np.ndarray
    ) -> tuple[tuple[int, ...], float]:
        """Return the at most `t` lengths of `grid` with the best throughput, and that."""
        shares = _FRAME_COSTS[: 1 if self.processes == 1 else None] if self.is_timed else (0.0,)
        found = []
        for share in shares:
            for chosen in _cheapest(t, np.array(grid, np.float64), blers, share * self.round_trip):
                lengths = tuple(int(grid[i]) for i in chosen)
                found.append((lengths, self.throughput(k, lengths, blers[chosen].tolist())))
        if not self.is_timed:
            return found[-1]
        enough = max(worth for _, worth in found) * (1 - _NEGLIGIBLE)
        good = [each for each in found if each[1] >= enough]
        return min(good, key=lambda each: (len(each[0]), -each[1]))


UNTIMED = Goal()


def _cheapest(
    t: int, lengths: np.ndarray, blers: np.ndarray, frame_cost: float
) -> Iterator[list[int]]:
    """Yield the indices of the lengths that deliver at least cost, for 1, 2, ..., `t` rounds."""
    added = lengths - lengths[:, None]  # [i, j]: by a round that goes from length i to length j
    step_costs = np.where(added >= 0, (added + frame_cost * (added > 0)) * blers[:, None], np.inf)
    spent = lengths + frame_cost  # the least expected, for each choice of the last length
    previous: list[np.ndarray] = []
    for _ in range(min(t, len(lengths))):
        chosen = [int(((1 - blers) / spent).argmax())]
        for choice in reversed(previous):
            chosen.append(int(choice[chosen[-1]]))
        yield sorted(set(chosen))
        costs = spent[:, None] + step_costs
        previous.append(costs.argmin(axis=0))
        spent = costs.min(axis=0)
