"""Traced code for the two LLR updates and the decision of SC decoding, in each precision.

The type of the LLRs picks the rule: int8 is saturating min-sum, float32 is min-sum and float64 is
box-plus. Decided bits are truth values.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from ....kernels.simd import Vec, call, concatenate, constant, maximum, minimum, where

_LARGE_LLR = 40.0  # from here on 1 - exp(-x) is 1 in float64


def left_llr(a: Vec, b: Vec) -> Vec:
    """Return the LLR of the XOR of two bits: SC's f function."""
    if a.dtype == np.int8:
        return maximum(minimum(a, b), call("llvm.ssub.sat", 0, maximum(a, b)))
    if a.dtype == np.float32:
        return maximum(minimum(a, b), -maximum(a, b))
    lanes = [[x.shuffle([i]).reduce(minimum) for x in (a, b)] for i in range(a.lanes)]
    return concatenate([_box_plus(*pair).broadcast(1) for pair in lanes])


def _box_plus(a: Vec, b: Vec) -> Vec:
    """Return 2 atanh(tanh(a/2) tanh(b/2)), accurately for tiny and for huge LLRs."""
    x, y = call("llvm.fabs", a), call("llvm.fabs", b)
    low, high = minimum(x, y), maximum(x, y)
    capped = minimum(low, _LARGE_LLR)
    odds = call("expm1", capped) * call("expm1", -high) / (-1 - call("exp", low - high))
    size = call("log1p", odds) + (low - capped)
    return where((a < 0) ^ (b < 0), -size, size)


def add(a: Vec, b: Vec) -> Vec:
    return call("llvm.sadd.sat", a, b) if a.dtype == np.int8 else a + b


def right_llr(a: Vec, b: Vec, left_bits: Vec) -> Vec:
    """Return b + a where the left bit is 0, and b - a where it is 1: SC's g function."""
    negated = call("llvm.ssub.sat", 0, a) if a.dtype == np.int8 else -a
    return add(where(left_bits, negated, a), b)


def as_mask(bits: Vec, dtype: DTypeLike = np.int8) -> Vec:
    return where(bits, constant(-1, dtype), 0)


def decide(llr: Vec, threshold: Vec) -> Vec:
    """Return the bit at a leaf. A tie decides 0."""
    if llr.dtype == np.int8:
        llr = minimum(llr, 126)  # so that repeats beyond the range of int8 always prevail
    return llr < threshold


def lowest(dtype: np.dtype) -> float:
    """Return the threshold that no LLR is below."""
    return -128 if dtype == np.int8 else -np.inf
