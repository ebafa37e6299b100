"""A code's pruned decoding tree, as a flat list of operations and the tables that go with it."""

from __future__ import annotations

from enum import IntEnum
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from ....kernels.bitslice import padded
from ..leaves import Leaves

Table = TypeVar("Table")  # an array, or the same in traced code

BLOCK = 8  # a subtree of this many leaves is decoded in registers, without a branch

# A leaf decides 1 if its LLR is below a threshold. These are the rows of the table of thresholds;
# a row for each repeated leaf follows, holding minus the sum of its repeats.
FROZEN_ROW, PLAIN_ROW, FIRST_REPEAT_ROW = range(3)


class Op(IntEnum):
    """An operation at a node. Its row is (op, first leaf, size, the node's first LLR).

    A left child of s leaves has its LLRs from s on. A right child's replace the second half of its
    parent's, which are in the cache and no longer needed.
    """

    LEFT = 0  # the left child's LLRs; size is the child's, here and in the next three
    RIGHT = 1  # the right child's LLRs
    RIGHT_OF_FROZEN = 2  # the same, when the left child is all zeros
    COMBINE = 3  # the node's code bits from its children's
    FROZEN = 4  # all zeros
    HARD = 5  # nothing frozen and nothing repeated: the signs are the code bits
    BLOCK = 6
    LINKED_BLOCK = 7  # a block with a copy or a copy's source; size is its place in `links`
    # Runs of the above in one pass over memory.
    LEFT_LEFT = 8
    RIGHT_LEFT = 9
    RIGHT_HARD_COMBINE = 10
    # In a single frame: if the node's signs are a codeword and no LLR is 0, SC would decide just
    # that. The next row is -1, the rows to skip then, and the node's frozen leaves as 64 bits.
    SIGNS_IF_CODEWORD = 11


# The usual blocks have operations of their own, numbered after the above. Bit i says whether leaf i
# is an information leaf; the others are frozen.
PATTERNS = dict(enumerate((0x80, 0xC0, 0xE0, 0xE8, 0xF8, 0xFC, 0xFE), len(Op)))
_PATTERN_OPS = {pattern: op for op, pattern in PATTERNS.items()}
CODEWORD_SIZES = (8, 16, 32, 64)
_OPERANDS = -1  # in place of an operation
_MOST_FROZEN = 7  # in a node with more, the signs are seldom a codeword


FUSED_OPS: dict[tuple[int, ...], int] = {
    (Op.LEFT, Op.LEFT): Op.LEFT_LEFT,
    (Op.RIGHT, Op.LEFT): Op.RIGHT_LEFT,
    (Op.RIGHT, Op.HARD, Op.COMBINE): Op.RIGHT_HARD_COMBINE,
}


class Tree(NamedTuple, Generic[Table]):
    """The kernel's int32 tables. Leaves are numbered in a tree of at least 32, whose tail is the
    code.
    """

    ops: Table  # for a group of frames
    single_frame_ops: Table
    threshold_rows: Table  # for each leaf
    links: Table  # for each leaf of the linked blocks, its source among them, or their count
    repeat_order: Table  # the repeats, grouped by leaf
    repeat_bounds: Table  # where each group starts, and where the last ends
    bit_leaves: Table


def build_tree(code: Leaves) -> Tree[np.ndarray]:
    """Flatten a code's tree into operations, and tabulate its repeats and copies."""
    length = padded(code.n0)
    shift = length - code.n0
    repeated, counts = np.unique(code.repeats, return_counts=True)
    rows = np.full(length, FROZEN_ROW)
    rows[code.info_set + shift] = PLAIN_ROW
    rows[repeated + shift] = FIRST_REPEAT_ROW + np.arange(repeated.size)

    copies = code.copies + shift
    linked = np.zeros(length // BLOCK, np.bool_)
    linked[copies // BLOCK] = True
    linked = linked.repeat(BLOCK)
    place = np.cumsum(linked) - 1
    links = np.full(linked.sum(), linked.sum())
    links[place[copies[:, 0]]] = place[copies[:, 1]]

    ops = _operations(rows, linked)
    tables = (
        _fused(ops[~np.isin(ops[:, 0], (Op.SIGNS_IF_CODEWORD, _OPERANDS))]).ravel(),
        _fused(ops).ravel(),
        rows,
        links,
        np.argsort(code.repeats, kind="stable"),
        np.append(0, np.cumsum(counts)),
        code.bit_leaves + shift,
    )
    return Tree(*(np.asarray(table).astype(np.int32) for table in tables))


def _operations(rows: np.ndarray, linked: np.ndarray) -> np.ndarray:
    """Return the rows of operations, given each leaf's threshold row and whether it is linked."""
    linked_before = [0, *np.cumsum(linked).tolist()]
    ops: list[int] = []

    def visit(first: int, size: int, llr: int, frozen: int, plain: int) -> None:
        """Append a node's operations. `frozen` and `plain` have a bit for each of its leaves."""
        every, half, start = (1 << size) - 1, size // 2, len(ops)
        if every in (frozen, plain):
            ops.extend((Op.FROZEN if frozen else Op.HARD, first, size, llr))
            return
        simple, low = frozen | plain == every, (1 << half) - 1
        if size == BLOCK:
            other = Op.LINKED_BLOCK if linked[first] else Op.BLOCK
            op = _PATTERN_OPS.get(plain, other) if simple else other
            ops.extend((op, first, linked_before[first], llr))
        else:
            left_frozen = frozen & low == low
            if not left_frozen:
                ops.extend((Op.LEFT, first, half, llr))
            visit(first, half, half, frozen & low, plain & low)
            ops.extend((Op.RIGHT_OF_FROZEN if left_frozen else Op.RIGHT, first, half, llr))
            visit(first + half, half, llr + half, frozen >> half, plain >> half)
            ops.extend((Op.COMBINE, first, half, llr))
        if simple and size in CODEWORD_SIZES and frozen.bit_count() <= min(half, _MOST_FROZEN):
            operands = _OPERANDS, (len(ops) - start) // 4, frozen & 0xFFFFFFFF, frozen >> 32
            ops[start:start] = (Op.SIGNS_IF_CODEWORD, first, size, llr, *operands)

    frozen, plain = (_as_int((rows == row) & ~linked) for row in (FROZEN_ROW, PLAIN_ROW))
    visit(0, len(rows), len(rows), frozen, plain)
    return np.fromiter(ops, np.int64, len(ops)).reshape(-1, 4)


def _fused(ops: np.ndarray) -> np.ndarray:
    """Replace each run of `FUSED_OPS` by one operation. Of two that overlap, the first wins."""
    kinds, kept, step = ops[:, 0].tolist(), [], 0
    ops = ops.copy()
    while step < len(kinds):
        kept.append(step)
        run = tuple(kinds[step : step + 3])
        run = run if run in FUSED_OPS else run[:2]
        if run in FUSED_OPS:
            ops[step, 0] = FUSED_OPS[run]
            step += len(run) - 1
        step += 1
    skips = np.flatnonzero(ops[:, 0] == _OPERANDS)
    ends = np.searchsorted(kept, skips + 1 + ops[skips, 1])
    ops[skips, 1] = ends - np.searchsorted(kept, skips + 1)
    return ops[kept]


def _as_int(flags: np.ndarray) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")
