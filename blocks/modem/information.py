"""What a symbol, and each bit of its label, can carry through Gaussian noise.

The integrals are sums over a grid in the plane. Gaussian noise is independent on the two axes, so a
point's likelihoods are the outer product of two rows: `across` and `down`, each (points, lines).
"""

import math
from collections.abc import Sequence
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
    """Return the mutual information in bits: of the whole label, then of each of its bits alone."""
    result = np.zeros(1 + sum(len(part.bits) for part in parts))
    for part in parts:
        (across, down), count = _likelihoods(part, esn0_db), len(part.points)
        whole = _entropy(across.T @ down / count)
        result[0] += whole - (_entropy(across) + _entropy(down)) / count
        for bit, ones in zip(part.bits, label_bits(count).T == 1, strict=True):
            halves = (across[half].T @ down[half] / half.sum() for half in (ones, ~ones))
            result[1 + bit] = whole - sum(map(_entropy, halves)) / 2
    return np.maximum(result, 1e-15)


def dispersion(part: Part, esn0_db: float) -> float:
    """Return the variance of a part's information density, in bits². Those of all parts add up."""
    across, down = _likelihoods(part, esn0_db)
    output, moments = across.T @ down / len(across), np.zeros(2)
    for given_point in map(np.outer, across, down):
        density = np.log2(given_point / output)
        moments += [np.vdot(given_point, density**power) / len(across) for power in (1, 2)]
    return max(moments[1] - moments[0] ** 2, 1e-12)


def _likelihoods(part: Part, esn0_db: float) -> tuple[np.ndarray, np.ndarray]:
    """Return how likely each point is to land on each line of the grid, for the two axes."""
    points = part.points.astype(np.complex128) / math.sqrt(0.5 * 10 ** (esn0_db / -10))
    down = _densities(points.imag) if part.axis is None else np.ones((len(points), 1))
    return _densities(points.real), down


def _densities(positions: np.ndarray) -> np.ndarray:
    """Return, for each position, how likely unit noise is to move it to each line of a grid."""
    lines = np.unique(np.round(positions / _STEP)[:, None] + np.arange(-_REACH, _REACH + 1))
    weights = np.exp(-0.5 * np.minimum((lines * _STEP - positions[:, None]) ** 2, 400.0))
    return weights / weights.sum(axis=1, keepdims=True)


def _entropy(probabilities: np.ndarray) -> float:
    return -float((probabilities * np.log2(probabilities + _TINY)).sum())
