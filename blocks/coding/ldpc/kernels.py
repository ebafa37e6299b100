"""The layered LDPC kernel, with vectors along the z checks of a row of the base graph.

Idea. Each bit has a belief: its channel LLR plus all its checks' messages. A row takes its old
messages out of the beliefs, computes new ones by a rule of checks.py, and adds those in. The next
row uses them at once, which halves the iterations. Rows whose parity was not sent are skipped.
Each row waits for the one before, so when a row is only a vector or two, a few frames take turns at
it. They run every row that any of them needs, which changes nothing in the others.

Layout. A column's beliefs are stored in the cyclic shift of the row that last wrote them, twice in
a row, so any other shift is a plain load from an offset. Lanes past z repeat the first ones, and
need no mask. A column has three slots: rows write the first two in turn, and its last row writes
the third.

Source. Hocevar, "A reduced complexity decoder architecture via layered decoding of LDPC codes",
2004. The code is that of 3GPP TS 38.212, 5.3.2.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...kernels.jit import kernel
from ...kernels.simd import Vec, constant, minimum, where
from ...kernels.tracing import Memory, Variable, chunks, loop, switch, traced, when
from .checks import RULES, Rule
from .graph import CORE_ROWS, TannerGraph

_SLOTS = 3
_CORE_DEGREES = (8, 10, 19)
_OTHER_DEGREES = range(2, 10)  # not counting the row's own parity bit
_CACHE_LINE = 64
_VECTORS_IN_FLIGHT = 4


class LdpcLayout(NamedTuple):
    """The sizes in elements, and then the byte offset of each array in the working memory."""

    z: int
    message_columns: int
    width: int  # z, rounded up to whole vectors
    slot: int
    group: int  # frames that take turns
    active: int  # the rows whose parity has been sent
    places: int  # for each edge, where it reads and where it writes
    columns: int  # for each column, three numbers with which `places` is worked out
    word: int  # the channel's values for the whole codeword; at the end, the decisions
    beliefs: int
    own_parities: int  # the channel's values for each row's own parity column
    messages: int
    next_word: int  # each further frame has the last four arrays again

    @property
    def size(self) -> int:
        return self.word + self.group * (self.next_word - self.word)


def plan_memory(graph: TannerGraph, edges: int, rule: Rule) -> LdpcLayout:
    width, item = -(-graph.z // rule.lanes) * rule.lanes, rule.dtype.itemsize
    core_columns, slot = graph.message_columns + CORE_ROWS, 2 * width
    group = max(_VECTORS_IN_FLIGHT * rule.lanes // width, 1)
    sizes = (
        4 * len(graph.rows),
        4 * 2 * edges,
        4 * 3 * core_columns,
        (graph.columns * graph.z + width) * item,
        (core_columns * _SLOTS + 1) * slot * item,
        (len(graph.rows) + 2) * width * item,
        edges * width * item,
    )
    starts = _CACHE_LINE * np.cumsum([0, *(-(-size // _CACHE_LINE) for size in sizes)])
    return LdpcLayout(graph.z, graph.message_columns, width, slot, group, *starts.tolist())


class _Frame(NamedTuple):
    """One frame's arrays."""

    word: Memory
    beliefs: Memory
    own_parities: Memory
    messages: Memory


class _Group:
    """Emits the code that decodes a group of frames."""

    def __init__(
        self, rule: Rule, starts: Memory, edges: Memory, layout: tuple, work: Memory
    ) -> None:
        self.rule, self.lanes, self.starts, self.edges = rule, rule.lanes, starts, edges
        self.z, self.message_columns, self.width, self.slot, self.size = layout[:5]
        self.rows, self.core_columns = starts.shape[0] - 1, self.message_columns + CORE_ROWS
        self.active, self.places, self.last_edges = (
            work.at(start).view(np.int32) for start in layout[5:8]
        )
        self.rotations = self.last_edges.at(self.core_columns)
        self.slots = self.rotations.at(self.core_columns)
        self._arrays = [work.at(start) for start in layout[8:12]]
        self._stride = layout[12] - layout[8]
        self.active_count = Variable(constant(0, np.int64))
        self.planned_rows = Variable(constant(0, np.int64))  # a bit for each row
        self.running = Variable(constant(0, np.int64))  # a bit for each frame

    def running_frames(self) -> Iterator[tuple[Vec, _Frame]]:
        """Yield the number and the arrays of each frame of the group that has not stopped."""
        for member in loop(0, self.size):
            with when(((self.running.value >> member) & 1) > 0):
                arrays = (array.at(member * self._stride) for array in self._arrays)
                yield member, _Frame(*(array.view(self.rule.dtype) for array in arrays))

    def load(self, llr: Memory, first: Vec, k: Vec) -> None:
        """Convert the group's frames, and plan for the rows that they have received."""
        self.running.value = _bit(minimum(llr.shape[0] - first, self.size)) - 1
        rows = Variable(constant(2**CORE_ROWS - 1, np.int64))
        for member, frame in self.running_frames():
            self._recover_word(llr.row(first + member), k, frame.word)
            rows.value |= self._received_rows(frame.word)
        with when((rows.value ^ self.planned_rows.value) > 0):
            self.planned_rows.value = rows.value
            self._plan()
        for _, frame in self.running_frames():
            self._begin(frame)

    def _recover_word(self, llr: Memory, k: Vec, word: Memory) -> None:
        """Undo 5.4.2.1: put back the two punctured columns and the filler."""
        parity_bits, message_bits = self.rows * self.z, self.message_columns * self.z
        sent = llr.shape[0] - parity_bits
        self._fill(word, k - sent, self.rule.erased)
        self._convert(llr, word.at(k - sent), sent)
        self._fill(word.at(k), message_bits - k, self.rule.certain_zero)
        self._convert(llr.at(sent), word.at(message_bits), parity_bits)

    def _begin(self, frame: _Frame) -> None:
        """Start a frame's beliefs from the channel, with no messages."""
        for column in loop(0, self.core_columns):
            rotation = self.rotations[column]
            target = frame.beliefs.at(self._last_slot(column) - rotation)
            self._repeat(frame, column, target, rotation + self.z + self.width)
        for index in loop(0, self.active_count.value):
            row = self.active[index]
            first, end = self._edges_of(row)
            messages = frame.messages.at(first * self.width)
            self._fill(messages, (end - first) * self.width, self.rule.erased)
            own_parities = frame.own_parities.at(row * self.width)
            self._repeat(frame, self.message_columns + row, own_parities, self.width)

    def _fill(self, target: Memory, count: Vec, value: float) -> None:
        for i in loop(0, count, self.lanes):
            target.store(i, constant(value, self.rule.dtype, self.lanes))

    def _convert(self, llr: Memory, target: Memory, count: Vec) -> None:
        for i, lanes in chunks(count, 64, 8):
            values = llr.load(i, lanes)
            # In HARQ most of the buffer has not been sent.
            part = min(lanes, 16)
            parts = (llr.view(np.uint32).load(i + j, part) for j in range(0, lanes, part))
            nonzero = (functools.reduce(operator.or_, parts) > 0).packed(np.uint64)
            for is_sent in switch((nonzero > 0).astype(np.int8), (False, True)):
                erased = constant(self.rule.erased, self.rule.dtype, lanes)
                target.store(i, self.rule.from_llr(values) if is_sent else erased)

    def _repeat(self, frame: _Frame, column: Vec, target: Memory, count: Vec) -> None:
        """Fill `count` elements with a column over and over. It writes up to `width` more."""
        for copy in loop(0, count, self.z):
            for i in loop(0, self.width, self.lanes):
                target.store(copy + i, frame.word.load(column * self.z + i, self.lanes))

    def _received_rows(self, word: Memory) -> Vec:
        """Return a bit for each row whose own parity is not all erased. Others tell nothing."""
        rows = Variable(constant(0, np.int64))
        lane = constant(list(range(self.lanes)), np.int16)
        for i in loop(0, self.width, self.lanes):
            within = (lane < (self.z - i).astype(np.int16)).packed(np.uint64)
            for row in loop(CORE_ROWS, self.rows):
                values = word.load((self.message_columns + row) * self.z + i, self.lanes)
                erased = values.equals(self.rule.erased).packed(np.uint64)
                rows.value |= ((erased & within) < within).astype(np.int64) << row
        return rows.value

    def _plan(self) -> None:
        """Work out where each edge of the active rows finds its beliefs, and where it puts them."""
        self.active_count.value = constant(0, np.int64)
        for row in loop(0, self.rows):
            self.active.store(self.active_count.value, row.astype(np.int32))
            self.active_count.value += (self.planned_rows.value >> row) & 1
        for index in loop(0, self.active_count.value):
            for edge in loop(*self._edges_of(self.active[index])):
                column = self.edges[2 * edge]
                self.last_edges.store(column, edge.astype(np.int32))
                self.rotations.store(column, self.edges.load(2 * edge + 1))
                self.slots.store(column, self._last_slot(column).astype(np.int32))
        for index in loop(0, self.active_count.value):
            for edge in loop(*self._edges_of(self.active[index])):
                column, shift = self.edges[2 * edge], self.edges[2 * edge + 1]
                read, first = self.slots[column], column * _SLOTS * self.slot
                write = where(read.equals(first), first + self.slot, first)
                write = where(edge.equals(self.last_edges[column]), self._last_slot(column), write)
                self.places.store(2 * edge, (read + self._offset(column, shift)).astype(np.int32))
                self.places.store(2 * edge + 1, write.astype(np.int32))
                self.slots.store(column, write.astype(np.int32))
                self.rotations.store(column, shift.astype(np.int32))

    def _edges_of(self, row: Vec) -> tuple[Vec, Vec]:
        return self.starts[row], self.starts[row + 1]

    def _last_slot(self, column: Vec) -> Vec:
        return (column * _SLOTS + _SLOTS - 1) * self.slot

    def _offset(self, column: Vec, shift: Vec | int) -> Vec:
        offset = shift - self.rotations[column]
        return where(offset < 0, offset + self.z, offset)

    def _final_beliefs(self, frame: _Frame, column: Vec, shift: Vec | int) -> Memory:
        """Return where a column's beliefs lie between iterations, in a given shift."""
        return frame.beliefs.at(self._last_slot(column) + self._offset(column, shift))

    def iterate(self) -> None:
        """Update every active row once. The code is unrolled for each degree of row."""
        for index in loop(0, self.active_count.value):
            row = self.active[index]
            first, end = self._edges_of(row)
            kind = where(row < CORE_ROWS, first - end, end - first)
            for case in switch(kind, [*(-degree for degree in _CORE_DEGREES), *_OTHER_DEGREES]):
                for _, frame in self.running_frames():
                    own_parities = frame.own_parities.at(row * self.width) if case > 0 else None
                    self._update_row(frame, first, abs(case), own_parities)

    def _update_row(
        self, frame: _Frame, first: Vec, degree: int, own_parities: Memory | None
    ) -> None:
        places, lanes = self.places.at(2 * first), self.lanes
        for i in loop(0, self.width, lanes):
            beliefs = frame.beliefs.at(i)
            messages = frame.messages.at(first * self.width + i * degree)
            updated = self.rule.update(
                [beliefs.load(places[2 * j], lanes) for j in range(degree)],
                [messages.load(j * lanes, lanes) for j in range(degree)],
                None if own_parities is None else own_parities.load(i, lanes),
            )
            for j, (belief, message) in enumerate(updated):
                place = places[2 * j + 1]
                beliefs.store(place, belief)
                beliefs.at(self.z).store(place, belief)
                messages.store(j * lanes, message)

    def stop_codewords(self) -> None:
        """Stop each frame in which every check holds."""
        for member, frame in self.running_frames():
            failed = Variable(constant(0, np.uint64))
            for index in loop(0, self.active_count.value):
                with when(failed.value.equals(0)):
                    for i in loop(0, self.width, self.lanes):
                        failed.value |= self._failed_checks(frame, self.active[index], i)
            self.running.value ^= failed.value.equals(0).astype(np.int64) << member

    def _failed_checks(self, frame: _Frame, row: Vec, i: Vec) -> Vec:
        """Return a bit for each check that fails. One holds if its own parity bit is weakest."""
        erased, parity = self.rule.erased, frame.own_parities.load(row * self.width + i, self.lanes)
        own = self.rule.strength(parity)
        odd, weaker = (Variable(constant(0, np.uint64)) for _ in range(2))
        for edge in loop(*self._edges_of(row)):
            beliefs = self._final_beliefs(frame, self.edges[2 * edge], self.edges[2 * edge + 1])
            belief = beliefs.load(i, self.lanes)
            odd.value ^= (belief < erased).packed(np.uint64)
            weaker.value |= (self.rule.strength(belief) < own).packed(np.uint64)
        with_parity = (odd.value ^ (parity < erased).packed(np.uint64)) & weaker.value
        return where(row < CORE_ROWS, odd.value, with_parity)

    def store(self, message: Memory, first: Vec) -> None:
        """Write the signs of the message bits' beliefs."""
        self.running.value = _bit(minimum(message.shape[0] - first, self.size)) - 1
        for member, frame in self.running_frames():
            decisions = frame.word.view(np.uint8)
            for column in loop(0, self.message_columns):
                beliefs = self._final_beliefs(frame, column, 0)
                for i in loop(0, self.width, self.lanes):
                    ones = beliefs.load(i, self.lanes) < self.rule.erased
                    decisions.store(column * self.z + i, ones.astype(np.uint8))
            for i, lanes in chunks(message.shape[1], 64, 8):
                message.row(first + member).store(i, decisions.load(i, lanes))


def _bit(position: Vec) -> Vec:
    return constant(1, np.int64) << position


@traced
def _decode_frames(
    llr: Memory,
    starts: Memory,
    edges: Memory,
    layout: tuple,
    like: Memory,
    iterations: Vec,
    first_check: Vec,
    message: Memory,
    work: Memory,
) -> None:
    group = _Group(RULES[like.dtype.name], starts, edges, layout, work)
    for first in loop(0, llr.shape[0], group.size):
        group.load(llr, first, message.shape[1])
        for iteration in loop(0, iterations):
            with when(group.running.value > 0):
                group.iterate()
                with when(iteration + 1 > first_check):
                    group.stop_codewords()
        group.store(message, first)


@kernel
def decode_frames(
    llr: np.ndarray,
    starts: np.ndarray,
    edges: np.ndarray,
    layout: tuple,
    like: np.ndarray,
    iterations: int,
    first_check: int,
    message: np.ndarray,
    work: np.ndarray,
) -> None:
    """Decode by the rule of the type of `like`. A frame may stop from iteration `first_check`."""
    _decode_frames(llr, starts, edges, layout, like, iterations, first_check, message, work)
