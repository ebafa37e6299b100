"""Traced code that finds which candidates of a fork survive.

Each path gives two candidates: itself with its likelier decision, and itself with that decision
flipped. Their metrics lie in two rows of lanes. A few passes that count the candidates below a
guess find the threshold below which just a list's worth lie. Only the shortest int8 lists are
quicker to sort.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....kernels.simd import Vec, call, concatenate, constant, maximum, minimum, where
from ....kernels.tracing import Index, Memory, Variable, loop, loop_while, when
from .lanes import count_true

_GUESSES = 6  # by interpolation, before every other one is a plain bisection


@dataclass
class Candidates:
    """The metrics of a fork's candidates, of which at most `list_size` may survive.

    Each search returns a threshold, and the number of candidates below it. Where that is more than
    the list holds, the worst of them are tied.
    """

    kept: Memory
    flipped: Memory
    groups: Callable[[], Iterator[Vec]]  # yields the first lane of each vector that holds a path
    width: int
    list_size: Vec
    no_path: int

    def rows(self, group: Index) -> list[Vec]:
        return [row.load(group, self.width) for row in (self.kept, self.flipped)]

    def count_below(self, threshold: Vec) -> Vec:
        total = Variable(constant(0, np.int64))
        for group in self.groups():
            total.value += sum(count_true(metrics < threshold) for metrics in self.rows(group))
        return total.value

    def best_by_sorting(self) -> Vec:
        """Return the best int8 candidates of one vector, as 2 * lane, plus 1 if flipped.

        A bitonic network sorts the kept ones downwards and the flipped ones upwards. The lesser of
        each pair is then among the best half. Lanes beyond the list size always win, and so stay.
        """
        width, numbers = self.width, constant(list(range(self.width)), np.int16)
        kept, flipped = (row.astype(np.int16) << 8 | numbers * 2 for row in self.rows(0))
        kept = where(numbers < self.list_size.astype(np.int16), kept, -(2**15))
        keys, lanes = concatenate([kept, flipped + 1]), range(2 * width)
        for run in (2 << level for level in range(width.bit_length() - 1)):
            for gap in (run >> level for level in range(1, run.bit_length())):
                # A lane that is to take the greater key is inverted, so that all take the lesser.
                inverts = constant([-(bool(i & gap) == bool(i & run)) for i in lanes], np.int16)
                other = keys.shuffle(i ^ gap for i in lanes)
                keys = minimum(keys ^ inverts, other ^ inverts) ^ inverts
        return minimum(keys.shuffle(lanes[:width]), keys.shuffle(lanes[width:])).astype(np.int8)

    def search_by_ranking(self) -> tuple[Vec, Vec]:
        """Compare every candidate with every other. The list must fit one vector of floats."""
        metrics = concatenate(self.rows(0))
        beaten = [
            (metrics > row.load(lane)).astype(np.int32)
            for row in (self.kept, self.flipped)
            for lane in range(self.width)
        ]
        fits = functools.reduce(Vec.__add__, beaten) < self.list_size.astype(np.int32)
        threshold = where(fits, self.no_path, metrics).reduce(minimum)
        return threshold, count_true(metrics < threshold)

    def search_by_interpolation(self, least: Vec, most: Vec) -> tuple[Vec, Vec]:
        """Search float metrics for a threshold in (least, most]. The count may be too high."""
        size, low, high = self.list_size, Variable(least), Variable(most)
        below_low, below_high = Variable(size >> 1), Variable(size * 2 + 1)
        guess, tries = Variable(most - 1), Variable(constant(0, np.int64))
        for _ in loop_while(lambda: (below_high.value > size) & (high.value - low.value > 1)):
            middle = minimum(maximum(guess.value, low.value + 1), high.value - 1)
            below = self.count_below(middle)
            few = below < size
            low.value, high.value = where(few, middle, low.value), where(few, high.value, middle)
            below_low.value = where(few, below, below_low.value)
            below_high.value = where(few, below_high.value, below)
            excess, span = (below_high.value - count for count in (size, below_low.value))
            top, bottom = high.value.view(np.float32), low.value.view(np.float32)
            step = (top - bottom) * (excess.astype(np.float32) / span.astype(np.float32))
            tries.value += 1
            bisect = (tries.value > _GUESSES) & ((tries.value & 1) > 0)
            halfway = low.value + ((high.value - low.value) >> 1)
            guess.value = where(bisect, halfway, (top - step).view(np.int32))
        return high.value, below_high.value

    def search_by_quarters(self, least: Vec, span: int) -> tuple[Vec, Vec]:
        """Search integer metrics for a threshold in (least, least + span], a power of two wide.

        Each step tries three thresholds at once, and no branch depends on the metrics.
        """
        low = least
        while span > 1:
            step = max(span // 4, 1)
            guesses = [_plus(low.broadcast(self.width), i) for i in range(step, span, step)]
            is_short: list[Any] = [(self.count_below(g) - self.list_size) >> 63 for g in guesses]
            short = sum(is_short[1:], is_short[0])
            low, span = _plus(low, (short * -step).astype(low.dtype)), step
        return _plus(low, 1), self.count_below(_plus(low, 1))

    def drop_ties(self, worst: Vec, excess: Vec) -> None:
        """Remove `excess` of the candidates whose metric is `worst`, the flipped ones first."""
        left = Variable(excess)
        for row in (self.flipped, self.kept):
            with when(left.value > 0):
                for group in self.groups():
                    metrics = row.load(group, self.width)
                    row.store(
                        group, where(_first(metrics.equals(worst), left), self.no_path, metrics)
                    )

    def worst_below(self, threshold: Vec) -> Vec:
        worst = Variable(constant(0, np.int32, self.width))
        for group in self.groups():
            for metrics in self.rows(group):
                worst.value = maximum(worst.value, where(metrics < threshold, metrics, 0))
        return worst.value.reduce(maximum)


def _plus(metric: Vec, steps: Vec | int) -> Vec:
    return call("llvm.sadd.sat", metric, steps)


def _first(flags: Vec, most: Variable) -> Vec:
    """Return the first true flags, at most `most` of them, and take their number off `most`."""
    every = flags.packed(f"u{flags.lanes // 8}")
    rest, count = Variable(every), minimum(count_true(flags), most.value)
    for _ in loop(0, count):
        rest.value &= rest.value - 1
    most.value -= count
    return (every ^ rest.value).unpacked()
