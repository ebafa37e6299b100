"""Incremental redundancy by extending the polarising matrix.

The last n code bits depend on the last n leaves alone. So a later round may put anything on the
leaves just before those in use, and send the code bits just before those already sent.

Arrays are indexed by the leaves of the last round's mother code, so a round of n bits uses their
last n entries. See Ma et al., arXiv 1708.09679, and Yuan et al., arXiv 1805.07078.
"""

import bisect
import functools
from collections.abc import Iterable, Sequence

import numpy as np

from ..bisection import least_value
from ..capacity import capacity_esn0_db
from ..design.lengths import Schedule, geometric_lengths
from ..design.progress import report_progress
from ..design.request import Request
from .code import PolarCode
from .gaussian_approximation import error_probability, leaf_log_means, mother_length
from .repetition import union_bound

_WORKING_BLER = 0.8  # of the union bound; a round matters most where it only just starts to work
_SWEEPS = 12  # a few reach the optimum of the linear program
_MOST_JOINT = 1 << 23  # leaves times rounds, each of which takes 40 bytes
_FIRST_LENGTHS_TRIED = 24


def extended_code(
    k: int, lengths: Sequence[int], jointly: bool = False, handicap: float = 0.0
) -> PolarCode:
    """Build the code after the last round, in which `shorter_code` finds those of the others.

    Each round is built for the Es/N0 at which its own rate works. Its new leaves take over the
    bits of the leaves that they beat, which become copies. A leaf that is passed over stays frozen
    for good, so a code built `jointly` also weighs what each leaf will be worth in later rounds.

    A new leaf must win by `handicap`, in the logarithm of its mean LLR. That suits fading: a new
    leaf is lost if either its own round or an earlier one fades, and an old leaf only if both do.
    """
    n0 = mother_length(lengths[-1])
    merits: Iterable[np.ndarray] = (_log_means(k, length, n0) for length in lengths)
    if jointly and n0 * len(lengths) <= _MOST_JOINT:
        merits = _joint_merits(k, lengths, np.array(list(merits)))
    bit_at_leaf = np.full(n0, -1)
    bit_leaves = np.empty(0, np.int64)
    sent = 0
    for length, merit in zip(lengths, merits, strict=True):
        candidates = np.concatenate([np.arange(n0 - length, n0 - sent), bit_leaves])
        merit[: n0 - sent] -= handicap if sent else 0.0
        ranked = candidates[np.argsort(merit[candidates], kind="stable")]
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


def _log_means(k: int, length: int, n0: int) -> np.ndarray:
    log_means = np.full(n0, -np.inf)
    log_means[-mother_length(length) :] = leaf_log_means(length, working_esn0_db(k, length))
    return log_means


def _joint_merits(k: int, lengths: Sequence[int], log_means: np.ndarray) -> np.ndarray:
    """Return (rounds, leaves): minus the cost of using a leaf in a round, later rounds included.

    The aim is the least sum of all rounds' error probabilities, which is a linear program. Each
    round has a Lagrange multiplier, its `price` for a leaf that carries a bit. Coordinate descent
    sets each price in turn so that exactly k leaves cost less.
    """
    n0 = log_means.shape[1]
    costs = np.array([error_probability(np.exp(row)) for row in log_means])
    prices, outlook = np.zeros(len(lengths)), np.zeros_like(costs)
    for _ in range(_SWEEPS):
        backlog = np.zeros(n0)  # what a leaf loses by staying until this round
        for round, length in enumerate(lengths):
            asked = (backlog + costs[round] + outlook[round])[-length:]
            places = k - 1, min(k, length - 1)
            prices[round] = np.partition(asked, places)[list(places)].mean()
            backlog[-length:] = np.maximum(backlog + costs[round] - prices[round], 0)[-length:]
        for round in reversed(range(1, len(lengths))):
            outlook[round - 1] = np.minimum(costs[round] - prices[round] + outlook[round], 0)
    return -(costs + outlook)


def shorter_code(code: PolarCode, length: int) -> PolarCode:
    """Return the code that the last `length` code bits of `code` form on their own."""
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


@functools.lru_cache(maxsize=1024)
def working_esn0_db(k: int, length: int) -> float:
    """Find the Es/N0, to 0.02 dB, from which the best (length, k) code starts to work under SC."""
    low = capacity_esn0_db(k / (length + 1))
    return least_value(lambda db: _best_bler(k, length, db) <= _WORKING_BLER, low, low + 5.0, 0.02)


def search_incremental(request: Request, m_range: range) -> Schedule:
    """Choose lengths that grow geometrically up to Q, from the best first length in `m_range`.

    Each round is judged as if it were a code built afresh, which the real one nearly is.
    """
    k, esn0_db, goal = request.k, request.bit_esn0_db, request.goal

    def shortest(bler: float) -> int:
        place = bisect.bisect_left(m_range[:-1], -bler, key=lambda m: -_best_bler(k, m, esn0_db))
        return m_range[place]

    low, high = shortest(0.9), shortest(1e-3)
    firsts = sorted({round(first) for first in np.linspace(low, high, _FIRST_LENGTHS_TRIED)})
    schedules = []
    for done, first in enumerate(firsts, 1):
        lengths = geometric_lengths(first, request.q, request.t)
        blers = [_best_bler(k, first, esn0_db)]
        for length in lengths[1:]:
            blers.append(min(blers[-1], _best_bler(k, length, esn0_db)) if blers[-1] > 1e-6 else 0)
        schedules.append(Schedule(first, lengths, goal.throughput(k, lengths, blers)))
        report_progress(done, len(firsts))
    return max(schedules, key=lambda schedule: schedule.throughput)


def _best_bler(k: int, length: int, esn0_db: float) -> float:
    return union_bound(np.exp(np.sort(leaf_log_means(length, esn0_db))[-k:]))
