"""Seeded random payload."""

from typing import Any

import numpy as np

from ..contract import BITS, Batch, Block, keys, merges, most_blocks, param
from ..kernels.noise import random_bits
from ..support.limits import MAX_K


class RandomSource(Block, role="source", stateless=True):
    """Emits blocks of random bits that depend only on the seed and the block's number."""

    inputs = {}
    outputs = {"out": BITS}

    bits: int = param(992, "payload bits in a block", minimum=1, maximum=MAX_K)
    blocks: int = param(10_000, "how many blocks; 0 goes on for ever", minimum=0, maximum=2**60)
    first_block: int = param(0, "number of the first block", minimum=0, maximum=2**60)
    batch: int = param(512, "blocks in a batch", minimum=1, maximum=2**16)
    seed: int = param(0, "seed of the payload", minimum=0, maximum=2**64 - 1)

    def start(self) -> None:
        self._sent = 0
        random_bits(self.seed, np.zeros(1, np.int64), self.bits)  # loads the kernel

    def step(self) -> float | None:
        count = min(self.batch, most_blocks(self.bits))
        count = min(count, self.blocks - self._sent) if self.blocks else count
        if count:
            numbers = np.arange(count) + (self.first_block + self._sent)
            payload = random_bits(self.seed, numbers, self.bits)
            self.emit(Batch(payload, numbers, meta={keys.PAYLOAD_SEED: self.seed}))
            self._sent += count
        return 0.0 if self.busy() else None

    def busy(self) -> bool:
        return self._sent < self.blocks or not self.blocks

    @merges("blocks", "total")
    def report(self) -> dict[str, Any]:
        return {"blocks": self._sent, "total": self.blocks or None}
