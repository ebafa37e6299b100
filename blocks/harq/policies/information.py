"""Mutual information, estimated from true LLRs alone.

A bit with LLR L is wrong with probability p = 1 / (1 + e^|L|), and so carries 1 − H(p) bits. See
Land, Hoeher and Gligorević, "Computation of symbol-wise mutual information in transmission systems
with LogAPP decoders", 2004.
"""

import numpy as np

from ...kernels.arrays import contiguous
from ...kernels.jit import kernel

_STEPS_PER_UNIT, _LARGEST = 32, 16
_MAGNITUDES = np.arange(_STEPS_PER_UNIT * _LARGEST + 1) / _STEPS_PER_UNIT
_ENTROPY = np.log1p(np.exp(-_MAGNITUDES)) + _MAGNITUDES / (1 + np.exp(_MAGNITUDES))
# In whole numbers, so that the sum does not depend on the order that a processor adds in.
_SCALE = 1 << 12
_TABLE = np.rint(_SCALE * (1 - _ENTROPY / np.log(2))).astype(np.int32)


def mutual_information(llrs: np.ndarray) -> np.ndarray:
    """Return the bits of information in each frame of LLRs: (frames, width) → (frames,).

    >>> mutual_information(np.array([[0.0, 0.0, 20.0, -20.0]])).tolist()
    [2.0]
    """
    return _sums(contiguous(llrs, np.float32), _TABLE) / _SCALE


@kernel
def _sums(llrs: np.ndarray, table: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(llrs), np.int64)
    for frame in range(len(llrs)):
        row, total = llrs[frame], 0
        for i in range(len(row)):
            size = abs(row[i]) if abs(row[i]) < np.float32(_LARGEST) else np.float32(_LARGEST)
            total += table[
                np.uint32(np.int32(size * np.float32(_STEPS_PER_UNIT) + np.float32(0.5)))
            ]
        sums[frame] = total
    return sums
