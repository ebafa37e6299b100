"""Traced arithmetic for the BCJR algorithm, as max-log and as exact MAP.

A soft value weighs bit 0 against bit 1: a branch is multiplied by it for each 0 that it sends.
"""

from __future__ import annotations

import functools

import numpy as np

from ...kernels.processor import VECTOR_BYTES
from ...kernels.simd import Vec, clip, constant, maximum
from ...kernels.soft_values import fixed_point, odds


class MaxLog:
    """Max-log arithmetic in int16: the larger of two logarithms stands for their sum.

    The limits keep a branch within 2045 steps. Any state is then within three branches of state 0,
    and drifts by at most four more, so a forward and a backward metric add up without overflow.
    """

    dtype: np.dtype = np.dtype(np.int16)
    lanes = VECTOR_BYTES // 2
    certain = 0
    impossible = -7000
    steps_between_normalising = 4
    _STEPS = 16.0  # to a unit of LLR
    _LARGEST_INPUT = 511
    _LARGEST_EXTRINSIC = 1023

    def from_llr(self, llr: Vec) -> Vec:
        return fixed_point(llr, self._STEPS, self._LARGEST_INPUT, np.int16)

    def times(self, a: Vec, b: Vec) -> Vec:
        return a + b

    def plus(self, a: Vec, b: Vec) -> Vec:
        return maximum(a, b)

    def over(self, a: Vec, b: Vec) -> Vec:
        return a - b

    def normalised(self, states: list[Vec]) -> list[Vec]:
        return [state - states[0] for state in states]

    def passed_on(self, systematic: Vec, extrinsic: Vec) -> Vec:
        """Return the other decoder's input. It takes 3/4 of the extrinsic, which is overstated."""
        limit = self._LARGEST_EXTRINSIC
        return systematic + ((clip(extrinsic, -limit, limit) * 3 + 2) >> 2)


class Map:
    """MAP arithmetic on float32 probabilities, which gives what log-MAP does.

    The limits keep every product above the smallest normal float.
    """

    dtype: np.dtype = np.dtype(np.float32)
    lanes = VECTOR_BYTES // 4
    certain = 1
    impossible = 1e-14
    steps_between_normalising = 1
    _LARGEST_LLR = 20.0
    _LARGEST_ODDS = 1e12

    def from_llr(self, llr: Vec) -> Vec:
        return odds(llr, self._LARGEST_LLR)

    def times(self, a: Vec, b: Vec) -> Vec:
        return a * b

    def plus(self, a: Vec, b: Vec) -> Vec:
        return a + b

    def over(self, a: Vec, b: Vec) -> Vec:
        return a / b

    def normalised(self, states: list[Vec]) -> list[Vec]:
        scale = constant(1, np.float32) / functools.reduce(self.plus, states)
        return [maximum(state * scale, self.impossible) for state in states]

    def passed_on(self, systematic: Vec, extrinsic: Vec) -> Vec:
        return clip(systematic * extrinsic, 1 / self._LARGEST_ODDS, self._LARGEST_ODDS)
