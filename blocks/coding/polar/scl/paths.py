"""Traced code for the list itself: one path a vector lane, and the forks that change the list.

A fork keeps the paths in the order of their ancestors, with no gaps. It copies no LLRs, and only
notes each path's origin: the lane that it came from. Origins never fall from one lane to the next,
so a vector of paths finds its ancestors close together, and the work grows as the list does.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator

import numpy as np

from ....kernels.simd import Vec, concatenate, constant, maximum, minimum, where
from ....kernels.tracing import Index, Memory, Variable, loop, loop_while, when
from .lanes import Window, count_true, lane_numbers, permuted, true_lanes, windows

NO_PATH = 0x7F800000  # the metric of an empty lane: infinity
_WRAP = 2**31 - NO_PATH  # added to metrics, it makes only those of empty lanes negative
_ROWS = 10
_GUESSES = 6  # at a threshold, before every other one is a plain bisection


def paths_rows(levels: int, slots: int) -> int:
    """The rows of lanes that `Paths` takes."""
    return _ROWS + levels + slots // 32


class Paths:
    """Metrics are float32 and never negative, so they are stored and compared as int32.

    A row holds one value for each lane. `width` lanes make a group, which is one vector.
    """

    def __init__(self, memory: Memory, pitch: Index, width: int, size: Vec, levels: Vec) -> None:
        self.pitch, self.width, self._size = pitch, width, size
        self._one_group = isinstance(pitch, int)
        rows = [memory.at(pitch * row) for row in range(_ROWS + 1)]
        self.metrics, self.origins, self.scratch = rows[:3]
        self._kept_metrics, self._flipped_metrics, self._words = rows[
            3:6
        ]  # what a fork chooses from
        # Decisions that later leaves need lie 32 to a word. Forks carry the word being filled
        # along, and the lane in which each path finds its full ones.
        self._kept, self._kept_before = rows[6:8], rows[8:10]
        self._left_origins = rows[_ROWS]
        self._full_words = self._left_origins.at(levels * pitch)
        self._filling = Variable(constant(-1, np.int64))
        self.count = Variable(constant(1, np.int64))
        self._worst, self._best_flipped = (Variable(constant(0, np.int32, width)) for _ in range(2))
        self.metrics.store(0, constant([0] + [NO_PATH] * (width - 1), np.int32))

    def groups(self) -> Iterator[Vec]:
        """The first lane of each group that holds a path."""
        if self._one_group:
            return iter([constant(0, np.int64)])
        return loop(0, self.count.value, self.width)

    def load(self, row: Memory, group: Vec) -> Vec:
        return row.load(group, self.width)

    def windows(self, group: Vec, origins: Memory | None = None) -> Iterator[Window]:
        """Where the group's paths were when the latest node began."""
        return windows((origins or self.origins).at(group), self.width, self._one_group)

    def inherited(self, row: Memory, group: Vec, origins: Memory | None = None) -> Vec:
        """What the group's ancestors left in a row."""
        values = Variable(constant(0, np.int32, self.width))
        for window in self.windows(group, origins):
            found = window.read(lambda lane: self.load(row, lane))
            values.value = (
                found if window.members is None else where(window.members, found, values.value)
            )
        return values.value

    def leave_left_child(self, level: Vec, group: Vec) -> None:
        self._left_origins.store(level * self.pitch + group, self.load(self.origins, group))

    def leave_right_child(self, level: Vec, group: Vec) -> None:
        """Trace the origins back through the left child too, to where the parent began."""
        self.origins.store(group, self.inherited(self._left_origins.at(level * self.pitch), group))

    def add_penalty(self, group: Vec, penalty: Vec) -> Vec:
        """Each path pays for its decision at a node. Returns the new metrics."""
        metrics = self._penalised(group, penalty)
        self.metrics.store(group, metrics)
        self.origins.store(group, lane_numbers(group, self.width))
        return metrics

    def begin_path_selection(self) -> None:
        self._best_flipped.value = constant(NO_PATH, np.int32, self.width)
        self._worst.value = constant(0, np.int32, self.width)

    def add_candidates(
        self, group: Vec, penalty: Vec, flipped_penalty: Vec, word: Vec | None = None
    ) -> None:
        """As `charge`, where a rival that decides otherwise would pay at least `flipped_penalty`.

        For a `fork` to follow, give the word that holds the decision.
        """
        flipped = self._penalised(group, flipped_penalty)
        metrics = self.add_penalty(group, penalty)
        self._worst.value = maximum(self._worst.value, metrics + _WRAP)
        self._best_flipped.value = minimum(self._best_flipped.value, flipped)
        if word is not None:
            self._kept_metrics.store(group, metrics)
            self._flipped_metrics.store(group, flipped)
            self._words.store(group, word)

    def needs_fork(self) -> Vec:
        """Whether a rival may enter the list."""
        return self._best_flipped.value.reduce(minimum) < self._limit()

    def _limit(self) -> Vec:
        """The metric that a rival must beat."""
        worst = self._worst.value.reduce(maximum) - _WRAP
        return where(self.count.value < self._size, constant(NO_PATH, np.int32), worst)

    def fork(self, word: Memory, decision: Vec) -> None:
        """Keep the best of the paths and their flipped, whose `word` has `decision` flipped."""
        with when(self.needs_fork()):
            threshold, below = self._ranked() if self._one_group else self._interpolated()
            with when(below > self._size):
                self._drop_ties(threshold)
            with when(self._filling.value > -1):
                self._carry_kept(threshold)
            count = Variable(constant(0, np.int64))
            for group, metrics, order, lanes in self._survivors(threshold, count):
                self.metrics.store(count.value, permuted(metrics, order))
                self.origins.store(count.value, lanes + group.astype(np.int32))
                flips = (0 - (order & 1)) & decision
                word.store(count.value, permuted(self.load(self._words, group), lanes) ^ flips)
            self.metrics.store(count.value, constant(NO_PATH, np.int32, self.width))
            last = (self.count.value - 1).astype(np.int32)
            self.origins.store(count.value, last.broadcast(self.width))
            self.count.value = count.value

    def _survivors(self, threshold: Vec, count: Variable) -> Iterator[tuple[Vec, Vec, Vec, Vec]]:
        """Half a group at a time: its first lane, its metrics with each rival after its path,
        where among those the survivors are, and their lanes in the group. Counts them as it goes.
        """
        half = self.width // 2
        for group in self.groups():
            kept, flipped = (
                self.load(self._kept_metrics, group),
                self.load(self._flipped_metrics, group),
            )
            for start in (0, half):
                pairs = [start + i + side for i in range(half) for side in (0, self.width)]
                metrics = kept.shuffle(pairs, flipped)
                survive = metrics < threshold
                order = true_lanes(survive)
                yield group, metrics, order, (order >> 1) + start
                count.value += count_true(survive)

    def _ranked(self) -> tuple[Vec, Vec]:
        """The least metric with a whole list below it, if any, and how many paths are below it."""
        metrics = concatenate(
            [row.load(0, self.width) for row in (self._kept_metrics, self._flipped_metrics)]
        )
        beaten = [
            (metrics > row.load(lane)).astype(np.int32)
            for row in (self._kept_metrics, self._flipped_metrics)
            for lane in range(self.width)
        ]
        ranks = functools.reduce(Vec.__add__, beaten)
        threshold = where(ranks < self._size.astype(np.int32), NO_PATH, metrics).reduce(minimum)
        return threshold, count_true(metrics < threshold)

    def _interpolated(self) -> tuple[Vec, Vec]:
        """As `_ranked`, in a few passes over a long list. The count may be too high."""
        limit = minimum(self._limit() + 1, NO_PATH)
        low, high = Variable(self._best_flipped.value.reduce(minimum)), Variable(limit)
        below_low, below_high = Variable(self._size >> 1), Variable(self._size * 2 + 1)
        guess, tries = Variable(limit - 1), Variable(constant(0, np.int64))
        for _ in loop_while(lambda: (below_high.value > self._size) & (high.value - low.value > 1)):
            middle = minimum(maximum(guess.value, low.value + 1), high.value - 1)
            below = self._count_below(middle)
            few = below < self._size
            low.value, high.value = where(few, middle, low.value), where(few, high.value, middle)
            below_low.value = where(few, below, below_low.value)
            below_high.value = where(few, below_high.value, below)
            excess, span = (below_high.value - count for count in (self._size, below_low.value))
            top, bottom = high.value.view(np.float32), low.value.view(np.float32)
            step = (top - bottom) * (excess.astype(np.float32) / span.astype(np.float32))
            tries.value += 1
            bisect = (tries.value > _GUESSES) & ((tries.value & 1) > 0)
            halfway = low.value + ((high.value - low.value) >> 1)
            guess.value = where(bisect, halfway, (top - step).view(np.int32))
        return high.value, below_high.value

    def _count_below(self, threshold: Vec) -> Vec:
        rows = self._kept_metrics, self._flipped_metrics
        total = Variable(constant(0, np.int32, self.width))
        for group in self.groups():
            stay, enter = ((self.load(row, group) - threshold) >> 31 for row in rows)
            total.value -= stay + enter
        return total.value.reduce(Vec.__add__).astype(np.int64)

    def _drop_ties(self, threshold: Vec) -> None:
        """Of the worst metrics below the threshold, drop what does not fit: flipped first."""
        rows, tied = (
            (self._flipped_metrics, self._kept_metrics),
            Variable(constant(0, np.int32, self.width)),
        )
        for group in self.groups():
            for metrics in (self.load(row, group) for row in rows):
                tied.value = maximum(tied.value, where(metrics < threshold, metrics, 0))
        worst, excess = tied.value.reduce(maximum), Variable(self._count_below(threshold))
        for row in rows:
            for lane in loop(0, self.count.value):
                with when(row.load(lane).equals(worst) & (excess.value > self._size)):
                    row.store(lane, constant(NO_PATH, np.int32))
                    excess.value -= 1

    def _penalised(self, group: Vec, penalty: Vec) -> Vec:
        return (self.load(self.metrics, group).view(np.float32) + penalty).view(np.int32)

    def keep(self, slot: Vec, decisions: Callable[[Vec], Vec]) -> None:
        """XOR each path's decision, 0 or -1, into a slot. Words of slots are filled in order."""
        word, lanes = self._kept
        with when(slot >> 5 > self._filling.value):
            for row in loop(0, self._filling.value):
                full = self._full_words.at(row * self.pitch)
                for group in self.groups():
                    self.scratch.store(group, self.inherited(full, group, lanes))
                for group in self.groups():
                    full.store(group, self.load(self.scratch, group))
            latest = self._full_words.at(maximum(self._filling.value, 0) * self.pitch)
            for group in self.groups():
                latest.store(group, self.load(word, group))
                word.store(group, constant(0, np.int32, self.width))
                lanes.store(group, lane_numbers(group, self.width))
            self._filling.value = slot >> 5
        bit = constant(1, np.int32) << (slot & 31).astype(np.int32)
        for group in self.groups():
            word.store(group, self.load(word, group) ^ (decisions(group) & bit))

    def kept(self, slot: Vec, group: Vec) -> Vec:
        """What the group's paths have in a slot, as 0 or -1."""
        word = Variable(self.load(self._kept[0], group))
        with when(slot >> 5 < self._filling.value):
            full = self._full_words.at((slot >> 5) * self.pitch)
            word.value = self.inherited(full, group, self._kept[1])
        return bit_mask(word.value, slot)

    def _carry_kept(self, threshold: Vec) -> None:
        rows = list(zip(self._kept, self._kept_before, strict=True))
        for group in self.groups():
            for row, before in rows:
                before.store(group, self.load(row, group))
        count = Variable(constant(0, np.int64))
        for group, _, _, lanes in self._survivors(threshold, count):
            for row, before in rows:
                row.store(count.value, permuted(self.load(before, group), lanes))
        last = self._kept_before[1].load(self.count.value - 1)
        self._kept[1].store(count.value, last.broadcast(self.width))

    def best(self, metrics: Memory) -> tuple[Vec, Vec]:
        """The last lane of a row that holds its least metric, and whether that is a path's."""
        least = Variable(constant(NO_PATH, np.int32, self.width))
        lanes = Variable(constant(0, np.int32, self.width))
        for group in self.groups():
            least.value = minimum(least.value, self.load(metrics, group))
        metric = least.value.reduce(minimum)
        for group in self.groups():
            found = self.load(metrics, group).equals(metric)
            lanes.value = where(found, lane_numbers(group, self.width), lanes.value)
        return lanes.value.reduce(maximum).astype(np.int64), metric < NO_PATH


def bit_mask(words: Vec, position: Vec) -> Vec:
    """Bit `position` mod 32 of each word, as 0 or -1."""
    return (words << (31 - (position & 31)).astype(np.int32)) >> 31
