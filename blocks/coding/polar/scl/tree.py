"""A code's tree as the list decoder walks it: what each node is, and which leaves are linked."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ....kernels.bitslice import padded
from ..leaves import Leaves


class Node(IntEnum):
    SPLIT = 0  # no shortcut: visit both children
    RATE_0 = 1  # all zeros
    RATE_1 = 2  # information leaves only, none of them repeated or copied
    REPETITION = 3  # zeros, then one information leaf
    COPY = 4  # zeros, then one leaf that earlier decisions fix


class ListTree(NamedTuple):
    """All int32. Leaves are numbered in a tree of at least 32, whose tail is the code."""

    nodes: np.ndarray  # the root is 1, and the children of i are 2i and 2i + 1
    slots: np.ndarray  # for each leaf that is a source or a copy, where paths keep its bit; or -1
    repeats: np.ndarray
    bit_leaves: np.ndarray


def build_list_tree(code: Leaves, slots: np.ndarray | None = None) -> ListTree:
    """`slots` has a number, or -1, for each of the code's leaves. A frozen leaf with a number takes
    the XOR of the earlier information leaves with that number. By default they are the copies.
    """
    length = padded(code.n0)
    shift = length - code.n0
    slots = np.concatenate([np.full(shift, -1), _copy_slots(code) if slots is None else slots])

    level = np.where(slots < 0, Node.RATE_0, Node.COPY)
    level[code.info_set + shift] = Node.REPETITION
    free = (level == Node.REPETITION) & (slots < 0)
    free[code.repeats + shift] = False
    nodes = np.full(2 * length, Node.SPLIT)
    while level.size > 1:  # the root always splits
        nodes[level.size : 2 * level.size] = level
        left, right, free = level[::2], level[1::2], free[::2] & free[1::2]
        level = np.where((left == Node.RATE_0) & (right != Node.RATE_1), right, Node.SPLIT)
        level[free] = Node.RATE_1

    tables = (nodes, slots, code.repeats + shift, code.bit_leaves + shift)
    return ListTree(*(table.astype(np.int32) for table in tables))


def _copy_slots(code: Leaves) -> np.ndarray:
    copies, sources = code.copies.T
    kept, slot_of_copy = np.unique(sources, return_inverse=True)
    slots = np.full(code.n0, -1)
    slots[kept] = np.arange(kept.size)
    slots[copies] = slot_of_copy
    return slots
