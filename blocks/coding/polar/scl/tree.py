"""A code's tree as the list decoder walks it: the kind of each node, and the linked leaves."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ....kernels.bitslice import padded
from ..leaves import Leaves

_LARGEST_INT8_NODE = 32  # the penalties of a larger one could saturate for the true path too


class ListNode(IntEnum):
    """The kinds of node. Each but the first is decided without a visit to its children."""

    SPLIT = 0
    RATE_0 = 1  # frozen leaves only
    RATE_1 = 2  # information leaves only, none of them copied; only in int8 may some be repeated
    REPETITION = 3  # frozen leaves, then one information leaf
    COPY = 4  # frozen leaves, then one leaf that earlier decisions fix
    LEADING = 5  # frozen leaves before the first fork, whose LLRs are not even computed


class ListTree(NamedTuple):
    """The kernel's int32 tables. Leaves are numbered in a tree of at least 32, whose tail is the
    code."""

    nodes: np.ndarray  # the root is 1, and the children of i are 2i and 2i + 1
    slots: np.ndarray  # for each leaf that is a source or a copy, where paths keep its bit; or -1
    repeats: np.ndarray
    bit_leaves: np.ndarray


def build_list_tree(
    code: Leaves, slots: np.ndarray | None = None, precision: str = "float32"
) -> ListTree:
    """Classify the nodes of a code's tree, with the shortcuts that hold in this precision.

    `slots` has a number, or -1, for each of the code's leaves. A frozen leaf with a number takes
    the XOR of the earlier information leaves with that number. By default they are the copies.
    """
    length = padded(code.n0)
    shift = length - code.n0
    slots = np.concatenate([np.full(shift, -1), _copy_slots(code) if slots is None else slots])

    level = np.where(slots < 0, ListNode.RATE_0, ListNode.COPY)
    level[code.info_set + shift] = ListNode.REPETITION
    rate_1 = (level == ListNode.REPETITION) & (slots < 0) & (precision != "exact")
    if precision == "int8":  # in floats, leaving a penalty out would change the rounding
        level[: code.info_set[0] + shift] = ListNode.LEADING
    else:
        rate_1[code.repeats + shift] = False
    nodes = np.full(2 * length, ListNode.SPLIT)
    while level.size > 1:  # the root always splits
        nodes[level.size : 2 * level.size] = level
        left, right, rate_1 = level[::2], level[1::2], rate_1[::2] & rate_1[1::2]
        merges = np.isin(left, (ListNode.RATE_0, ListNode.LEADING)) & (right != ListNode.RATE_1)
        if precision == "int8" and length // left.size > _LARGEST_INT8_NODE:
            merges &= right == ListNode.LEADING
        level = np.where(merges, right, ListNode.SPLIT)
        level[rate_1] = ListNode.RATE_1

    tables = (nodes, slots, code.repeats + shift, code.bit_leaves + shift)
    return ListTree(*(table.astype(np.int32) for table in tables))


def _copy_slots(code: Leaves) -> np.ndarray:
    copies, sources = code.copies.T
    kept, slot_of_copy = np.unique(sources, return_inverse=True)
    slots = np.full(code.n0, -1)
    slots[kept] = np.arange(kept.size)
    slots[copies] = slot_of_copy
    return slots
