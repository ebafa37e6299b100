"""The receiver's soft buffers.

Block b has slot b modulo the window. A slot names its owner (run, block, attempt), the rounds that
were added, and a row of float32 LLRs, which it takes from a stack of free rows.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..coding.scheme import Scheme
from ..contract import Batch
from ..kernels.arrays import contiguous
from ..kernels.jit import kernel
from ..support.memory import new_frames
from .policies.positions import add_ranges, checked_ranges, positions_of

_RUN, _BLOCK, _ATTEMPT, _ROW = range(4)
_NONE, _NO_RANGES = np.zeros(0, np.int64), np.zeros((0, 0, 2), np.int32)


class SoftStore:
    """A row of LLRs for each undecoded block, until its attempt ends or its slot is taken.

    The row freed last is used first, so only as much memory is touched as failed blocks need.
    """

    def __init__(self, window: int) -> None:
        self.window = window
        self._llrs = np.zeros((window, 0), np.float32)
        self._heard = np.zeros((window, 0), bool)
        self._owner = np.full((window, 4), -1, np.int64)
        self._free = np.arange(window, -1, -1)  # how many rows are free, then a stack of them

    def add(
        self, batch: Batch, scheme: Scheme, number: int, run: int, skip: np.ndarray | None = None
    ) -> np.ndarray:
        """Add frames of one round, each at most once. Returns which are stale or skipped."""
        self._llrs = _at_least(self._llrs, scheme.soft_length)
        self._heard = _at_least(self._heard, scheme.rounds)
        if scheme.policy is None:
            places, width, ranges = scheme.places(number), scheme.width(number), _NO_RANGES
        else:
            places, width = positions_of(scheme).places, batch.width
            ranges = contiguous(checked_ranges(batch, width), np.int32)
        start, scattered = (places.start, _NONE) if isinstance(places, slice) else (0, places)
        left_out = np.zeros(len(batch), bool) if skip is None else skip.astype(bool)
        if batch.width != width or len(left_out) != len(batch):
            raise ValueError(f"round {number} has {width} LLRs, not {batch.width}")
        _add(
            (self._llrs, self._heard, self._owner, self._free),
            np.ascontiguousarray(batch.identity),
            contiguous(batch.data, np.float32),
            left_out,
            scattered,
            ranges,
            (run, number, start, scheme.soft_length),
        )
        return left_out

    def accumulate(self, batch: Batch, places: np.ndarray, length: int) -> None:
        """Add frames at these places of soft buffers of `length`, however often they come.

        This serves links without feedback, where any other block may take over a slot.
        """
        self._llrs = _at_least(self._llrs, length)
        self._heard = _at_least(self._heard, 1)
        if batch.width != len(places):
            raise ValueError(f"{len(places)} places came with {batch.width} LLRs")
        slots = batch.block % self.window
        self._heard[slots] = False
        self._owner[slots[self._owner[slots, _BLOCK] != batch.block], _BLOCK] = -1
        _add(
            (self._llrs, self._heard, self._owner, self._free),
            np.ascontiguousarray(batch.identity),
            contiguous(batch.data, np.float32),
            np.zeros(len(batch), bool),
            contiguous(places, np.int64),
            _NO_RANGES,
            (0, 0, 0, length),
        )

    def transform(self, blocks: np.ndarray, function: Callable[[np.ndarray], Any]) -> None:
        """Replace the soft buffers of these blocks by what the function makes of them."""
        rows = self._owner[blocks % self.window, _ROW]
        if len(rows := rows[rows >= 0]):
            self._llrs[rows] = function(self._llrs[rows])

    def read(self, blocks: np.ndarray, start: int, stop: int) -> np.ndarray:
        llrs = new_frames((len(blocks), stop - start), np.float32)
        _read(self._llrs, self._owner[blocks % self.window, _ROW], start, llrs)
        return llrs

    def release(self, verdicts: Batch, ended: np.ndarray, run: int) -> None:
        """Forget the attempts that these verdicts ended."""
        _release(self._owner, self._free, np.ascontiguousarray(verdicts.identity[:, ended]), run)


def first_round(llrs: np.ndarray, scheme: Scheme) -> np.ndarray:
    """Return what is decoded after round 0: its LLRs in their places, and zeros elsewhere."""
    places, (start, stop) = scheme.places(0), scheme.view(0)
    if isinstance(places, slice) and (places.start, places.stop) == (start, stop):
        return llrs
    soft = np.zeros((len(llrs), scheme.soft_length), np.float32)
    if isinstance(places, slice):
        soft[:, places] = llrs
    else:
        _scatter(contiguous(llrs, np.float32), places, soft)
    return soft[:, start:stop]


@kernel
def _scatter(llrs: np.ndarray, places: np.ndarray, soft: np.ndarray) -> None:
    for frame in range(len(llrs)):
        for i in range(len(places)):
            soft[frame, places[i]] += llrs[frame, i]


def _at_least(rows: np.ndarray, width: int) -> np.ndarray:
    """Return the rows, with room for a longer scheme if need be."""
    if width <= rows.shape[1]:
        return rows
    wider = np.zeros((len(rows), width), rows.dtype)
    wider[:, : rows.shape[1]] = rows
    return wider


@kernel
def _add(
    store: tuple[np.ndarray, ...],
    identity: np.ndarray,
    frames: np.ndarray,
    left_out: np.ndarray,
    scattered: np.ndarray,
    ranges: np.ndarray,
    layout: tuple[int, ...],
) -> None:
    llrs, heard, owner, free = store
    run, number, start, length = layout
    for index in range(len(frames)):
        block, attempt = identity[0, index], identity[1, index]
        slot = block % len(owner)
        age = block - owner[slot, _BLOCK] or attempt - owner[slot, _ATTEMPT]
        fresh = owner[slot, _ROW] < 0 or owner[slot, _RUN] != run or age > 0
        left_out[index] |= age < 0 and not fresh
        if left_out[index] or (heard[slot, number] and not fresh):
            continue
        if owner[slot, _ROW] < 0:
            owner[slot, _ROW] = free[free[0]]
            free[0] -= 1
        frame, soft = frames[index], llrs[owner[slot, _ROW]]
        target = soft[start:]
        if fresh:
            owner[slot, _RUN], owner[slot, _BLOCK], owner[slot, _ATTEMPT] = run, block, attempt
            heard[slot, :] = False
        if len(scattered):
            if fresh:
                soft[:length] = 0
            if len(ranges):
                add_ranges(frame, ranges[index], scattered, soft)
            else:
                for i in range(len(frame)):
                    soft[scattered[i]] += frame[i]
        elif fresh:
            soft[:start] = 0
            for i in range(len(frame)):
                target[i] = frame[i]
            soft[start + len(frame) : length] = 0
        else:
            for i in range(len(frame)):
                target[i] += frame[i]
        heard[slot, number] = True


@kernel
def _read(store: np.ndarray, rows: np.ndarray, start: int, llrs: np.ndarray) -> None:
    for frame in range(len(rows)):
        soft, target = store[rows[frame], start:], llrs[frame]
        for i in range(min(len(soft), len(target))):
            target[i] = soft[i]


@kernel
def _release(owner: np.ndarray, free: np.ndarray, identity: np.ndarray, run: int) -> None:
    for index in range(identity.shape[1]):
        block, attempt = identity[0, index], identity[1, index]
        slot = block % len(owner)
        age = block - owner[slot, _BLOCK] or attempt - owner[slot, _ATTEMPT]
        if owner[slot, _ROW] >= 0 and owner[slot, _RUN] == run and age >= 0:
            free[0] += 1
            free[free[0]], owner[slot, _ROW] = owner[slot, _ROW], -1
