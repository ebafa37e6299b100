"""The root-raised-cosine pulse of the single-carrier waveform."""

from functools import lru_cache

import numpy as np

from ...sdr.filters import make_bank
from .burst import ROLL_OFF

PULSE_REACH = 8  # symbols on each side of a pulse's peak


def root_raised_cosine(time: np.ndarray) -> np.ndarray:
    """Return the pulse of energy 1, at times in symbols."""
    t, b = time + 1e-7, ROLL_OFF  # just off the points where the formula is 0/0
    top = np.sin(np.pi * t * (1 - b)) + 4 * b * t * np.cos(np.pi * t * (1 + b))
    return np.where(abs(time) <= PULSE_REACH, top / (np.pi * t * (1 - (4 * b * t) ** 2)), 0.0)


@lru_cache(maxsize=8)
def pulse_bank(sps: float = 1.0) -> np.ndarray:
    """Return the pulse's filter bank. Each phase passes DC alike, so that DC stays constant."""
    bank = make_bank(lambda time: root_raised_cosine(time / sps), PULSE_REACH * sps, sps)
    return bank / bank.sum(axis=1, keepdims=True)
