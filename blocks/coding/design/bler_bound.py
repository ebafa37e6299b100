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

import numpy as np

from ...support.limits import MAX_ESN0_DB, MAX_LENGTH
from ..bisection import least_value
from ..harq import Harq
from .planner import Planner
from .request import Request

MARGIN = 0.75  # the share of the bound that a design may use, since its count is not exact
_MIN_SUM_LOSS = 1.5  # how far the BLER of a fast SC decoder may lie above the union bound
_MOST_PASSES, _PASSES_IF_MET = 6, 3
_MOST_DROPS, _SURE_DROPS, _FEWEST_DROPS = 600, 100, 25  # along a measured curve
_PILOT_SHARE = 24  # one block in so many serves to find where the curve starts
_DRAWN_BITS, _MOST_BLOCKS = 150_000_000, 60_000  # for one curve

Lack = tuple[float, float]  # the dB that some rounds lack for a BLER, and their BLER without those


class BoundMissed(ValueError):
    """No fixed rounds drop few enough blocks."""


def within_bound(request: Request, lengthened: Callable[[float], Harq]) -> Harq:
    """Return rounds that meet `request.max_bler`, if there is one, with little to spare.

    `lengthened(db)` gives the rounds for a channel that is so much worse. If none meets the bound,
    the ValueError says what would.
    """
    rounds, extra_db, step_db = lengthened(0.0), 0.0, _halving_db(request)
    tried: list[tuple[float, float, float, Harq]] = []  # by the dB that they lack, in rising order
    while request.max_bler and all(rounds.lengths != each[-1].lengths for each in tried):
        lack_db, bler = _shortfall(request, rounds, MARGIN * request.max_bler)
        tried = sorted([*tried, (lack_db, extra_db, bler, rounds)], key=lambda each: each[0])
        passes = _PASSES_IF_MET if tried[0][0] <= 0 else _MOST_PASSES
        if -step_db / 2 <= lack_db <= 0 or len(tried) >= passes:
            break
        extra_db += float(np.clip(lack_db + step_db / 4, -3, 10))
        if tried[0][0] < 0 < tried[-1][0]:
            extra_db = float(np.interp(-step_db / 4, *np.transpose([x[:2] for x in tried])))
        rounds = lengthened(extra_db)
    if tried and tried[0][0] > 0:
        raise BoundMissed(_remedies(request, *tried[0]))
    return next((each[-1] for each in reversed(tried) if each[0] <= 0), rounds)


def lengthened_to_bound(planner: Planner, rounds: Harq) -> Harq:
    """Hold a design for Gaussian noise to the bound. Its earlier rounds stay as they are."""
    return within_bound(planner.request, lambda extra_db: _lengthened(planner, rounds, extra_db))


def _lengthened(planner: Planner, rounds: Harq, extra_db: float) -> Harq:
    """Send `extra_db` more code bits, in the last round or a new one if the kind allows that."""
    request, lengths = planner.request, rounds.lengths
    (last,) = request.in_symbols([math.ceil(lengths[-1] * 10 ** (extra_db / 10))])
    if extra_db <= 0 or last <= lengths[-1] or planner.fixed_lengths:
        return rounds
    if planner.has_equal_rounds or request.t == 1:
        longer = planner.trial_lengths(last // len(lengths))
        return planner.with_lengths(rounds, longer[: request.t])
    return planner.with_lengths(rounds, (*lengths[: request.t - 1], last), rounds.m)


def _halving_db(request: Request) -> float:
    """Return about the rise in Es/N0 that halves the BLER."""
    return 0.6 if request.channel else 2.5 / math.sqrt(request.k)


def _shortfall(request: Request, rounds: Harq, target: float) -> Lack:
    """Return how many dB the rounds lack to get down to a BLER, and their BLER without those."""
    esn0_db = request.esn0_range[0] if request.esn0_range else request.esn0_db

    def bound(db: float) -> float:
        return _MIN_SUM_LOSS * (rounds.bler_bounds(db) or [math.inf])[-1]

    if request.decoding.list_size > 1 or bound(esn0_db) == math.inf:
        return _measured_lack(request, rounds, target, esn0_db)
    needed_db = least_value(lambda db: bound(db) <= target, -MAX_ESN0_DB, MAX_ESN0_DB, 0.01)
    return needed_db - esn0_db, bound(esn0_db)


def _measured_lack(request: Request, rounds: Harq, target: float, esn0_db: float) -> Lack:
    from .trials import Trials  # numba is slow to import, and a design by theory needs none

    trials = Trials(request, rounds).shortened()
    steps_db = _halving_db(request) * np.arange(24) ** 1.5
    most = min(_DRAWN_BITS // rounds.lengths[-1], _MOST_BLOCKS)
    pilot = np.arange(max(most // _PILOT_SHARE, 64))
    for start_db in esn0_db - steps_db:
        share = trials.at(start_db).dropped(rounds, pilot).size / pilot.size
        if share >= max(target, 6 / pilot.size):
            break
    blocks = np.arange(total := min(most, int(_MOST_DROPS / max(share, 1e-3))))
    points, counts = start_db + steps_db, list[float]()
    for db in points:
        blocks = trials.at(db).dropped(rounds, blocks)
        counts.append(blocks.size + 0.5)
        if len(counts) > 1 and blocks.size <= max(target * total, _FEWEST_DROPS):
            break
    # The line goes through the last point, and the nearest one before it that has many drops.
    points, sure = points[: len(counts)], sum(count >= _SURE_DROPS for count in counts[1:-1])
    slope = math.log(counts[sure] / counts[-1]) / (points[-1] - points[sure]) + 1e-9
    needed_db = points[-1] + math.log(counts[-1] / (target * total)) / slope
    return needed_db - esn0_db, float(np.interp(esn0_db, points, counts)) / total


def _remedies(request: Request, lack_db: float, _: float, bler: float, rounds: Harq) -> str:
    """Say that the bound cannot be met, and what would meet it."""
    remedies = f"--max-bler {min(1.5 * bler, 1):.2g}"
    if lack_db < MAX_ESN0_DB:
        remedies += f", or an Es/N0 that is {lack_db + 0.2:.1f} dB higher"
        if request.q < (q := rounds.lengths[-1] * 10 ** (lack_db / 10)) < MAX_LENGTH:
            remedies += f", or about -Q {100 * math.ceil(q / 95)}"
    return (
        f"the best scheme found for T = {request.t} and Q = {request.q} drops {min(bler, 1):.2g} "
        f"of the blocks, too many for --max-bler {request.max_bler:g}. It would take {remedies}"
    )
