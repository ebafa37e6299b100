"""Traced code for the list itself: its path metrics, and the forks that change it.

Each path has one vector lane. A *row* holds one value for each path, and a *group* is one vector of
a row. A fork copies no LLRs. It only notes each survivor's *origin*, the lane that it came from,
and LLRs are fetched through the origins when they are next needed. This is the lazy copy of Tal and
Vardy, "List decoding of polar codes", 2015, with lanes in place of pointers.

Survivors stay in the order of their ancestors, with no gaps. So origins never fall from one lane to
the next, a group finds its ancestors close together, and the work grows only as the list does.
A list in one vector needs no such order.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ....kernels.simd import Vec, call, constant, maximum, minimum, where
from ....kernels.tracing import Index, Memory, Variable, loop, when
from .arithmetic import ListMinSum
from .lanes import Window, count_true, true_lanes, windows
from .selection import Candidates

_WORKING_ROWS = 9
_SORTED_LANES = 32  # only int8 has so many, and on every processor
# A candidate this far behind the best is dropped. Four steps are about a unit of LLR.
_INT8_SPAN, _SORTED_SPAN = 128, 48


def paths_rows(levels: int, slots: int) -> int:
    """Return the number of rows that `Paths` takes, at four bytes a lane."""
    return _WORKING_ROWS + levels + slots // 8


class Paths:
    """Emits the code that keeps a list of up to `size` paths, in rows of `pitch` lanes.

    The pitch is a Python number if the list fits one vector.
    """

    def __init__(
        self, rule: ListMinSum, memory: Memory, pitch: Index, width: int, size: Vec, levels: Vec
    ) -> None:
        self.rule, self.pitch, self.width, self._size = rule, pitch, width, size
        self._one_group, lane_type = isinstance(pitch, int), rule.lane_type
        self._is_sorted = self._one_group and width == _SORTED_LANES
        self.word_bits = 8 * lane_type.itemsize
        origin_type = np.int16 if lane_type == np.int8 and not self._one_group else lane_type
        rows = (memory.view(np.int32).at(pitch * row) for row in range(_WORKING_ROWS + 1))
        self.metrics, self.scratch, self._words, self._open_word, kept, flipped = (
            next(rows).view(lane_type) for _ in range(6)
        )
        self.origins, self._survivors, self._word_origins, self._left_origins = (
            row.view(origin_type) for row in rows
        )
        self._full_words = self._left_origins.at(levels * pitch).view(lane_type)
        self._candidates = Candidates(kept, flipped, self.groups, width, size, rule.no_path)
        self._open_word_number = Variable(constant(-1, np.int64))
        self.count = Variable(constant(1, np.int64))
        self._least = Variable(constant(rule.best_metric, lane_type))
        self._best, self._worst, self._best_flipped = (Variable(self.filled(0)) for _ in range(3))
        self.metrics.store(
            0, where(self._lane_numbers(0) > 0, self.filled(rule.no_path), rule.best_metric)
        )

    def groups(self) -> Iterator[Vec]:
        """Yield the first lane of each group that holds a path."""
        if self._one_group:
            return iter([constant(0, np.int64)])
        return loop(0, self.count.value, self.width)

    def filled(self, value: int) -> Vec:
        return constant(value, self.rule.lane_type, self.width)

    def load(self, row: Memory, group: Vec) -> Vec:
        return row.load(group, self.width)

    def _lane_numbers(self, group: Index) -> Vec:
        dtype = self.origins.dtype
        return constant(list(range(self.width)), dtype) + (constant(0, np.int64) + group).astype(
            dtype
        )

    def windows(self, group: Vec, origins: Memory | None = None) -> Iterator[Window]:
        """Yield the lanes in which the group's paths were when the latest node began."""
        return windows((origins or self.origins).at(group), self.width, self._one_group)

    def inherited(self, row: Memory, group: Vec, origins: Memory | None = None) -> Vec:
        """Return what the ancestors of the group's paths left in a row."""
        values = Variable(constant(0, row.dtype, self.width))
        for window in self.windows(group, origins):
            found = window.read(row.at)
            values.value = (
                found if window.members is None else where(window.members, found, values.value)
            )
        return values.value

    def inherit(self, row: Memory, origins: Memory | None = None) -> None:
        """Move a row's values from the ancestors' lanes to those of the present paths."""
        target = row if self._one_group else self.scratch.view(row.dtype)
        for group in self.groups():
            target.store(group, self.inherited(row, group, origins))
        for group in self.groups() if target is not row else ():
            row.store(group, self.load(target, group))

    def leave_left_child(self, level: Vec, group: Vec) -> None:
        self._left_origins.store(level * self.pitch + group, self.load(self.origins, group))

    def leave_right_child(self, level: Vec, group: Vec) -> None:
        """Trace the origins back through the left child too, to where the parent began."""
        self.origins.store(group, self.inherited(self._left_origins.at(level * self.pitch), group))

    def decide(self) -> Iterator[Vec]:
        """Yield each group for a decision at a node. The caller must `add_penalty` to each."""
        self._best.value = self._best_flipped.value = self.filled(self.rule.no_path)
        self._worst.value = self.filled(self.rule.best_metric)
        yield from self.groups()
        self._least.value = self._best.value.reduce(minimum)
        if self.rule.lane_type == np.int8:
            # LLRs that contradict every path saturate them all. One must go on.
            with when(self._least.value.equals(self.rule.no_path)):
                self._least.value = constant(self.rule.best_metric, np.int8)
                self.metrics.store(0, self._least.value)
                self._best_flipped.value = self.filled(self.rule.no_path)

    def add_penalty(
        self, group: Vec, penalty: Vec, if_flipped: Vec | None = None, word: Vec | None = None
    ) -> None:
        """Add the penalty of each path's decision to its metric.

        `if_flipped` is the least penalty of any other decision, for `needs_fork`. For a `fork` to
        follow, also give the word of code bits that holds the decision.
        """
        before = self.rule.normalised(self.load(self.metrics, group), self._least.value)
        kept = self.rule.add(before, penalty)
        self.metrics.store(group, kept)
        self.origins.store(group, self._lane_numbers(group))
        self._best.value = minimum(self._best.value, kept)
        if if_flipped is None:
            return
        flipped = self.rule.add(before, if_flipped)
        listed = self._lane_numbers(group) < self._size.astype(self.origins.dtype)
        self._worst.value = maximum(self._worst.value, where(listed, kept, self.rule.best_metric))
        self._best_flipped.value = minimum(self._best_flipped.value, flipped)
        if word is not None:
            self._candidates.kept.store(group, kept)
            self._candidates.flipped.store(group, flipped)
            self._words.store(group, word)

    def needs_fork(self) -> Vec:
        """Return whether a flipped decision may enter the list."""
        return count_true(self._best_flipped.value < self._metric_to_beat()) > 0

    def _metric_to_beat(self) -> Vec:
        worst = self._worst.value.reduce(maximum)
        return minimum(
            where(self.count.value < self._size, self.rule.no_path, worst), self._cutoff()
        )

    def _cutoff(self) -> Vec:
        """Return the metric from which on a candidate is dropped, even if the list has room."""
        if self.rule.lane_type != np.int8:
            return constant(self.rule.no_path, np.int32)
        span = _SORTED_SPAN if self._is_sorted else _INT8_SPAN
        return call("llvm.sadd.sat", call("llvm.sadd.sat", self._least.value, span - 1), 1)

    def fork(self, word: Memory, decision: Vec) -> None:
        """Keep the best candidates. A flipped one has the bits `decision` inverted in `word`."""
        with when(self.needs_fork()):
            if self._is_sorted:
                self._survivors.store(0, self._candidates.best_by_sorting())
                self.count.value = self._size
            else:
                self._list_survivors(self._threshold())
            for group in self.groups():
                survivors = self.load(self._survivors, group)
                self.origins.store(group, survivors >> 1)
                kept, flipped, words = (
                    self.inherited(row, group)
                    for row in (self._candidates.kept, self._candidates.flipped, self._words)
                )
                is_flipped = (survivors & 1) > 0
                self.metrics.store(group, where(is_flipped, flipped, kept))
                word.store(group, where(is_flipped, words ^ decision, words))
            self.metrics.store(self.count.value, self.filled(self.rule.no_path))
            with when(self._open_word_number.value > -1):
                self.inherit(self._open_word)
                self.inherit(self._word_origins)

    def _threshold(self) -> Vec:
        """Return the metric below which the survivors lie, once surplus ties are dropped."""
        candidates = self._candidates
        if self.rule.lane_type == np.int8:
            threshold, below = candidates.search_by_quarters(self._least.value, _INT8_SPAN)
            candidates.drop_ties(threshold - 1, below - self._size)
            return threshold
        if self._one_group:
            threshold, below = candidates.search_by_ranking()
        else:
            most = minimum(self._metric_to_beat() + 1, self.rule.no_path)
            least = self._best_flipped.value.reduce(minimum)
            threshold, below = candidates.search_by_interpolation(least, most)
        with when(below > self._size):
            excess = candidates.count_below(threshold) - self._size
            candidates.drop_ties(candidates.worst_below(threshold), excess)
        return threshold

    def _list_survivors(self, threshold: Vec) -> None:
        """Write down each survivor as twice its ancestor's lane, plus 1 if it is flipped."""
        count, dtype, half = Variable(constant(0, np.int64)), self.origins.dtype, self.width // 2
        for group in self.groups():
            kept, flipped = self._candidates.rows(group)
            for start in (0, half):
                pairs = [start + i + side for i in range(half) for side in (0, self.width)]
                for numbers, found in true_lanes(kept.shuffle(pairs, flipped) < threshold, dtype):
                    self._survivors.store(
                        count.value, numbers + ((group + start) * 2).astype(dtype)
                    )
                    count.value += found
        last = ((self.count.value - 1) * 2).astype(dtype)  # so that empty lanes' origins never fall
        self._survivors.store(count.value, last.broadcast(self.width))
        self.count.value = count.value

    def store_decision(self, slot: Vec, is_one: Callable[[Vec], Vec]) -> None:
        """XOR each path's decision into a slot, for the later leaves that are frozen to it.

        Slots are the bits of words, which are filled in order. A fork moves only the open word,
        and notes in which lane each path finds its full ones.
        """
        number, filled = slot >> (self.word_bits.bit_length() - 1), self._open_word_number
        with when(number > filled.value):
            for row in loop(0, filled.value):
                self.inherit(self._full_words.at(row * self.pitch), self._word_origins)
            latest = self._full_words.at(maximum(filled.value, 0) * self.pitch)
            for group in self.groups():
                latest.store(group, self.load(self._open_word, group))
                self._open_word.store(group, self.filled(0))
                self._word_origins.store(group, self._lane_numbers(group))
            filled.value = number
        for group in self.groups():
            word = self.load(self._open_word, group)
            self._open_word.store(group, where(is_one(group), word ^ self.bit(slot), word))

    def stored_decision(self, slot: Vec, group: Vec) -> Vec:
        """Return whether each of the group's paths has a one in a slot."""
        number = slot >> (self.word_bits.bit_length() - 1)
        word = Variable(self.load(self._open_word, group))
        with when(number < self._open_word_number.value):
            full = self._full_words.at(number * self.pitch)
            word.value = self.inherited(full, group, self._word_origins)
        return (word.value & self.bit(slot)).equals(self.bit(slot))

    def bit(self, position: Vec) -> Vec:
        """Return a word with only the bit of this position set."""
        shift = position & (self.word_bits - 1)
        return (constant(1, np.int64) << shift).astype(self.rule.lane_type)

    def best(self, metrics: Memory) -> tuple[Vec, Vec]:
        """Return the last lane that holds a row's least metric, and whether that is a path's."""
        least = Variable(self.filled(self.rule.no_path))
        lanes = Variable(constant(0, self.origins.dtype, self.width))
        for group in self.groups():
            least.value = minimum(least.value, self.load(metrics, group))
        metric = least.value.reduce(minimum)
        for group in self.groups():
            found = self.load(metrics, group).equals(metric)
            lanes.value = where(found, self._lane_numbers(group), lanes.value)
        return lanes.value.reduce(maximum).astype(np.int64), metric < self.rule.no_path
