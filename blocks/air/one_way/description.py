"""The description of a file, which each frame of a one-way transfer carries."""

from typing import NamedTuple

from ...contract import Batch, keys, meta_count, meta_value
from ...support.errors import BadBatch, RunError

MOST_BLOCKS = 1 << 24


def blocks_for(size: int, bits: int) -> int:
    """Return the payload blocks of a file. An empty file has one, so that it can be announced."""
    return max(-(-size // (bits // 8)), 1)


class Description(NamedTuple):
    """Frames with equal descriptions are of the same file, cut and coded alike."""

    size: int
    sha256: str
    blocks: int
    scheme: bytes

    @classmethod
    def of(cls, batch: Batch, bits: int) -> "Description":
        """Read and check the description in a batch whose blocks hold so many payload bits."""
        if keys.RUN in batch.meta:
            raise RunError("this sender needs a way back: give --iq-out too, or send one way")
        size, sha256 = meta_count(batch, keys.SIZE), meta_value(batch, keys.SHA256, str)
        if bits < 8 or not batch.block.max() < blocks_for(size, bits) <= MOST_BLOCKS:
            raise BadBatch(f"its blocks are not those of a file of {size:,} bytes")
        return cls(size, sha256, blocks_for(size, bits), meta_value(batch, keys.SCHEME, bytes))
