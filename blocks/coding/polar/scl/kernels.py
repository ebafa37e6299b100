"""Min-sum list decoding, with the paths across the vector lanes.

LLRs lie as (position, lane) and code bits as (word of 32 positions, lane). Every shortcut gives
what leaf-by-leaf decoding would: a node of free leaves is decided at once only if no fork inside
it could enter the list.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ....kernels.jit import kernel
from ....kernels.simd import Vec, constant, maximum, minimum, where
from ....kernels.tracing import Index, Memory, Variable, loop, switch, traced, when
from ..sc.quantiser import load_frame
from .lanes import GROUP, Lanes, loop_while
from .paths import Paths, as_sign, paths_size
from .tree import Node

_SIGN = -(2**31)
_MAGNITUDE = 2**31 - 1
_WORD_LEVEL = 5
_LEFT_HALVES = (0x55555555, 0x33333333, 0x0F0F0F0F, 0x00FF00FF, 0x0000FFFF)

Reader = Callable[[Vec], Vec]


def work_bytes(length: int, repeats: int, slots: int, lanes: int) -> int:
    """The memory that `_Walk` lays out, for a tree of `length` leaves."""
    per_lane = length + length // 32
    return 4 * (
        lanes * per_lane
        + 2 * length
        + _rounded_up(repeats)
        + paths_size(lanes, length.bit_length(), slots)
    )


def _rounded_up(count: Index) -> Index:
    return (count + 15) & -16


class _Walk:
    """One frame's way through the tree. A node is 2^level leaves from `first` on."""

    def __init__(
        self, tree: tuple[Memory, ...], work: Memory, lanes: Index, list_size: Vec
    ) -> None:
        self.nodes, self.slots, self.repeats, self.bit_leaves = tree
        self.lanes, self.length = lanes, self.slots.shape[0]
        self.top = _log2(self.length)
        self.llrs = work.view(np.int32)
        self.words = self.llrs.at(self.length * lanes)
        self.repeat_llrs = self.words.at((self.length >> 5) * lanes).view(np.float32)
        self.channel = self.repeat_llrs.at(self.length)
        rest = self.channel.at(self.length + _rounded_up(self.repeats.shape[0]))
        self.paths = Paths(rest.view(np.int32), lanes, list_size, self.top)

    def load(self, frame: Memory) -> None:
        m = frame.shape[0] - self.repeats.shape[0]
        for i in loop(0, self.length * 2, GROUP):  # the repeats' LLRs and the channel's
            self.repeat_llrs.store(i, constant(0, np.float32, GROUP))
        load_frame(frame, self.channel.at(self.length - m), self.bit_leaves.shape[0], m)
        for i in loop(0, self.repeats.shape[0]):
            leaf = self.repeat_llrs.at(self.repeats[i])
            leaf.store(0, leaf.load(0) + self.channel.load(self.length + i))

    def run(self) -> None:
        node, level = Variable(constant(1, np.int64)), Variable(self.top)

        def first() -> Vec:
            return (node.value << level.value) - self.length

        for _ in loop_while(lambda: node.value > 0):
            for _ in loop_while(lambda: self._visit(self.nodes[node.value], level.value, first())):
                node.value, level.value = node.value * 2, level.value - 1
                self._write_child(level.value, first(), right=False)
            for _ in loop_while(lambda: (node.value & 1) > 0):
                with when(node.value > 1):
                    self._combine(level.value, first() - _size(level.value))
                node.value, level.value = node.value >> 1, level.value + 1
            with when(node.value > 0):
                self._write_child(level.value, first(), right=True)
                node.value += 1

    def _visit(self, kind: Vec, level: Vec, first: Vec) -> Vec:
        """Decide the node if it has a shortcut. Returns whether its children must be visited."""
        descend = Variable(kind.equals(Node.SPLIT))
        last = first + _size(level) - 1
        for case in switch(kind, (Node.FROZEN, Node.FREE, Node.ONE_BIT, Node.COPY)):
            if case == Node.FREE:
                self._take_signs(level, first)
                descend.value = self.paths.unrivalled() ^ 1
                continue
            for group in self.paths.groups():
                self._decide_last_leaf(case, level, last, group)
            if case == Node.ONE_BIT:
                self.paths.fork(self._word(first))
                with when(self.slots[last] > -1):
                    self.paths.keep_decisions(self.slots[last])
            for group in self.paths.groups():
                for start in loop(first, last + 1, 32):
                    self._set_bits(start, group, self.paths.decisions.load(group, GROUP))
        return descend.value

    def _decide_last_leaf(self, kind: int, level: Vec, leaf: Vec, group: Vec) -> None:
        """All code bits of such a node equal its last leaf's bit, as do that leaf's repeats."""
        repeats = self.repeat_llrs.load(leaf).broadcast(GROUP)
        if_zero, if_one = (Variable(penalty) for penalty in _penalties(repeats))
        for i in loop(0, _size(level)):
            more = _penalties(self._row(level, i).load(group, GROUP).view(np.float32))
            if_zero.value, if_one.value = if_zero.value + more[0], if_one.value + more[1]
        zero, one = if_zero.value, if_one.value
        if kind == Node.FROZEN:
            self.paths.decide(group, constant(0, np.int32, GROUP), zero)
        elif kind == Node.COPY:
            bits = self.paths.kept_decisions(self.slots[leaf], group)
            self.paths.decide(group, bits, where(bits < 0, one, zero))
        else:
            self.paths.set_rivals(group, maximum(zero, one))
            self.paths.decide(group, 0 - (one < zero).astype(np.int32), minimum(zero, one))

    def _take_signs(self, level: Vec, first: Vec) -> None:
        """Hard decisions, with the flip of each path's weakest one as its rival."""
        run = minimum(_size(level), 32)
        for group in self.paths.groups():
            weakest = Variable(constant(_MAGNITUDE, np.int32, GROUP))
            for start in loop(0, _size(level), 32):
                bits = Variable(constant(0, np.int32, GROUP))
                for i in loop(0, run):
                    llr = self._row(level, start + run - 1 - i).load(group, GROUP)
                    weakest.value = minimum(weakest.value, llr & _MAGNITUDE)
                    bits.value = bits.value * 2 - (llr >> 31)
                self._set_bits(first + start, group, bits.value)
            self.paths.set_rivals(group, weakest.value.view(np.float32))

    def _write_child(self, level: Vec, left: Vec, right: bool) -> None:
        """The LLRs of the node at `left`, or of its right sibling once that node is decided."""
        write = self._write_right if right else self._write_left
        for from_channel in switch((level + 1).equals(self.top).astype(np.int64), (False, True)):
            for group in self.paths.groups():
                self.paths.reset_origins(level, group)
                if from_channel:
                    write(level, left, self._channel_llr, Lanes(group))
                    continue
                for lanes in self.paths.ancestors(level + 1, group) if right else [Lanes(group)]:
                    write(level, left, partial(self._parent_llr, level, lanes), lanes)

    def _write_left(self, level: Vec, left: Vec, parent: Reader, lanes: Lanes) -> None:
        for i in loop(0, _size(level)):
            a, b = parent(i), parent(_size(level) + i)
            weaker = minimum(a & _MAGNITUDE, b & _MAGNITUDE)
            lanes.write(self._row(level, i), weaker | ((a ^ b) & _SIGN))

    def _write_right(self, level: Vec, left: Vec, parent: Reader, lanes: Lanes) -> None:
        half = _size(level)
        for start in loop(0, half, 32):
            word = self._word(left + start).load(lanes.group, GROUP)
            bits = Variable(word >> (left & 31).astype(np.int32))
            for i in loop(start, start + minimum(half, 32)):
                a, b = parent(i) ^ (bits.value << 31), parent(half + i)
                total = a.view(np.float32) + b.view(np.float32)
                lanes.write(self._row(level, i), total.view(np.int32))
                bits.value >>= 1

    def _parent_llr(self, level: Vec, lanes: Lanes, position: Vec) -> Vec:
        return lanes.read(self._row(level + 1, position))

    def _channel_llr(self, position: Vec) -> Vec:
        return self.channel.view(np.int32).load(position).broadcast(GROUP)

    def _combine(self, level: Vec, first: Vec) -> None:
        """A node's code bits from those of its two children, which are at `level`."""
        half = _size(level)
        for in_one_word in switch((level < _WORD_LEVEL).astype(np.int64), (False, True)):
            if in_one_word:
                left_half = (((_size(half)) - 1) << (first & 31)).astype(np.int32)
                for group in self.paths.groups():
                    word = self._word(first).load(group, GROUP)
                    word ^= (word >> half.astype(np.int32)) & left_half
                    self._word(first).store(group, word)
                continue
            for start in loop(first, first + half, 32):
                left, right = self._word(start), self._word(start + half)
                scratch = self.paths.decisions
                for group in self.paths.groups():
                    for lanes in self.paths.ancestors(level, group):
                        lanes.write(scratch, lanes.read(left))
                for group in self.paths.groups():
                    left.store(group, scratch.load(group, GROUP) ^ right.load(group, GROUP))

    def _set_bits(self, first: Vec, group: Vec, bits: Vec) -> None:
        """Write up to a word of a node's code bits, and keep the earlier nodes' in that word."""
        offset = (first & 31).astype(np.int32)
        earlier = self._word(first).load(group, GROUP) & ((constant(1, np.int32) << offset) - 1)
        self._word(first).store(group, earlier | (bits << offset))

    def _row(self, level: Vec, position: Vec) -> Memory:
        return self.llrs.at((_size(level) + position) * self.lanes)

    def _word(self, position: Vec) -> Memory:
        return self.words.at((position >> 5) * self.lanes)

    def finish(self, crc: tuple[Vec, ...], message: Memory) -> Vec:
        """Write the best path that passes the CRC, or else the best. Returns whether it passes."""
        self._codewords_to_leaves()
        polynomial, start = (value.astype(np.int32) for value in crc)
        remainders = self.paths.decisions
        for group in self.paths.groups():
            register = Variable(start.broadcast(GROUP))
            for j in loop(0, message.shape[0]):
                leaf = self.bit_leaves[j]
                carry = (register.value ^ as_sign(self._word(leaf).load(group, GROUP), leaf)) >> 31
                register.value = (register.value << 1) ^ (carry & polynomial)
            remainders.store(group, register.value)
        lane, passed = self.paths.best(lambda group: remainders.load(group, GROUP).equals(0))
        for j in loop(0, message.shape[0]):
            leaf = self.bit_leaves[j]
            message.store(j, (as_sign(self._word(leaf).load(lane), leaf) < 0).astype(np.uint8))
        return passed

    def _codewords_to_leaves(self) -> None:
        """The polar transform, which is its own inverse."""
        for i in loop(0, (self.length >> 5) * self.lanes, GROUP):
            word = self.words.load(i, GROUP)
            for level, left_half in enumerate(_LEFT_HALVES):
                word ^= (word >> (1 << level)) & left_half
            self.words.store(i, word)
        for word_level in loop(_WORD_LEVEL, self.top):
            half = _size(word_level)
            for first in loop(0, self.length, half * 2):
                left, right = self._word(first), self._word(first + half)
                for i in loop(0, (half >> 5) * self.lanes, GROUP):
                    left.store(i, left.load(i, GROUP) ^ right.load(i, GROUP))


def _penalties(llr: Vec) -> tuple[Vec, Vec]:
    """What a path pays for bit 0, and for bit 1."""
    bits = llr.view(np.int32)
    return maximum(bits ^ _SIGN, 0).view(np.float32), maximum(bits, 0).view(np.float32)


def _size(level: Vec) -> Vec:
    return constant(1, np.int64) << level


def _log2(power: Vec) -> Vec:
    return (power.astype(np.float64).view(np.int64) >> 52) - 1023


@traced
def _decode_frame(
    llr: Memory,
    frame: Vec,
    tree: tuple[Memory, ...],
    crc: tuple[Vec, ...],
    list_size: Vec,
    message: Memory,
    work: Memory,
) -> Vec:
    passed = Variable(constant(0, np.bool_))
    for one_group in switch((list_size < GROUP + 1).astype(np.int64), (False, True)):
        walk = _Walk(
            tree, work, GROUP if one_group else (list_size + GROUP - 1) & -GROUP, list_size
        )
        walk.load(llr.row(frame))
        walk.run()
        passed.value = walk.finish(crc, message.row(frame))
    return passed.value


@kernel
def decode_lists(
    llr: np.ndarray,
    tree: tuple[np.ndarray, ...],
    crc: tuple[int, int],
    list_size: int,
    message: np.ndarray,
    passed: np.ndarray,
    work: np.ndarray,
) -> None:
    """`crc` is the polynomial and the start, both moved to the top of 32 bits."""
    for frame in range(len(llr)):
        passed[frame] = _decode_frame(llr, frame, tree, crc, list_size, message, work)
