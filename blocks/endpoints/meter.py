"""The end of a measuring link."""

from typing import Any

import numpy as np

from ..arq.protocol import SENT_ROUNDS
from ..contract import keys
from ..contract.batch import Batch, meta_count
from ..contract.block import Block
from ..contract.merging import merges
from ..contract.parameters import param
from ..contract.ports import BITS
from ..kernels.jit import kernel
from ..kernels.noise import random_bits
from ..kernels.samples import count_bit_errors
from ..support.errors import BadBatch
from ..support.limits import MAX_ROUNDS
from .timeline import Timeline, joined

_SUMS = ("delivered", "undetected", "dropped", "bit_errors", "bit_errors_squared")
_OTHER_COUNTS = ("blocks", "abandoned", "bits", "ended_in_round", "delivered_in_round", "outcomes")


class Meter(Block, role="sink", stateless=True):
    """Counts blocks as delivered (right), undetected (passed the CRC, but wrong) or dropped.

    It makes the payload of a RandomSource again from its seed. Any other payload cannot be
    checked, so a block that passed its CRC counts as delivered and `checked` is false.
    """

    inputs = {"in": BITS}
    outputs = {}

    round_symbols: list[int] = param([], "symbols in each round, to have the blocks timed")
    round_trip: int = param(0, "symbol periods that a verdict takes", minimum=0)
    processes: int | None = param(None, "blocks that may be under way", minimum=1)

    def start(self) -> None:
        blocks = ("blocks", "delivered", "undetected", "dropped", "abandoned")
        self._counts = dict.fromkeys((*blocks, "bits", "bit_errors", "bit_errors_squared"), 0)
        self._ended_in_round, self._wrong_in_round = np.zeros((2, MAX_ROUNDS), np.int64)
        self._by_rounds_sent = np.zeros((MAX_ROUNDS, 2), np.int64)
        self._rounds = 1
        self._checked = True
        timing = self.round_trip, self.processes, self.round_symbols
        self._timeline = Timeline(*timing) if self.round_symbols else None
        bits = random_bits(0, np.zeros(1, np.int64), 8)
        none = count_bit_errors(bits, bits)[:0]  # loads the kernels
        _tally(none, np.zeros(0, bool), none, none, none, none, self._by_rounds_sent)

    def process(self, batch: Batch) -> None:
        if not len(batch):
            return
        number, columns = batch.round.copy(), batch.columns
        if (last_round := int(number.view(np.uint64).max())) >= MAX_ROUNDS:  # or is negative
            raise BadBatch(f"round {last_round} is beyond the limit")
        passed = columns["ok"].astype(bool) if "ok" in columns else np.ones(len(batch), bool)
        sent = columns[SENT_ROUNDS].astype(np.int64) if SENT_ROUNDS in columns else number + 1
        if passed.ndim != 1 or sent.ndim != 1:
            raise BadBatch(f"the columns 'ok' and {SENT_ROUNDS!r} hold one value for each frame")
        errors, counts = self._bit_errors(batch), self._counts
        tallies = self._ended_in_round, self._wrong_in_round, self._by_rounds_sent
        sums = _tally(number, passed, errors, sent, *tallies)
        for name, more in zip(_SUMS, sums, strict=True):
            counts[name] += more
        if self._timeline is not None:
            if not counts["blocks"]:
                self._timeline.begins = not batch.block[0]
            self._timeline.add(sent, np.where(passed & (errors == 0), number, -1))
        counts["blocks"] += len(batch)
        counts["abandoned"] += int(np.count_nonzero(columns.get("abandoned", 0)))
        counts["bits"] += batch.data.size
        rounds = meta_count(batch, keys.ROUNDS, 1, MAX_ROUNDS) if keys.ROUNDS in batch.meta else 1
        self._rounds = max(self._rounds, rounds, last_round + 1)

    @merges(*_SUMS, *_OTHER_COUNTS, checked="all", timeline=joined)
    def report(self) -> dict[str, Any]:
        """`outcomes[r]` counts the blocks that were sent r + 1 times: lost, and delivered."""
        ended, wrong = self._ended_in_round[: self._rounds], self._wrong_in_round[: self._rounds]
        by_round = {
            "ended_in_round": ended.tolist(),
            "delivered_in_round": (ended - wrong).tolist(),
            "outcomes": self._by_rounds_sent[: self._rounds].tolist(),
        }
        timed = {"timeline": self._timeline.record()} if self._timeline else {}
        return {**self._counts, **by_round, "checked": self._checked, **timed}

    def _bit_errors(self, batch: Batch) -> np.ndarray:
        if keys.PAYLOAD_SEED not in batch.meta:
            self._checked = False
            return np.zeros(len(batch), np.int64)
        seed = meta_count(batch, keys.PAYLOAD_SEED, most=2**64 - 1)
        return count_bit_errors(batch.data, random_bits(seed, batch.block, batch.width))


@kernel
def _tally(
    number: np.ndarray,
    passed: np.ndarray,
    errors: np.ndarray,
    sent: np.ndarray,
    ended_in_round: np.ndarray,
    wrong_in_round: np.ndarray,
    by_rounds_sent: np.ndarray,
) -> tuple[int, int, int, int, int]:
    """Adds to the last three arrays, brings `sent` into range, and returns the `_SUMS`."""
    delivered = undetected = wrong_bits = squares = 0
    for row in range(len(number)):
        right = passed[row] and errors[row] == 0
        sent[row] = min(max(sent[row], 1), len(by_rounds_sent))
        by_rounds_sent[sent[row] - 1, int(right)] += 1
        if passed[row]:
            ended_in_round[number[row]] += 1
            wrong_in_round[number[row]] += not right
            undetected += not right
        delivered += right
        wrong_bits += errors[row]
        squares += errors[row] ** 2
    return delivered, undetected, len(number) - delivered - undetected, wrong_bits, squares
