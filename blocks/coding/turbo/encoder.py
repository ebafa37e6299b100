"""The turbo encoder, on 32 bit-sliced frames at a time."""

import numpy as np
from numpy.typing import ArrayLike

from ...kernels.arrays import as_bits, workspace
from ...kernels.bitslice import WORD_BITS, gather, padded, slice_frames, unslice_frames
from ...kernels.jit import kernel
from ...kernels.simd import Vec, constant, minimum
from ...kernels.tracing import Memory, Variable, loop, traced
from .structure import MEMORY, step, tail_bit


def encode(bits: ArrayLike, interleaver: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Return the bits of each frame's codeword that `order` picks, uint8 (frames, n)."""
    bits = as_bits(bits, "bits", len(interleaver))
    buffer, pitch = np.empty((len(bits), len(order)), np.uint8), padded(len(order))
    _encode(bits, interleaver, order, buffer, workspace(4 * 4 * pitch), pitch)
    return buffer


def _encode_words(message: Memory, interleaver: Memory, codeword: Memory) -> None:
    """Run both constituent encoders and their tails, on bit-sliced frames."""
    k = interleaver.shape[0]
    for encoder in range(2):
        cells = [Variable(constant(0, np.uint32)) for _ in range(MEMORY)]
        for i in loop(0, k):
            bit = message.load(interleaver[i] if encoder else i)
            register, parity = step(tuple(cell.value for cell in cells), bit)
            for cell, value in zip(cells, register, strict=True):
                cell.value = value
            if not encoder:
                codeword.store(3 * i, bit)
            codeword.store(3 * i + 1 + encoder, parity)
        register, tail = tuple(cell.value for cell in cells), 3 * k + 2 * MEMORY * encoder
        for j in range(MEMORY):
            bit = tail_bit(register)
            register, parity = step(register, bit)
            codeword.store(tail + 2 * j, bit)
            codeword.store(tail + 2 * j + 1, parity)


@traced
def _encode_groups(
    bits: Memory, interleaver: Memory, order: Memory, buffer: Memory, work: Memory, pitch: Vec
) -> None:
    message, codeword, sent, planes = (work.view(np.uint32).at(pitch * i) for i in range(4))
    for first in loop(0, bits.shape[0], WORD_BITS):
        count = minimum(bits.shape[0] - first, WORD_BITS)
        slice_frames(bits, first, count, message, planes.view(np.uint8))
        _encode_words(message, interleaver, codeword)
        gather(codeword, order, sent)
        unslice_frames(sent, buffer, first, count, planes.view(np.uint8))


@kernel
def _encode(
    bits: np.ndarray,
    interleaver: np.ndarray,
    order: np.ndarray,
    buffer: np.ndarray,
    work: np.ndarray,
    pitch: int,
) -> None:
    _encode_groups(bits, interleaver, order, buffer, work, pitch)
