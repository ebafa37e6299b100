"""The counts of what passes a block's ports, from which a summary learns what it really does."""

import numpy as np

from ....blocks.contract.batch import Batch
from ....blocks.contract.block import Block, is_built_in_block

_COUNTS = ("frames", "items", "first_frames", "first_items", "unchanged")


class Traffic:
    """The frames and items at each port of one block, in all and in first rounds.

    `unchanged` is measured for a user's block with one input and one output. It counts the frames
    that left just as they came, until the first that did not.
    """

    def __init__(self, block: Block) -> None:
        self._counts = {port: [0] * len(_COUNTS) for port in (*block.inputs, *block.outputs)}
        self._comparing = len(block.inputs) == len(block.outputs) == 1 and not is_built_in_block(
            block
        )
        self._came: list[Batch] = []

    def came(self, port: str, batch: Batch) -> None:
        if self._count(port, batch) and self._comparing:
            self._came.append(batch)

    def left(self, port: str, batch: Batch) -> None:
        if self._count(port, batch) and self._comparing:
            self._comparing = bool(self._came) and _same(self._came.pop(0), batch)
            self._counts[port][4] += len(batch) * self._comparing

    def visited(self) -> None:
        """Stop comparing a block that holds frames back, since we would have to hold them too."""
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
    """Say whether two batches hold the same frames. A view is known without comparing."""
    is_view = a.data.__array_interface__ == b.data.__array_interface__
    return is_view or (np.array_equal(a.data, b.data) and np.array_equal(a.block, b.block))
