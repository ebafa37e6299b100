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
    """Return the blocks' total cost, the right blocks for each unit of it, and that ratio's ends.

    A block costs the code bits of the rounds that it was sent in. If a policy chose the rounds, it
    costs its symbols, as the meter summed them. This is the delta method for a ratio. Each end is
    computed with two more blocks of the worst or the best outcome, so that an outcome too rare to
    have been seen still counts.
    """
    if cost := sink.get("cost"):
        total, squares, of_delivered = cost["symbols"], cost["squared"], cost["delivered"]
        least = total / sink["blocks"] / len(lengths)  # stand-ins, since no extremes are counted
        most = squares / total * math.sqrt(len(lengths))
    else:
        counted, costs = outcomes(sink, len(lengths)), np.array(lengths, float)
        total, squares = costs @ counted.sum(axis=1), costs**2 @ counted.sum(axis=1)
        of_delivered, least, most = costs @ counted[:, 1], lengths[0], lengths[-1]

    def end(extra_cost: float, delivered: int, sign: int) -> float:
        sent = total + _EXTRA_BLOCKS * extra_cost
        right = sink["delivered"] + _EXTRA_BLOCKS * delivered
        ratio, products = right / sent, of_delivered + _EXTRA_BLOCKS * extra_cost * delivered
        spread = right - 2 * ratio * products + ratio**2 * (squares + _EXTRA_BLOCKS * extra_cost**2)
        return float(ratio + sign * _Z * math.sqrt(max(spread, 0.0)) / sent)

    low, high = max(end(most, 0, -1), 0.0), min(end(least, 1, 1), 1 / least)
    return float(total), float(sink["delivered"] / total), low, high
