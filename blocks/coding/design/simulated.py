"""Choosing the lengths by a short seeded simulation, for a decoder that no bound predicts.

The candidates meet the same noise, so that their differences are far more precise than their
throughputs. The worse half drops out while the rest are given more frames. A long list is
simulated only to find a short one that stands in for it, and to measure the result.
"""

import math

import numpy as np

from ..family import Family
from ..harq import Harq
from .fitted_rounds import fitted_schedule
from .lengths import Schedule, approximate_throughput
from .progress import report_progress
from .request import Request
from .trials import Trials

_CANDIDATES = 8
_HEATS = (4, 10, 24)  # batches that a candidate has had by the end of each heat
_HEATS_OF_FEW: tuple[int, ...] = (4, 16)  # where the first length is not to be chosen
_FINAL_BATCHES, _FEW_FINAL_BATCHES = 16, 4
_SEARCH_STEPS, _STEPS = 84, 84 + _FINAL_BATCHES  # of progress
_MATCHED_BLER, _MATCHED_BATCHES = 0.7, 3  # where a short list is matched to a long one
_BONUS_DB = (0.0, 1.28)
_LONGEST = 8  # no first length above this many times the length at capacity is tried


def simulated_schedule(family: Family, harq: str, request: Request) -> Schedule:
    """The best code and lengths found.

    The throughput comes from frames that had no part in the choice. It is 0 if none arrived.
    """
    kind, trials = family.kind(harq), Trials(request)
    quick = _stand_in(family.kinds.get("chase", kind), trials) if request.has_long_list else trials
    if kind.fits_thresholds(request):
        m, lengths, _, choice = fitted_schedule(kind, quick, _report_search)
    else:
        m, lengths, _, choice = _best_in_heats(family, kind, quick)
    rounds = kind(kind.codes(request, m, lengths)[choice], lengths, request.levels)
    batches = _FEW_FINAL_BATCHES if request.has_long_list or request.esn0_range else _FINAL_BATCHES
    failures = []
    for batch in range(batches):
        failures.append(trials.failed_rounds(rounds, _HEATS[-1] + batch))
        report_progress(_SEARCH_STEPS + _FINAL_BATCHES * (batch + 1) // batches, _STEPS)
    blers = _blers(failures, len(lengths)).tolist()
    return Schedule(m, lengths, approximate_throughput(request.k, lengths, blers), choice)


def _report_search(done: int, total: int) -> None:
    report_progress(_SEARCH_STEPS * done // total, _STEPS)


def _stand_in(kind: type[Harq], trials: Trials) -> Trials:
    """A short list, on a channel just so much better that it fails as often as the long one."""
    request = trials.request
    m = _shortest(kind, trials.with_short_list(), _MATCHED_BLER)
    rounds = kind(kind.codes(request, m, (m,))[0], (m,), request.levels)
    bler, (low, high) = trials.bler(rounds, 0, _MATCHED_BATCHES), _BONUS_DB
    while high - low > 0.01:
        middle = (low + high) / 2
        enough = trials.with_short_list(middle).bler(rounds, 0, _MATCHED_BATCHES) <= bler
        low, high = (low, middle) if enough else (middle, high)
    return trials.with_short_list(low)


def _best_in_heats(family: Family, kind: type[Harq], trials: Trials) -> Schedule:
    request = trials.request
    firsts, heats = kind.first_lengths(request), _HEATS_OF_FEW
    if firsts is None:
        firsts, heats = _first_lengths(family, kind, trials), _HEATS
    candidates = _candidates(kind, trials, firsts)
    field = max(len(candidates), _CANDIDATES if heats is _HEATS else 2)
    heat_batches = np.diff((0, *heats)).tolist()
    total = sum(n * (field >> heat) for heat, n in enumerate(heat_batches))
    done = 0
    for heat, batches in enumerate(heat_batches):
        for candidate in candidates:
            for _ in range(batches):
                candidate.simulate_batch()
                _report_search(done := done + 1, total)
        candidates.sort(key=lambda candidate: -candidate.schedule().throughput)
        del candidates[max(field >> heat + 1, 1) :]
    return candidates[0].schedule()


def _first_lengths(family: Family, kind: type[Harq], trials: Trials) -> list[int]:
    """Evenly spread between those at which one round works seldom and mostly."""
    request = trials.request
    blers = (kind if request.t > 1 else Harq).first_round_blers
    if request.goal.is_timed:  # a retransmission costs a round trip too
        blers = blers[0], 0.0
    low, high = sorted(_shortest(family.kinds.get("chase", kind), trials, bler) for bler in blers)
    lengths = {round(m) for m in np.linspace(low, high, _CANDIDATES)}
    if low <= (natural := kind.natural_length(request, high)) <= high:
        lengths.remove(min(lengths, key=lambda m: abs(m - natural)))
        lengths.add(natural)
    return list(request.in_symbols(lengths))


def _shortest(kind: type[Harq], trials: Trials, bler: float) -> int:
    """By bisection to 0.2 %, the least length that gets down to `bler` in one round."""
    request = trials.request
    low = request.shortest
    high = min(_LONGEST * low, request.q)
    while high - low > low // 500:
        m = min(math.isqrt(low * high), high - 1)
        try:
            codes = kind.codes(request, m, (m,))
        except ValueError:  # a standard has no code this short
            codes = []
        works = any(
            trials.failed_rounds(kind(code, (m,), request.levels), 0).mean() <= bler
            for code in codes
        )
        low, high = (low, m) if works else (m + 1, high)
    return high


def _candidates(kind: type[Harq], trials: Trials, firsts: list[int]) -> list["_Candidate"]:
    request, candidates, refusal = trials.request, [], None
    for m in firsts:
        lengths = kind.trial_lengths(request, m)
        if len(lengths) > request.t:
            lengths = request.in_symbols(lengths)
        try:
            codes = kind.codes(request, m, lengths)
        except ValueError as error:
            codes, refusal = [], error
        candidates += [
            _Candidate(trials, kind(code, lengths, request.levels), m, choice)
            for choice, code in enumerate(codes)
        ]
    if refusal and not candidates:
        raise refusal
    return candidates


class _Candidate:
    """A code with its lengths, or with a grid from which they are fitted to what blocks need."""

    def __init__(self, trials: Trials, rounds: Harq, m: int, choice: int) -> None:
        self._trials, self._rounds, self._m, self._choice = trials, rounds, m, choice
        self._is_grid = len(rounds.lengths) > trials.request.t
        self._failures: list[np.ndarray] = []

    def simulate_batch(self) -> None:
        trials = self._trials
        simulate = trials.failed_rounds_by_bisection if self._is_grid else trials.failed_rounds
        self._failures.append(simulate(self._rounds, len(self._failures)))

    def schedule(self) -> Schedule:
        request, lengths = self._trials.request, self._rounds.lengths
        blers = _blers(self._failures, len(lengths))
        if self._is_grid:
            lengths, worth = request.goal.best_lengths(request.k, request.t, lengths, blers)
        else:
            worth = request.goal.throughput(request.k, lengths, blers.tolist())
        return Schedule(self._m, lengths, worth, self._choice)


def _blers(failed_rounds: list[np.ndarray], rounds: int) -> np.ndarray:
    return (np.concatenate(failed_rounds)[:, None] > np.arange(rounds)).mean(axis=0)
