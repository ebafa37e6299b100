"""The order in which a round's bits fill the labels, and the scrambler."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.noise import random_bits
from ..support.errors import unknown
from ..support.limits import MAX_ROUNDS

INTERLEAVERS = ("random", "rows", "none")
_SCRAMBLER_SEED = 0x736372616D626C65


@lru_cache(maxsize=64)
def slots(interleaver: str, width: int, bits_per_symbol: int) -> np.ndarray:
    """For each of `width` bits, its place among the label bits of the round's symbols."""
    index = np.arange(width)
    if interleaver == "random":
        return np.argsort(_mixed(index + (width << 32)))
    if interleaver == "rows":
        level, symbol = np.divmod(index, max(-(-width // bits_per_symbol), 1))
        return symbol * bits_per_symbol + level
    if interleaver == "none":
        return index
    raise ValueError(unknown("interleaver", interleaver, INTERLEAVERS))


def scrambling(frames: int, width: int, block: ArrayLike, round: ArrayLike) -> np.ndarray:
    """Bits (frames, width) that differ from block to block and from round to round."""
    key = np.broadcast_to(block, frames).astype(np.int64) * MAX_ROUNDS + round
    return random_bits(_SCRAMBLER_SEED, key, width)


def _mixed(values: np.ndarray) -> np.ndarray:
    """SplitMix64's output function: one to one, so that sorting by it meets no ties."""
    z = values.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)
