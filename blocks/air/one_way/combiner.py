"""Soft combining for a one-way transfer, through as many repeats as come."""

import numpy as np

from ...coding.scheme import Scheme
from ...contract import BITS, LLRS, Batch, Block, param
from ...harq.scheme_meta import by_round, require_width, scheme_of
from ...harq.soft_store import SoftStore
from .description import Description

_LLRS_AT_ONCE = 1 << 21


class RepeatCombiner(Block, stateless=False):
    """Adds each frame's LLRs to all that was heard of its block, and emits the sum.

    Unlike the ARQ's combiner, it counts a round again each time it is heard. `verdicts` are the
    CRC check's frames: a block that passed is forgotten, and later frames of it are dropped.
    """

    inputs = {"in": LLRS, "verdicts": BITS}
    outputs = {"out": LLRS}

    memory_mib: int = param(512, "for undecoded blocks; then the oldest are forgotten", minimum=1)

    def start(self) -> None:
        self._file: Description | None = None
        self._store, self._decoded = SoftStore(1), np.zeros(0, bool)

    def receive(self, port: str, batch: Batch) -> None:
        if not len(batch):
            return
        scheme = scheme_of(batch)
        file = Description.of(batch, scheme.payload_bits)
        if port == "verdicts":
            if file == self._file:
                self._decoded[batch.block[batch.columns["ok"]]] = True
                self._store.release(batch, batch.columns["ok"], 0)
            return
        if file != self._file:
            rows = min((self.memory_mib << 18) // scheme.soft_length, file.blocks)
            self._file, self._store = file, SoftStore(rows)
            self._decoded = np.zeros(file.blocks, bool)
            self._last_round = np.zeros(file.blocks, np.int16)
        most = max(min(self._store.window, _LLRS_AT_ONCE // scheme.soft_length), 1)
        for number, heard in by_round(batch, scheme):
            require_width(heard, scheme.width(number))
            frames = heard.take(~self._decoded[heard.block])
            # No two blocks of a part share a slot.
            parts = (frames.block - heard.block.min()) // most
            for part in np.unique(parts):
                self._combine(frames.take(parts == part), scheme, number)

    def _combine(self, frames: Batch, scheme: Scheme, number: int) -> None:
        """Add frames of one round, and emit each block's soft buffer up to its latest round."""
        places = np.arange(scheme.soft_length)[scheme.places(number)]
        self._store.accumulate(frames, places, scheme.soft_length)
        self._last_round[frames.block] = rounds = np.maximum(self._last_round[frames.block], number)
        for last in np.unique(rounds).tolist():
            blocks = frames.block[rounds == last]
            llrs = self._store.read(blocks, *scheme.view(last))
            self.emit(Batch(llrs, blocks, round=last, meta=frames.meta))
