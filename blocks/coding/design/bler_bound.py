"""Lengthening a scheme until it drops no more than a given share of its blocks.

A scheme is judged by the Es/N0 that it needs to meet the bound. If that is 1 dB too high, about
1 dB more code bits make up for it, so a few steps of the secant method find the right length.

Drops are rare, so they are counted on a worse channel first. Only the blocks that were dropped
there are sent again, with the same noise and fading, at rising Es/N0. Where too few are left, the
curve of log(BLER) against dB goes on as a straight line. That errs on the safe side, since the real
curve steepens, unless the decoder has an error floor below what can be counted.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...support.limits import MAX_ESN0_DB, MAX_LENGTH
from ..bisection import least_value
from ..harq import Harq
from .planner import Planner
from .progress import report_progress
from .request import Request
from .trials import Trials

MARGIN = 0.8  # the share of the bound that a design may use, since its count is not exact
_MIN_SUM_LOSS = 1.5  # how far the BLER of a fast SC decoder may lie above the union bound
_MOST_PASSES = 6
_ENOUGH_DROPS, _FEWEST_DROPS = 400, 25  # at the first Es/N0 of a curve, and at the last
_PILOT_SHARE = 24  # one block in so many serves to find the first Es/N0
_DRAWN_BITS, _MOST_BLOCKS = 150_000_000, 100_000  # for one curve


class BoundMissed(ValueError):
    """No fixed rounds drop few enough blocks."""


class _Attempt(NamedTuple):
    lack_db: float  # the Es/N0 that the rounds need, less the design's
    extra_db: float
    bler: float
    rounds: Harq


def within_bound(request: Request, lengthened: Callable[[float], Harq], slack_db: float) -> Harq:
    """Return rounds that meet `request.max_bler`, with at most `slack_db` to spare if possible.

    `lengthened(db)` gives the rounds for a channel that is so much worse. If none meets the bound,
    the ValueError says what would.
    """
    tried, extra_db = list[_Attempt](), 0.0
    for done in range(_MOST_PASSES):
        report_progress(84 + done, 100)
        rounds = lengthened(extra_db)
        if any(rounds.lengths == attempt.rounds.lengths for attempt in tried):
            break
        lack_db, bler = _shortfall(request, rounds)
        tried = sorted([*tried, _Attempt(lack_db, extra_db, bler, rounds)], key=lambda x: x.lack_db)
        if -slack_db <= lack_db <= 0 or (lack_db > 0 and rounds.lengths[-1] >= request.q):
            break
        if tried[0].lack_db < 0 < tried[-1].lack_db:
            extra_db = float(np.interp(-slack_db / 2, *np.transpose([x[:2] for x in tried])))
        else:
            extra_db += float(np.clip(lack_db + slack_db / 2, -3, 10))
    if tried[0].lack_db > 0:
        raise BoundMissed(_remedies(request, tried[0]))
    return [attempt.rounds for attempt in tried if attempt.lack_db <= 0][-1]


def last_round_lengthened(planner: Planner, rounds: Harq, extra_db: float) -> Harq:
    """Send `extra_db` more code bits, in the last round or a new one if the kind allows that."""
    request, lengths, m = planner.request, rounds.lengths, rounds.m
    last = request.in_symbols([math.ceil(lengths[-1] * 10 ** (extra_db / 10))])[0]
    if last <= lengths[-1] or planner.fixed_lengths:
        return rounds
    if planner.has_equal_rounds or request.t == 1:
        m = -(-last // len(lengths)) - (last == request.q and last % len(lengths) > 0)
        return planner.with_lengths(rounds, planner.trial_lengths(m)[: request.t], request.m)
    return planner.with_lengths(rounds, (*lengths[: request.t - 1], last), m)


def _shortfall(request: Request, rounds: Harq) -> tuple[float, float]:
    """Return how many dB the rounds lack to meet the bound, and their BLER without those."""
    esn0_db, target = request.lowest_esn0_db, MARGIN * (request.max_bler or 1)
    if request.decoding.list_size == 1 and (bounds := rounds.bler_bounds(esn0_db)):

        def meets(db: float) -> bool:
            return _MIN_SUM_LOSS * (rounds.bler_bounds(db) or [1])[-1] <= target

        return least_value(
            meets, -MAX_ESN0_DB, MAX_ESN0_DB, 0.01
        ) - esn0_db, _MIN_SUM_LOSS * bounds[-1]
    points, log_blers = _measured_curve(request, rounds, target)
    needed_db = np.interp(-math.log(target), -log_blers, points)
    return float(needed_db - esn0_db), math.exp(np.interp(esn0_db, points, log_blers))


def _measured_curve(request: Request, rounds: Harq, bound: float) -> tuple[np.ndarray, np.ndarray]:
    """Return rising values of Es/N0, and the logarithm of the share of dropped blocks at each."""
    trials = Trials(request, rounds.lengths[-1]).shortened()
    step_db = 0.6 if request.channel else 2.5 / math.sqrt(request.k)  # about halves the BLER
    most = min(_DRAWN_BITS // rounds.lengths[-1], _MOST_BLOCKS)
    pilot = np.arange(max(most // _PILOT_SHARE, 64))
    for step in range(8):
        start_db = request.lowest_esn0_db - step_db * (2**step - 1)
        share = trials.at(start_db).dropped(rounds, pilot).size / pilot.size
        if share >= min(max(bound, 6 / pilot.size), 0.9):
            break
    blocks = np.arange(total := min(most, int(_ENOUGH_DROPS / max(share, 1e-3))))
    points, counts = list[float](), list[float]()
    while len(points) < 2 or counts[-1] > max(bound * total, _FEWEST_DROPS):
        points.append(start_db + step_db * (2 ** len(points) - 1))
        blocks = trials.at(min(points[-1], MAX_ESN0_DB)).dropped(rounds, blocks)
        counts.append(blocks.size + 0.5)
        if points[-1] > MAX_ESN0_DB:
            break
    log_blers = np.log(counts) - math.log(total)
    slope = (log_blers[-1] - log_blers[0]) / (points[-1] - points[0])
    before, after = log_blers[0] - 200 * slope, log_blers[-1] + 200 * slope
    return np.r_[points[0] - 200, points, points[-1] + 200], np.r_[before, log_blers, after]


def _remedies(request: Request, best: _Attempt) -> str:
    """Say that the bound cannot be met, and what would meet it."""
    lack_db, _, bler, rounds = best
    esn0_db, q = request.lowest_esn0_db, rounds.lengths[-1] * 10 ** (lack_db / 10)
    remedies = [f"a bound of {min(1.4 * bler, 1):.2g} (--max-bler)"]
    if esn0_db + lack_db < MAX_ESN0_DB:
        remedies.append(f"an Es/N0 of {esn0_db + lack_db + 0.2:.1f} dB")
    if request.q < q < MAX_LENGTH:
        remedies.append(f"a Q of about {100 * math.ceil(q / 95)}")
    return (
        f"no scheme of T = {request.t} rounds and Q = {request.q} code bits was found that drops "
        f"at most {request.max_bler:g} of the blocks at Es/N0 = {esn0_db:g} dB. The best drops "
        f"{bler:.2g}. Any of these would do: {'; '.join(remedies)}"
    )
