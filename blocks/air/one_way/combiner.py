"""Combining the rounds of a one-way transfer, through as many repeats as come."""

import numpy as np

from ...coding.scheme import Scheme
from ...contract.batch import Batch
from ...contract.block import Block
from ...contract.parameters import param
from ...contract.ports import BITS, LLRS
from ...harq.scheme_meta import by_round, require_width, scheme_of
from ...kernels.jit import kernel
from .description import Description

_UNHEARD, _DECODED = 0, -1  # else a block's entry is its row, plus 1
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

    def receive(self, port: str, batch: Batch) -> None:
        if not len(batch):
            return
        scheme = scheme_of(batch)
        file = Description.of(batch, scheme.payload_bits)
        if port == "verdicts":
            if file == self._file:
                self._forget(batch.block[batch.columns["ok"]], _DECODED)
            return
        if file != self._file:
            self._begin(file, scheme)
        for number, frames in by_round(batch, scheme):
            require_width(frames, scheme.width(number))
            if not (wanted := self._entry[frames.block] != _DECODED).all():
                frames = frames.take(wanted)
            most = max(min(len(self._owner) // 2, _LLRS_AT_ONCE // scheme.soft_length), 1)
            for first in range(0, len(frames), most):
                self._combine(frames.take(np.s_[first : first + most]), scheme, number)

    def _begin(self, file: Description, scheme: Scheme) -> None:
        rows = max(min((self.memory_mib << 18) // scheme.soft_length, file.blocks), 2)
        self._file, self._entry = file, np.zeros(file.blocks, np.int32)
        self._llrs = np.zeros((rows, scheme.soft_length), np.float32)
        self._owner = np.full(rows, -1, np.int64)
        self._last_round, self._heard_at = np.zeros((2, rows), np.int64)
        self._frames = 0

    def _combine(self, frames: Batch, scheme: Scheme, number: int) -> None:
        rows = self._rows(frames.block)
        places = np.ascontiguousarray(np.arange(scheme.soft_length)[scheme.places(number)])
        _add(self._llrs, rows, places, np.ascontiguousarray(frames.data, np.float32))
        self._last_round[rows] = rounds = np.maximum(self._last_round[rows], number)
        for last in np.unique(rounds).tolist():
            chosen = rounds == last
            llrs = self._llrs[rows[chosen], slice(*scheme.view(last))]
            self.emit(Batch(llrs, frames.block[chosen], round=last, meta=frames.meta))

    def _rows(self, blocks: np.ndarray) -> np.ndarray:
        """Each block's row. The lowest free ones are taken, so that little memory is touched."""
        self._frames += 1
        entries = self._entry[blocks]
        self._heard_at[entries[entries > 0] - 1] = self._frames
        if len(new := np.unique(blocks[entries == _UNHEARD])):
            if (lacking := len(new) - np.count_nonzero(self._owner < 0)) > 0:
                held = np.flatnonzero(self._owner >= 0)
                oldest = held[np.argsort(self._heard_at[held], kind="stable")[:lacking]]
                self._forget(self._owner[oldest], _UNHEARD)
            free = np.flatnonzero(self._owner < 0)[: len(new)]
            self._owner[free], self._entry[new] = new, free + 1
            self._llrs[free], self._last_round[free], self._heard_at[free] = 0, 0, self._frames
        return self._entry[blocks] - 1

    def _forget(self, blocks: np.ndarray, entry: int) -> None:
        entries = self._entry[blocks]
        self._owner[entries[entries > 0] - 1] = -1
        self._entry[blocks] = entry


@kernel
def _add(llrs: np.ndarray, rows: np.ndarray, places: np.ndarray, frames: np.ndarray) -> None:
    in_a_row = True
    for i in range(len(places)):
        in_a_row &= places[i] == places[0] + i
    for index in range(len(rows)):
        soft, frame = llrs[rows[index]], frames[index]
        if in_a_row:
            target = soft[places[0] :]
            for i in range(len(frame)):
                target[i] += frame[i]
        else:
            for i in range(len(frame)):
                soft[places[i]] += frame[i]
