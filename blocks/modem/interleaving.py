"""The bit interleaver and the scrambler of a modulation with more than one bit on an axis.

The bits of a label are unequally reliable, and those of one axis meet the same noise. "random"
spreads both evenly. "rows" is the interleaver of TS 38.212, 5.4.2.2. "polar" puts bits on one axis
that a polar decoder joins first. The scrambler makes all points equally likely, whatever the
codeword.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from ..coding.polar.gaussian_approximation import mother_length
from ..kernels.arrays import contiguous
from ..kernels.jit import kernel
from ..kernels.noise import random_bits
from ..support.errors import unknown

INTERLEAVERS = ("random", "rows", "polar", "none")
_ROWS = 8  # three stages of the decoder
_SCRAMBLER_SEED = 0x736372616D626C65
_KEYS_A_BLOCK = 1024


Axes = tuple[tuple[int, ...], ...]  # the bits of the label, in groups that meet independent noise


def interleave(
    bits: np.ndarray, interleaver: str, axes: Axes, block: ArrayLike, round: ArrayLike
) -> np.ndarray:
    """Interleave and scramble bits (frames, width) into the labels of whole symbols."""
    frames, width = bits.shape
    labels = _scrambling(frames, width + -width % sum(map(len, axes)), block, round)
    _scatter(bits, slots(interleaver, width, axes), labels)
    return labels


def deinterleave(
    llrs: np.ndarray, width: int, interleaver: str, axes: Axes, block: ArrayLike, round: ArrayLike
) -> np.ndarray:
    """Turn the LLRs of label bits into those of the bits that `interleave` was given."""
    frames, labels = llrs.shape
    if width < 0 or labels != width + -width % sum(map(len, axes)):
        raise ValueError(f"{labels} LLRs a frame are not those of the symbols of {width} bits")
    flips, result = _scrambling(frames, labels, block, round), np.empty((frames, width), np.float32)
    _gather(contiguous(llrs, np.float32), flips, slots(interleaver, width, axes), result)
    return result


@lru_cache(maxsize=128)
def slots(interleaver: str, width: int, axes: Axes) -> np.ndarray:
    """Return each of `width` bits' place among the label bits of the round's symbols."""
    return _slots(interleaver, width, axes).astype(np.uint32)


def _slots(interleaver: str, width: int, axes: Axes) -> np.ndarray:
    index, label = np.arange(width), np.concatenate(axes)
    bits_per_symbol = label.size
    if interleaver == "random":
        return np.argsort(_mixed(index + (width << 32)))
    if interleaver == "rows":
        level, symbol = np.divmod(index, max(-(-width // bits_per_symbol), 1))
        return symbol * bits_per_symbol + level
    if interleaver == "polar":
        size = len(axes[0]) if len(axes[0]) == len(axes[-1]) else bits_per_symbol
        symbol, place = np.divmod(np.argsort(_in_columns(width, size)), bits_per_symbol)
        return symbol * bits_per_symbol + label[place]
    if interleaver == "none":
        return index
    raise ValueError(unknown("interleaver", interleaver, INTERLEAVERS))


def _scrambling(frames: int, width: int, block: ArrayLike, round: ArrayLike) -> np.ndarray:
    """Return bits (frames, width) that differ from block to block and from round to round."""
    key = np.broadcast_to(block, frames).astype(np.int64) * _KEYS_A_BLOCK + np.asarray(round)
    return random_bits(_SCRAMBLER_SEED, key, width)


def _in_columns(width: int, size: int) -> np.ndarray:
    """Order the positions in groups of `size` that a polar decoder joins in its first stages.

    Written into the rows of a table, the bits of one column are such. Each column gives as many
    groups as it can from its end; what is left over tries again with half as many columns.
    """
    left, groups = np.arange(width), []
    columns = max(mother_length(width) // _ROWS, 1)
    while left.size >= size:
        column = (left - width) % columns  # a code is punctured at its start
        order = np.lexsort((-left, column))
        left, column = left[order], column[order]
        counts = np.bincount(column)
        rank = np.arange(left.size) - (np.cumsum(counts) - counts)[column]
        taken = rank < counts[column] // size * size
        groups.append(left[taken].reshape(-1, size)[:, ::-1].ravel())
        left, columns = left[~taken], columns // 2
    return np.concatenate([*groups, np.sort(left)])


def _mixed(values: np.ndarray) -> np.ndarray:
    """Apply SplitMix64's output function. It is one to one, so sorting by it meets no ties."""
    z = values.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)


@kernel
def _scatter(bits: np.ndarray, places: np.ndarray, labels: np.ndarray) -> None:
    for frame in range(len(bits)):
        for i in range(len(places)):
            labels[frame, places[i]] ^= bits[frame, i]


@kernel
def _gather(llrs: np.ndarray, flips: np.ndarray, places: np.ndarray, result: np.ndarray) -> None:
    signed = np.empty(llrs.shape[1], np.float32)
    for frame in range(len(llrs)):
        for i in range(len(signed)):
            signed[i] = -llrs[frame, i] if flips[frame, i] else llrs[frame, i]
        for i in range(len(places)):
            result[frame, i] = signed[places[i]]
