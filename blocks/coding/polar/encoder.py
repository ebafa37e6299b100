"""The polar encoder, with puncturing and repetition, on 32 bit-sliced frames at a time."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import as_bits, as_frames, workspace
from ...kernels.bitslice import (
    WORD_BITS,
    gather,
    padded,
    polar_transform,
    slice_frames,
    unslice_frames,
)
from ...kernels.jit import kernel
from ...kernels.simd import Vec, constant, minimum
from ...kernels.tracing import Memory, loop, traced
from ...support.memory import new_frames
from .leaves import Leaves


class PolarTransform:
    """Encodes frames of `code.k` bits. Safe to share between threads."""

    def __init__(self, code: Leaves) -> None:
        self.code = code
        # A short code is the tail of a longer one whose first leaves are frozen.
        length = padded(code.n0)
        shift = length - code.n0
        # Which of the k bits each leaf carries; index k stands for a frozen zero.
        self._leaf_bits = np.full(length, code.k, np.int32)
        leaf_bits = self._leaf_bits[shift:]
        leaf_bits[code.bit_leaves] = np.arange(code.k)
        leaf_bits[code.copies[:, 0]] = leaf_bits[code.copies[:, 1]]
        self._repeat_bits = leaf_bits[code.repeats]

    def mother(self, bits: ArrayLike) -> np.ndarray:
        """Return the unpunctured polar codewords, uint8 (frames, n0)."""
        return self._run(bits, self.code.n0, self._repeat_bits[:0])

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """Return the last m code bits and then the repeats, uint8 (frames, n)."""
        return self._run(bits, self.code.m, self._repeat_bits)

    def _run(self, bits: ArrayLike, kept: int, repeat_bits: np.ndarray) -> np.ndarray:
        bits = as_bits(bits, "bits", self.code.k)
        frames = new_frames((len(bits), kept + repeat_bits.size), np.uint8)
        pitch = padded(self._leaf_bits.size + repeat_bits.size) + 2 * WORD_BITS
        _encode(bits, self._leaf_bits, repeat_bits, frames, workspace(3 * 4 * pitch), pitch)
        return frames


def take_columns(bits: ArrayLike, columns: ArrayLike) -> np.ndarray:
    """Return bits[:, columns] as a new C-contiguous array."""
    bits = as_frames(bits, "bits")
    picks = np.asarray(columns)
    if picks.ndim != 1 or (picks.size and picks.dtype.kind not in "iu"):
        raise ValueError("columns must be a flat list of integers")
    if picks.size and not 0 <= picks.min() <= picks.max() < bits.shape[1]:
        raise ValueError(f"columns must lie between 0 and {bits.shape[1] - 1}")
    return np.take(bits, picks.astype(np.intp, copy=False), axis=1, mode="wrap")


@traced
def _encode_groups(
    bits: Memory, leaf_bits: Memory, repeat_bits: Memory, frames: Memory, work: Memory, pitch: Vec
) -> None:
    message, codeword, planes = (work.view(np.uint32).at(pitch * i) for i in range(3))
    length = leaf_bits.shape[0]
    sent = codeword.at(length + repeat_bits.shape[0] - frames.shape[1])
    for first in loop(0, bits.shape[0], WORD_BITS):
        count = minimum(bits.shape[0] - first, WORD_BITS)
        slice_frames(bits, first, count, message, planes.view(np.uint8))
        message.store(bits.shape[1], constant(0, np.uint32))
        gather(message, leaf_bits, codeword)
        polar_transform(codeword, length)
        gather(message, repeat_bits, codeword.at(length))
        unslice_frames(sent, frames, first, count, planes.view(np.uint8))


@kernel
def _encode(
    bits: np.ndarray,
    leaf_bits: np.ndarray,
    repeat_bits: np.ndarray,
    frames: np.ndarray,
    work: np.ndarray,
    pitch: int,
) -> None:
    _encode_groups(bits, leaf_bits, repeat_bits, frames, work, pitch)
