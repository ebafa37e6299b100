"""Traced code for SFC64, Doty-Humphrey's small fast chaotic generator, one in each lane."""

from __future__ import annotations

from collections.abc import Sequence

from .simd import Vec
from .tracing import Variable


class Sfc64:
    """A generator whose three words and counter must start random: no output is discarded."""

    def __init__(self, state: Sequence[Vec]) -> None:
        self._state = [Variable(word) for word in state]

    def draw(self) -> Vec:
        a, b, c, counter = (word.value for word in self._state)
        result = (a + counter) + b
        following = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + result, counter + 1
        for word, value in zip(self._state, following, strict=True):
            word.value = value
        return result
