"""The receiver's record of the blocks in flight. Block b has slot b modulo the window."""

from typing import NamedTuple

import numpy as np

from ..kernels.jit import kernel
from ..support.errors import BadBatch
from .protocol import Header, check_window_size

UNSEEN, FAILED, DROPPED, DECODED = range(4)
_BLOCK, _ATTEMPT, _ROUND, _ACK = range(4)


class EndedBlocks(NamedTuple):
    """Blocks that have left the window, in order."""

    identity: np.ndarray  # of the frame that ended each
    packed_bits: np.ndarray
    state: np.ndarray
    rounds_heard: np.ndarray


class ReceiverWindow:
    """Holds what was heard of the blocks from `delivered` up to `seen_until`, for one run."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.delivered = self.seen_until = header.floor
        self.state = np.zeros(header.window, np.uint8)
        self.width = 0
        self._progress = np.zeros((header.window, 2), np.int64)  # attempt and round
        # Each slot's latest frame and its verdict. It outlasts delivery, as the sender may ask.
        self._latest = np.full((header.window, 4), -1, np.int64)
        self._bytes: np.ndarray | None = None  # packed, to stay in the cache
        self._columns: dict[str, np.ndarray] = {}

    def record(
        self, identity: np.ndarray, bits: np.ndarray, passed: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """Record decoded frames. Return the verdict on each, and the number of duplicates."""
        _, window, rounds, persist, _ = self.header
        last_block, _, last_round = identity.max(axis=1).tolist()
        if last_block >= self.delivered + window or last_round >= rounds:
            raise BadBatch(f"block {last_block} or round {last_round} lies beyond the sender's")
        if self._bytes is None:
            check_window_size(window, bits.shape[1])
            self.width = bits.shape[1]
            self._bytes = np.zeros((window + 1, -(-self.width // 8)), np.uint8)  # one for repeats
        if bits.shape[1] != self.width:
            raise BadBatch(f"blocks of {self.width} bits changed to {bits.shape[1]}")
        ack, slots = np.zeros(len(passed), np.uint8), np.empty(len(passed), np.int64)
        repeats = _record(
            self.state,
            self._progress,
            self._latest,
            np.ascontiguousarray(identity),
            np.ascontiguousarray(passed, bool),
            self.delivered,
            rounds,
            persist,
            ack,
            slots,
        )
        self._bytes[slots] = np.packbits(bits, axis=1)
        self.seen_until = max(self.seen_until, last_block + 1)
        return ack, repeats

    def keep(self, identity: np.ndarray, name: str, column: np.ndarray) -> None:
        """Keep a column of those recorded frames that are the latest of their blocks."""
        slots = identity[0] % len(self.state)
        is_latest = (self._latest[slots, :_ACK] == identity.T).all(axis=1)
        if name not in self._columns:
            self._columns[name] = np.zeros((len(self.state), *column.shape[1:]), np.int32)
        self._columns[name][slots[is_latest]] = column[is_latest]

    def kept(self, identity: np.ndarray, name: str) -> dict[str, np.ndarray]:
        """Return that column for these blocks under its name, or nothing if none was kept."""
        if name not in self._columns:
            return {}
        return {name: self._columns[name][identity[0] % len(self.state)]}

    def heard(self, first: int, slots: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        """Return the identity last heard of each block from `first` on, and the verdict on it.

        `slots` is a mask that limits the blocks, or None.
        """
        latest = self._latest if slots is None else self._latest.compress(slots, axis=0)
        latest = latest.compress(latest[:, _BLOCK] >= first, axis=0)
        return np.ascontiguousarray(latest[:, :_ACK].T), latest[:, _ACK].astype(np.uint8)

    def take_ended(self, at_least_until: int, and_ready: bool) -> EndedBlocks | None:
        """Take the blocks below `at_least_until`, and with `and_ready` the ended ones after."""
        end = self.seen_until if and_ready else min(self.seen_until, at_least_until)
        count = _count_ended(self.state, self.delivered, end, at_least_until)
        blocks = np.arange(self.delivered, self.delivered + count)
        self.delivered = max(self.delivered + count, at_least_until)
        if self._bytes is None or not count:
            return None
        slots = blocks % len(self.state)
        latest, state = self._latest.take(slots, axis=0), self.state[slots]
        self.state[slots] = UNSEEN
        identity = np.array([blocks, *self._progress.take(slots, axis=0).T])
        rounds_heard = (latest[:, _ROUND] + 1) * (latest[:, _BLOCK] == blocks)
        return EndedBlocks(identity, self._bytes.take(slots, axis=0), state, rounds_heard)


@kernel
def _record(
    state: np.ndarray,
    progress: np.ndarray,
    latest: np.ndarray,
    identity: np.ndarray,
    passed: np.ndarray,
    delivered: int,
    rounds: int,
    persist: bool,
    ack: np.ndarray,
    slots: np.ndarray,
) -> int:
    repeats = 0
    for row in range(len(passed)):
        block, attempt, number = identity[0, row], identity[1, row], identity[2, row]
        slot = block % len(state)
        age = block - latest[slot, _BLOCK]
        later = (age or attempt - latest[slot, _ATTEMPT] or number - latest[slot, _ROUND]) > 0
        if later:
            latest[slot, _BLOCK], latest[slot, _ATTEMPT] = block, attempt
            latest[slot, _ROUND] = number
        if age > 0:
            latest[slot, _ACK] = block < delivered
        slots[row] = len(state)
        if block < delivered or state[slot] == DECODED:
            ack[row] = age < 0 or latest[slot, _ACK] == 1
            repeats += 1
        elif passed[row] or later:
            slots[row], progress[slot, 0], progress[slot, 1] = slot, attempt, number
            if passed[row]:
                state[slot], ack[row], latest[slot, _ACK] = DECODED, 1, 1
            else:
                state[slot] = DROPPED if number == rounds - 1 and not persist else FAILED
        else:
            repeats += 1
    return repeats


@kernel
def _count_ended(state: np.ndarray, first: int, end: int, at_least_until: int) -> int:
    for block in range(first, end):
        if block >= at_least_until and state[block % len(state)] < DROPPED:
            return block - first
    return max(end - first, 0)
