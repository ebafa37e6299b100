"""The SC kernel: it runs a tree's operations on a group of frames, or on one frame.

Arrays are (position, lane), a lane to a frame. With one lane the vectors run along the frame
instead; the arithmetic is the same, so the decisions are too.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ....kernels.bitslice import gather, padded, polar_transform, unslice_frames
from ....kernels.jit import kernel
from ....kernels.simd import VECTOR_BYTES, Vec, clip, concatenate, constant, minimum
from ....kernels.tracing import Index, Memory, Variable, chunks, loop, switch, traced, when
from .arithmetic import add, as_mask, decide, left_llr, lowest, right_llr
from .quantiser import limited, load_frame
from .tree import BLOCK, FIRST_REPEAT_ROW, FROZEN_ROW, PLAIN_ROW, Op, Tree

_HALF_VECTOR = VECTOR_BYTES // 2
_CACHE_LINE = 64
_LINES_AHEAD = 3  # prefetched during each operation


class Layout(NamedTuple):
    """Where a decoder's arrays start in its working memory, in bytes."""

    llr: int  # a node of s leaves has rows s to 2s; the repeats follow the root
    bits: int  # each decoded node's code bits, at the rows of its leaves
    thresholds: int
    decisions: int  # at the leaves of the linked blocks, then a row of zeros
    staging: int  # an int8 group's frames, one after another
    words: int
    message: int
    size: int


def plan_memory(tree: Tree[np.ndarray], n: int, dtype: np.dtype) -> Layout:
    length, lanes = len(tree.threshold_rows), VECTOR_BYTES // dtype.itemsize
    sizes = (
        (2 * length + len(tree.repeat_order) + _HALF_VECTOR) * VECTOR_BYTES,
        length * lanes,
        (FIRST_REPEAT_ROW + len(tree.repeat_bounds)) * VECTOR_BYTES,
        (len(tree.links) + 1) * lanes,
        (n + 2 * _CACHE_LINE) * lanes if dtype == np.int8 else 0,
        4 * length,
        4 * padded(len(tree.bit_leaves)),
    )
    lines = [-(-size // _CACHE_LINE) for size in sizes]
    return Layout(*(_CACHE_LINE * sum(lines[:i]) for i in range(len(lines) + 1)))


class _Group:
    """Emits the code that decodes up to `lanes` frames."""

    def __init__(
        self, tree: Tree[Memory], layout: Layout, work: Memory, dtype: np.dtype, lanes: int
    ) -> None:
        self.tree, self.dtype, self.lanes = tree, dtype, lanes
        self.length = tree.threshold_rows.shape[0]
        self.llr = work.at(layout.llr).view(dtype)
        self.bits = work.at(layout.bits).view(np.int8)
        self.thresholds = work.at(layout.thresholds).view(dtype)
        self.decisions = work.at(layout.decisions).view(np.int8)
        self.staging = work.at(layout.staging).view(dtype)
        self.words = work.at(layout.words).view(np.uint32)
        self.message = work.at(layout.message).view(np.uint32)
        self.width = VECTOR_BYTES // dtype.itemsize

    def load(self, frames: Memory, first: Vec, count: Vec) -> None:
        """Put the frames at the root, after zeros for the punctured bits."""
        n, k = frames.shape[1], self.tree.bit_leaves.shape[0]
        m = n - self.tree.repeat_order.shape[0]
        root = self.llr.at(self.length * self.lanes)
        for i in loop(0, (self.length - m) * self.lanes, self.width):
            root.store(i, constant(0, self.dtype, self.width))
        received = root.at((self.length - m) * self.lanes)
        if self.lanes == 1:
            load_frame(frames.row(first), received, k, m)
        elif self.dtype == np.int8:
            # An odd number of cache lines apart, so many frames do not evict one another.
            pitch = ((n + _CACHE_LINE - 1) & -_CACHE_LINE) | _CACHE_LINE
            for lane in loop(0, count):
                load_frame(frames.row(first + lane), self.staging.at(lane * pitch), k, m)
            staged = [self.staging.at(pitch * lane) for lane in range(self.lanes)]
            self._transpose(staged, (n + _HALF_VECTOR - 1) & -_HALF_VECTOR, received)
        else:
            rows = [frames.row(first + minimum(count - 1, lane)) for lane in range(self.lanes)]
            self._transpose(rows, n, received)

    def _transpose(self, frames: list[Memory], n: Vec, target: Memory) -> None:
        """Two square tiles at a time, one in each half of a vector, where shuffles are cheap."""
        side = self.lanes // 2
        zips = [
            [
                half + start + i + other
                for half in (0, side)
                for i in range(side // 2)
                for other in (0, self.lanes)
            ]
            for start in (0, side // 2)
        ]
        for column, width in chunks(n, side):
            pieces = [frame.load(column, width) for frame in frames]
            rows = [concatenate(pieces[lane::width]) for lane in range(width)]
            for _ in range(width.bit_length() - 1):
                pairs = zip(rows[: side // 2], rows[side // 2 :], strict=True)
                rows = [a.shuffle(order, b) for a, b in pairs for order in zips]
            for i, row in enumerate(rows):
                row = row if self.dtype == np.int8 else limited(row)
                target.store((column + i) * self.lanes, row)

    def set_thresholds(self) -> None:
        lanes, bounds = self.lanes, self.tree.repeat_bounds
        self.thresholds.store(FROZEN_ROW * lanes, constant(lowest(self.dtype), self.dtype, lanes))
        self.thresholds.store(PLAIN_ROW * lanes, constant(0, self.dtype, lanes))
        self.decisions.store(self.tree.links.shape[0] * lanes, constant(0, np.int8, lanes))
        repeats = self.llr.at(self.length * 2 * lanes)
        wide = np.int32 if self.dtype == np.int8 else self.dtype
        for leaf in loop(0, bounds.shape[0] - 1):
            total = Variable(constant(0, wide, lanes))
            for i in loop(bounds[leaf], bounds[leaf + 1]):
                total.value -= repeats.load(self.tree.repeat_order[i] * lanes, lanes).astype(wide)
            threshold = clip(total.value, -128, 127) if self.dtype == np.int8 else total.value
            self.thresholds.store((leaf + FIRST_REPEAT_ROW) * lanes, threshold.astype(self.dtype))

    def walk(self, upcoming: Memory) -> None:
        """Run the operations, and meanwhile fetch the next group's frames into the cache."""
        for step in loop(0, self.tree.ops.shape[0]):
            if self.lanes > 1:
                for line in range(_LINES_AHEAD):
                    offset = (step * _LINES_AHEAD + line) * _CACHE_LINE
                    upcoming.view(np.uint8).prefetch(offset)
            kind, first, size = (self.tree.ops[step * 3 + i] for i in range(3))
            for op in switch(kind, Op):
                if op in (Op.BLOCK, Op.LINKED_BLOCK):
                    self._block(first, size if op == Op.LINKED_BLOCK else None)
                else:
                    self._node(Op(op), self.bits.at(first * self.lanes), size * self.lanes)

    def _spans(self, size: Vec, dtype: np.dtype) -> Iterator[tuple[Index, int]]:
        """(index, width) over a node. Its size is a power of two, at least a block's."""
        width = 2 * VECTOR_BYTES // dtype.itemsize if dtype != np.float64 else 1
        small = BLOCK * self.lanes
        while small < width:
            with when(size.equals(small)):
                yield 0, small
            small *= 2
        for i in loop(0, size & -width, width):
            yield i, width

    def _node(self, op: Op, bits: Memory, size: Vec) -> None:
        node, parent, half = self.llr.at(size), self.llr.at(size * 2), size >> 1

        def child(i: Index, width: int) -> Vec:
            a, b = parent.load(i, width), parent.load(size + i, width)
            if op in (Op.LEFT, Op.LEFT_LEFT):
                return left_llr(a, b)
            return add(a, b) if op == Op.RIGHT_OF_FROZEN else right_llr(a, b, bits.load(i, width))

        two_levels, on_bits = op in (Op.LEFT_LEFT, Op.RIGHT_LEFT), op in (Op.FROZEN, Op.COMBINE)
        dtype = bits.dtype if on_bits else self.dtype
        for i, width in self._spans(half if two_levels else size, dtype):
            if op == Op.FROZEN:
                bits.store(i, constant(0, np.int8, width))
            elif op == Op.COMBINE:
                bits.store(i, bits.load(i, width) ^ bits.load(size + i, width))
            elif op == Op.HARD:
                bits.store(i, as_mask(node.load(i, width) < 0))
            elif op == Op.RIGHT_HARD_COMBINE:
                right = as_mask(child(i, width) < 0)
                bits.store(i, bits.load(i, width) ^ right)
                bits.store(size + i, right)
            elif two_levels:
                a, b = child(i, width), child(half + i, width)
                node.store(i, a)
                node.store(half + i, b)
                self.llr.store(half + i, left_llr(a, b))
            else:
                node.store(i, child(i, width))

    def _block(self, first: Vec, link: Vec | None) -> None:
        lanes = self.lanes
        # A lone frame still goes through vector registers: scalars have no saturating addition.
        spread = lanes if lanes > 1 or self.dtype == np.float64 else self.width // 2

        def read(memory: Memory, row: Index) -> Vec:
            if spread == lanes:
                return memory.load(row * lanes, lanes)
            return memory.load(row).broadcast(spread)

        def narrow(*rows: Vec) -> Vec:
            if spread == lanes:
                return concatenate(list(rows)).astype(np.int8)
            # Every byte of a row is alike. Masking is safer than shuffles, some of which are slow.
            parts = [row.view(np.uint64) & (0xFF << 8 * i) for i, row in enumerate(rows)]
            return functools.reduce(operator.or_, parts).view(np.int8).shuffle(range(len(rows)))

        def leaf(i: int, llr: Vec) -> Vec:
            bit = decide(llr, read(self.thresholds, self.tree.threshold_rows[first + i]))
            if link is not None:
                bit |= read(self.decisions, self.tree.links[link + i]).astype(bit.dtype)
                self.decisions.store((link + i) * lanes, narrow(bit))
            return bit

        bits = _decode_subtree([read(self.llr, BLOCK + i) for i in range(BLOCK)], 0, leaf)
        self.bits.store(first * lanes, narrow(*bits))

    def unload(self, message: Memory, first: Vec, count: Vec) -> None:
        """The root's code bits are the codeword: transform it back and pick the message."""
        for i in loop(0, self.length, 8):
            if self.lanes == 1:
                self.words.store(i, self.bits.load(i, 8).astype(np.uint32))
                continue
            for row in range(0, 8, VECTOR_BYTES // self.lanes):
                signs = self.bits.load((i + row) * self.lanes, VECTOR_BYTES) < 0
                words = signs.packed(np.uint32).broadcast(1).view(f"u{self.lanes // 8}")
                self.words.store(i + row, words.astype(np.uint32))
        polar_transform(self.words, self.length)
        gather(self.words, self.tree.bit_leaves, self.message)
        unslice_frames(self.message, message, first, count, self.words.view(np.uint8))


def _decode_subtree(llr: list[Vec], first: int, leaf: Callable[[int, Vec], Vec]) -> list[Vec]:
    """Plain SC, unrolled: the code bits of a subtree from its LLRs."""
    half = len(llr) // 2
    if not half:
        return [leaf(first, llr[0])]
    a, b = llr[:half], llr[half:]
    left = _decode_subtree(list(map(left_llr, a, b)), first, leaf)
    right = _decode_subtree(list(map(right_llr, a, b, left)), first + half, leaf)
    return [*map(operator.xor, left, right), *right]


@traced
def _decode_frames(
    frames: Memory, tree: tuple, layout: tuple, like: Memory, message: Memory, work: Memory
) -> None:
    total, dtype = frames.shape[0], like.dtype
    lanes = VECTOR_BYTES // dtype.itemsize
    # A few frames left over are quicker one by one than as a mostly empty group.
    rest = total & (lanes - 1)
    grouped = total - rest * (rest < max(lanes // 6, 3)).astype(np.int64)
    passes = [(lanes, 0, grouped), (1, grouped, total)]
    for size, start, stop in [(1, 0, total)] if dtype == np.float64 else passes:
        group = _Group(Tree(*tree), Layout(*layout), work, dtype, size)
        for first in loop(start, stop, size):
            count = minimum(total - first, size)
            group.load(frames, first, count)
            group.set_thresholds()
            group.walk(frames.row(first + count))
            group.unload(message, first, count)


@kernel
def decode_frames(
    frames: np.ndarray,
    tree: tuple,
    layout: tuple,
    like: np.ndarray,
    message: np.ndarray,
    work: np.ndarray,
) -> None:
    """Decode `frames` into `message`, in the arithmetic that the type of `like` stands for."""
    _decode_frames(frames, tree, layout, like, message, work)
