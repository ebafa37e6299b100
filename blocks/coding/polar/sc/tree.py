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
    """What to do at a node. An operation is a row (op, first leaf, size)."""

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


_RUNS: dict[tuple[int, ...], int] = {
    (Op.LEFT, Op.LEFT): Op.LEFT_LEFT,
    (Op.RIGHT, Op.LEFT): Op.RIGHT_LEFT,
    (Op.RIGHT, Op.HARD, Op.COMBINE): Op.RIGHT_HARD_COMBINE,
}


class Tree(NamedTuple, Generic[Table]):
    """All int32. Leaves are numbered in a tree of at least 32, whose tail is the code."""

    ops: Table
    threshold_rows: Table  # for each leaf
    links: Table  # for each leaf of the linked blocks, its source among them, or their count
    repeat_order: Table  # the repeats, grouped by leaf
    repeat_bounds: Table  # where each group starts, and where the last ends
    bit_leaves: Table


def build_tree(code: Leaves) -> Tree[np.ndarray]:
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

    tables = (
        _operations(rows, linked),
        rows,
        links,
        np.argsort(code.repeats, kind="stable"),
        np.append(0, np.cumsum(counts)),
        code.bit_leaves + shift,
    )
    return Tree(*(np.array(table, np.int32) for table in tables))


def _operations(rows: np.ndarray, linked: np.ndarray) -> list[tuple[int, int, int]]:
    frozen_before, plain_before, linked_before = (
        [0, *np.cumsum(flags).tolist()]
        for flags in ((rows == FROZEN_ROW) & ~linked, (rows == PLAIN_ROW) & ~linked, linked)
    )
    ops: list[tuple[int, int, int]] = []

    def all_of(before: list[int], first: int, size: int) -> bool:
        return before[first + size] - before[first] == size

    def visit(first: int, size: int) -> None:
        half = size // 2
        if all_of(frozen_before, first, size):
            ops.append((Op.FROZEN, first, size))
        elif all_of(plain_before, first, size):
            ops.append((Op.HARD, first, size))
        elif size == BLOCK:
            op = Op.LINKED_BLOCK if linked[first] else Op.BLOCK
            ops.append((op, first, linked_before[first]))
        else:
            left_frozen = all_of(frozen_before, first, half)
            if not left_frozen:
                ops.append((Op.LEFT, first, half))
            visit(first, half)
            ops.append((Op.RIGHT_OF_FROZEN if left_frozen else Op.RIGHT, first, half))
            visit(first + half, half)
            ops.append((Op.COMBINE, first, half))

    visit(0, len(rows))
    return _fused(ops)


def _fused(ops: list[tuple[int, int, int]]) -> list[tuple[int, int, int]]:
    fused = []
    step = 0
    while step < len(ops):
        kinds = tuple(op[0] for op in ops[step : step + 3])
        run = next((run for run in _RUNS if kinds[: len(run)] == run), kinds[:1])
        fused.append((_RUNS.get(run, kinds[0]), *ops[step][1:]))
        step += len(run)
    return fused
