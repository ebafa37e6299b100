"""The layout of an SC decoder's tables, working memory and frames."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....kernels.bitslice import padded
from ....kernels.processor import HAS_AVX512, VECTOR_BYTES
from ....kernels.simd import Vec, minimum
from ....kernels.tracing import Index, Memory, loop, switch
from .arithmetic import as_mask
from .quantiser import limited
from .tree import FIRST_REPEAT_ROW, Tree

CACHE_LINE = 64
_BAND = 256  # columns transposed at a time
_TILE_BYTES = 16  # shuffles are cheap within this much of a vector


class TreeLayout(NamedTuple):
    """The byte offsets of a decoder's arrays in its working memory."""

    llr: int  # the root of s leaves has rows s to 2s, and the repeats follow it
    bits: int  # each decoded node's code bits, at the rows of its leaves
    thresholds: int
    decisions: int  # at the leaves of the linked blocks, then a row of zeros
    staging: int  # a group's quantised frames, one after another
    words: int  # and scratch
    message: int
    size: int


def plan_memory(tree: Tree[np.ndarray], n: int, dtype: np.dtype) -> TreeLayout:
    length, lanes = len(tree.threshold_rows), VECTOR_BYTES // dtype.itemsize
    sizes = (
        (2 * length + len(tree.repeat_order) + 1) * VECTOR_BYTES,
        length * lanes,
        (FIRST_REPEAT_ROW + len(tree.repeat_bounds)) * VECTOR_BYTES,
        (len(tree.links) + 1) * lanes,
        (n + 2 * CACHE_LINE) * lanes if dtype == np.int8 else 0,
        max(4 * length, _BAND * VECTOR_BYTES),
        8 * padded(len(tree.bit_leaves)),
    )
    lines = [-(-size // CACHE_LINE) for size in sizes]
    return TreeLayout(*(CACHE_LINE * sum(lines[:i]) for i in range(len(lines) + 1)))


def pack_plan(tree: Tree[np.ndarray], layout: TreeLayout) -> np.ndarray:
    """Pack the layout and tables into one array, since passing each would take 0.1 us."""
    header = len(layout) + len(tree) + 1
    bounds = np.cumsum([header, *map(len, tree)])
    return np.concatenate([layout, bounds, *tree]).astype(np.int32)


def unpack_plan(plan: Memory) -> tuple[Tree[Memory], TreeLayout]:
    layout = TreeLayout(*(plan[i] for i in range(len(TreeLayout._fields))))  # type: ignore[arg-type]
    tables = []
    for i in range(len(layout), len(layout) + len(Tree._fields)):
        tables.append(plan.at(plan[i]))
        tables[-1].shape = (plan[i + 1] - plan[i],)
    return Tree(*tables), layout


class Bits:
    """Decided bits, one for each lane of each row.

    AVX-512 computes with masks of bits, so it stores those. Otherwise a bit is a byte, 0 or -1.
    """

    def __init__(self, memory: Memory, lanes: int) -> None:
        self.bytes, self._lanes = memory.view(np.int8), lanes
        self.shift = 3 if HAS_AVX512 and lanes > 1 else 0  # from a count of bits to one of bytes

    def at(self, index: Index) -> Bits:
        return Bits(self.bytes.at(index >> self.shift), self._lanes)

    def load(self, index: Index, width: int) -> Vec:
        if self.shift:
            return self.at(index).bytes.view(f"u{width // 8}").load(0).unpacked()
        return self.bytes.load(index, width) < 0

    def store(self, index: Index, bits: Vec) -> None:
        if self.shift:
            word = f"u{bits.lanes // 8}"
            self.at(index).bytes.view(word).store(0, bits.packed(word))
        else:
            self.bytes.store(index, as_mask(bits))


def transpose(
    frames: Memory, pitch: Vec, count: Vec, n: Vec, target: Memory, scratch: Memory
) -> None:
    """Copy `count` frames of `n` LLRs into the lanes of n rows. The last fills the lanes left.

    First within tiles into `scratch`, and then the tiles themselves. So few frames are read at
    once: at a power of two apart, many would evict one another from the cache.
    """
    lanes, side = (size // target.dtype.itemsize for size in (VECTOR_BYTES, _TILE_BYTES))

    def read(lane: Vec, column: Vec, width: int) -> Vec:
        llr = frames.load(minimum(lane, count - 1) * pitch + column, width)
        return llr if llr.dtype == np.int8 else limited(llr)

    for short in switch((n < lanes).astype(np.int64), (False, True)):
        if short:
            for place in loop(0, n * lanes):
                target.store(place, read(place & (lanes - 1), place >> (lanes.bit_length() - 1), 1))
            continue
        for band in loop(0, n, _BAND):
            end = minimum(n - band, _BAND)
            for lane in loop(0, lanes, side):
                for start in loop(0, end, lanes):
                    column = minimum(band + start, n - lanes)
                    rows = [read(lane + i, column, lanes) for i in range(side)]
                    for i, row in enumerate(_zipped(rows, 1, side)):
                        scratch.store((start + lane + i) * lanes, row)
            for start in loop(0, end, lanes):
                square, column = scratch.at(start * lanes), minimum(band + start, n - lanes)
                for place in loop(0, side):
                    rows = [square.load((place + i) * lanes, lanes) for i in range(0, lanes, side)]
                    for i, row in enumerate(_zipped(rows, side, lanes)):
                        target.store((column + place + i * side) * lanes, row)


def _zipped(rows: list[Vec], item: int, span: int) -> list[Vec]:
    """Transpose the squares of items, each `item` lanes wide, that lie in each `span` lanes."""
    lanes, half = rows[0].lanes, len(rows) // 2
    orders = [
        [
            start + i + other + j
            for start in range(offset, lanes, span)
            for i in range(0, span // 2, item)
            for other in (0, lanes)
            for j in range(item)
        ]
        for offset in (0, span // 2)
    ]
    for _ in range(half.bit_length()):
        pairs = zip(rows[:half], rows[half:], strict=True)
        rows = [a.shuffle(order, b) for a, b in pairs for order in orders]
    return rows
