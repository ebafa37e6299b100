"""Square QAM with the Gray labels of TS 38.211, 5.1."""

import numpy as np

from .constellation import label_bits
from .modulation import Modulation


def square_qam(count: int) -> np.ndarray:
    """Return the points by label. Even bits choose the real part, and odd bits the other."""
    signs = 1 - 2 * label_bits(count).reshape(count, -1, 2)
    positions = np.zeros((count, 2))
    for depth in range(signs.shape[1]):  # from the last pair of bits to the first
        positions = signs[:, -1 - depth] * (2**depth - positions)
    return positions[:, 0] + 1j * positions[:, 1]


class Qam16(Modulation):
    name, title, points = "16qam", "16-QAM", square_qam(16)


class Qam64(Modulation):
    name, title, points = "64qam", "64-QAM", square_qam(64)


class Qam256(Modulation):
    name, title, points = "256qam", "256-QAM", square_qam(256)
