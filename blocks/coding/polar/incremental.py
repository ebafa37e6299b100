"""Incremental redundancy by extending the polarising matrix.

The last n code bits depend on the last n leaves alone. So a later round may put anything on the
leaves just before those in use, and send the code bits just before those already sent.
"""

from collections.abc import Sequence

import numpy as np

from ..capacity import capacity_esn0_db
from ..lengths import UNTIMED, Goal, Schedule, geometric_lengths
from ..progress import report_progress
from .code import PolarCode
from .gaussian_approximation import leaf_log_means, mother_length
from .repetition import union_bound

_WORKING_BLER = 0.8  # of the union bound; a round matters most where it only just starts to work
_FIRST_LENGTHS_TRIED = 24


def extended_code(k: int, lengths: Sequence[int]) -> PolarCode:
    """The code after the last round, in which `shorter_code` finds those of the others.

    Each round is built for the Es/N0 at which its own rate works. Its new leaves take over the
    bits of the leaves that they beat, which become copies.
    """
    n0 = mother_length(lengths[-1])
    bit_at_leaf = np.full(n0, -1)
    bit_leaves = np.empty(0, np.int64)
    sent = 0
    for length in lengths:
        log_means = np.full(n0, -np.inf)
        log_means[-mother_length(length) :] = leaf_log_means(length, working_esn0_db(k, length))
        candidates = np.concatenate([np.arange(n0 - length, n0 - sent), bit_leaves])
        ranked = candidates[np.argsort(log_means[candidates], kind="stable")]
        winners, losers = ranked[-k:], ranked[:-k]
        new_leaves = np.sort(winners[winners < n0 - sent])
        if sent:
            bits = bit_at_leaf[np.sort(losers[losers >= n0 - sent])]
            bit_leaves[bits] = new_leaves
        else:
            bits, bit_leaves = np.arange(k), new_leaves
        bit_at_leaf[new_leaves] = bits
        sent = length
    bit_at_leaf[bit_leaves] = -1
    copied = np.flatnonzero(bit_at_leaf >= 0)
    copies = np.column_stack([copied, bit_leaves[bit_at_leaf[copied]]])
    return PolarCode(sent, bit_leaves, copies=copies)


def shorter_code(code: PolarCode, length: int) -> PolarCode:
    """The code that the last `length` code bits of `code` form on their own."""
    bit_at_source = np.empty(code.n0, np.int64)
    bit_at_source[code.bit_leaves] = np.arange(code.k)
    leaves = np.concatenate([code.bit_leaves, code.copies[:, 0]])
    bits = np.concatenate([np.arange(code.k), bit_at_source[code.copies[:, 1]]])
    kept = leaves >= code.n0 - length
    leaves, bits = leaves[kept] - (code.n0 - mother_length(length)), bits[kept]
    bit_leaves = np.full(code.k, code.n0)
    np.minimum.at(bit_leaves, bits, leaves)
    if (missing := np.flatnonzero(bit_leaves == code.n0)).size:
        raise ValueError(f"bit {missing[0]} is on none of the last {length} leaves")
    copies = np.column_stack([leaves, bit_leaves[bits]])
    return PolarCode(length, bit_leaves, copies=copies[copies[:, 0] != copies[:, 1]])


def working_esn0_db(k: int, length: int) -> float:
    """The Es/N0, to 0.02 dB, from which the best (length, k) code starts to work under SC."""
    low = capacity_esn0_db(k / (length + 1))
    high = low + 5.0
    while high - low > 0.02:
        middle = (low + high) / 2
        works = _best_bler(k, length, middle) <= _WORKING_BLER
        low, high = (low, middle) if works else (middle, high)
    return high


def search_incremental(
    k: int, t: int, q: int, esn0_db: float, m_range: range, goal: Goal = UNTIMED
) -> Schedule:
    """Geometric lengths up to `q`, from the first length in `m_range` that suits `esn0_db`.

    Each round is judged as if it were a code built afresh, which the real one nearly is.
    """
    low = _shortest(k, esn0_db, m_range, bler=0.9)
    high = _shortest(k, esn0_db, m_range, bler=1e-3)
    firsts = sorted({round(first) for first in np.linspace(low, high, _FIRST_LENGTHS_TRIED)})
    schedules = []
    for done, first in enumerate(firsts, 1):
        lengths = geometric_lengths(first, q, t)
        blers = [_best_bler(k, first, esn0_db)]
        for length in lengths[1:]:
            blers.append(min(blers[-1], _best_bler(k, length, esn0_db)) if blers[-1] > 1e-6 else 0)
        schedules.append(Schedule(first, lengths, goal.throughput(k, lengths, blers)))
        report_progress(done, len(firsts))
    return max(schedules, key=lambda schedule: schedule.throughput)


def _shortest(k: int, esn0_db: float, lengths: range, bler: float) -> int:
    """By bisection, the first of `lengths` that gets down to `bler`, or else the last."""
    low, high = lengths[0], lengths[-1]
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if _best_bler(k, middle, esn0_db) <= bler else (middle + 1, high)
    return low


def _best_bler(k: int, length: int, esn0_db: float) -> float:
    return union_bound(np.exp(np.sort(leaf_log_means(length, esn0_db))[-k:]))
