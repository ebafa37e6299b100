"""Kernels that turn bits into BPSK samples, and that count bit errors."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..support.memory import new_frames
from .arrays import as_bytes, require_bits
from .jit import kernel


def bpsk(bits: ArrayLike) -> np.ndarray:
    """Return float32 samples (frames, n), with bit 0 as +1 and bit 1 as -1."""
    bits = as_bytes(bits, "bits")
    samples = new_frames(bits.shape, np.float32)
    require_bits(_modulate(bits.ravel(), samples.ravel()) <= 1, "bits")
    return samples


def count_bit_errors(a: ArrayLike, b: ArrayLike) -> np.ndarray:
    """Count the places in which each frame of `a` differs from that of `b`: int64 (frames,)."""
    a, b = as_bytes(a, "bits"), as_bytes(b, "bits")
    if a.shape != b.shape:
        raise ValueError(f"cannot compare bits of shapes {a.shape} and {b.shape}")
    errors = np.empty(len(a), np.int64)
    require_bits(_count_differences(a, b, errors) <= 1, "bits")
    return errors


# Both kernels return the OR of what they read, which saves a pass that only checks for bits.
@kernel
def _modulate(bits: np.ndarray, samples: np.ndarray) -> np.uint8:
    seen = np.uint8(0)
    for i in range(len(bits)):
        samples[i] = np.float32(1) - np.float32(2) * np.float32(bits[i])
        seen = np.uint8(seen | bits[i])
    return seen


@kernel
def _count_differences(a: np.ndarray, b: np.ndarray, errors: np.ndarray) -> np.uint8:
    seen = np.uint8(0)
    for frame in range(a.shape[0]):
        differing, count = np.uint8(0), np.uint32(0)
        for i in range(a.shape[1]):
            differing = np.uint8(differing | (a[frame, i] ^ b[frame, i]))
            seen = np.uint8(seen | a[frame, i] | b[frame, i])
        if differing:
            for i in range(a.shape[1]):
                count = np.uint32(count + (a[frame, i] ^ b[frame, i]))
        errors[frame] = count
    return seen
