"""Min-sum list decoding, with the paths across the vector lanes.

A level's LLRs lie as (group, position, lane), and code bits as (word of 32 positions, lane). Every
shortcut gives what leaf-by-leaf decoding would: a node of free leaves is decided at once only if
no fork inside it could enter the list.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ....kernels.jit import kernel
from ....kernels.simd import Vec, constant, maximum, minimum, where
from ....kernels.tracing import Index, Memory, Variable, loop, loop_while, switch, traced, when
from ..sc.quantiser import load_frame
from .lanes import NARROW, WIDE, Window
from .paths import NO_PATH, Paths, bit_mask, paths_rows
from .tree import Node

_SIGN = -(2**31)
_MAGNITUDE = 2**31 - 1
_WORD_LEVEL = 5
_LEFT_HALVES = (0x55555555, 0x33333333, 0x0F0F0F0F, 0x00FF00FF, 0x0000FFFF)

Reader = Callable[[Vec], Vec]


def work_bytes(length: int, repeats: int, slots: int, list_size: int) -> int:
    """The memory that `_Walk` lays out, for a tree of `length` leaves."""
    lanes = NARROW if list_size <= NARROW else _rounded_up(list_size, WIDE)
    rows = length // 32 + paths_rows(length.bit_length(), slots)
    return 4 * (lanes * length + (lanes + WIDE) * rows + 2 * length + _rounded_up(repeats, 16))


def _rounded_up(count: Index, step: int) -> Index:
    return (count + (step - 1)) & -step


class _Walk:
    """One frame's way through the tree. A node is 2^level leaves from `first` on."""

    def __init__(self, tree: tuple[Memory, ...], work: Memory, list_size: Vec, short: bool) -> None:
        self.nodes, self.slots, self.repeats, self.bit_leaves = tree
        self.width = NARROW if short else WIDE
        self.lanes = NARROW if short else _rounded_up(list_size, WIDE)
        self.pitch = self.lanes + self.width  # a fork writes whole vectors, from any lane on
        self.length = self.slots.shape[0]
        self.top = _log2(self.length)
        self.llrs = work.view(np.int32)
        self.words = self.llrs.at(self.length * self.lanes)
        self.repeat_llrs = self.words.at((self.length >> 5) * self.pitch).view(np.float32)
        self.channel = self.repeat_llrs.at(self.length)
        rest = self.channel.at(self.length + _rounded_up(self.repeats.shape[0], 16)).view(np.int32)
        self.paths = Paths(rest, self.pitch, self.width, list_size, self.top)
        # The left child of a free node holds its weakest LLR, so it is contested if that node is.
        self._needs_fork = Variable(constant(0, np.bool_))

    def load(self, frame: Memory) -> None:
        m = frame.shape[0] - self.repeats.shape[0]
        for i in loop(0, self.length * 2, self.width):  # the repeats' LLRs and the channel's
            self.repeat_llrs.store(i, constant(0, np.float32, self.width))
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
            self._needs_fork.value = constant(0, np.bool_)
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
        for case in switch(kind, (Node.RATE_0, Node.RATE_1, Node.REPETITION, Node.COPY)):
            if case != Node.RATE_1:
                self._decide_last_leaf(case, level, first)
                continue
            with when(self._needs_fork.value ^ 1):
                self._take_signs(level, first)
                self._needs_fork.value = self.paths.needs_fork()
            descend.value = self._needs_fork.value
        return descend.value

    def _decide_last_leaf(self, kind: int, level: Vec, first: Vec) -> None:
        """All code bits of such a node equal its last leaf's bit, as do that leaf's repeats."""
        paths, leaf, word = self.paths, first + _size(level) - 1, self._word(first)
        if kind == Node.REPETITION:
            paths.begin_path_selection()
        for group in paths.groups():
            zero, one = self._penalties(level, leaf, group)
            if kind == Node.REPETITION:
                bits = self._set_bits(first, group, 0 - (one < zero).astype(np.int32))
                paths.add_candidates(group, minimum(zero, one), maximum(zero, one), bits)
            elif kind == Node.COPY:
                bits = paths.kept(self.slots[leaf], group)
                self._set_bits(first, group, bits)
                paths.add_penalty(group, where(bits < 0, one, zero))
            else:
                self._set_bits(first, group, constant(0, np.int32, self.width))
                paths.add_penalty(group, zero)
        if kind == Node.REPETITION:
            paths.fork(word, constant(-1, np.int32) << (first & 31).astype(np.int32))
            with when(self.slots[leaf] > -1):
                paths.keep(self.slots[leaf], lambda group: paths.load(word, group) >> 31)
        for start in loop(first + 32, leaf + 1, 32):
            for group in paths.groups():
                self._word(start).store(group, paths.load(word, group))

    def _penalties(self, level: Vec, leaf: Vec, group: Vec) -> tuple[Vec, Vec]:
        """What each path pays if all the node's code bits are 0, and if all are 1."""
        repeats = self.repeat_llrs.load(leaf).broadcast(self.width)
        if_zero, if_one = (Variable(penalty) for penalty in _penalties(repeats))
        for i in loop(0, _size(level)):
            more = _penalties(self._llr(level, group, i))
            if_zero.value, if_one.value = if_zero.value + more[0], if_one.value + more[1]
        return if_zero.value, if_one.value

    def _take_signs(self, level: Vec, first: Vec) -> None:
        """Hard decisions, with the flip of each path's weakest one as its rival."""
        run = minimum(_size(level), 32)
        self.paths.begin_path_selection()
        for group in self.paths.groups():
            weakest = Variable(constant(_MAGNITUDE, np.int32, self.width))
            for start in loop(0, _size(level), 32):
                bits = Variable(constant(0, np.int32, self.width))
                for i in loop(0, run):
                    llr = self._llr(level, group, start + run - 1 - i)
                    weakest.value = minimum(weakest.value, llr & _MAGNITUDE)
                    bits.value = bits.value * 2 - (llr >> 31)
                self._set_bits(first + start, group, bits.value)
            nothing = constant(-0.0, np.float32, self.width)
            self.paths.add_candidates(group, nothing, weakest.value.view(np.float32))

    def _write_child(self, level: Vec, left: Vec, right: bool) -> None:
        """The LLRs of the node at `left`, or of its right sibling once that node is decided."""
        for from_channel in switch((level + 1).equals(self.top).astype(np.int64), (False, True)):
            for group in self.paths.groups():
                own = self._channel_llr if from_channel else partial(self._llr, level + 1, group)
                if not right:
                    self._write_left(level, group, own)
                    continue
                self.paths.leave_left_child(level, group)
                if from_channel:
                    self._write_right(level, left, group, own, None)
                    continue
                for window in self.paths.windows(group):
                    parent = partial(self._inherited_llr, level + 1, window)
                    self._write_right(level, left, group, parent, window)

    def _write_left(self, level: Vec, group: Vec, parent: Reader) -> None:
        for i in loop(0, _size(level)):
            a, b = parent(i), parent(_size(level) + i)
            weaker = minimum(a & _MAGNITUDE, b & _MAGNITUDE)
            self._place(level, group, i).store(0, weaker | ((a ^ b) & _SIGN))

    def _write_right(
        self, level: Vec, left: Vec, group: Vec, parent: Reader, window: Window | None
    ) -> None:
        half = _size(level)
        for start in loop(0, half, 32):
            word = self.paths.load(self._word(left + start), group)
            bits = Variable(word >> (left & 31).astype(np.int32))
            for i in loop(start, start + minimum(half, 32)):
                a, b = parent(i) ^ (bits.value << 31), parent(half + i)
                total = (a.view(np.float32) + b.view(np.float32)).view(np.int32)
                if window is None:
                    self._place(level, group, i).store(0, total)
                else:
                    window.write(self._place(level, group, i), total)
                bits.value >>= 1

    def _inherited_llr(self, level: Vec, window: Window, position: Vec) -> Vec:
        return window.read(lambda group: self._llr(level, group, position))

    def _channel_llr(self, position: Vec) -> Vec:
        return self.channel.view(np.int32).load(position).broadcast(self.width)

    def _combine(self, level: Vec, first: Vec) -> None:
        """A node's code bits from those of its two children, which are at `level`."""
        paths, half = self.paths, _size(level)
        for in_one_word in switch((level < _WORD_LEVEL).astype(np.int64), (False, True)):
            if in_one_word:  # which the forks have carried along
                left_half = ((_size(half) - 1) << (first & 31)).astype(np.int32)
                for group in paths.groups():
                    word = paths.load(self._word(first), group)
                    word ^= (word >> half.astype(np.int32)) & left_half
                    self._word(first).store(group, word)
                    paths.leave_right_child(level, group)
                continue
            for start in loop(first, first + half, 32):
                left, right = self._word(start), self._word(start + half)
                for group in paths.groups():
                    paths.scratch.store(group, paths.inherited(left, group))
                for group in paths.groups():
                    left.store(group, paths.load(paths.scratch, group) ^ paths.load(right, group))
            for group in paths.groups():
                paths.leave_right_child(level, group)

    def _set_bits(self, first: Vec, group: Vec, bits: Vec) -> Vec:
        """Write up to a word of a node's code bits, and keep the earlier nodes' in that word."""
        offset = (first & 31).astype(np.int32)
        earlier = self.paths.load(self._word(first), group)
        word = (earlier & ((constant(1, np.int32) << offset) - 1)) | (bits << offset)
        self._word(first).store(group, word)
        return word

    def _place(self, level: Vec, group: Vec, position: Vec) -> Memory:
        return self.llrs.at((group + self.lanes) << level).at(position * self.width)

    def _llr(self, level: Vec, group: Vec, position: Vec) -> Vec:
        return self._place(level, group, position).load(0, self.width)

    def _word(self, position: Vec) -> Memory:
        return self.words.at((position >> 5) * self.pitch)

    def finish(self, check: Memory, messages: Memory, most: Vec) -> Vec:
        """Write the best paths that pass the check, or else the best. Returns how many pass."""
        paths, k = self.paths, self.bit_leaves.shape[0]
        for group in paths.groups():
            self._codewords_to_leaves(group)
            syndrome = Variable(check.load(k).broadcast(self.width))
            for j in loop(0, k):
                leaf = self.bit_leaves[j]
                bit = constant(1, np.int32) << (leaf & 31).astype(np.int32)
                clear = (paths.load(self._word(leaf), group) & bit).equals(0)
                syndrome.value ^= where(clear, 0, check.load(j).broadcast(self.width))
            metrics = paths.load(paths.metrics, group)
            paths.scratch.store(group, where(syndrome.value.equals(0), metrics, NO_PATH))
        passed = Variable(constant(0, np.int64))
        for place in loop(0, most):
            lane, found = paths.best(paths.scratch)
            paths.scratch.store(lane, constant(NO_PATH, np.int32))
            passed.value += found.astype(np.int64)
            lane = where(found, lane, paths.best(paths.metrics)[0])
            for j in loop(0, k):
                leaf = self.bit_leaves[j]
                bit = bit_mask(self._word(leaf).load(lane), leaf) & 1
                messages.store(place * k + j, bit.astype(np.uint8))
        return passed.value

    def _codewords_to_leaves(self, group: Vec) -> None:
        """The polar transform, which is its own inverse."""
        for start in loop(0, self.length, 32):
            word = self.paths.load(self._word(start), group)
            for level, left_half in enumerate(_LEFT_HALVES):
                word ^= (word >> (1 << level)) & left_half
            self._word(start).store(group, word)
        for word_level in loop(_WORD_LEVEL, self.top):
            half = _size(word_level)
            for first in loop(0, self.length, half * 2):
                for start in loop(first, first + half, 32):
                    left, right = (self.paths.load(self._word(start + i), group) for i in (0, half))
                    self._word(start).store(group, left ^ right)


def _penalties(llr: Vec) -> tuple[Vec, Vec]:
    """What a path pays for bit 0, and for bit 1."""
    bits = llr.view(np.int32)
    return maximum(bits ^ _SIGN, 0).view(np.float32), maximum(bits, 0).view(np.float32)


def _size(level: Vec) -> Vec:
    return constant(1, np.int64) << level


def _log2(power: Vec) -> Vec:
    return (power.astype(np.float64).view(np.int64) >> 52) - 1023


@traced
def _decode_frames(
    llr: Memory,
    tree: tuple[Memory, ...],
    check: Memory,
    list_size: Vec,
    messages: Memory,
    passed: Memory,
    work: Memory,
) -> None:
    most, k = messages.shape[1:]
    for short in switch((list_size < NARROW + 1).astype(np.int64), (False, True)):
        for frame in loop(0, llr.shape[0]):
            walk = _Walk(tree, work, list_size, bool(short))
            walk.load(llr.row(frame))
            walk.run()
            passed.store(frame, walk.finish(check, messages.at(frame * most * k), most))


@kernel
def decode_lists(
    llr: np.ndarray,
    tree: tuple[np.ndarray, ...],
    check: np.ndarray,
    list_size: int,
    messages: np.ndarray,
    passed: np.ndarray,
    work: np.ndarray,
) -> None:
    """Fill `messages`, (frames, places, k), and count in `passed` those that pass the check.

    A path passes if the XOR of `check` at its ones equals check[k].
    """
    _decode_frames(llr, tree, check, list_size, messages, passed, work)
