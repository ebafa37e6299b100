"""The design of the policy `adaptive`, for a code, a decoder and a channel model.

Two steps alternate. Dynamic programming over the missing progress gives the table with the least
mean length, where a dropped block costs a penalty. A trial then sends blocks by that table, and a
logistic regression on its decodings gives better weights. At the end the penalty is raised until
few enough blocks are dropped, and the result must beat the fixed rounds on the same blocks.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...coding.design.cache import cached
from ...coding.design.progress import report_progress
from ...coding.design.rate_compatible import rate_compatible
from ...coding.families import is_built_in
from ...coding.scheme import Scheme
from ...support.limits import MAX_LENGTH
from . import adaptive_rule as rule
from .calling import history_of
from .policy import policy_name, policy_of
from .trial import Outcome, TrialLink

_PIECES = 64
_LENGTH_OVER_MEAN = 2.26  # a longer polar code is worse at the lengths that most blocks need
_FIRST_WEIGHTS = (1.15, 1.15, 1.05, 1, 0.95, 0.9, 0.1, 0.1, 0, 0, 0, 0)  # for each bit of K
_FIRST_THRESHOLD, _FIRST_SPREAD = 1.2, 0.04
_RIDGE = 400.0
_FITS, _CHECKS, _FIT_BLOCKS = 3, 6, 1000
_CHECK_DROPS, _CHECK_BLOCKS = 50, (6000, 50_000)  # a check sends enough blocks to count drops
_USUAL_WORK = 32 * 1024  # list size times K; trials for more than that have fewer blocks
_STEPS = np.arange(0, 100, 2)
_LEAST_PENALTY = 1.6  # a little more than a block costs; below that, giving up would seem to pay
_MARGIN = 0.7  # of the bound on drops, which a trial counts only to about 15 %


class Adaptive(rule.AdaptiveRule):
    """Sends again what faded, and adds as many new bits as the remaining rounds make wise."""

    heeds_bler_bound = True

    @classmethod
    def design(cls, scheme: Scheme, link: TrialLink, options: Mapping[str, Any]) -> Scheme:
        """Return the scheme with a fitted policy, or unchanged if fixed rounds do as well."""
        if scheme.rounds == 1 or not link.channel.fades:
            return scheme

        def fit() -> dict[str, Any] | None:
            return _Fit(cls, scheme, link, options).run()

        if cls is Adaptive and is_built_in(scheme.family) and link.channel.key:
            known = link.channel.key, replace(link, channel=None), options, scheme.digest()
            found = cached(repr(known), fit)
        else:
            found = fit()
        if found is None:
            return scheme
        mother = _mother(scheme, found["shape"], link)
        return replace(mother, policy=found["policy"], simulated_throughput=found["throughput"])


def _mother(fixed: Scheme, shape: list[int] | None, link: TrialLink) -> Scheme:
    """Return the scheme whose bits the policy sends: a new code of that shape, or the given one."""
    if shape is None:
        return fixed
    first, last, rounds, step, typical = shape
    return rate_compatible(fixed, first, last, rounds, step, typical, link.code_options)


@dataclass
class _SuccessModel:
    """A decoding succeeds with the probability expit((weights · features − threshold) / spread)."""

    weights: np.ndarray
    threshold: float = _FIRST_THRESHOLD
    spread: float = _FIRST_SPREAD

    def refitted(self, features: np.ndarray, passed: np.ndarray) -> "_SuccessModel":
        from scipy.optimize import minimize

        def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
            weights, threshold, sharpness = values[:-2], values[-2], math.exp(-values[-1])
            logits, offset = (features @ weights - threshold) * sharpness, weights - _FIRST_WEIGHTS
            errors = _expit(logits) - passed
            slopes = features.T @ errors * sharpness + 2 * _RIDGE * offset
            value = np.logaddexp(0, logits).sum() - logits @ passed + _RIDGE * offset @ offset
            return value, np.r_[slopes, -errors.sum() * sharpness, -errors @ logits]

        start = np.r_[self.weights, self.threshold, math.log(self.spread)]
        bounds = [(-1, 3)] * len(self.weights) + [(0.5, 20), (-4.5, 1)]
        best = minimize(loss, start, jac=True, bounds=bounds).x
        return _SuccessModel(best[:-2], float(best[-2]), math.exp(best[-1]))


class _Fit:
    def __init__(
        self, policy: type, fixed: Scheme, link: TrialLink, options: Mapping[str, Any]
    ) -> None:
        self._name, self._fixed, self._link, self._given = policy_name(policy), fixed, link, options
        self._qualities = link.qualities(fixed, min(fixed.lengths[0], 4096), 8000)
        worst, best, good = np.quantile(self._qualities, [0.001, 0.999, 0.85]).tolist()
        mean = max(float(self._qualities.mean()), 1e-4)
        # A weak code or a slow fade needs more, as the fixed rounds show.
        last = max(_LENGTH_OVER_MEAN * fixed.k / mean, 1.5 * _mean_length(fixed))
        step = 2 ** max(int(last).bit_length() - 4, 0)  # polar codes do best at round lengths
        last = min(round(last / step) * step, link.most_bits, MAX_LENGTH)
        piece = link.whole_symbols(int(max(last // _PIECES, 1)))
        first = max(round(fixed.k / good / piece), math.ceil(fixed.k / piece))
        first = min(first, int(last // piece) - fixed.rounds) * piece
        shape = [first, int(last // piece) * piece, fixed.rounds, piece, round(fixed.k / mean)]
        self._shape = shape if link.code_options is not None and first >= fixed.k else None
        self._mother = _mother(fixed, self._shape, link)
        piece = link.whole_symbols(max(self._mother.lengths[-1] // _PIECES, 1))
        self._least_first = math.ceil(min(first, self._mother.lengths[0]) / piece)
        if self._mother.view(0) != self._mother.view(fixed.rounds - 1):  # no code is shorter
            self._least_first = math.ceil(self._mother.lengths[0] / piece)
        self._options: dict[str, Any] = {
            "piece": piece,
            "most_bits": link.most_bits,
            "worst": worst,
            "spread": max(best - worst, 1e-3),
            "mean": mean,
            "least_information": 0.9 * fixed.payload_bits,
        }
        self._model = _SuccessModel(np.array(_FIRST_WEIGHTS))
        self._share = min(max(_USUAL_WORK / (link.decoding.list_size * fixed.k), 0.25), 1)

    def scheme_with(self, options: Mapping[str, Any], code: Scheme | None = None) -> Scheme:
        policy = {"name": self._name, "options": {**options, **self._given}}
        return replace(code or self._mother, policy=policy, simulated_throughput=None)

    def run(self) -> dict[str, Any] | None:
        """Return the policy, its code's shape and its throughput, or None if it gains nothing."""
        self._fit_weights()
        link, penalty = self._link, _LEAST_PENALTY
        start = _FITS * _FIT_BLOCKS
        bound = link.max_bler or 1.0
        count = np.clip(_CHECK_DROPS / bound, *_CHECK_BLOCKS)
        blocks = range(start, start + int(count * self._share))
        for check in range(_CHECKS):
            options, expected = self._planned(penalty)
            outcome = link.run(self.scheme_with(options), blocks)
            report_progress(_FITS + check + 1, _FITS + _CHECKS + 1)
            # Where a trial sees too few drops to count, the model's own figure prevails.
            dropped = (outcome.dropped + 1) / (len(blocks) + 1 / max(expected, 1e-300))
            if dropped <= (1 + _MARGIN) / 2 * bound:
                break
            aim = expected * _MARGIN * bound / dropped
            while penalty < 1e9 and self._planned(penalty)[1] > aim:
                penalty *= 1.2 if penalty < 10 else 3
        throughput = link.throughput(self._fixed.k, outcome)
        policy = self.scheme_with(options).policy
        found = {"policy": policy, "shape": self._shape, "throughput": throughput}
        if link.fixed_misses_bound:
            return found if dropped <= bound else None
        fixed = link.run(self.scheme_with(self._options, self._fixed), blocks)
        drops_more = outcome.dropped > max(bound * len(blocks), fixed.dropped)
        gains = throughput > 1.005 * link.throughput(self._fixed.k, fixed)
        return found if gains and not drops_more else None

    def _fit_weights(self) -> None:
        samples, least = [], math.inf
        for turn in range(_FITS):
            scheme, first = self.scheme_with(self._planned(_LEAST_PENALTY)[0]), turn * _FIT_BLOCKS
            outcome = self._link.run(scheme, range(first, first + int(_FIT_BLOCKS * self._share)))
            samples += _samples(scheme, outcome)
            self._model = self._model.refitted(*map(np.concatenate, zip(*samples, strict=True)))
            least = min(least, outcome.least_information)
            report_progress(turn + 1, _FITS + _CHECKS + 1)
        if least < math.inf:
            self._options["least_information"] = 0.98 * least

    def _planned(self, penalty: float) -> tuple[dict[str, Any], float]:
        """Return the options for this penalty, and the share of drops that the model expects."""
        mother, model = self._mother, self._model
        length = mother.lengths[-1] // self._options["piece"] * self._options["piece"]
        weights = model.weights * length / mother.k / model.threshold
        options = self._options | {"weights": weights.tolist()}
        policy: Any = policy_of(self.scheme_with(options))
        gains = policy.progress(np.full((1, policy.pieces), policy.mean)).clip(1e-6)
        steps = _STEPS[rule.planned_progress(_STEPS) <= max(rule.MOST_COPIES * gains.sum(), 0.03)]
        wait = self._link.wait_bits * gains.mean() / policy.piece
        levels, transitions = _markov_chain(policy, self._qualities)
        fails = _expit(rule.MISSING * model.threshold / model.spread)
        tables, drops = _dynamic_programme(
            fails, levels / policy.mean, transitions, steps, wait, penalty, mother.rounds
        )
        first = rule.pieces_for(rule.planned_progress(tables[-1][-1, -1, None]), gains)
        table = np.array(tables[:-1][: rule.TABLE_ROUNDS])[:, :-1, ::4]
        options |= {"first": max(int(first[0]), self._least_first), "table": table.ravel().tolist()}
        return options, float(drops[-1, -1])


def _mean_length(scheme: Scheme) -> float:
    return scheme.k / (scheme.simulated_throughput or math.inf)


def _expit(logits: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(logits / 2)


def _samples(scheme: Scheme, outcome: Outcome) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return each round's features, as the sender would estimate them, and its successes."""
    policy: Any = policy_of(scheme)
    knots = np.array([policy.at_pieces(unit) for unit in np.eye(len(rule.KNOTS))]).T
    knots *= policy.pieces * policy.piece / scheme.k
    samples = []
    for reports, passed in outcome.decodings:
        if len(passed):
            known = policy.known(history_of(policy, reports))
            samples.append((np.hstack([known @ knots, known * (1 - known) @ knots]), passed))
    return samples


def _markov_chain(policy: Any, qualities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the qualities that a round may have, and their probabilities after each report.

    The last row of probabilities is for round 0, which follows no report.
    """
    rows, fine = min(policy.levels, rule.TABLE_LEVELS), rule.TABLE_LEVELS
    bins = ((qualities - policy.worst) / policy.spread * fine).astype(int).clip(0, fine - 1)
    counts = np.zeros((rows + 1, fine))
    np.add.at(counts, (bins[0] * rows // fine, bins[1]), 1)
    counts[-1] = np.bincount(bins.ravel(), minlength=fine)
    counts += 8 * counts[-1] / bins.size  # so that a rare report has a row too
    levels = policy.worst + policy.spread * (np.arange(fine) + 0.5) / fine
    return levels, counts / counts.sum(axis=1, keepdims=True)


def _dynamic_programme(
    fails: np.ndarray,
    yields: np.ndarray,
    transitions: np.ndarray,
    steps: np.ndarray,
    wait: float,
    penalty: float,
    rounds: int,
) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the best steps (reports, missing) for 1, 2, ... rounds left, and the share dropped.

    A round that plans some progress makes `yields` times as much, with the probabilities in
    `transitions`. It is paid for as often as the block `fails` at what is missing before it.
    """
    planned, rows = rule.planned_progress(steps), len(transitions) - 1
    after = rule.MISSING[:, None] - yields[:, None, None] * planned

    def expected(values: np.ndarray) -> np.ndarray:
        each = enumerate(after)
        moved = [np.interp(left, rule.MISSING, values[q * rows // len(yields)]) for q, left in each]
        return np.tensordot(transitions, moved, 1)

    drops, tables = np.tile(fails, (rows + 1, 1)), []
    cost = penalty * drops
    for _ in range(rounds):
        total = (planned + wait) * fails[:, None] + expected(cost)
        best = total.argmin(axis=2)
        cost, drops = total.min(axis=2), np.take_along_axis(expected(drops), best[..., None], 2)
        drops = drops[..., 0]
        tables.append(steps[best])
    return tables, drops
