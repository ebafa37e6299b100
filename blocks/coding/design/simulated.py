"""Choosing the lengths by a short seeded simulation, for a decoder that no bound predicts.

A few first lengths are tried, around where one round starts to work. The candidates meet the same
noise, so that their differences are far more precise than their throughputs. In each stage the
worse half drops out, and the rest are given more frames. This is successive halving (Karnin, Koren
and Somekh, ICML 2013).

A long list is slow. It is simulated only to calibrate a short list that takes its place, and to
measure the result.
"""

from typing import NamedTuple

import numpy as np

from ..bisection import least_value
from ..harq import Harq
from .fitted_rounds import fitted_rounds
from .lengths import approximate_throughput
from .planner import Planner
from .progress import report_progress
from .request import SHORT_LIST, Request
from .trials import Trials

_CANDIDATES = 8
_STAGES = (4, 6, 14)  # the batches that each remaining candidate is given
_STAGES_OF_FEW = (4, 12)  # where the first length is not to be chosen
_FINAL_BATCHES, _FEW_FINAL_BATCHES = 16, 4
_MATCHED_BLER, _MATCHED_BATCHES = 0.7, 3  # where a short list is matched to a long one
_MOST_BONUS_DB = 1.28
_LONGEST = 8  # no first length above this many times the length at capacity is tried


def simulated_rounds(planner: Planner) -> Harq:
    """Return the best code and lengths found."""
    trials = Trials(planner.request)
    if planner.request.decoding.list_size > SHORT_LIST and not planner.fixed_lengths:
        trials = _short_list_proxy(planner.probe(), trials)
    return (fitted_rounds if planner.fits_thresholds else _best_by_halving)(planner, trials)


def simulated_throughput(request: Request, rounds: Harq) -> float:
    """Measure the throughput, on blocks that had no part in a search by `simulated_rounds`."""
    trials = Trials(request, rounds if request.channel else None)
    is_slow = request.decoding.list_size > SHORT_LIST or request.esn0_range
    blocks = trials.batches(sum(_STAGES), _FEW_FINAL_BATCHES if is_slow else _FINAL_BATCHES)
    blers = _blers_by_round(trials.failed_rounds(rounds, blocks), rounds)
    report_progress(100, 100)
    return approximate_throughput(request.k, rounds.lengths, blers.tolist())


def _blers_by_round(failed_rounds: np.ndarray, rounds: Harq) -> np.ndarray:
    return (failed_rounds[:, None] > np.arange(len(rounds.lengths))).mean(axis=0)


def _short_list_proxy(probe: Planner, trials: Trials) -> Trials:
    """Find how much better a channel a short list needs, to fail as often as the long list."""
    rounds = probe.candidates((_shortest_round(probe, trials.shortened(), _MATCHED_BLER),))[0]
    bler = trials.bler(rounds, 0, _MATCHED_BATCHES)

    def fails_more(loss_db: float) -> bool:
        return trials.shortened(-loss_db).bler(rounds, 0, _MATCHED_BATCHES) > bler

    return trials.shortened(-least_value(fails_more, -_MOST_BONUS_DB, 0.0, 0.01))


def _best_by_halving(planner: Planner, trials: Trials) -> Harq:
    given = planner.first_length
    stages = _STAGES_OF_FEW if given else _STAGES
    candidates = _candidates(planner, [given] if given else _first_lengths(planner, trials))
    count = max(len(candidates), 2 if given else _CANDIDATES)
    for stage, batches in enumerate(stages):
        for done, candidate in enumerate(candidates):
            report_progress(int(90 * (stage + done / len(candidates)) / len(stages)), 100)
            candidate.simulate(trials, batches)
        candidates.sort(key=lambda candidate: -candidate.best_lengths(trials)[1])
        del candidates[max(count >> stage + 1, 1) :]
    best = candidates[0]
    return planner.candidates(best.best_lengths(trials)[0], best.m)[best.choice]


def _first_lengths(planner: Planner, trials: Trials) -> list[int]:
    """Spread first lengths evenly between those that seldom work and those that mostly do."""
    request, lengths = planner.request, list[int]()
    seldom, mostly = (planner if request.t > 1 else Planner).first_round_blers
    blers = seldom, 0.0 if request.goal.is_timed else mostly  # a round trip makes a retry dear
    probe, most_rounds = planner.probe(), planner.probed_rounds
    for rounds in range(1, most_rounds + 1):
        low, high = sorted(_shortest_round(probe, trials, bler, rounds) for bler in blers)
        spread = {round(m) for m in np.linspace(low, high, max(_CANDIDATES // most_rounds, 3))}
        if low <= (natural := planner.natural_length(high)) <= high:
            spread.remove(min(spread, key=lambda m: abs(m - natural)))
            spread.add(natural)
        lengths += spread
    return list(request.in_symbols(lengths))


def _shortest_round(planner: Planner, trials: Trials, bler: float, rounds: int = 1) -> int:
    """Find, to 0.2 %, the least length with which so many equal rounds get down to `bler`."""

    def works(m: int) -> bool:
        try:
            candidates = planner.candidates(tuple(range(m, rounds * m + 1, m)))
        except ValueError:  # a standard has no code this short
            return False
        return any(trials.bler(candidate, rounds - 1) <= bler for candidate in candidates)

    request = planner.request
    low = max(request.shortest // rounds, request.k)
    return least_value(works, low, min(_LONGEST * low, request.q // rounds), 0.002, whole=True)


class _Candidate(NamedTuple):
    """A code with its lengths, or with a grid of more than T from which they are chosen."""

    rounds: Harq
    choice: int  # its place among the planner's codes
    m: int
    failures: list[np.ndarray]  # the failed rounds of the blocks in each batch so far

    def simulate(self, trials: Trials, batches: int) -> None:
        is_grid = len(self.rounds.lengths) > trials.request.t
        simulate = trials.failed_rounds_by_bisection if is_grid else trials.failed_rounds
        for _ in range(batches):
            self.failures.append(simulate(self.rounds, trials.batches(len(self.failures))))

    def best_lengths(self, trials: Trials) -> tuple[tuple[int, ...], float]:
        """Return the lengths and their throughput, by the batches so far."""
        request, lengths = trials.request, self.rounds.lengths
        blers = _blers_by_round(np.concatenate(self.failures), self.rounds)
        if len(lengths) > request.t:
            return request.goal.best_lengths(request.k, request.t, lengths, blers)
        return lengths, request.goal.throughput(request.k, lengths, blers.tolist())


def _candidates(planner: Planner, firsts: list[int]) -> list[_Candidate]:
    request, candidates, refusal = planner.request, [], None
    for m in firsts:
        lengths = planner.trial_lengths(m)
        lengths = request.in_symbols(lengths) if len(lengths) > request.t else lengths
        try:
            offered = enumerate(planner.candidates(lengths, m))
            candidates += [_Candidate(rounds, choice, m, []) for choice, rounds in offered]
        except ValueError as error:
            refusal = error
    if refusal and not candidates:
        raise refusal
    return candidates
