"""Traced code for the LLR updates and path metrics of list decoding, in each precision.

Every value travels in an integer lane, so that one set of lane moves serves LLRs, metrics and bits.
A float is held as its int32 bit pattern. Metrics are never negative then, so they compare correctly
as integers. A smaller metric is a likelier path.

The metrics are those of Balatsoukas-Stimming, Bastani Parizi and Burg, "LLR-based successive
cancellation list decoding of polar codes", 2015: equation (10) for box-plus, and (12) for min-sum.
"""

from __future__ import annotations

import numpy as np

from ....kernels.simd import Vec, call, maximum, minimum, polynomial, where
from ....kernels.soft_values import odds
from ..sc.arithmetic import left_llr

_SIGN = -(2**31)
_NEGLIGIBLE = 30.0  # beyond this LLR, ln(1 + exp(-LLR)) is below 1e-13
_ATANH = [2 / power for power in range(1, 15, 2)]  # 2 atanh(x) / x, in powers of x^2


class ListMinSum:
    """Min-sum in float32. A path pays |LLR| for each decision against the LLR's sign."""

    llr_type: np.dtype = np.dtype(np.float32)
    lane_type: np.dtype = np.dtype(np.int32)
    best_metric = 0
    no_path = 0x7F800000  # the metric of an empty lane: infinity

    def add(self, a: Vec, b: Vec) -> Vec:
        return (a.view(np.float32) + b.view(np.float32)).view(np.int32)

    def magnitude(self, llr: Vec) -> Vec:
        return llr & ~_SIGN

    def left(self, a: Vec, b: Vec) -> Vec:
        """Return the LLR of the XOR of two bits: SC's f function."""
        return minimum(self.magnitude(a), self.magnitude(b)) | ((a ^ b) & _SIGN)

    def right(self, a: Vec, b: Vec, bits: Vec) -> Vec:
        """Return b - a where the top bit of `bits` is set, and else b + a: SC's g function."""
        return self.add(a ^ (bits & _SIGN), b)

    def penalties(self, llr: Vec) -> tuple[Vec, Vec]:
        """Return what a path pays for deciding 0, and for deciding 1."""
        return maximum(llr ^ _SIGN, 0), maximum(llr, 0)

    def normalised(self, metrics: Vec, least: Vec) -> Vec:
        """Return metrics with the same differences, moved away from overflow."""
        return metrics


class BoxPlus(ListMinSum):
    """Box-plus in float32, for true LLRs. A path's metric is -ln of its probability."""

    def left(self, a: Vec, b: Vec) -> Vec:
        x, y = (self.magnitude(llr).view(np.float32) for llr in (a, b))
        size = minimum(x, y) + (_softplus(x + y) - _softplus(maximum(x - y, y - x)))
        return maximum(size.view(np.int32), 0) | ((a ^ b) & _SIGN)

    def penalties(self, llr: Vec) -> tuple[Vec, Vec]:
        shared = _softplus(self.magnitude(llr).view(np.float32)).view(np.int32)
        zero, one = super().penalties(llr)
        return self.add(zero, shared), self.add(one, shared)


class Int8MinSum(ListMinSum):
    """Saturating min-sum in int8, on the LLRs of the SC decoder's quantiser.

    After each node the best metric is moved back to -128. A path that saturates stays saturated.
    """

    llr_type = lane_type = np.dtype(np.int8)
    best_metric = -128
    no_path = 127

    def add(self, a: Vec, b: Vec) -> Vec:
        return call("llvm.sadd.sat", a, b)

    def magnitude(self, llr: Vec) -> Vec:
        return maximum(llr, call("llvm.ssub.sat", 0, llr))

    def left(self, a: Vec, b: Vec) -> Vec:
        return left_llr(a, b)

    def right(self, a: Vec, b: Vec, bits: Vec) -> Vec:
        return where(bits < 0, call("llvm.ssub.sat", b, a), self.add(a, b))

    def penalties(self, llr: Vec) -> tuple[Vec, Vec]:
        return maximum(call("llvm.ssub.sat", 0, llr), 0), maximum(llr, 0)

    def normalised(self, metrics: Vec, least: Vec) -> Vec:
        return where(metrics < self.no_path, metrics - (least - self.best_metric), metrics)


def _softplus(size: Vec) -> Vec:
    """Return ln(1 + exp(-size)) to within 1e-6, for a size that is not negative."""
    ratio = odds(-size, _NEGLIGIBLE)
    ratio /= ratio + 2
    return ratio * polynomial(ratio * ratio, _ATANH)
