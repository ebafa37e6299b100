"""Traced code that turns true LLRs into what iterative decoders compute with.

NaN becomes 0, and anything beyond the limit saturates.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import DTypeLike

from .simd import Vec, clip, where

_ROUNDER = np.float32(3 * 2**22)  # adding it rounds, and leaves the integer in the low bits


def fixed_point(llr: Vec, steps: float, limit: int, dtype: DTypeLike) -> Vec:
    """Round LLRs to whole numbers, with `steps` to a unit of LLR and at most `limit` in size."""
    return _nearest(_within(llr * steps, limit)).astype(dtype)


def odds(llr: Vec, limit: float) -> Vec:
    """Return P(0) / P(1), which is exp(llr), to six digits. It is exactly 1 for an LLR of 0."""
    octaves = _within(llr, limit) * math.log2(math.e)
    whole = _nearest(octaves)
    rest = (octaves - whole.astype(np.float32)) * math.log(2)
    series = rest * (1 / math.factorial(6))
    for power in range(5, 0, -1):
        series = (series + 1 / math.factorial(power)) * rest
    return ((series + 1).view(np.int32) + (whole << 23)).view(np.float32)


def _within(value: Vec, limit: float) -> Vec:
    return clip(where(value.equals(value), value, 0), -limit, limit)


def _nearest(value: Vec) -> Vec:
    return (value + float(_ROUNDER)).view(np.int32) - int(_ROUNDER.view(np.int32))
