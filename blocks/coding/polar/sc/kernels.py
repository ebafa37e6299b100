"""The successive-cancellation (SC) kernel, which runs a flat list of operations from tree.py.

Idea. SC walks the code's tree depth first. A left child gets the LLRs f(a, b), and once it is
decided, the right child gets g(a, b, left bits). Frozen subtrees are skipped. A subtree with no
frozen or repeated leaf is decided by the signs of its LLRs. Eight leaves at a time are decoded in
registers. A repeated leaf compares its LLR with minus the sum of its repeats, and not with 0.

Layout. Arrays are (position, lane), and a group of frames has one frame in each lane. A single
frame has its vectors along the positions instead. The arithmetic is the same, so the decisions are
too. memory.py lists the arrays.

Source. Arikan, "Channel polarization", 2009. The pruned tree is that of Alamdar-Yazdi and
Kschischang, 2011, and one frame to a lane is from Le Gal, Leroux and Jego, 2015.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterator

import numpy as np

from ....kernels.bitslice import gather, polar_transform, unslice_frames
from ....kernels.jit import kernel
from ....kernels.processor import VECTOR_BYTES
from ....kernels.simd import Vec, clip, constant, minimum
from ....kernels.tracing import (
    Index,
    Memory,
    Variable,
    chunks,
    loop,
    loop_while,
    switch,
    traced,
    when,
)
from .arithmetic import add, as_mask, decide, left_llr, lowest, right_llr
from .memory import CACHE_LINE, Bits, TreeLayout, transpose, unpack_plan
from .quantiser import load_frame
from .tree import (
    BLOCK,
    CODEWORD_SIZES,
    FIRST_REPEAT_ROW,
    FROZEN_ROW,
    FUSED_OPS,
    PATTERNS,
    PLAIN_ROW,
    Op,
    Tree,
)

_ROW = 4  # numbers in an operation
_LINES_AHEAD = 5  # prefetched during each operation
_LEFT_HALVES = [(2**64 - 1) // (2**span + 1) for span in (1, 2, 4, 8, 16, 32)]  # 0x55..., 0x33...


class _Group:
    """Emits the code that decodes up to `lanes` frames."""

    def __init__(
        self, tree: Tree[Memory], layout: TreeLayout, work: Memory, dtype: np.dtype, lanes: int
    ) -> None:
        self.tree, self.dtype, self.lanes = tree, dtype, lanes
        self.length = tree.threshold_rows.shape[0]
        self.llr = work.at(layout.llr).view(dtype)
        self.bits = Bits(work.at(layout.bits), lanes)
        self.thresholds = work.at(layout.thresholds).view(dtype)
        self.decisions = Bits(work.at(layout.decisions), lanes)
        self.staging = work.at(layout.staging).view(dtype)
        self.words = work.at(layout.words).view(np.uint32)
        self.message = work.at(layout.message)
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
        elif frames.dtype == self.dtype:
            transpose(frames.row(first), n, count, n, received, self.words.view(self.dtype))
        else:
            # An odd number of cache lines apart, so many frames do not evict one another.
            pitch = ((n + CACHE_LINE - 1) & -CACHE_LINE) | CACHE_LINE
            for lane in loop(0, count):
                load_frame(frames.row(first + lane), self.staging.at(lane * pitch), k, m)
            transpose(self.staging, pitch, count, n, received, self.words.view(self.dtype))

    def set_thresholds(self) -> None:
        """Fill the table of thresholds below which a leaf decides 1, from each leaf's repeats."""
        lanes, bounds = self.lanes, self.tree.repeat_bounds
        self.thresholds.store(FROZEN_ROW * lanes, constant(lowest(self.dtype), self.dtype, lanes))
        self.thresholds.store(PLAIN_ROW * lanes, constant(0, self.dtype, lanes))
        self.decisions.store(self.tree.links.shape[0] * lanes, constant(0, np.bool_, lanes))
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
        single = self.lanes == 1 and self.dtype != np.float64
        ops, place = (
            self.tree.single_frame_ops if single else self.tree.ops,
            Variable(constant(0, np.int64)),
        )
        kinds = [op for op in (*Op, *PATTERNS) if single or op != Op.SIGNS_IF_CODEWORD]
        for _ in loop_while(lambda: place.value < ops.shape[0]):
            row = ops.at(place.value)
            for line in range(_LINES_AHEAD if self.lanes > 1 else 0):
                upcoming.view(np.uint8).prefetch(
                    ((place.value >> 2) * _LINES_AHEAD + line) * CACHE_LINE
                )
            place.value += _ROW
            first, size, llr = row[1], row[2], self.llr.at(row[3] * self.lanes)
            bits = self.bits.at(first * self.lanes)
            for op in switch(row[0], kinds):
                if op == Op.SIGNS_IF_CODEWORD:
                    place.value += _ROW
                    frozen = row.at(_ROW + 2).view(np.uint64).load(0)
                    for known in switch(size, CODEWORD_SIZES):
                        with when(_take_signs(llr.load(0, known), bits, frozen)):
                            place.value += row[_ROW + 1] * _ROW
                elif op in (Op.BLOCK, Op.LINKED_BLOCK, *PATTERNS):
                    link = size if op == Op.LINKED_BLOCK else None
                    self._decode_block(llr, first, link, PATTERNS.get(op))
                elif op in (Op.FROZEN, Op.COMBINE):
                    self._write_bits(Op(op), bits, size * self.lanes)
                else:
                    self._update_node(Op(op), llr, bits, size * self.lanes)

    def _spans(
        self, size: Vec, least: int, width: int, unrolled: int = 1
    ) -> Iterator[tuple[Index, int]]:
        """Yield (index, width) over a node, whose size is a power of two from `least` up."""
        while least < unrolled * width:
            with when(size.equals(least)):
                yield 0, least
            least *= 2
        for i in loop(0, size & -(unrolled * width), unrolled * width):
            for step in range(unrolled):
                yield i + step * width, width

    def _write_bits(self, op: Op, bits: Bits, size: Vec) -> None:
        """Write a frozen node's code bits, or combine those of two children."""
        memory, size = bits.bytes, size >> bits.shift
        for i, width in self._spans(size, BLOCK * self.lanes >> bits.shift, VECTOR_BYTES):
            if op == Op.FROZEN:
                memory.store(i, constant(0, np.int8, width))
            else:
                memory.store(i, memory.load(i, width) ^ memory.load(size + i, width))

    def _update_node(self, op: Op, llr: Memory, bits: Bits, size: Vec) -> None:
        """Compute a child's LLRs or hard decisions, and any further steps fused with them."""
        step, *rest = next((run for run, fused in FUSED_OPS.items() if fused == op), [op])
        lefts = rest.count(Op.LEFT)

        def child(i: Index, width: int) -> Vec:
            a, b = llr.load(i, width), llr.load(size + i, width)
            if step == Op.LEFT:
                return left_llr(a, b)
            return right_llr(a, b, bits.load(i, width)) if step == Op.RIGHT else add(a, b)

        def descend(i: Index, width: int) -> None:
            """Load everything first, since a load waits for a store a multiple of 4 kB away."""
            places = [i + (size >> lefts) * part for part in range(1 << lefts)]
            values = [child(place, width) for place in places]
            for depth in range(lefts + 1):
                target = (self.llr if depth or step == Op.LEFT else llr).at(size >> depth)
                for place, value in zip(places, values, strict=False):
                    target.store(place, value)
                half = len(values) // 2
                values = list(map(left_llr, values[:half], values[half:]))

        widest = 1 if self.dtype == np.float64 else self.width
        unrolled = 2 if self.lanes > 1 and not lefts else 1
        for i, width in self._spans(size >> lefts, BLOCK * self.lanes, widest, unrolled):
            if op == Op.HARD:
                bits.store(i, llr.load(i, width) < 0)
            elif op == Op.RIGHT_HARD_COMBINE:
                right = child(i, width) < 0
                bits.store(i, bits.load(i, width) ^ right)
                bits.store(size + i, right)
            else:
                descend(i, width)

    def _decode_block(self, llr: Memory, first: Vec, link: Vec | None, pattern: int | None) -> None:
        """Decode eight leaves in registers.

        `pattern` has a bit for each information leaf, if the others are plainly frozen. `link` is
        where the block keeps its decisions, if it has a copy or the source of one.
        """
        lanes = self.lanes
        # A single frame still uses vector registers: scalars have no saturating addition.
        spread = lanes if lanes > 1 or self.dtype == np.float64 else 16 // self.dtype.itemsize

        def read(memory: Memory, row: Index) -> Vec:
            if spread == lanes:
                return memory.load(row * lanes, lanes)
            return memory.load(row).broadcast(spread)

        def write(target: Bits, row: Vec, bits: list[Vec]) -> None:
            if spread == lanes:
                for i, bit in enumerate(bits):
                    target.store((row + i) * lanes, bit)
                return
            # Every byte of a mask is alike. Masking is safer than shuffles, some of which are slow.
            masks = [as_mask(bit, f"i{self.dtype.itemsize}").view(np.uint64) for bit in bits]
            word = functools.reduce(
                operator.or_, (x & (0xFF << 8 * i) for i, x in enumerate(masks))
            )
            target.bytes.store(row, word.view(np.int8).shuffle(range(len(bits))))

        def leaf(i: int, llr: Vec) -> Vec:
            if pattern is not None:
                return llr < 0 if pattern >> i & 1 else constant(0, np.bool_, spread)
            bit = decide(llr, read(self.thresholds, self.tree.threshold_rows[first + i]))
            if link is not None:
                source = self.tree.links[link + i]
                if spread == lanes:
                    bit |= self.decisions.load(source * lanes, lanes)
                else:
                    bit |= read(self.decisions.bytes, source) < 0
                write(self.decisions, link + i, [bit])
            return bit

        llrs = [read(llr, i) for i in range(BLOCK)]
        write(self.bits, first, _decode_subtree(llrs, 0, leaf))

    def unload(self, message: Memory, first: Vec, count: Vec) -> None:
        """Transform the root's code bits back into leaves, and write out the message bits."""
        if self.lanes == 1:
            polar_transform(self.bits.bytes, self.length)
            row = message.row(first)
            gather(self.bits.bytes.view(np.uint8), self.tree.bit_leaves, row)
            for i, width in chunks(row.shape[0], VECTOR_BYTES, 8):
                row.store(i, row.load(i, width) & 1)
            return
        word = np.dtype(f"u{self.lanes // 8}")
        words = self.bits.bytes.view(word) if self.bits.shift else self.words.view(word)
        if not self.bits.shift:
            for i in loop(0, self.length * self.lanes, 32):
                self.words.store(i >> 5, self.bits.load(i, 32).packed(np.uint32))
        polar_transform(words, self.length)
        gather(words, self.tree.bit_leaves, self.message.view(word))
        unslice_frames(self.message.view(word), message, first, count, self.words.view(np.uint8))


def _take_signs(llr: Vec, bits: Bits, frozen: Vec) -> Vec:
    """Store a single frame's hard decisions at a node. Return whether SC would make them."""
    bits.store(0, llr < 0)
    leaves = (llr < 0).packed(np.uint64)
    for level in range(llr.lanes.bit_length() - 1):
        leaves ^= (leaves >> (1 << level)) & _LEFT_HALVES[level]
    return ((leaves & frozen) | llr.equals(0).packed(np.uint64)).equals(0)


def _decode_subtree(llr: list[Vec], first: int, leaf: Callable[[int, Vec], Vec]) -> list[Vec]:
    """Return a subtree's code bits from its LLRs, by plain SC, unrolled."""
    half = len(llr) // 2
    if not half:
        return [leaf(first, llr[0])]
    a, b = llr[:half], llr[half:]
    left = _decode_subtree(list(map(left_llr, a, b)), first, leaf)
    right = _decode_subtree(list(map(right_llr, a, b, left)), first + half, leaf)
    return [*map(operator.xor, left, right), *right]


@traced
def _decode_frames(
    frames: Memory, plan: Memory, like: Memory, message: Memory, work: Memory
) -> None:
    total, dtype = frames.shape[0], like.dtype
    lanes = VECTOR_BYTES // dtype.itemsize
    # A few frames left over are quicker one by one than as a mostly empty group.
    rest = total & (lanes - 1)
    grouped = total - rest * (rest < lanes // 8 + 2).astype(np.int64)
    passes = [(lanes, 0, grouped), (1, grouped, total)]
    for size, start, stop in [(1, 0, total)] if dtype == np.float64 else passes:
        group = _Group(*unpack_plan(plan), work, dtype, size)
        for first in loop(start, stop, size):
            count = minimum(total - first, size)
            group.load(frames, first, count)
            group.set_thresholds()
            group.walk(frames.row(first + count))
            group.unload(message, first, count)


@kernel
def decode_frames(
    frames: np.ndarray, plan: np.ndarray, like: np.ndarray, message: np.ndarray, work: np.ndarray
) -> None:
    """Decode `frames` into `message`, in the arithmetic that the type of `like` stands for."""
    _decode_frames(frames, plan, like, message, work)
