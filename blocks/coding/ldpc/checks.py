"""Traced code for a vector of parity checks, by min-sum and by sum-product.

`update` takes each bit's belief and the check's last message to it, and returns both anew.
`parity` is the channel's value for a parity bit that is in this check alone, and needs no message.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable

import numpy as np

from ...kernels.processor import VECTOR_BYTES
from ...kernels.simd import Vec, call, constant, maximum, minimum, where
from ...kernels.soft_values import fixed_point, odds

Update = list[tuple[Vec, Vec]]


class MinSum:
    """Min-sum on int8 LLRs, with an offset that grows as other inputs come near the least.

    As in plain min-sum a check sends two sizes: one to its weakest bit, and one to all the others.
    """

    dtype: np.dtype = np.dtype(np.int8)
    lanes = VECTOR_BYTES
    erased = 0
    certain_zero = 127
    _STEPS = 6.0  # to a unit of LLR
    _NEAR = 14  # an input this many steps above the least adds no offset; 18 of these fit a byte
    _LARGEST_MESSAGE = 63

    def from_llr(self, llr: Vec) -> Vec:
        return fixed_point(llr, self._STEPS, self.certain_zero, np.int8)

    def strength(self, belief: Vec) -> Vec:
        return where(belief < 0, -belief, belief).view(np.uint8)

    def update(self, beliefs: list[Vec], messages: list[Vec], parity: Vec | None) -> Update:
        inputs = [call("llvm.ssub.sat", *pair) for pair in zip(beliefs, messages, strict=True)]
        every = inputs if parity is None else [parity, *inputs]
        strengths = [self.strength(value) for value in every]
        signs = functools.reduce(operator.xor, every)
        least, others = strengths[0], []
        for strength in strengths[1:]:
            others.append(maximum(least, strength))
            least = minimum(least, strength)
        to_least = minimum(self._box_plus(others), self._LARGEST_MESSAGE)
        to_others = self._box_plus([to_least, least])
        updated = []
        for value, strength, belief, old in zip(
            inputs, strengths[-len(inputs) :], beliefs, messages, strict=True
        ):
            size = where(strength.equals(least), to_least, to_others).view(np.int8)
            updated.append(self._added(where((signs ^ value) < 0, -size, size), value, belief, old))
        return updated

    def _added(self, message: Vec, value: Vec, belief: Vec, old: Vec) -> tuple[Vec, Vec]:
        """Return the new belief, and as much of the message as saturation let into it."""
        new = call("llvm.sadd.sat", value, message)
        return new, new - value

    def _floor(self, least: Vec) -> Vec | int:
        return (least + 3) >> 2

    def _box_plus(self, sizes: list[Vec]) -> Vec:
        """Return the least size, less a linear fit of ln(1 + e^-d) for each other, d above it.

        The offset leaves at least half of the lesser of two, and a quarter of the least of more.
        """
        least = _in_pairs(minimum, sizes)
        if len(sizes) == 2:
            nearness = call("llvm.usub.sat", least + self._NEAR, maximum(*sizes))
            return least - (minimum(nearness >> 1, least) >> 1)
        each = [call("llvm.usub.sat", least + self._NEAR, size) for size in sizes]
        nearness = _in_pairs(operator.add, each) - self._NEAR
        return maximum(call("llvm.usub.sat", least, nearness >> 2), self._floor(least))


class DriftFreeMinSum(MinSum):
    """Min-sum for iterations that go on after a frame has converged.

    In `MinSum`, a saturated belief loses a little in each iteration, until it may change its sign.
    """

    def _added(self, message: Vec, value: Vec, belief: Vec, old: Vec) -> tuple[Vec, Vec]:
        new = call("llvm.sadd.sat", belief, message - old)
        return new, old + (new - belief)


class FadingMinSum(DriftFreeMinSum):
    """Min-sum for frames with both very weak and very strong parts.

    A check with several weak inputs may send nothing. The floor of `MinSum` gains 0.01 dB in
    Gaussian noise, but after a faded first round it passes noise on as if it were information.
    """

    def _floor(self, least: Vec) -> Vec | int:
        return 0


class SumProduct:
    """Sum-product on the odds P(0) / P(1) in float32, where it needs no logarithm or tanh."""

    dtype: np.dtype = np.dtype(np.float32)
    lanes = VECTOR_BYTES // 4
    erased = 1
    certain_zero = 2.0**60
    _LARGEST_LLR = 40.0
    _LARGEST_BELIEF = 2.0**76  # two messages beyond it still fit a float32
    _ALMOST_ONE = 1 - 2.0**-23  # bounds a message by 2^24, an LLR of 16.6

    def from_llr(self, llr: Vec) -> Vec:
        return odds(llr, self._LARGEST_LLR)

    def strength(self, belief: Vec) -> Vec:
        return maximum(belief, constant(1, np.float32) / belief)

    def update(self, beliefs: list[Vec], messages: list[Vec], parity: Vec | None) -> Update:
        # tanh(LLR / 2) of each input, which is the belief without this check's message
        tanhs = [(b - m) / (b + m) for b, m in zip(beliefs, messages, strict=True)]
        before = [constant(self._ALMOST_ONE, np.float32, self.lanes)]
        if parity is not None:
            before[0] *= (parity - 1) / (parity + 1)
        for tanh in tanhs[:-1]:
            before.append(before[-1] * tanh)
        updated, after = [], constant(1, np.float32, self.lanes)
        for belief, old, tanh, head in zip(
            *(each[::-1] for each in (beliefs, messages, tanhs, before)), strict=True
        ):
            product, after = head * after, after * tanh
            message = (1 + product) / (1 - product)
            new = belief / old * message
            # Clipping the belief would leave it less than the messages that it is said to hold.
            fits = (new < self._LARGEST_BELIEF) & (new > 1 / self._LARGEST_BELIEF)
            updated.append((where(fits, new, belief), where(fits, message, old)))
        return updated[::-1]


Rule = MinSum | SumProduct
# A kernel is compiled for each type of its arguments, so a type stands for each rule.
RULES: dict[str, Rule] = {
    "int8": MinSum(),
    "uint8": DriftFreeMinSum(),
    "bool": FadingMinSum(),
    "float32": SumProduct(),
}


def _in_pairs(combine: Callable[[Vec, Vec], Vec], values: list[Vec]) -> Vec:
    """Combine the values as a tree, whose branches the processor can work on at once."""
    half = len(values) // 2
    if not half:
        return values[0]
    return combine(_in_pairs(combine, values[:half]), _in_pairs(combine, values[half:]))
