"""Traced code for the list itself: one path a vector lane, and the forks that replace paths.

A surviving path stays in its lane. A fork copies no LLRs, only the lanes in which they are found.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from ....kernels.simd import Vec, constant, maximum, minimum, where
from ....kernels.tracing import Index, Memory, Variable, loop, when
from .lanes import GROUP, Lanes, lane_numbers, loop_while, scattered

_UNUSED = 0x7F800000  # the metric of a lane with no path: infinity
_PER_PATH_ROWS = 4


def paths_size(lanes: int, levels: int, slots: int) -> int:
    """The 32-bit words that `Paths` takes."""
    return lanes * (_PER_PATH_ROWS + levels + slots // 32 + 1)


class Paths:
    """Metrics are float32 and never negative, so they are stored and compared as int32."""

    def __init__(self, memory: Memory, lanes: Index, list_size: Vec, levels: Vec) -> None:
        self.lanes = lanes
        self.metrics, self._rivals, self.decisions, self._in_list, self._inherited = (
            memory.at(lanes * row) for row in range(_PER_PATH_ROWS + 1)
        )
        # A path inherits a row of origins for each level, then the rows of its kept decisions.
        self._levels = levels
        self._inherited_rows = Variable(levels)
        for group in self.groups():
            lane = lane_numbers(group)
            self.metrics.store(group, where(lane > 0, constant(_UNUSED, np.int32), 0))
            self._in_list.store(group, 0 - (lane < list_size.astype(np.int32)).astype(np.int32))

    def groups(self) -> Iterator[Vec]:
        return loop(0, self.lanes, GROUP)

    def ancestors(self, level: Vec, group: Vec) -> Iterator[Lanes]:
        """Where the group's paths find what was written together with this level's LLRs."""
        origins = self._inherited.load(level * self.lanes + group, GROUP)
        return (
            iter([Lanes(group, picks=origins)])
            if self.lanes is GROUP
            else scattered(group, origins)
        )

    def reset_origins(self, level: Vec, group: Vec) -> None:
        self._inherited.store(level * self.lanes + group, lane_numbers(group))

    def charged(self, group: Vec, penalty: Vec) -> Vec:
        """The metrics of a group, were each path to pay its penalty."""
        return (self.metrics.load(group, GROUP).view(np.float32) + penalty).view(np.int32)

    def decide(self, group: Vec, bits: Vec, penalty: Vec) -> None:
        self.decisions.store(group, bits)
        self.metrics.store(group, self.charged(group, penalty))

    def set_rivals(self, group: Vec, penalty: Vec) -> None:
        """Before `decide`: the least that each path would pay for deciding otherwise."""
        self._rivals.store(group, self.charged(group, penalty))

    def unrivalled(self) -> Vec:
        """Whether every path of the list is better than every rival."""
        return self._extreme(self._rival, minimum) > self._extreme(self._listed, maximum)

    def fork(self, latest_bits: Memory) -> None:
        """Let the best rival take the worst path's lane, for as long as it is the better one."""
        best, worst = (Variable(constant(0, np.int32)) for _ in range(2))

        def rival_wins() -> Vec:
            best.value = self._extreme(self._rival, minimum)
            worst.value = self._extreme(self._listed, maximum)
            return best.value < worst.value

        for _ in loop_while(rival_wins):
            parent = self._find(self._rival, best.value)
            lane = self._find(self._listed, worst.value)
            for group in self.groups():  # whole vectors, since a load would stall on part of one
                here = lane_numbers(group).equals(lane.astype(np.int32))
                spent = here | lane_numbers(group).equals(parent.astype(np.int32))
                Lanes(group, members=here).write(self.metrics, best.value)
                Lanes(group, members=spent).write(self._rivals, constant(_UNUSED, np.int32))
            self.decisions.store(lane, self.decisions.load(parent) ^ -1)
            latest_bits.store(lane, latest_bits.load(parent))
            for row in loop(0, self._inherited_rows.value * self.lanes, self.lanes):
                self._inherited.store(row + lane, self._inherited.load(row + parent))

    def keep_decisions(self, slot: Vec) -> None:
        """Remember each path's latest decision. Slots are filled in order."""
        row, bit = self._levels + (slot >> 5), constant(1, np.int32) << (slot & 31).astype(np.int32)
        self._inherited_rows.value = row + 1
        kept = self._inherited.at(row * self.lanes)
        for group in self.groups():
            earlier = kept.load(group, GROUP) & (bit - 1)
            kept.store(group, earlier | (self.decisions.load(group, GROUP) & bit))

    def kept_decisions(self, slot: Vec, group: Vec) -> Vec:
        kept = self._inherited.at((self._levels + (slot >> 5)) * self.lanes)
        return as_sign(kept.load(group, GROUP), slot) >> 31

    def best(self, eligible: Callable[[Vec], Vec]) -> tuple[Vec, Vec]:
        """The lane of the best eligible path, and whether there is one; if not, the best of all."""

        def any_path(group: Vec) -> Vec:
            return self.metrics.load(group, GROUP)

        def eligible_path(group: Vec) -> Vec:
            return where(eligible(group), any_path(group), _UNUSED)

        metric = self._extreme(eligible_path, minimum)
        lane, found = Variable(self._find(eligible_path, metric)), metric < _UNUSED
        with when(found ^ 1):
            lane.value = self._find(any_path, self._extreme(any_path, minimum))
        return lane.value, found

    def _rival(self, group: Vec) -> Vec:
        return self._rivals.load(group, GROUP)

    def _listed(self, group: Vec) -> Vec:
        """The metrics, with 0 in the lanes beyond the list size so that those are never filled."""
        return self.metrics.load(group, GROUP) & self._in_list.load(group, GROUP)

    def _extreme(self, values: Callable[[Vec], Vec], pick: Callable[[Vec, Vec], Vec]) -> Vec:
        result = Variable(values(constant(0, np.int64)))
        for group in loop(GROUP, self.lanes, GROUP):
            result.value = pick(result.value, values(group))
        return result.value.reduce(pick)

    def _find(self, values: Callable[[Vec], Vec], wanted: Vec) -> Vec:
        """The last lane that holds `wanted`."""

        def matches(group: Vec) -> Vec:
            return where(values(group).equals(wanted), lane_numbers(group), 0)

        return self._extreme(matches, maximum).astype(np.int64)


def as_sign(words: Vec, position: Vec) -> Vec:
    """The words with bit `position` mod 32 moved to the top."""
    return words << (31 - (position & 31)).astype(np.int32)
