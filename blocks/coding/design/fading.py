"""Choosing the kind of HARQ, the code and the lengths for a fading channel.

A block is decoded about when its rounds have brought enough mutual information (Caire and
Tuninetti, IEEE Trans. Inf. Theory 47, 2001). Information needs no decoder, so it is drawn for
thousands of blocks, and any lengths can then be judged at once. How much is enough depends on the
code and on the round. Each round therefore has a threshold, which is set so that this model fails
as many blocks as the real decoder does on the same fading. Fitting the lengths and measuring the
thresholds alternate, for each kind of HARQ and each code. The best is then held to the bound.

`rates` is (blocks, rounds): the information that one code bit of a round brings.
"""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize

from ..bisection import least_value
from ..harq import Harq
from .bler_bound import MARGIN, within_bound
from .planner import Planner
from .progress import report_progress
from .trials import SEED, Trials

_DRAWN_BLOCKS, _MOST_SYMBOLS = 4000, 2048  # of a longer round, only so many symbols are drawn
_MOST_ROUNDS, _MOST_KNOTS = 32, 6  # the widths of more rounds than knots are interpolated
_MEASURED_BITS = 5_000_000  # the code bits that one measurement may send
_STAGES = ((2, 1), (1, 4))  # the best codes that are measured again, and with how many times that
_LEAST_BLER = 0.007  # that the drawn blocks can show; `within_bound` sees to a lower bound


def fading_rounds(planners: Sequence[Planner]) -> Harq:
    """Return the best kind of HARQ, code and lengths that these planners of one request offer."""
    planner, request = planners[0], planners[0].request
    if fixed := planner.fixed_lengths:
        rounds = planner.candidates(planner.trial_lengths(fixed[0]))[0]
        return within_bound(request, lambda _: rounds)
    t = min(request.t, _MOST_ROUNDS, request.q - request.k + 1)
    guess = _Model(planner, _drawn_rates(request, [request.at_capacity] * t)).lengths()
    rates, models = _drawn_rates(request, np.resize(np.diff(guess, prepend=0), t)), list[_Model]()
    for planner in planners:
        for choice, rounds in enumerate(planner.candidates(_Model(planner, rates).lengths())):
            report_progress(min(8 * len(models), 80), 100)
            models.append(_Model(planner, rates, choice).calibrated(rounds))
    for kept, effort in _STAGES:
        best = sorted(models, key=lambda model: model.fit().fun)[:kept]
        models = [model.calibrated(model.rounds(), effort) for model in best]
    return within_bound(request, models[0].rounds)


def _drawn_rates(request: Any, widths: Any) -> np.ndarray:
    size, columns = request.modem.bits_per_symbol, []
    symbols = -(-np.array(widths) // size)
    for round, count in enumerate(np.minimum(symbols, _MOST_SYMBOLS).tolist()):
        frames = np.arange(_DRAWN_BLOCKS), round, count, symbols[:round].sum()
        columns.append(request.channel.information(request.esn0_db, SEED, *frames) / count / size)
    return np.column_stack(columns) + 1e-9


class _Model:
    """The BLER of one code after each round, as a function of the lengths."""

    def __init__(self, planner: Planner, rates: np.ndarray, choice: int = 0) -> None:
        self._planner, self._request, self._choice = planner, planner.request, choice
        self._least = planner.request.m or planner.request.k  # bits in the first round
        t = planner.request.q // self._least if planner.has_equal_rounds else None
        self._rates = rates[:, :t]
        self._thresholds = np.linspace(1.05, 1.45, self._rates.shape[1]) * planner.request.k

    def calibrated(self, rounds: Harq, effort: int = 1) -> Self:
        """Simulate these rounds, and set each threshold so that the model fails as many blocks."""
        self._measured, widths = rounds, np.diff(rounds.lengths, prepend=0)
        blocks = np.arange(effort * min(_MEASURED_BITS // widths.sum() + 32, _DRAWN_BLOCKS // 4))
        failed = Trials(self._request, rounds).shortened().failed_rounds(rounds, blocks)
        for round, bits in enumerate((self._rates[blocks, : widths.size] * widths).cumsum(1).T):
            bler = ((failed > round).sum() + 0.5) / (failed.size + 1)
            self._thresholds[round:] = self._threshold(bits, bler)
        return self

    def rounds(self, extra_db: float = 0.0) -> Harq:
        """Return the code with the best lengths, if the last round needs `extra_db` more."""
        lengths = self.lengths(extra_db)
        return self._planner.with_lengths(self._measured, lengths, choice=self._choice)

    def lengths(self, extra_db: float = 0.0) -> tuple[int, ...]:
        """Return the best lengths. One just above a natural length, like 2048, becomes that."""
        planner, lengths = self._planner, [round(n) for n in self._lengths_at(self.fit(extra_db).x)]
        if planner.has_equal_rounds:
            return planner.trial_lengths(*self._request.in_symbols(lengths[:1]))[:_MOST_ROUNDS]
        for place, natural in enumerate(map(planner.natural_length, lengths[:-1])):
            if self._least <= natural < lengths[place] < 1.06 * natural:
                lengths[place] = natural
        return self._request.in_symbols(lengths)

    def fit(self, extra_db: float = 0.0) -> Any:
        """Minimise minus the logarithm of the throughput, plus a penalty for too many drops."""
        request, t = self._request, self._rates.shape[1]
        knots = 1 if self._planner.has_equal_rounds else min(t, _MOST_KNOTS)
        target = max(MARGIN * (request.max_bler or 1), _LEAST_BLER)
        needed = self._thresholds[-1] * 10 ** (extra_db / 10)

        def loss(log_widths: np.ndarray) -> float:
            lengths = self._lengths_at(log_widths).tolist()
            information = (self._rates * np.diff(lengths, prepend=0)).cumsum(axis=1)
            blers = np.minimum.accumulate(self._bler(information, self._thresholds)).tolist()
            excess = max(math.log(self._bler(information[:, -1], needed) / target + 1e-12), 0.0)
            return excess**2 - math.log(request.goal.throughput(request.k, lengths, blers) + 1e-12)

        first = self._least, request.m or request.q // (t if knots == 1 else 1)
        bounds = np.log([first, *[(request.k / 200 + 1, request.q)] * (knots - 1)])
        # Start from equal rounds that meet the bound, and of which the first often works alone.
        widths = needed / np.quantile(self._rates.sum(1), target), request.k / self._rates.mean()
        start = np.clip(math.log(min(max(widths), request.q / t)), *bounds.T)
        return minimize(loss, start, method="L-BFGS-B", bounds=bounds, tol=1e-6)

    def _lengths_at(self, log_widths: np.ndarray) -> np.ndarray:
        """Interpolate the widths of all rounds, and squeeze the later ones into Q."""
        places = np.linspace(0, len(log_widths) - 1, self._rates.shape[1])
        lengths = np.exp(np.interp(places, range(len(log_widths)), log_widths)).cumsum()
        return np.interp(lengths, lengths[[0, -1]], [lengths[0], min(lengths[-1], self._request.q)])

    def _threshold(self, information: np.ndarray, bler: float) -> float:
        ends = self._request.k / 2, self._request.k + 2 * information.max()
        return least_value(lambda bits: self._bler(information, bits) >= bler, *ends, 0.1)

    def _bler(self, information: np.ndarray, thresholds: Any) -> Any:
        """Average a logistic curve over the blocks. It is as steep as a code of K bits is."""
        excess = np.log(information / thresholds) * math.sqrt(self._request.k)
        return (0.5 - 0.5 * np.tanh(excess)).mean(axis=0)
