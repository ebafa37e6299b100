"""The counts of what passes a block's ports, from which a summary learns what it really does."""

import numpy as np

from ....blocks.contract import Batch
from ....blocks.contract.block import Block, is_built_in_block

_COUNTS = ("frames", "items", "first_frames", "first_items", "unchanged")


class Traffic:
    """The frames and items at each port of one block, in all and in first rounds.

    `unchanged` is measured for a user's block with one input and one output. It counts the frames
    that left just as they came, until the first that did not.
    """

    def __init__(self, block: Block) -> None:
        self._counts = {port: [0] * len(_COUNTS) for port in (*block.inputs, *block.outputs)}
        is_filter = len(block.inputs) == len(block.outputs) == 1
        self._comparing = is_filter and not is_built_in_block(block)
        self._came: list[Batch] = []

    def count(self, port: str, batch: Batch, is_input: bool) -> None:
        counts, (frames, width) = self._counts[port], batch.data.shape
        counts[0] += frames
        counts[1] += frames * width
        if frames and not batch.identity.item(2, 0):
            counts[2] += frames
            counts[3] += frames * width
        if self._comparing and frames:
            if is_input:
                self._came.append(batch)
            else:
                self._comparing = bool(self._came) and _same(self._came.pop(0), batch)
                counts[4] += frames * self._comparing

    def end_visit(self) -> None:
        """Stop comparing a block that holds frames back, since we would have to hold them too."""
        if self._came:
            self._comparing, self._came = False, []

    def status(self) -> dict[str, dict[str, int]]:
        return {port: dict(zip(_COUNTS, n, strict=True)) for port, n in self._counts.items()}


def _same(a: Batch, b: Batch) -> bool:
    """Say whether two batches hold the same frames. A view is known without comparing."""
    is_view = a.data.__array_interface__ == b.data.__array_interface__
    return is_view or (np.array_equal(a.data, b.data) and np.array_equal(a.block, b.block))
