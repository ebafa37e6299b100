"""One pass of the list decoder over a batch, for any tree and any linear check."""

from __future__ import annotations

import numpy as np

from ....kernels.arrays import contiguous, workspace
from ...crc import Crc
from .kernels import decode_lists, work_bytes
from .lanes import NARROW
from .tree import ListTree

_LLRS_PER_CALL = 1 << 23  # some tens of milliseconds, after which Python can see a signal


class ListSearch:
    """Finds the best paths whose k bits pass `crc`, once `mask` is XORed into its check bits."""

    def __init__(self, tree: ListTree, crc: Crc, mask: int = 0) -> None:
        self._tree = tree
        self._check = _check_columns(crc, tree.bit_leaves.size, mask)
        self._slots = int(tree.slots.max()) + 1

    def run(
        self, llr: np.ndarray, list_size: int, places: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Messages (frames, places, k), and for each frame how many of the places pass.

        Those come first, the best in front. The other places hold the best path of all.
        """
        tree, frames = self._tree, len(llr)
        size = work_bytes(tree.slots.size, tree.repeats.size, self._slots, list_size)
        messages = np.empty((frames, places, tree.bit_leaves.size), np.uint8)
        passed = np.empty(frames, np.int64)
        step = max(_LLRS_PER_CALL // (tree.slots.size * max(list_size, NARROW) + llr.shape[1]), 1)
        for part in (slice(start, start + step) for start in range(0, frames, step)):
            decode_lists(
                contiguous(llr[part], np.float32),
                tuple(tree),
                self._check,
                list_size,
                messages[part],
                passed[part],
                workspace(size),
            )
        return messages, passed


def _check_columns(crc: Crc, k: int, mask: int) -> np.ndarray:
    """What a one at each place adds to the CRC's remainder, and then the sum that passes."""
    columns, power, start = [], 1, crc.start
    for place in range(k if crc.bits else 0):
        columns.append(power)
        power = _times_x(crc, power)
        start = _times_x(crc, start) if place >= crc.bits else start
    return np.array([*(columns[::-1] or [0] * k), start ^ mask], np.uint32).view(np.int32)


def _times_x(crc: Crc, value: int) -> int:
    value <<= 1
    return value ^ (1 << crc.bits | crc.polynomial) if value >> crc.bits else value
