"""The demodulator's passes over the samples."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays import contiguous
from ..kernels.jit import kernel

_LARGEST_LLR = 1e30  # the rounds of a block can be added without reaching infinity


def scaled(values: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """Each frame times its scale, as finite float32: NaN becomes 0, and infinities saturate."""
    llrs, scales = np.empty(values.shape, np.float32), np.empty(len(values), np.float32)
    scales[:] = scale
    _scale(contiguous(values, np.float32), scales, llrs)
    return llrs


def spread(values: np.ndarray, amplitude: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Per frame, the finite values' summed squared distance from ±amplitude, and their count."""
    sums, counts = np.empty(len(values)), np.empty(len(values))
    _spread(contiguous(values, np.float32), np.full(len(values), amplitude, float), sums, counts)
    return sums, counts


@kernel
def _scale(values: np.ndarray, scale: np.ndarray, llrs: np.ndarray) -> None:
    limit = np.float32(_LARGEST_LLR)
    for frame in range(values.shape[0]):
        factor = scale[frame]
        for i in range(values.shape[1]):
            llr = values[frame, i] * factor
            llr = llr if llr == llr else np.float32(0)
            llr = llr if llr < limit else limit
            llrs[frame, i] = llr if llr > -limit else -limit


@kernel(fastmath={"reassoc"})
def _spread(
    values: np.ndarray, amplitude: np.ndarray, sums: np.ndarray, counts: np.ndarray
) -> None:
    for frame in range(values.shape[0]):
        total, count = 0.0, 0
        for i in range(values.shape[1]):
            distance = abs(values[frame, i]) - amplitude[frame]
            finite = distance < np.inf
            total += distance * distance if finite else 0.0
            count += finite
        sums[frame], counts[frame] = total, count
