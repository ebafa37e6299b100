"""Lengths for incremental redundancy, fitted to the Es/N0 at which each round starts to work.

That threshold, and how widely it varies from block to block, give a round's error rate at any
Es/N0. So one measurement serves a whole range. A code that is built for its lengths changes with
them, and is measured again.

A table of BLERs has a row for each Es/N0 of the range, and a column for each length.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..capacity import capacity
from ..harq import Harq
from .lengths import geometric_lengths
from .planner import Planner
from .progress import report_progress
from .request import Request
from .trials import Trials

_PASSES = 3
_MOST_MEASURED = 16  # rounds in a pass
_GRID_POINTS = 400
_MOST_STEPS = 40  # of Es/N0, each way
_RANGE_POINTS = 61
_SOFTNESS = 100  # the power of the mean that stands for the worst share of capacity
_SWEEPS = 30
_MOST_IN_RANGE = 100  # rounds
_REACH = 24  # over the root of K: by what share the last length may exceed that at capacity


_Threshold = tuple[int, float, float]  # a length, and the mean and deviation of its Es/N0 in dB


class _LengthScore:
    """The score of some lengths: their throughput, or in a range their least share of capacity."""

    def __init__(self, request: Request) -> None:
        self._request = request
        low, high = request.esn0_range or (request.esn0_db, request.esn0_db)
        self.points = np.linspace(low, high, _RANGE_POINTS if low < high else 1)
        channels = [replace(request, esn0_db=float(db)) for db in self.points]
        self._capacities = np.array([capacity(channel.bit_esn0_db) for channel in channels])
        longest = channels[0].at_capacity * (1 + _REACH / math.sqrt(request.k))
        self.span = channels[-1].shortest, int(min(longest, request.q))

    def blers(self, thresholds: list[_Threshold], lengths: Sequence[int]) -> np.ndarray:
        """Return the table of BLERs. Logistic curves are used, as they have a code's long tail."""
        known, means, deviations = np.array(sorted(thresholds)).T
        mean, deviation = (np.interp(lengths, known, each) for each in (means, deviations))
        excess = (self.points[:, None] - np.minimum.accumulate(mean)) / deviation
        return 0.5 - 0.5 * np.tanh(excess * math.pi / math.sqrt(12))

    def score(self, lengths: tuple[int, ...], blers: np.ndarray) -> float:
        if self._request.esn0_range is None:
            return self._request.goal.throughput(self._request.k, lengths, blers[0].tolist())
        return float(self._least_shares(np.array([lengths]), blers[:, None])[0])

    def best_lengths(self, grid: tuple[int, ...], blers: np.ndarray) -> tuple[int, ...]:
        """Choose lengths from the grid. In a range, one at a time moves to its best place."""
        request, lengths = self._request, np.array(grid)
        if request.esn0_range is None:
            return request.goal.best_lengths(request.k, request.t, grid, blers[0])[0]
        count = min(request.t, _MOST_IN_RANGE)
        chosen = np.unique(np.linspace(len(grid) - 1, 0, count).round().astype(int))
        for step in range(_SWEEPS * chosen.size):
            i = step % chosen.size
            low, high = np.r_[-1, chosen, len(grid)][[i, i + 2]]
            moves = np.tile(chosen, (high - low - 1, 1))
            moves[:, i] = np.arange(low + 1, high)
            chosen = moves[self._least_shares(lengths[moves], blers[:, moves]).argmax()]
        return tuple(lengths[chosen].tolist())

    def _least_shares(self, lengths: np.ndarray, blers: np.ndarray) -> np.ndarray:
        """Score lengths (choices, rounds) by a soft minimum, so that every length counts."""
        bits = lengths[:, 0] + (np.diff(lengths) * blers[..., :-1]).sum(axis=-1)
        shares = self._request.k * (1 - blers[..., -1]) / bits / self._capacities[:, None]
        least = np.maximum(shares.min(axis=0), 1e-12)
        nearness = (least / np.maximum(shares, least)) ** _SOFTNESS
        return least / nearness.mean(axis=0) ** (1 / _SOFTNESS)


def fitted_rounds(planner: Planner, trials: Trials) -> Harq:
    """Return the best of the codes and lengths that were measured."""
    scorer = _LengthScore(planner.request)
    grid, first_try = (geometric_lengths(*scorer.span, n) for n in (_GRID_POINTS, _MOST_MEASURED))
    offered, found = planner.candidates(first_try), []
    for number, rounds in enumerate(offered):
        thresholds = _thresholds(trials, rounds, scorer.points[-1])
        blers = scorer.blers(thresholds, grid)
        for done in range(_PASSES):
            report_progress(90 * (number * _PASSES + done) // (len(offered) * _PASSES), 100)
            lengths = scorer.best_lengths(grid, blers)
            code, rounds = rounds.full_code, planner.with_lengths(rounds, lengths, choice=number)
            if rounds.full_code != code:
                thresholds = [x for x in thresholds if not lengths[0] <= x[0] <= lengths[-1]]
                thresholds += _thresholds(trials, rounds, scorer.points[-1])
                # The new measurement counts half, since some of it holds for these lengths only.
                blers = (blers + scorer.blers(thresholds, grid)) / 2
            found.append((scorer.score(lengths, scorer.blers(thresholds, lengths)), rounds))
    return max(found, key=lambda each: each[0])[1]


def _thresholds(trials: Trials, rounds: Harq, esn0_db: float) -> list[_Threshold]:
    """Measure some evenly chosen rounds, each starting from the threshold of the one before."""
    thresholds, numbers = [], np.linspace(0, len(rounds.lengths) - 1, _MOST_MEASURED)
    for number in sorted({round(number) for number in numbers}):
        thresholds.append(_threshold(trials, rounds, number, esn0_db))
        esn0_db = thresholds[-1][1]
    return thresholds


def _threshold(trials: Trials, rounds: Harq, number: int, start_db: float) -> _Threshold:
    """Step the Es/N0 down until nearly all blocks fail in this round, and up until few do."""
    step, blers = 10 / math.sqrt(trials.request.k), dict[int, float]()
    for direction in (-1, 1):
        for place in range(direction > 0, direction * _MOST_STEPS, direction):
            if direction > 0 and blers[place - 1] < 0.02:
                break
            blers[place] = trials.at(start_db + place * step).bler(rounds, number)
            if direction < 0 and blers[place] > 0.95:
                break
    places = np.arange(min(blers), max(blers) + 1)
    shares = -np.diff([1, *(blers[place] for place in places.tolist()), 0])
    middles = start_db + (np.append(places, places[-1] + 1) - 0.5) * step
    mean = float(shares @ middles)
    variance = float(shares @ (middles - mean) ** 2) - step**2 / 12
    return rounds.lengths[number], mean, math.sqrt(max(variance, step**2 / 9))
