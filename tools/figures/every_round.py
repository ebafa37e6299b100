"""Decoding a block after every round, even after a success, which a link never does."""

from typing import Any

import numpy as np

from ...blocks import Batch, CrcCheck, merges, scheme_of


class EveryRoundCheck(CrcCheck, stateless=True):
    """A CRC check that counts its verdicts but then NACKs every frame, so all rounds are sent.

    It reports, for each round, the blocks that failed in it and those that first succeeded in it.
    """

    def start(self) -> None:
        super().start()
        self._counts: Any = np.zeros((2, 0), int)
        self._succeeded: set[int] = set()

    def process(self, batch: Batch) -> Batch:
        checked, rounds = super().process(batch), scheme_of(batch).rounds
        passed = checked.columns["ok"].astype(bool)
        first = passed & [block not in self._succeeded for block in batch.block.tolist()]
        self._succeeded.update(batch.block[first].tolist())
        more = np.array([np.bincount(batch.round[r], minlength=rounds) for r in (~passed, first)])
        self._counts = self._counts + more if self._counts.size else more
        return checked.replace(columns={**checked.columns, "ok": np.zeros_like(passed)})

    @merges("failed", "first_success")
    def report(self) -> dict[str, Any]:
        return {"failed": self._counts[0].tolist(), "first_success": self._counts[1].tolist()}
