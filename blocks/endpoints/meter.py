"""The end of a measuring link."""

from typing import Any

import numpy as np

from ..contract.batch import Batch, meta_count
from ..contract.block import Block
from ..contract.ports import BITS
from ..kernels.noise import random_bits
from ..kernels.samples import count_bit_errors
from ..support.errors import BadBatch
from ..support.limits import MAX_ROUNDS


class Meter(Block):
    """Counts blocks as delivered (right), undetected (passed the CRC, but wrong) or dropped.

    It makes the payload of a RandomSource again from its seed. Any other payload cannot be
    checked, so a block that passed its CRC counts as delivered and `checked` is false.
    """

    inputs = {"in": BITS}
    outputs = {}

    def start(self) -> None:
        blocks = ("blocks", "delivered", "undetected", "dropped", "abandoned")
        self._counts = dict.fromkeys((*blocks, "bits", "bit_errors", "bit_errors_squared"), 0)
        self._ended_in_round, self._wrong_in_round = np.zeros((2, MAX_ROUNDS), np.int64)
        self._rounds = 1
        self._checked = True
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
        rounds = meta_count(batch, "rounds", 1, MAX_ROUNDS) if "rounds" in batch.meta else 1
        self._rounds = max(self._rounds, rounds, int(batch.round.max()) + 1)

    def report(self) -> dict[str, Any]:
        ended, wrong = self._ended_in_round[: self._rounds], self._wrong_in_round[: self._rounds]
        by_round = {
            "ended_in_round": ended.tolist(),
            "delivered_in_round": (ended - wrong).tolist(),
        }
        return {**self._counts, **by_round, "checked": self._checked}

    def _bit_errors(self, batch: Batch) -> np.ndarray:
        if "payload_seed" not in batch.meta:
            self._checked = False
            return np.zeros(len(batch), np.int64)
        seed = meta_count(batch, "payload_seed", most=2**64 - 1)
        return count_bit_errors(batch.data, random_bits(seed, batch.block, batch.width))
