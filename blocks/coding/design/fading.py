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
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from scipy.optimize import minimize

from ..bisection import least_value
from ..harq import Harq
from .bler_bound import MARGIN, within_bound
from .planner import Planner
from .progress import report_progress
from .request import Request
from .trials import SEED, Trials

_DRAWN_ROUNDS = 24_000  # blocks times rounds, whose information is drawn
_MOST_SYMBOLS = 2048  # of a longer round, only so many are drawn
_MOST_ROUNDS, _MOST_KNOTS = 64, 6  # the widths of more rounds than knots are interpolated
_MEASURED_BITS = 5_000_000  # the code bits that one measurement may send
_STAGES = ((2, 1), (1, 4))  # the best codes that are measured again, and with how many times that
_LEAST_BLER = 0.008  # that the drawn blocks can show; `within_bound` sees to a lower bound
_SLACK_DB = 0.3


def fading_rounds(planners: Mapping[str, Planner]) -> tuple[str, Harq]:
    """Return the best of these kinds of HARQ, with its code and lengths. They share a request."""
    harq, planner = next(iter(planners.items()))
    request = planner.request
    if fixed := planner.fixed_lengths:
        rounds = planner.candidates(planner.trial_lengths(fixed[0]))[0]
        return harq, within_bound(request, lambda _: rounds, 0) if request.max_bler else rounds
    t = min(request.t, _MOST_ROUNDS, request.q - request.k + 1)
    rates = _drawn_rates(request, np.full(t, request.at_capacity))
    rates = _drawn_rates(
        request, np.resize(np.diff(_Model(planner, rates).lengths(), prepend=0), t)
    )
    models = {}
    for harq, planner in planners.items():
        for choice, rounds in enumerate(planner.candidates(_Model(planner, rates).lengths())):
            report_progress(min(8 * len(models), 80), 100)
            models[_Model(planner, rates, choice).calibrated(rounds)] = harq
    best = list(models)
    for kept, effort in _STAGES:
        best = sorted(best, key=lambda model: model.fit().fun)[:kept]
        for model in best:
            model.calibrated(model.rounds(), effort)
    return models[best[0]], within_bound(request, best[0].rounds, _SLACK_DB)


def _drawn_rates(request: Request, widths: np.ndarray) -> np.ndarray:
    channel: Any = request.channel
    size, blocks = (
        channel.modulation.bits_per_symbol,
        np.arange(_DRAWN_ROUNDS // max(widths.size, 3)),
    )
    symbols, columns = -(-widths // size), []
    for round, drawn in enumerate(np.minimum(symbols, _MOST_SYMBOLS).tolist()):
        before = symbols[:round].sum()
        bits = channel.information(request.esn0_db, SEED, blocks, round, drawn, before)
        columns.append(bits / (drawn * size) + 1e-9)
    return np.column_stack(columns)


class _Model:
    """The BLER of one code after each round, as a function of the lengths."""

    def __init__(self, planner: Planner, rates: np.ndarray, choice: int = 0) -> None:
        self._planner, self._request, self._choice = planner, planner.request, choice
        if planner.has_equal_rounds:
            rates = rates[:, : self._request.q // (self._request.m or self._request.k)]
        self._rates = rates
        self._thresholds = (
            np.linspace(1.05, 1.45, rates.shape[1]) * self._request.k
        )  # a first guess

    def calibrated(self, rounds: Harq, effort: int = 1) -> Self:
        """Simulate these rounds, and set each threshold so that the model fails as many blocks."""
        self._measured, request, lengths = rounds, self._request, rounds.lengths
        rates = self._rates[
            : effort * min(_MEASURED_BITS // lengths[-1] + 32, 1000), : len(lengths)
        ]
        failed = (
            Trials(request, lengths[-1]).shortened().failed_rounds(rounds, np.arange(len(rates)))
        )
        for round, bits in enumerate((rates * np.diff(lengths, prepend=0)).cumsum(axis=1).T):
            bler = ((failed > round).sum() + 0.5) / (failed.size + 1)
            self._thresholds[round:] = self._threshold(bits, bler)
        return self

    def rounds(self, extra_db: float = 0.0) -> Harq:
        """Return the code with the best lengths, if the last round needs `extra_db` more."""
        lengths = self.lengths(extra_db)
        return self._planner.with_lengths(self._measured, lengths, self._request.m, self._choice)

    def lengths(self, extra_db: float = 0.0) -> tuple[int, ...]:
        request, lengths = self._request, self._lengths_at(self.fit(extra_db).x).round().astype(int)
        if self._planner.has_equal_rounds:
            m = min(request.in_symbols([int(lengths[0])])[0], request.q // len(lengths))
            return tuple(range(m, len(lengths) * m + 1, m))
        return request.in_symbols(lengths.tolist())

    def fit(self, extra_db: float = 0.0) -> Any:
        """Minimise minus the logarithm of the throughput, plus a penalty for too many drops."""
        request, t = self._request, self._rates.shape[1]
        knots = 1 if self._planner.has_equal_rounds else min(t, _MOST_KNOTS)
        target = max(MARGIN * (request.max_bler or 1), _LEAST_BLER)

        def loss(log_widths: np.ndarray) -> float:
            lengths = self._lengths_at(log_widths)
            information = (self._rates * np.diff(lengths, prepend=0)).cumsum(axis=1)
            blers = np.minimum.accumulate(self._bler(information, self._thresholds)).tolist()
            dropped = self._bler(information[:, -1], self._thresholds[-1] * 10 ** (extra_db / 10))
            excess = max(math.log(dropped / target + 1e-12), 0.0)
            return excess**2 - math.log(request.goal.throughput(request.k, lengths, blers) + 1e-12)

        first = request.m or request.k, request.m or request.q // (t if knots == 1 else 1)
        bounds = np.log([first, *[(request.k / 200 + 1, request.q)] * (knots - 1)])
        start = np.clip(math.log(self._thresholds[0] / self._rates.mean()), *bounds.T)
        return minimize(loss, start, method="L-BFGS-B", bounds=bounds, tol=1e-6)

    def _lengths_at(self, log_widths: np.ndarray) -> np.ndarray:
        """Interpolate the widths of all rounds, and squeeze the later ones into Q."""
        places = np.linspace(0, len(log_widths) - 1, self._rates.shape[1])
        lengths = np.exp(np.interp(places, range(len(log_widths)), log_widths)).cumsum()
        return np.interp(lengths, lengths[[0, -1]], [lengths[0], min(lengths[-1], self._request.q)])

    def _threshold(self, information: np.ndarray, bler: float) -> float:
        ends = self._request.k / 2, self._request.k + 2 * information.max()
        return least_value(lambda bits: self._bler(information, bits) >= bler, *ends, 0.1)

    def _bler(self, information: np.ndarray, thresholds: float | np.ndarray) -> np.ndarray:
        """Average a logistic curve over the blocks. It is as steep as a code of K bits is."""
        excess = np.log(information / thresholds) * math.sqrt(self._request.k)
        return (0.5 - 0.5 * np.tanh(excess)).mean(axis=0)
