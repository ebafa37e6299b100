"""A policy's link on plain arrays, with perfect feedback, for a design by simulation."""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from ...coding.code import Decoding
from ...coding.design.lengths import Goal
from ...coding.scheme import Scheme
from ...contract import Batch, keys
from ...kernels.noise import random_bits
from ..soft_store import SoftStore
from .calling import next_frames
from .information import mutual_information
from .policy import policy_of
from .positions import KEPT_CODES, checked_ranges, positions_of
from .receiving import concatenated, decoded_unless_skipped, measured, soft_buffers, with_reports

_SEED = 0xA0761D6478BD642F  # none that a user would pick, so a design never meets its own noise
_LLRS_AT_ONCE = 1 << 23


@dataclass
class Outcome:
    """The counts of a trial. `decodings` holds, for each round, the reports and the successes."""

    blocks: int
    dropped: int
    bits: Counter[int] = field(default_factory=Counter)  # by round
    frames: Counter[int] = field(default_factory=Counter)
    least_information: float = np.inf  # in a soft buffer that was decoded
    decodings: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)


@dataclass(frozen=True)
class TrialLink:
    """The link that a policy is designed for. `channel` is a `CodingChannel`."""

    channel: Any
    esn0_db: float
    decoding: Decoding
    goal: Goal
    max_bler: float | None
    fixed_misses_bound: bool
    most_bits: int  # for one block
    code_options: dict[str, Any] | None  # for making another code; None if the user chose it

    @property
    def wait_bits(self) -> float:
        """About how many bits the channel could send while it is idle for one round's verdict."""
        return self.goal.round_trip / (self.goal.processes or math.inf)

    def throughput(self, k: int, outcome: Outcome) -> float:
        """Return what a code bit carried in a trial, with the waiting that the goal counts."""
        rounds = [round for round, frames in sorted(outcome.frames.items()) if frames]
        lengths: Any = np.cumsum([outcome.bits[round] / outcome.frames[round] for round in rounds])
        undecoded = [outcome.frames[round] for round in rounds[1:]] + [outcome.dropped]
        return float(self.goal.throughput(k, lengths, [n / outcome.blocks for n in undecoded]))

    def whole_symbols(self, bits: int) -> int:
        return self.symbols(bits) * self.channel.modulation.bits_per_symbol

    def send(self, scheme: Scheme, bits: np.ndarray, *when: Any) -> np.ndarray:
        """Return the LLRs of bits. `when` is their block, round and the symbols sent before."""
        return self.channel.simulate(bits, self.esn0_db, scheme.kind.interleaver, _SEED, *when)[0]

    def symbols(self, bits: Any) -> Any:
        return -(-bits // self.channel.modulation.bits_per_symbol)

    def qualities(self, scheme: Scheme, width: int, blocks: int) -> np.ndarray:
        """Return the quality of two successive rounds of each block, (2, blocks)."""
        numbers = np.arange(blocks)
        bits, symbols = random_bits(_SEED, numbers, width), self.symbols(width)
        rounds = (self.send(scheme, bits, numbers, round, round * symbols) for round in (0, 1))
        return np.array([mutual_information(llrs) / width for llrs in rounds])

    def run(self, scheme: Scheme, blocks: range) -> Outcome:
        """Send these payload blocks by the scheme's policy."""
        outcome, step = (
            Outcome(len(blocks), len(blocks)),
            max(_LLRS_AT_ONCE // scheme.soft_length, 1),
        )
        decoder_of = lru_cache(KEPT_CODES)(lambda code: code.decoder(self.decoding))
        for first in range(0, len(blocks), step):
            self._run(scheme, np.array(blocks[first : first + step]), decoder_of, outcome)
        return outcome

    def _run(self, scheme: Scheme, blocks: np.ndarray, decoder_of: Any, outcome: Outcome) -> None:
        positions, store, first = positions_of(scheme), SoftStore(len(blocks)), blocks[0]
        bits = scheme.check.append(random_bits(_SEED, blocks, scheme.payload_bits))
        mother, reports = scheme.mother(bits), np.zeros((len(blocks), scheme.rounds), np.int64)
        for round in range(scheme.rounds):
            due, parts = Batch(bits[blocks - first], blocks, 0, round), []
            for width, frames in next_frames(
                policy_of(scheme), due, reports[blocks - first, :round]
            ):
                if width:
                    words, ranges = mother[frames.block - first], checked_ranges(frames)
                    sent = positions.select(words, frames.data, ranges)
                    before = self.symbols(frames.columns[keys.ROUND_BITS][:, :round]).sum(axis=1)
                    llrs = self.send(scheme, sent, frames.block, round, before)
                    parts.append(measured(frames.replace(llrs), scheme))
                    store.add(parts[-1], scheme, round, 0)
                    outcome.bits[round] += sent.size
                    outcome.frames[round] += len(sent)
            tried, passed = np.zeros((2, len(bits)), bool)
            for frames in soft_buffers(concatenated(parts), scheme, store) if parts else ():
                code = positions.decoded_after(frames.meta[keys.DECODED_LENGTH])[1]
                rows = frames.block - first
                ok = (decoded_unless_skipped(code, decoder_of(code), frames) == bits[rows]).all(
                    axis=1
                )
                checked = with_reports(frames.replace(columns={**frames.columns, "ok": ok}), scheme)
                tried[rows], passed[rows], reports[rows, round] = (
                    True,
                    ok,
                    checked.columns[keys.REPORT],
                )
                least = mutual_information(frames.data[ok]).min(initial=outcome.least_information)
                outcome.least_information = float(least)
            outcome.decodings.append((reports[tried, : round + 1], passed[tried]))
            outcome.dropped -= int(passed.sum())
            if not len(blocks := first + np.flatnonzero(tried & ~passed)):
                break
