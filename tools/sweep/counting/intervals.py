"""95 % confidence intervals from the counts of independent blocks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2
_Z = 1.959963984540054
_EXTRA_BLOCKS = 2


def share_interval(hits: int, trials: int) -> tuple[float, float]:
    """Return Clopper and Pearson's interval, which never covers less than it states."""
    from scipy.special import betaincinv

    low = betaincinv(hits, trials - hits + 1, _TAIL) if hits else 0.0
    high = betaincinv(hits + 1, trials - hits, 1 - _TAIL) if hits < trials else 1.0
    return float(low), float(high)


def bler_interval(sink: Mapping[str, Any]) -> tuple[float, float]:
    return share_interval(sink["blocks"] - sink["delivered"], sink["blocks"])


def ber_interval(errors: int, squares: int, blocks: int, bits: int) -> tuple[float, float]:
    """Return Fay and Feuer's gamma interval. `squares` sums each block's bit errors, squared.

    Bit errors come in bursts of one block, so taking bits as independent would be far too narrow.
    """
    from scipy.special import gammaincinv

    if not errors:
        return 0.0, share_interval(0, blocks)[1]

    def quantile(mean: float, variance: float, level: float) -> float:
        return float(gammaincinv(mean * mean / variance, level)) * variance / mean / bits

    variance = max(squares - errors * errors / (blocks + 1), 1.0)
    burst = min(3 * squares / errors, bits / blocks)  # a large one that may not have been seen
    high = quantile(errors + burst, variance + burst * burst, 1 - _TAIL)
    return quantile(errors, variance, _TAIL), min(high, 1.0)


def outcomes(sink: Mapping[str, Any], rounds: int) -> np.ndarray:
    """Return (rounds, 2): the blocks lost and those delivered, by the number of rounds sent."""
    found = np.zeros((rounds, 2), np.int64)
    if sum(map(sum, counted := sink.get("outcomes") or [])) != sink["blocks"]:
        # Release 0.1.0 counted only where blocks ended, and so may another sink.
        pairs = zip(sink["ended_in_round"], sink["delivered_in_round"], strict=True)
        counted = [[ended - delivered, delivered] for ended, delivered in pairs]
        found[-1, 0] = sink["dropped"]
    found[: len(counted)] += counted
    return found


def yield_interval(sink: Mapping[str, Any], lengths: Sequence[int]) -> tuple[float, ...]:
    """Return the code bits sent, the right blocks per code bit, and the ends of its interval.

    This is the delta method for a ratio. Each end is computed with two more blocks of the worst or
    the best outcome, so that an outcome too rare to have been seen still counts.
    """
    counted, cost = outcomes(sink, len(lengths)).ravel(), np.repeat(lengths, 2).astype(float)
    gain = np.tile([0.0, 1.0], len(lengths))

    def end(outcome: int, sign: int) -> float:
        blocks = counted.copy()
        blocks[outcome] += _EXTRA_BLOCKS
        sent = blocks @ cost
        ratio = blocks @ gain / sent
        return float(ratio + sign * _Z * math.sqrt(blocks @ (gain - ratio * cost) ** 2) / sent)

    bits = float(counted @ cost)
    return bits, sink["delivered"] / bits, max(end(-2, -1), 0.0), min(end(1, 1), 1 / lengths[0])
