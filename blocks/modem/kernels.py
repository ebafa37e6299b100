"""The passes over the samples that mapping, and the demapping of BPSK and QPSK, need."""

from __future__ import annotations

import numpy as np

from ..kernels.arrays import contiguous
from ..kernels.jit import kernel
from ..support.memory import new_frames

_LARGEST_LLR = 1e30  # the rounds of a block can be added without reaching infinity


def look_up(labels: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """Return the points (frames, n) for the bits (frames, n · bits a symbol) of their labels."""
    size = symbols.size.bit_length() - 1
    samples = new_frames((len(labels), labels.shape[1] // size), np.complex64)
    _look_up(labels.reshape(-1, size), symbols, samples.reshape(-1))
    return samples


def scaled(values: np.ndarray, scale: np.ndarray | float) -> np.ndarray:
    """Multiply each frame by its scale, as float32. NaN becomes 0, and infinities saturate."""
    llrs, scales = new_frames(values.shape, np.float32), np.empty(len(values), np.float32)
    scales[:] = scale
    _scale(contiguous(values, np.float32), scales, llrs)
    return llrs


@kernel
def all_have_size(values: np.ndarray, size: float) -> bool:
    """Say whether each of these float32 values is ±size, to four digits."""
    differs = False
    for i in range(len(values)):
        differs |= abs(abs(values[i]) - np.float32(size)) > np.float32(1e-4)
    return not differs


@kernel
def _look_up(labels: np.ndarray, symbols: np.ndarray, samples: np.ndarray) -> None:
    for i in range(len(samples)):
        label = 0
        for bit in range(labels.shape[1]):
            label = 2 * label + labels[i, bit]
        samples[i] = symbols[label]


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
def distance_sums(values: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """Sum each frame's squared distances from ±amplitude, and count its finite values."""
    result = np.empty((2, len(values)))
    for frame in range(values.shape[0]):
        total, count = 0.0, 0
        for i in range(values.shape[1]):
            distance = abs(values[frame, i]) - amplitude[frame]
            finite = distance < np.inf
            total += distance * distance if finite else 0.0
            count += finite
        result[0, frame], result[1, frame] = total, count
    return result
