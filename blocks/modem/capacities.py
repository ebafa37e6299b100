"""Capacity in bits a symbol, for each modulation and kind of channel."""

import math
from functools import cache, lru_cache

import numpy as np

from ..coding.capacity import capacity
from ..support.limits import MAX_ESN0_DB
from .modulation import BITS_PER_SYMBOL, per_bit_db

_TABLE_DB = np.concatenate([np.arange(-300.0, -40.0, 10.0), np.arange(-40.0, 20.0, 0.05)])
_FADES_DB = np.arange(-120.0, 16.0, 0.25)
_FADES = 10 ** (_FADES_DB / 10)
_FADE_WEIGHTS = _FADES * np.exp(-_FADES) / (_FADES * np.exp(-_FADES)).sum()


@lru_cache(maxsize=256)
def symbol_capacity(esn0_db: float, modulation: str, channel: str = "awgn") -> float:
    """On "awgn", or the ergodic capacity on "rayleigh" with the gain known to the receiver."""
    if channel == "rayleigh":
        return float(_FADE_WEIGHTS @ awgn_capacities(esn0_db + _FADES_DB, modulation))
    return BITS_PER_SYMBOL[modulation] * capacity(per_bit_db(esn0_db, modulation))


def awgn_capacities(esn0_db: np.ndarray, modulation: str) -> np.ndarray:
    """`symbol_capacity` for an array, from a table that is right to five digits."""
    logarithms = np.interp(esn0_db + per_bit_db(0.0, modulation), _TABLE_DB, _table())
    return BITS_PER_SYMBOL[modulation] * np.exp(logarithms)


def symbol_gap_db(esn0_db: float, rate: float, modulation: str, channel: str) -> float | None:
    """`esn0_db` minus the Es/N0 at which the channel's capacity is `rate`, if there is one."""
    if not 0 < rate < BITS_PER_SYMBOL[modulation]:
        return None
    low, high = 10 * math.log10(rate) - 2.0, MAX_ESN0_DB  # no capacity exceeds Es/N0 / ln 2
    while high - low > 1e-9:
        middle = (low + high) / 2
        below = symbol_capacity(middle, modulation, channel) < rate
        low, high = (middle, high) if below else (low, middle)
    return esn0_db - high


@cache
def _table() -> np.ndarray:
    return np.log([capacity(esn0_db) for esn0_db in _TABLE_DB.tolist()])
