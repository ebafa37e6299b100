"""Choosing the lengths of a scheme: the paper's Algorithm 2, and its like for Chase combining.

Both follow Chen, Niu and Lin, "A Hybrid ARQ Scheme Based on Polar Codes" (2013). A `blers` array
holds the union bound after 0, 1, 2, ... repeats or rounds.

Both try every number m of polar bits, but skip those that provably lose. Within one mother length,
sending one more code bit lowers no leaf's mean, so the bounds of the best code at one m are lower
bounds for all codes at smaller m. They cap the throughput there, whatever lengths are chosen.
"""

import math
from collections.abc import Callable

import numpy as np

from ...support.limits import MAX_ESN0_DB
from ..design.lengths import Goal, Schedule, length_grid
from ..design.progress import report_progress
from ..design.request import Request
from .gaussian_approximation import channel_mean, leaf_log_means, mother_length
from .reliability_order import choose_info_set
from .repetition import bler_curve, union_bound

_ROUNDING_MARGIN = 1 - 1e-9  # an m is skipped only if it loses by more than rounding could explain
_COARSE_POINTS = 7
_GRID_POINTS = 127
_SURE_MEAN = 200.0  # once every bit has this mean, 1 - BLER rounds to 1 for any K


# The best schedule for one m, and a function of a throughput above 0. That function gives the
# largest smaller m of the same mother length that could still reach the throughput.
_Outcome = tuple[Schedule, Callable[[float], float]]


def search_rcp(request: Request, m_range: range) -> Schedule:
    """Run Algorithm 2 over `m_range`. If nothing can be delivered, the throughput is 0."""
    k, t, q, order, goal = request.k, request.t, request.q, request.order, request.goal
    esn0_db = request.bit_esn0_db
    gain = channel_mean(esn0_db)

    def trial(m: int) -> _Outcome:
        means = np.exp(leaf_log_means(m, esn0_db))
        most_repeats = q - max(m_range[0], mother_length(m) // 2 + 1)
        lower_bounds = blers = _useful_blers(np.sort(means)[-k:], gain, most_repeats)
        if order is not None:
            blers = _useful_blers(means[choose_info_set(order, k, m)], gain, q - m)

        def largest_viable_m(throughput: float) -> float:
            # At best, feedback follows every single repeat, and the last round ends after r.
            repeats_sent = np.cumsum(lower_bounds) - lower_bounds
            affordable = k * (1.0 - lower_bounds) / throughput - repeats_sent
            return float(np.minimum(affordable, q - np.arange(lower_bounds.size)).max())

        blers = blers[: q - m + 1]
        if goal.is_timed:
            grid = np.array(length_grid(m, m + blers.size - 1, _GRID_POINTS, power=2))
            best = goal.best_lengths(k, t, grid.tolist(), blers[grid - m])
            return Schedule(m, *best), largest_viable_m
        return _greedy_lengths(k, t, m, blers), largest_viable_m

    return _best_over_m(trial, m_range, goal)


def search_chase(request: Request, m_range: range) -> Schedule:
    """Find the best length in `m_range` for a codeword that is sent up to T times, in Q bits."""
    k, t, q, order, goal = request.k, request.t, request.q, request.order, request.goal
    esn0_db = request.bit_esn0_db

    def trial(m: int) -> _Outcome:
        most_rounds = min(t, q // max(m_range[0], mother_length(m) // 2 + 1))
        lower_bounds, blers = np.zeros((2, most_rounds))
        for round in range(most_rounds):
            log_means = leaf_log_means(m, combined_esn0_db(esn0_db, round))
            if round == 0:
                ranked = np.argsort(log_means, kind="stable")[::-1] if order is None else order
                info_set = choose_info_set(ranked, k, m)
            lower_bounds[round] = union_bound(np.exp(np.sort(log_means)[-k:]))
            blers[round] = union_bound(np.exp(log_means[info_set]))
            if blers[round] < 1e-18:  # the later ones vanish in rounding
                break
        lengths = tuple(range(m, min(t * m, q) + 1, m))
        throughput = goal.throughput(k, lengths, blers[: len(lengths)].tolist())

        def largest_viable_m(throughput: float) -> float:
            rounds_sent = 1.0 + np.cumsum(lower_bounds) - lower_bounds
            affordable = k * (1.0 - lower_bounds) / throughput / rounds_sent
            return float(np.minimum(affordable, q / np.arange(1, most_rounds + 1)).max())

        return Schedule(m, lengths, throughput), largest_viable_m

    return _best_over_m(trial, m_range, goal)


def combined_esn0_db(esn0_db: float, round: int) -> float:
    """Return the Es/N0 of a codeword that has arrived round + 1 times."""
    return min(esn0_db + 10 * math.log10(round + 1), MAX_ESN0_DB)


def _useful_blers(means: np.ndarray, gain: float, count: int) -> np.ndarray:
    """Return the bound after 0 to `count` repeats, cut off where more of them only cost symbols."""
    until_sure = np.ceil(np.maximum(_SURE_MEAN - means, 0.0) / gain).sum()
    return bler_curve(means, gain, int(min(count, until_sure)))


def _greedy_lengths(k: int, t: int, m: int, blers: np.ndarray) -> Schedule:
    """Add the length that raises throughput most, up to `t` times. blers[i] is for length m + i."""
    lengths = m + np.arange(blers.size, dtype=np.float64)
    # For each candidate: the BLER of the round before it, and the length of the round after it.
    bler_before, length_after = np.ones(blers.size), np.zeros(blers.size)
    chosen: list[int] = []
    end, last_length, last_bler, symbols, throughput = 0, 0.0, 1.0, 0.0, 0.0
    for _ in range(t):
        inserted = (length_after[:end] - lengths[:end]) * (blers[:end] - bler_before[:end])
        appended = (lengths[end:] - last_length) * last_bler
        costs = symbols + np.concatenate([inserted, appended])
        throughputs = k * (1.0 - np.minimum(blers, last_bler)) / costs
        best = int(throughputs.argmax())
        if throughputs[best] <= throughput:
            break
        symbols, throughput = costs[best], float(throughputs[best])
        length_after[max((i for i in chosen if i < best), default=0) : best] = lengths[best]
        bler_before[best : min((i for i in chosen if i > best), default=None)] = blers[best]
        if best >= end:
            end, last_length, last_bler = best + 1, lengths[best], blers[best]
        chosen.append(best)
    return Schedule(m, tuple(m + i for i in sorted(chosen)), throughput)


def _best_over_m(trial: Callable[[int], _Outcome], m_range: range, goal: Goal) -> Schedule:
    """Return the schedule of highest throughput, and of lowest m among equals."""
    best = _coarse_search(trial, m_range)
    if goal.is_timed:  # the lower bounds know nothing of waiting, and would skip no m
        return best
    m = m_range[-1]
    while m >= m_range[0]:
        schedule, largest_viable_m = trial(m)
        best = max(best, schedule, key=_merit)
        to_beat = max(best.throughput * _ROUNDING_MARGIN, 1e-100)
        m = min(m - 1, max(int(largest_viable_m(to_beat)), mother_length(m) // 2))
        report_progress(min(m_range[-1] - m, len(m_range)), len(m_range))
    return best


def _coarse_search(trial: Callable[[int], _Outcome], m_range: range) -> Schedule:
    """Find a good schedule on ever finer grids. The better it is, the more the search skips."""
    tried: dict[int, Schedule] = {}
    low, high = m_range[0], m_range[-1]
    while True:
        grid = sorted({round(m) for m in np.geomspace(low, high, _COARSE_POINTS)})
        tried |= {m: trial(m)[0] for m in grid if m not in tried}
        best = max(tried.values(), key=_merit)
        if high - low < 2 * _COARSE_POINTS or best.throughput == 0:
            return best
        low = max((m for m in tried if m < best.m), default=best.m)
        high = min((m for m in tried if m > best.m), default=best.m)


def _merit(schedule: Schedule) -> tuple[float, int]:
    return schedule.throughput, -schedule.m
