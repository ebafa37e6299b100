"""One pass of the list decoder over a batch, for any tree and any linear check."""

from __future__ import annotations

import numpy as np

from ....kernels.arrays import contiguous, workspace
from ...crc import Crc
from ..sc.decoder import ARITHMETIC
from .kernels import RULES, decode_lists, work_bytes
from .lanes import vector_widths
from .tree import ListTree

_LLRS_PER_CALL = 1 << 23  # some tens of milliseconds, after which Python can see a signal


class ListSearch:
    """Finds the best paths whose k bits pass `crc`, once `mask` is XORed into its check bits.

    The tree must have been built for the same precision.
    """

    def __init__(self, tree: ListTree, crc: Crc, mask: int = 0, precision: str = "float32") -> None:
        dtype = np.dtype(ARITHMETIC[precision])
        self._tree, self._rule, self._like = tree, RULES[dtype.name], dtype.type(0)
        self._check = _check_columns(crc, tree.bit_leaves.size, mask)
        self._sizes = tree.slots.size, tree.repeats.size, int(tree.slots.max()) + 1

    def run(
        self, llr: np.ndarray, list_size: int, candidates: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return messages (frames, candidates, k), and for each frame how many of them pass.

        Those come first, the best in front. The other candidates are the best path of all.
        """
        tree, frames, widths = self._tree, len(llr), vector_widths(self._rule.lane_type)
        one_vector = next((width for width in widths if list_size <= width), 0)
        input_type = llr.dtype if llr.dtype == self._rule.llr_type else np.float32
        messages = np.empty((frames, candidates, tree.bit_leaves.size), np.uint8)
        passed = np.empty(frames, np.int64)
        step = max(_LLRS_PER_CALL // (tree.slots.size * max(list_size, 8) + llr.shape[1]), 1)
        for part in (slice(start, start + step) for start in range(0, frames, step)):
            decode_lists(
                contiguous(llr[part], input_type),
                tuple(tree),
                self._check,
                list_size,
                (self._like,) * (1 + one_vector),
                messages[part],
                passed[part],
                workspace(work_bytes(self._rule, *self._sizes, list_size)),
            )
        return messages, passed


def _check_columns(crc: Crc, k: int, mask: int) -> np.ndarray:
    """Return what a one in each place adds to the CRC's remainder, then the sum that passes."""
    columns, power, start = [], 1, crc.start
    for place in range(k if crc.bits else 0):
        columns.append(power)
        power = _times_x(crc, power)
        start = _times_x(crc, start) if place >= crc.bits else start
    return np.array([*(columns[::-1] or [0] * k), start ^ mask], np.uint32).view(np.int32)


def _times_x(crc: Crc, value: int) -> int:
    value <<= 1
    return value ^ (1 << crc.bits | crc.polynomial) if value >> crc.bits else value
