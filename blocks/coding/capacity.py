"""Capacity of the binary-input AWGN channel, and how far a throughput lies from it."""

import math

import numpy as np

from .bisection import least_value
from .polar.gaussian_approximation import channel_mean

_Z = np.linspace(-10.0, 10.0, 801)
_WEIGHTS = np.exp(-_Z * _Z / 2) / np.exp(-_Z * _Z / 2).sum()
_SATURATED_DB = 20.0  # from here up, capacity rounds to 1
_LINEAR_DB = -70.0  # from here down, capacity is Es/N0 / ln 2 to seven digits


def capacity(esn0_db: float) -> float:
    """Return the capacity of BPSK in Gaussian noise at this Es/N0, in bits a symbol.

    >>> round(capacity(0.0), 3)
    0.721
    """
    if math.isnan(esn0_db):
        raise ValueError("Es/N0 in dB must be a number, not nan")
    mean = channel_mean(min(esn0_db, _SATURATED_DB))
    if esn0_db < _LINEAR_DB:
        return mean / 4 / math.log(2)
    llr = mean + math.sqrt(2 * mean) * _Z
    return 1.0 - float(_WEIGHTS @ np.logaddexp(0.0, -llr)) / math.log(2)


def capacity_esn0_db(rate: float) -> float:
    """Return the Es/N0 at which capacity equals `rate`, which lies strictly between 0 and 1."""
    lowest = 10 * math.log10(rate) - 2.0  # no capacity exceeds Es/N0 / ln 2
    return least_value(lambda db: capacity(db) >= rate, lowest, _SATURATED_DB)


def gap_db(esn0_db: float, throughput: float) -> float | None:
    """Return how far a BPSK link is from capacity, in dB.

    That is `esn0_db` minus the Es/N0 whose capacity is `throughput`, or None if there is none.

    >>> round(gap_db(0.0, 0.6), 1)
    1.5
    """
    if not (0.0 < throughput < 1.0 and math.isfinite(esn0_db)):
        return None
    return esn0_db - capacity_esn0_db(throughput)
