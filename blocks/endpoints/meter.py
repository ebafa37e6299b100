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
from ..kernels.noise import random_bits
from ..kernels.samples import count_bit_errors
from ..support.errors import BadBatch
from ..support.limits import MAX_ROUNDS
from .timeline import Timeline, joined


class Meter(Block):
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
        count_bit_errors(bits, bits)  # loads the kernels

    def process(self, batch: Batch) -> None:
        if not len(batch):
            return
        if batch.round.max() >= MAX_ROUNDS:
            raise BadBatch(f"round {batch.round.max()} is beyond the limit")
        passed = batch.columns.get("ok", np.ones(len(batch), bool)).astype(bool, copy=False)
        errors = self._bit_errors(batch)
        accepted = int(np.count_nonzero(passed))
        undetected = int(np.count_nonzero(errors[passed]))
        counts = self._counts
        right = passed & (errors == 0)
        sent = np.clip(batch.columns.get(SENT_ROUNDS, batch.round + 1), 1, MAX_ROUNDS)
        outcomes = np.bincount(2 * (sent - 1) + right)
        self._by_rounds_sent.ravel()[: len(outcomes)] += outcomes
        if self._timeline is not None:
            if not counts["blocks"]:
                self._timeline.begins = not batch.block[0]
            self._timeline.add(sent, np.where(right, batch.round, -1))
        counts["blocks"] += len(batch)
        counts["delivered"] += accepted - undetected
        counts["undetected"] += undetected
        counts["dropped"] += len(batch) - accepted
        counts["abandoned"] += int(np.count_nonzero(batch.columns.get("abandoned", 0)))
        counts["bits"] += batch.data.size
        counts["bit_errors"] += int(errors.sum())
        counts["bit_errors_squared"] += int(errors @ errors)
        if undetected:
            np.add.at(self._wrong_in_round, batch.round[passed & (errors > 0)], 1)
        self._ended_in_round += np.bincount(batch.round[passed], minlength=MAX_ROUNDS)
        rounds = meta_count(batch, keys.ROUNDS, 1, MAX_ROUNDS) if keys.ROUNDS in batch.meta else 1
        self._rounds = max(self._rounds, rounds, int(batch.round.max()) + 1)

    @merges(checked="all", timeline=joined)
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
