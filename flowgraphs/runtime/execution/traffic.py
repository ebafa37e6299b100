"""What passes a block's ports. A summary learns from it what a user's block really does."""

import numpy as np

from ....blocks.contract.batch import Batch
from ....blocks.contract.block import Block

_COUNTS = ("frames", "items", "first_frames", "first_items", "unchanged")


class Traffic:
    """For each port: frames and items in all, and in first rounds.

    `unchanged` counts the frames that left a block of one input and one output just as they came,
    until the first that did not.
    """

    def __init__(self, block: Block) -> None:
        self._counts = {port: [0] * len(_COUNTS) for port in (*block.inputs, *block.outputs)}
        self._comparing = len(block.inputs) == len(block.outputs) == 1
        self._came: list[Batch] = []

    def came(self, port: str, batch: Batch) -> None:
        if self._count(port, batch) and self._comparing:
            self._came.append(batch)

    def left(self, port: str, batch: Batch) -> None:
        if self._count(port, batch) and self._comparing:
            self._comparing = bool(self._came) and _same(self._came.pop(0), batch)
            self._counts[port][4] += len(batch) * self._comparing

    def visited(self) -> None:
        """A block that holds frames back is not compared, or we would hold them too."""
        if self._came:
            self._comparing, self._came = False, []

    def status(self) -> dict[str, dict[str, int]]:
        return {port: dict(zip(_COUNTS, n, strict=True)) for port, n in self._counts.items()}

    def _count(self, port: str, batch: Batch) -> int:
        counts, frames, items = self._counts[port], len(batch.data), batch.data.size
        counts[0] += frames
        counts[1] += items
        if frames and not batch.identity.item(2, 0):
            counts[2] += frames
            counts[3] += items
        return frames


def _same(a: Batch, b: Batch) -> bool:
    if a.data is b.data:
        return True
    if a.data.shape != b.data.shape:
        return False
    is_view = a.data.__array_interface__ == b.data.__array_interface__
    return is_view or (np.array_equal(a.data, b.data) and np.array_equal(a.block, b.block))
