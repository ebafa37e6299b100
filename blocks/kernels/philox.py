"""Traced code for Philox4x32-10, the counter-based generator of Salmon et al. (SC 2011).

Each 32-bit word sits in the low half of a uint64 lane, whose high half may hold anything: the
widening multiplication then needs no shuffle.
"""

from __future__ import annotations

from collections.abc import Sequence

from .simd import Vec

LOW_HALF = 0xFFFFFFFF
_ROUNDS = 10
_MULTIPLIERS = (0xD2511F53, 0xCD9E8D57)
_KEY_STEPS = (0x9E3779B9, 0xBB67AE85)


def philox(counter: Sequence[Vec], key: Sequence[Vec]) -> list[Vec]:
    """Return four random words, from a counter of four words and a key of two."""
    a, b, c, d = counter
    for done in range(_ROUNDS):
        first, second = (a & LOW_HALF) * _MULTIPLIERS[0], (c & LOW_HALF) * _MULTIPLIERS[1]
        a = (second >> 32) ^ (b ^ (key[0] + done * _KEY_STEPS[0]))
        c = (first >> 32) ^ (d ^ (key[1] + done * _KEY_STEPS[1]))
        b, d = second, first
    return [a, b, c, d]


def split(value: Vec) -> list[Vec]:
    """Return a uint64 as two words, the low one first."""
    return [value, value >> 32]


def join(low: Vec, high: Vec) -> Vec:
    return (low & LOW_HALF) | (high << 32)
