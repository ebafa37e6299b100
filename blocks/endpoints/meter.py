"""The end of a measuring link."""

from collections import Counter
from typing import Any

import numpy as np

from ..arq.protocol import SENT_ROUNDS
from ..contract import BITS, Batch, Block, keys, merges, meta_count, param
from ..kernels.jit import kernel
from ..kernels.noise import random_bits
from ..kernels.samples import count_bit_errors
from ..support.errors import BadBatch
from ..support.limits import MAX_ROUNDS
from .timeline import Timeline, joined

# The columns of the tally, whose row is the round in which a block ended.
_TALLIED = ("dropped", "undetected", "delivered", "bit_errors", "bit_errors_squared")
_COUNTS = ("blocks", "abandoned", "bits", "ended_in_round", "delivered_in_round", "outcomes")


class Meter(Block, role="sink", stateless=True):
    """Counts blocks as delivered (right), undetected (passed the CRC, but wrong) or dropped.

    It makes the payload of a RandomSource again from its seed. Any other payload cannot be
    checked, so a block that passed its CRC counts as delivered and `checked` is false.

    If the blocks bring the column `round_symbols`, the report's `cost` holds the sums of their
    symbols, of the squares of those, and of the symbols of the delivered blocks.
    """

    inputs = {"in": BITS}
    outputs = {}

    round_symbols: list[int] = param([], "symbols in each round, to have the blocks timed")
    round_trip: int = param(0, "symbol periods that a verdict takes", minimum=0)
    processes: int | None = param(None, "blocks that may be under way", minimum=1)
    deadline: int | None = param(None, "symbol periods within which a block is due", minimum=1)

    def check(self) -> None:
        if min(self.round_symbols, default=0 if self.deadline else 1) < 1:
            raise ValueError("to time the blocks, round_symbols must give each round 1 or more")

    def start(self) -> None:
        self._tally = np.zeros((MAX_ROUNDS, len(_TALLIED)), np.int64)
        self._outcomes = np.zeros((MAX_ROUNDS, 2), np.int64)
        self._rounds, self._bits, self._abandoned, self._checked = 1, 0, 0, True
        self._cost: Counter[str] = Counter()
        self._timeline = self._new_timeline(self.round_symbols)
        bits = random_bits(0, np.zeros(1, np.int64), 8)
        none = count_bit_errors(bits, bits)[:0]  # loads the kernels
        _count(none, np.zeros(0, bool), none, none, self._tally, self._outcomes)

    def process(self, batch: Batch) -> None:
        if not len(batch):
            return
        round, columns = batch.round.copy(), batch.columns
        if (last_round := int(round.view(np.uint64).max())) >= MAX_ROUNDS:  # or is negative
            raise BadBatch(f"round {last_round} is beyond the limit")
        passed = columns["ok"].astype(bool) if "ok" in columns else np.ones(len(batch), bool)
        sent = columns[SENT_ROUNDS].astype(np.int64) if SENT_ROUNDS in columns else round + 1
        if passed.ndim != 1 or sent.ndim != 1:
            raise BadBatch(f"the columns 'ok' and {SENT_ROUNDS!r} hold one value for each frame")
        errors = self._bit_errors(batch)
        _count(round, passed, errors, sent, self._tally, self._outcomes)
        if keys.ROUND_SYMBOLS in columns or self._timeline:
            self._count_symbols(batch, sent, np.where(passed & (errors == 0), round, -1))
        self._abandoned += int(np.count_nonzero(columns.get("abandoned", 0)))
        self._bits += batch.data.size
        rounds = meta_count(batch, keys.ROUNDS, 1, MAX_ROUNDS) if keys.ROUNDS in batch.meta else 1
        self._rounds = max(self._rounds, rounds, last_round + 1)

    @merges(*_TALLIED, *_COUNTS, "cost", checked="all", timeline=joined)
    def report(self) -> dict[str, Any]:
        """Return the counts. `outcomes[r]` is the blocks sent r + 1 times: [lost, delivered]."""
        tally, outcomes = self._tally[: self._rounds], self._outcomes[: self._rounds]
        by_round = (tally[:, 1] + tally[:, 2]).tolist(), tally[:, 2].tolist(), outcomes.tolist()
        counts = int(tally[:, :3].sum()), self._abandoned, self._bits, *by_round
        report = dict(zip((*_COUNTS, *_TALLIED), (*counts, *tally.sum(0).tolist()), strict=True))
        timed = {"timeline": self._timeline.record()} if self._timeline else {}
        cost = {"cost": dict(self._cost)} if self._cost else {}
        return report | {"checked": self._checked, **cost, **timed}

    def _new_timeline(self, symbols: list[int]) -> Timeline | None:
        timing = self.round_trip, self.processes, symbols, self.deadline or 0
        return Timeline(*timing) if self.round_symbols else None

    def _count_symbols(self, batch: Batch, sent: np.ndarray, delivered_in: np.ndarray) -> None:
        """Time the blocks, and add up their symbols if they bring the lengths of their rounds."""
        own = batch.columns.get(keys.ROUND_SYMBOLS, np.zeros((len(batch), 0), np.int64))
        if own.ndim != 2 or own.dtype.kind not in "iu":
            raise BadBatch(f"the column {keys.ROUND_SYMBOLS!r} holds a whole number for each round")
        if own.size:
            cost, sent = own.sum(axis=1, dtype=np.int64), np.count_nonzero(own, axis=1)
            self._cost.update(symbols=int(cost.sum()), squared=int(cost @ cost))
            self._cost.update(delivered=int(cost @ (delivered_in >= 0)))
            if not self._bits:
                self._timeline = self._new_timeline([0] * own.shape[1])
        if self._timeline:
            self._timeline.begins &= bool(self._bits) or not batch.block[0]
            self._timeline.add(sent, delivered_in, *own.T)

    def _bit_errors(self, batch: Batch) -> np.ndarray:
        if keys.PAYLOAD_SEED not in batch.meta:
            self._checked = False
            return np.zeros(len(batch), np.int64)
        seed = meta_count(batch, keys.PAYLOAD_SEED, most=2**64 - 1)
        return count_bit_errors(batch.data, random_bits(seed, batch.block, batch.width))


@kernel
def _count(round: Any, passed: Any, errors: Any, sent: Any, tally: Any, outcomes: Any) -> None:
    """Add a batch to `tally` and `outcomes`, and bring the rounds `sent` into range."""
    for i in range(len(round)):
        right = int(passed[i] and errors[i] == 0)
        sent[i] = min(max(sent[i], 1), len(outcomes))
        outcomes[sent[i] - 1, right] += 1
        tally[round[i], int(passed[i]) + right] += 1
        tally[round[i], 3] += errors[i]
        tally[round[i], 4] += errors[i] ** 2
