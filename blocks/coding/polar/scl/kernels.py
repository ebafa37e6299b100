"""The list decoder's kernel: one frame at a time, with its paths across the vector lanes.

Idea. The kernel walks the code's tree as SC does, for all paths at once. It decides rate-0 and
repetition nodes whole. It decides a rate-1 node from the signs of its LLRs if no flipped bit could
enter the list, and otherwise descends into it. So each shortcut gives what leaf-by-leaf decoding
would.

Layout. Each level of the tree has the LLRs of one node, as (group, position, lane). The code bits
lie as (word, lane), where a word is as wide as a lane: 32 positions for floats, and 8 for int8. At
the end they are transformed back to leaves, and the CRC picks among the paths.

Source. Tal and Vardy, "List decoding of polar codes", 2015. The nodes are those of Hashemi, Condo
and Gross, "Simplified successive-cancellation list decoding of polar codes", 2016.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ....kernels.jit import kernel
from ....kernels.simd import Vec, constant, maximum, minimum, where
from ....kernels.tracing import (
    Index,
    Memory,
    Variable,
    branch,
    loop,
    loop_while,
    switch,
    traced,
    when,
)
from ..sc.quantiser import load_frame
from .arithmetic import BoxPlus, Int8MinSum, ListMinSum
from .lanes import Window, vector_widths
from .paths import Paths, paths_rows
from .tree import ListNode

RULES = {"int8": Int8MinSum(), "float32": ListMinSum(), "float64": BoxPlus()}
_INT8_GAIN = 0.5  # against SC's scale: long lists suffer more from saturation than from rounding
_UNROLLED_LEVEL = 3
_LEFT_HALVES = (0x55555555, 0x33333333, 0x0F0F0F0F, 0x00FF00FF, 0x0000FFFF)

Reader = Callable[[Vec], Vec]


def work_bytes(rule: ListMinSum, length: int, repeats: int, slots: int, list_size: int) -> int:
    """Return the size of the memory that `_Walk` lays out, for a tree of `length` leaves."""
    width, item = vector_widths(rule.lane_type)[1], rule.lane_type.itemsize
    lanes = _rounded_up(list_size, width)
    rows = length // 8 + 4 * paths_rows(length.bit_length(), slots)
    return item * ((lanes + 2) * length + _rounded_up(repeats, 64)) + (lanes + width) * rows


def _rounded_up(count: Index, step: int) -> Index:
    return (count + (step - 1)) & -step


class _Walk:
    """Emits one frame's way through the tree. A node is the 2^level leaves from `first` on."""

    def __init__(
        self,
        rule: ListMinSum,
        tree: tuple[Memory, ...],
        work: Memory,
        list_size: Vec,
        one_vector: int,
    ) -> None:
        self.rule, (self.nodes, self.slots, self.repeats, self.bit_leaves) = rule, tree
        self.width = one_vector or vector_widths(rule.lane_type)[1]
        self.lanes = one_vector or _rounded_up(list_size, self.width)
        self.pitch = self.lanes + self.width  # a fork writes whole vectors, from any lane on
        self.word_bits = 8 * rule.lane_type.itemsize
        self.word_level = self.word_bits.bit_length() - 1
        self.length = self.slots.shape[0]
        self.top = _log2(self.length)
        self.llrs = work.view(rule.lane_type)
        self.words = self.llrs.at(self.length * self.lanes)
        self.repeat_llrs = self._word(self.length)
        self.channel = self.repeat_llrs.at(self.length)
        rest = self.channel.at(self.length + _rounded_up(self.repeats.shape[0], 64))
        self.paths = Paths(rule, rest, self.pitch, self.width, list_size, self.top)
        # A rate-1 node's left child holds its weakest LLR, so it needs a fork if that node does.
        self._needs_fork = Variable(constant(0, np.bool_))

    def load(self, frame: Memory) -> None:
        """Copy the channel's LLRs, after zeros for the punctured bits. Sum each leaf's repeats."""
        m = frame.shape[0] - self.repeats.shape[0]
        for i in loop(0, self.length * 2, self.width):
            self.repeat_llrs.store(i, self.paths.filled(0))
        received = self.channel.at(self.length - m).view(self.rule.llr_type)
        load_frame(frame, received, self.bit_leaves.shape[0], m, _INT8_GAIN)
        for i in loop(0, self.repeats.shape[0]):
            leaf = self.repeat_llrs.at(self.repeats[i])
            leaf.store(0, self.rule.add(leaf.load(0), self.channel.load(self.length + i)))

    def run(self) -> None:
        """Visit the nodes depth first. The root is node 1, and i has the children 2i and 2i + 1."""
        node, level = Variable(constant(1, np.int64)), Variable(self.top)

        def first() -> Vec:
            return (node.value << level.value) - self.length

        for _ in loop_while(lambda: node.value > 0):
            for _ in loop_while(lambda: self._visit(self.nodes[node.value], level.value, first())):
                node.value, level.value = node.value * 2, level.value - 1
                with when(self.nodes[node.value] < ListNode.LEADING):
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
        """Decide the node if it has a shortcut. Return whether its children must be visited."""
        descend = Variable(kind.equals(ListNode.SPLIT))
        for case in switch(kind, [node for node in ListNode if node != ListNode.SPLIT]):
            if case != ListNode.RATE_1:
                self._decide_last_leaf(case, level, first)
                continue
            is_repeated = self._has_repeats(level, first)
            with when((self._needs_fork.value | is_repeated) ^ 1):
                self._take_signs(level, first)
                self._needs_fork.value = self.paths.needs_fork()
            descend.value = self._needs_fork.value | is_repeated
        return descend.value

    def _has_repeats(self, level: Vec, first: Vec) -> Vec:
        """Return whether a repeat of one of a rate-1 node's leaves has arrived in this frame."""
        found, size = Variable(constant(0, np.int64)), _size(level)
        for i in loop(0, size, 32) if self.rule.lane_type == np.int8 else ():  # see Node.RATE_1
            arrived = (self.repeat_llrs.view(np.uint8).load(first + i, 32) > 0).packed(np.int64)
            found.value |= arrived & (_size(minimum(size, 32)) - 1)
        return found.value > 0

    def _decide_last_leaf(self, kind: int, level: Vec, first: Vec) -> None:
        """Decide a node whose code bits all equal the bit of its last leaf."""
        paths, leaf, word = self.paths, first + _size(level) - 1, self._word(first)
        ones, zeros = paths.filled(-1), paths.filled(0)
        for group in paths.decide():
            zero, one = (
                (zeros, zeros) if kind == ListNode.LEADING else self._penalties(level, leaf, group)
            )
            if kind == ListNode.REPETITION:
                bits = self._set_bits(first, group, where(one < zero, ones, zeros))
                paths.add_penalty(group, minimum(zero, one), maximum(zero, one), bits)
            elif kind == ListNode.COPY:
                is_one = paths.stored_decision(self.slots[leaf], group)
                self._set_bits(first, group, where(is_one, ones, zeros))
                paths.add_penalty(group, where(is_one, one, zero))
            else:
                self._set_bits(first, group, zeros)
                paths.add_penalty(group, zero)
        if kind == ListNode.REPETITION:
            paths.fork(word, -paths.bit(first))
            with when(self.slots[leaf] > -1):
                paths.store_decision(self.slots[leaf], lambda group: paths.load(word, group) < 0)
        for start in loop(first + self.word_bits, leaf + 1, self.word_bits):
            for group in paths.groups():
                self._word(start).store(group, paths.load(word, group))

    def _penalties(self, level: Vec, leaf: Vec, group: Vec) -> tuple[Vec, Vec]:
        """Return what each path pays if the node's code bits are all 0, and if they are all 1."""
        repeats = self.repeat_llrs.load(leaf).broadcast(self.width)
        zero, one = (Variable(penalty) for penalty in self.rule.penalties(repeats))
        for run in _runs(level):
            for i in run:
                more = self.rule.penalties(self._llr(level, group, i))
                zero.value, one.value = map(self.rule.add, (zero.value, one.value), more)
        return zero.value, one.value

    def _take_signs(self, level: Vec, first: Vec) -> None:
        """Make hard decisions. The next best that a path can do is to flip its weakest one."""
        paths = self.paths
        for group in paths.decide():
            weakest = Variable(paths.filled(self.rule.no_path))
            for run in _runs(level):
                bits = paths.filled(0)
                for i in reversed(run):
                    llr = self._llr(level, group, i)
                    weakest.value = minimum(weakest.value, self.rule.magnitude(llr))
                    bits = bits + bits + (llr < 0).astype(bits.dtype)
                offset = (first + run[0]) & (self.word_bits - 1)
                self._set_bits(first + run[0], group, _shifted(bits, offset, Vec.__lshift__))
            paths.add_penalty(group, paths.filled(0), weakest.value)

    def _write_child(self, level: Vec, left: Vec, right: bool) -> None:
        """Compute the LLRs of the node at `left`, or those of its right sibling."""
        for from_channel in branch((level + 1).equals(self.top)):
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
        for run in _runs(level):
            for i in run:
                llr = self.rule.left(parent(i), parent(_size(level) + i))
                self._place(level, group, i).store(0, llr)

    def _write_right(
        self, level: Vec, left: Vec, group: Vec, parent: Reader, window: Window | None
    ) -> None:
        for run in _runs(level):
            word = self.paths.load(self._word(left + run[0]), group)
            word = _shifted(word, (left + run[0]) & (self.word_bits - 1), Vec.__rshift__)
            for j, i in enumerate(run):
                bits = (word.view(np.int32) << (self.word_bits - 1 - j)).view(word.dtype)
                llr = self.rule.right(parent(i), parent(_size(level) + i), bits)
                if window is None:
                    self._place(level, group, i).store(0, llr)
                else:
                    window.write(self._place(level, group, i), llr)

    def _inherited_llr(self, level: Vec, window: Window, position: Vec) -> Vec:
        return window.read(lambda group: self._place(level, group, position))

    def _channel_llr(self, position: Vec) -> Vec:
        return self.channel.load(position).broadcast(self.width)

    def _combine(self, level: Vec, first: Vec) -> None:
        """Compute a node's code bits from those of its two children, which are at `level`."""
        paths, half = self.paths, _size(level)
        for in_one_word in branch(level < self.word_level):
            if in_one_word:  # which the forks have carried along
                left_half = paths.bit(first + half) - paths.bit(first)
                for group in paths.groups():
                    word = paths.load(self._word(first), group)
                    word ^= _shifted(word, half, Vec.__rshift__) & left_half
                    self._word(first).store(group, word)
                continue
            for start in loop(first, first + half, self.word_bits):
                paths.inherit(self._word(start))
                self._add_right_half(start, half)
        for group in paths.groups():
            paths.leave_right_child(level, group)

    def _add_right_half(self, start: Vec, half: Vec) -> None:
        for group in self.paths.groups():
            left, right = (self.paths.load(self._word(start + i), group) for i in (0, half))
            self._word(start).store(group, left ^ right)

    def _set_bits(self, first: Vec, group: Vec, bits: Vec) -> Vec:
        """Write a word's bits from position `first` on, and keep those of the earlier nodes."""
        earlier = self.paths.load(self._word(first), group)
        word = earlier ^ ((earlier ^ bits) & -self.paths.bit(first))
        self._word(first).store(group, word)
        return word

    def _place(self, level: Vec, group: Vec, position: Vec) -> Memory:
        return self.llrs.at((group + self.lanes) << level).at(position * self.width)

    def _llr(self, level: Vec, group: Vec, position: Vec) -> Vec:
        return self._place(level, group, position).load(0, self.width)

    def _word(self, position: Vec) -> Memory:
        return self.words.at((position >> self.word_level) * self.pitch)

    def finish(self, check: Memory, messages: Memory, most: Vec) -> Vec:
        """Write the `most` best paths that pass the check, and then the best path of all.

        Return how many passed. As many of the check's bits as fit a lane rule most paths out.
        """
        paths, k = self.paths, self.bit_leaves.shape[0]
        self._codewords_to_leaves()
        for group in paths.groups():
            syndrome = Variable(check.load(k).astype(self.rule.lane_type).broadcast(self.width))
            for j in loop(0, k):
                leaf, column = self.bit_leaves[j], check.load(j).astype(self.rule.lane_type)
                clear = (paths.load(self._word(leaf), group) & paths.bit(leaf)).equals(0)
                syndrome.value ^= where(clear, 0, column.broadcast(self.width))
            metrics = paths.load(paths.metrics, group)
            paths.scratch.store(group, where(syndrome.value.equals(0), metrics, self.rule.no_path))
        passed, written = (Variable(constant(0, np.int64)) for _ in range(2))
        for _ in loop_while(lambda: written.value < most):
            lane, found = paths.best(paths.scratch)
            paths.scratch.store(lane, constant(self.rule.no_path, self.rule.lane_type))
            lane = where(found, lane, paths.best(paths.metrics)[0])
            passes = self._write_message(lane, check, messages.at(written.value * k)) & found
            passed.value += passes.astype(np.int64)
            written.value += (passes | (found ^ 1)).astype(np.int64)
        return passed.value

    def _write_message(self, lane: Vec, check: Memory, message: Memory) -> Vec:
        """Write one path's message. Return whether it passes the whole check."""
        k = self.bit_leaves.shape[0]
        syndrome = Variable(check.load(k))
        for j in loop(0, k):
            leaf = self.bit_leaves[j]
            bit = (self._word(leaf)[lane] >> (leaf & (self.word_bits - 1))) & 1
            message.store(j, bit.astype(np.uint8))
            syndrome.value ^= check.load(j) & -bit.astype(np.int32)
        return syndrome.value.equals(0)

    def _codewords_to_leaves(self) -> None:
        """Apply the polar transform, which is its own inverse."""
        for start in loop(0, self.length, self.word_bits):
            for group in self.paths.groups():
                word = self.paths.load(self._word(start), group).view(np.int32)
                for level, left_half in enumerate(_LEFT_HALVES[: self.word_level]):
                    word ^= (word >> (1 << level)) & left_half
                self._word(start).store(group, word.view(self.rule.lane_type))
        for upper_level in loop(self.word_level, self.top):
            half = _size(upper_level)
            for first in loop(0, self.length, half * 2):
                for start in loop(first, first + half, self.word_bits):
                    self._add_right_half(start, half)


def _runs(level: Vec) -> Iterator[list[Vec]]:
    """Yield a node's positions in unrolled runs, of eight or of the whole of a smaller node."""
    for known in switch(minimum(level, _UNROLLED_LEVEL), range(_UNROLLED_LEVEL + 1)):
        is_whole = known < _UNROLLED_LEVEL
        for start in [constant(0, np.int64)] if is_whole else loop(0, _size(level), 1 << known):
            yield [start + i for i in range(1 << known)]


def _shifted(words: Vec, count: Vec, shift: Callable[[Vec, Vec], Vec]) -> Vec:
    """Shift 32 bits at a time, since x86 cannot shift bytes. Any bits may be shifted in."""
    return shift(words.view(np.int32), count.astype(np.int32)).view(words.dtype)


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
    variant: tuple,
    messages: Memory,
    passed: Memory,
    work: Memory,
) -> None:
    (like, *one_vector), (most, k) = variant, messages.shape[1:]
    for frame in loop(0, llr.shape[0]):
        walk = _Walk(RULES[like.dtype.name], tree, work, list_size, len(one_vector))
        walk.load(llr.row(frame))
        walk.run()
        passed.store(frame, walk.finish(check, messages.at(frame * most * k), most))


@kernel
def decode_lists(*arguments: object) -> None:
    """Fill `messages`, (frames, candidates, k), and count in `passed` those that pass the check.

    A path passes if the XOR of `check` at its ones equals check[k]. Only the type of `variant`
    matters, and each is compiled when it is first used. Its first item picks one of the `RULES`.
    If the list fits one vector, an item for each lane follows.
    """
    _decode_frames(*arguments)
