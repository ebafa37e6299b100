"""What a symbol, and each bit of its label, can carry through Gaussian noise."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .constellation import Part, label_bits

_STEP = 0.5  # in standard deviations; the trapezoid rule is then right to five digits
_REACH = 17  # steps on either side of a point
_TINY = 1e-300


class SnrDistribution(NamedTuple):
    """How a symbol's SNR is distributed: rising offsets from the set Es/N0, and their shares."""

    offsets_db: np.ndarray
    shares: np.ndarray


@lru_cache(maxsize=16)
def rician_distribution(k: float) -> SnrDistribution:
    """Return the distribution of a Rician gain of mean power 1. With k = 0 it is Rayleigh's."""
    from scipy.special import i0e

    offsets_db = np.arange(-120.0, 16.0, 0.25) / max(1.0, math.sqrt(k) / 8)
    size = np.sqrt((k + 1) * 10 ** (offsets_db / 10))
    density = size**2 * np.exp(-((size - math.sqrt(k)) ** 2)) * i0e(2 * size * math.sqrt(k))
    return SnrDistribution(offsets_db, density / density.sum())


def information(parts: Sequence[Part], esn0_db: float) -> np.ndarray:
    """In bits: the mutual information of the whole label, then that of each of its bits alone."""
    sigma = math.sqrt(0.5 * 10 ** (esn0_db / -10))
    result = np.zeros(1 + sum(len(part.bits) for part in parts))
    for part in parts:
        points = part.points.astype(np.complex128) / sigma
        across = _densities(points.real)
        down = _densities(points.imag) if part.axis is None else np.ones((len(points), 1))
        whole = _entropy(across.T @ down / len(points))
        result[0] += whole - (_entropy(across) + _entropy(down)) / len(points)
        for bit, ones in zip(part.bits, label_bits(len(points)).T == 1, strict=True):
            halves = (across[half].T @ down[half] / half.sum() for half in (ones, ~ones))
            result[1 + bit] = whole - sum(map(_entropy, halves)) / 2
    return np.maximum(result, 1e-15)


def solve(rising: Callable[[float], float], value: float, low: float, high: float) -> float:
    """Where between `low` and `high` a rising function reaches `value`."""
    while high - low > 1e-9:
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < value else (low, middle)
    return high


def _densities(positions: np.ndarray) -> np.ndarray:
    """For each position, how likely unit noise is to move it to each line of a grid."""
    lines = np.unique(np.round(positions / _STEP)[:, None] + np.arange(-_REACH, _REACH + 1))
    weights = np.exp(-0.5 * np.minimum((lines * _STEP - positions[:, None]) ** 2, 400.0))
    return weights / weights.sum(axis=1, keepdims=True)


def _entropy(probabilities: np.ndarray) -> float:
    return -float((probabilities * np.log2(probabilities + _TINY)).sum())
