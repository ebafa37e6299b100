"""Choosing the lengths for a list decoder, which no bound predicts, by a short seeded simulation.

Candidates for m meet the same noise, so that their differences are far more precise than their
throughputs. The worse half drops out while the rest are given more frames.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..kernels.noise import add_noise, random_bits
from ..kernels.samples import bpsk
from .capacity import capacity
from .crc import Crc
from .polar.code import PolarCode
from .polar.gaussian_approximation import channel_mean, mother_length
from .polar.incremental import geometric_lengths
from .polar.scl.decoder import SCLDecoder
from .polar.search import Progress, Schedule, approximate_throughput
from .scheme import Scheme

_SEED = 0x9E3779B97F4A7C15  # far from the seeds that people pick to check the result
_CANDIDATES = 8
_HEATS = (4, 10, 24)  # batches that a candidate has had by the end of each heat
_FINAL_BATCHES = 16
_BATCH_LLRS = 1 << 24  # of all paths of all frames in a batch
_BATCH_FRAMES = (4, 128)
# The best m lies between those whose first round fails this often. The dearer a retransmission,
# the rarer it should be.
_FIRST_ROUND_BLERS = {"rcp": (0.85, 0.1), "ir": (0.6, 0.02), "chase": (0.3, 0.0)}
_LONGEST = 8  # no m above this many times the length at capacity is tried
_GRID_POINTS = 63  # lengths at which a round of repeats may end


def simulated_lengths(
    k: int,
    t: int,
    q: int,
    esn0_db: float,
    *,
    crc: int,
    harq: str,
    list_size: int,
    progress: Progress | None = None,
) -> Schedule:
    """The best m and lengths found, for arguments that `design_scheme` has checked.

    The throughput comes from frames that had no part in the choice. It is 0 if none arrived.
    """
    heat_batches = np.diff((0, *_HEATS)).tolist()
    total = 2 + sum(n * (_CANDIDATES >> i) for i, n in enumerate(heat_batches)) + _FINAL_BATCHES
    done = 0

    def advance() -> None:
        nonlocal done
        done += 1
        if progress:
            progress(done, total)

    link = _Link(k, q, esn0_db, Crc(crc), list_size)
    bounds = []
    for bler in _FIRST_ROUND_BLERS[harq if t > 1 else "chase"]:
        bounds.append(link.shortest(bler))
        advance()
    kind = _RepeatCandidate if harq == "rcp" else _Candidate
    candidates = [kind(link, harq, m, t) for m in _first_lengths(min(bounds), max(bounds))]
    for heat, batches in enumerate(heat_batches):
        for candidate in candidates:
            for _ in range(batches):
                candidate.simulate_batch()
                advance()
        candidates.sort(key=lambda candidate: -candidate.schedule().throughput)
        del candidates[_CANDIDATES >> heat + 1 :]

    m, lengths, _ = candidates[0].schedule()
    scheme = link.scheme(harq, m, lengths)
    rounds = []
    for batch in range(_HEATS[-1], _HEATS[-1] + _FINAL_BATCHES):
        rounds.append(link.failed_rounds(scheme, batch))
        advance()
    if progress and done < total:
        progress(total, total)
    return Schedule(m, lengths, _throughput(k, lengths, np.concatenate(rounds)))


def _first_lengths(low: int, high: int) -> list[int]:
    """Evenly spread, but a length that just doubles the mother code yields to the power of two."""
    lengths = {round(m) for m in np.linspace(low, high, _CANDIDATES)}
    if (unpunctured := mother_length(high) // 2) >= low:
        lengths.remove(min(lengths, key=lambda m: abs(m - unpunctured)))
        lengths.add(unpunctured)
    return sorted(lengths)


class _Link:
    """Seeded batches of blocks over the channel, acknowledged when they are decoded rightly."""

    def __init__(self, k: int, q: int, esn0_db: float, crc: Crc, list_size: int) -> None:
        self.k, self.q, self.esn0_db, self.crc, self.list_size = k, q, esn0_db, crc, list_size
        self.at_capacity = min(math.ceil(k / capacity(esn0_db)), q)
        llrs = mother_length(self.at_capacity) * list_size
        self.frames = int(np.clip(_BATCH_LLRS // llrs, *_BATCH_FRAMES))
        self._decoders: dict[PolarCode, SCLDecoder] = {}

    def scheme(self, harq: str, m: int, lengths: tuple[int, ...]) -> Scheme:
        from .design import design_scheme  # which imports this module

        return design_scheme(
            self.k,
            esn0_db=self.esn0_db,
            crc=self.crc.bits,
            harq=harq,
            lengths=lengths,
            m=m,
            list_size=self.list_size,
        )

    def shortest(self, bler: float) -> int:
        """By bisection to 0.2 %, the least m that gets down to `bler` in one round."""
        low, high = self.at_capacity, min(_LONGEST * self.at_capacity, self.q)
        while high - low > low // 500:
            m = min(math.isqrt(low * high), high - 1)
            works = self.failed_rounds(self.scheme("rcp", m, (m,)), 0).mean() <= bler
            low, high = (low, m) if works else (m + 1, high)
        return high

    def send(self, code: PolarCode, batch: int) -> tuple[np.ndarray, Callable[[int], np.ndarray]]:
        """A batch of messages, and a function that gives the LLRs of their nth transmission."""
        block = np.arange(batch * self.frames, (batch + 1) * self.frames)
        bits = self.crc.append(random_bits(_SEED, block, self.k - self.crc.bits))
        signs = bpsk(code.encode(bits))
        gain = channel_mean(self.esn0_db)

        def llrs(transmission: int) -> np.ndarray:
            # Noise is counted from the last polar bit, where codes of different m line up, and
            # takes the sign of the bit, so that it does the same harm whatever the codeword.
            polar, repeats = (
                add_noise(
                    np.ones((self.frames, n), np.float32),
                    math.sqrt(2 / gain),
                    _SEED,
                    block,
                    0,
                    transmission,
                    stream,
                )
                for stream, n in enumerate((code.m, code.n - code.m))
            )
            return np.hstack([polar[:, ::-1], repeats]) * signs * np.float32(gain)

        return bits, llrs

    def decodes(self, code: PolarCode, llr: np.ndarray, bits: np.ndarray) -> np.ndarray:
        if code not in self._decoders:
            self._decoders[code] = SCLDecoder(code, self.list_size, self.crc)
        return (self._decoders[code].decode(llr) == bits).all(axis=1)

    def failed_rounds(self, scheme: Scheme, batch: int) -> np.ndarray:
        """For each block of a batch, the rounds that failed before one did not, or all did."""
        bits, llrs = self.send(scheme.full_code, batch)
        first, soft = llrs(0), np.zeros((self.frames, scheme.soft_length), np.float32)
        failed, pending = np.zeros(self.frames, np.int64), np.arange(self.frames)
        for round in range(scheme.rounds):
            span, view = slice(*scheme.span(round)), slice(*scheme.view(round))
            soft[:, span] += llrs(round) if round and scheme.harq == "chase" else first[:, span]
            pending = pending[~self.decodes(scheme.code(round), soft[pending, view], bits[pending])]
            failed[pending] += 1
            if not pending.size:
                break
        return failed


class _Candidate:
    """An m from which the lengths follow: its multiples for chase, a geometric series for ir."""

    def __init__(self, link: _Link, harq: str, m: int, t: int) -> None:
        self._link, self._t = link, t
        self._scheme = link.scheme(harq, m, self._lengths(harq, m))
        self._failures: list[np.ndarray] = []

    def _lengths(self, harq: str, m: int) -> tuple[int, ...]:
        if harq == "ir":
            return geometric_lengths(m, self._link.q, self._t)
        return tuple(range(m, min(self._t * m, self._link.q) + 1, m))

    def simulate_batch(self) -> None:
        self._failures.append(self._link.failed_rounds(self._scheme, len(self._failures)))

    def schedule(self) -> Schedule:
        lengths, failures = self._scheme.lengths, np.concatenate(self._failures)
        return Schedule(self._scheme.m, lengths, _throughput(self._link.k, lengths, failures))


class _RepeatCandidate(_Candidate):
    """An m for rcp, whose lengths are fitted to the number of repeats that each block needs."""

    def _lengths(self, harq: str, m: int) -> tuple[int, ...]:
        """Dense at first, where most blocks get through."""
        most = min(self._link.q - m, _LONGEST * m)
        return tuple(sorted({m + round(most * x**3) for x in np.linspace(0, 1, _GRID_POINTS)}))

    def simulate_batch(self) -> None:
        """Bisect the grid for each block, since more repeats nearly never hurt."""
        code, grid = self._scheme.full_code, np.array(self._scheme.lengths)
        bits, llrs = self._link.send(code, len(self._failures))
        llr = llrs(0)
        low, high = np.zeros(len(bits), np.int64), np.full(len(bits), grid.size)
        middle = low.copy()  # many blocks need no repeat at all
        while (rows := np.flatnonzero(low < high)).size:
            arrived = np.arange(code.n) < grid[middle[rows], None]
            works = self._link.decodes(code, llr[rows] * arrived, bits[rows])
            high[rows[works]], low[rows[~works]] = middle[rows[works]], middle[rows[~works]] + 1
            middle = (low + high) // 2
        self._failures.append(low)

    def schedule(self) -> Schedule:
        grid = self._scheme.lengths
        blers = _blers(np.concatenate(self._failures), len(grid))
        return Schedule(self._scheme.m, *best_lengths(self._link.k, self._t, grid, blers))


def best_lengths(
    k: int, t: int, grid: tuple[int, ...], blers: np.ndarray
) -> tuple[tuple[int, ...], float]:
    """The at most `t` lengths of `grid` with the highest throughput, by dynamic programming."""
    lengths = np.array(grid, np.float64)
    added = lengths - lengths[:, None]  # [i, j]: by a round that goes from length i to length j
    step_costs = np.where(added >= 0, added * blers[:, None], np.inf)
    symbols, previous = lengths, []  # the fewest expected, for each choice of the last length
    for _ in range(min(t, len(grid)) - 1):
        costs = symbols[:, None] + step_costs
        previous.append(costs.argmin(axis=0))
        symbols = costs.min(axis=0)
    throughputs = k * (1 - blers) / symbols
    chosen = [int(throughputs.argmax())]
    for choice in reversed(previous):
        chosen.append(choice[chosen[-1]])
    return tuple(grid[i] for i in sorted(set(chosen))), float(throughputs.max())


def _blers(failed_rounds: np.ndarray, rounds: int) -> np.ndarray:
    return (failed_rounds[:, None] > np.arange(rounds)).mean(axis=0)


def _throughput(k: int, lengths: tuple[int, ...], failed_rounds: np.ndarray) -> float:
    return approximate_throughput(k, lengths, _blers(failed_rounds, len(lengths)).tolist())
