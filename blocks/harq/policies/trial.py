"""A policy's link on plain arrays, with perfect feedback, for a design by simulation."""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from ...coding.code import Decoding, decoded
from ...coding.design.lengths import Goal
from ...coding.scheme import Scheme
from ...contract import keys
from ...contract.batch import Batch
from ...kernels.noise import random_bits
from ..soft_store import SoftStore
from . import calling
from .information import mutual_information
from .policy import Policy, Reception, policy_of
from .positions import KEPT_CODES, positions_of

_SEED = 0xA0761D6478BD642F  # none that a user would pick, so a design never meets its own noise
_LLRS_AT_ONCE = 1 << 23


@dataclass
class Outcome:
    """The counts of a trial. `decodings` holds, for each round, the reports and the successes."""

    blocks: int
    dropped: int = 0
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
        outcome, step = Outcome(len(blocks)), max(_LLRS_AT_ONCE // scheme.soft_length, 1)
        decoder_of = lru_cache(KEPT_CODES)(lambda code: code.decoder(self.decoding))
        for first in range(0, len(blocks), step):
            self._run(scheme, np.array(blocks[first : first + step]), decoder_of, outcome)
        return outcome

    def _run(self, scheme: Scheme, blocks: np.ndarray, decoder_of: Any, outcome: Outcome) -> None:
        policy, positions, store = policy_of(scheme), positions_of(scheme), SoftStore(len(blocks))
        bits = scheme.check.append(random_bits(_SEED, blocks, scheme.payload_bits))
        mother, reports = scheme.mother(bits), np.zeros((len(blocks), 0), np.int64)
        for round in range(scheme.rounds):
            chosen, extent, round_bits = calling.next_round(policy, reports)
            widths, before = round_bits[:, round], self.symbols(round_bits[:, :round]).sum(axis=1)
            ranges, quality = np.stack([chosen.start, chosen.count], axis=2), np.zeros(len(blocks))
            for width in np.unique(widths[widths > 0]).tolist():
                rows = np.flatnonzero(widths == width)
                sent = positions.select(mother[rows], bits[rows], ranges[rows])
                llrs = self.send(scheme, sent, blocks[rows], round, before[rows])
                columns = {keys.RANGES: ranges[rows].reshape(len(rows), -1)}
                store.add(Batch(llrs, blocks[rows], 0, round, columns=columns), scheme, round, 0)
                quality[rows] = mutual_information(llrs) / width
            passed, report = np.zeros(len(blocks), bool), np.zeros(len(blocks), np.int64)
            for length, rows in positions.by_view(extent):
                view, code = positions.decoded_after(length)
                soft, unknown = store.read(blocks[rows], *view), np.full((len(rows), 1), np.nan)
                reception = Reception(np.full(len(rows), round), soft, unknown, quality[rows])
                report[rows] = calling.reports(policy, reception)
                tried = calling.verdicts(policy, reception) != Policy.NACK
                if tried.any():
                    right = decoded(code, decoder_of(code), soft[tried]) == bits[rows[tried]]
                    passed[rows[tried]] = right.all(axis=1)
                least = mutual_information(soft[passed[rows]]).min(initial=np.inf)
                outcome.least_information = min(outcome.least_information, float(least))
            reports, goes_on = np.column_stack([reports, report]), ~passed & (widths > 0)
            outcome.decodings.append((reports[widths > 0], passed[widths > 0]))
            outcome.bits[round] += int(widths.sum())
            outcome.frames[round] += int(np.count_nonzero(widths))
            outcome.dropped += int(np.count_nonzero(widths == 0))
            blocks, bits, mother, reports = (a[goes_on] for a in (blocks, bits, mother, reports))
            if not len(blocks):
                break
        outcome.dropped += len(blocks)
