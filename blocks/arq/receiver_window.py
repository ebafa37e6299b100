"""The receiver's record of the blocks not yet delivered. Block b has slot b modulo the window."""

import numpy as np

from ..kernels.jit import kernel
from ..support.errors import BadBatch
from .protocol import Header, check_window_size

UNSEEN, FAILED, DROPPED, DECODED = range(4)


class ReceiverWindow:
    """Holds what was heard of the blocks from `delivered` up to `seen_until`, for one run."""

    def __init__(self, header: Header) -> None:
        self.header = header
        self.delivered = self.seen_until = header.floor
        self.state = np.zeros(header.window, np.uint8)
        self._progress = np.zeros((header.window, 2), np.int64)  # attempt and round
        self._width = 0
        self._bytes: np.ndarray | None = None  # packed, to stay in the cache

    def record(
        self, identity: np.ndarray, bits: np.ndarray, passed: np.ndarray
    ) -> tuple[np.ndarray, int]:
        """Note decoded frames. Returns the verdict on each, and how many told nothing new."""
        _, window, rounds, persist, _ = self.header
        last_block, _, last_round = identity.max(axis=1).tolist()
        if last_block >= self.delivered + window or last_round >= rounds:
            raise BadBatch(f"block {last_block} or round {last_round} lies beyond the sender's")
        if self._bytes is None:
            check_window_size(window, bits.shape[1])
            self._width = bits.shape[1]
            self._bytes = np.zeros((window + 1, -(-self._width // 8)), np.uint8)  # one for repeats
        if bits.shape[1] != self._width:
            raise BadBatch(f"blocks of {self._width} bits changed to {bits.shape[1]}")
        ack, slots, repeats = _record(
            self.state,
            self._progress,
            np.ascontiguousarray(identity),
            np.ascontiguousarray(passed, bool),
            self.delivered,
            rounds,
            persist,
        )
        self._bytes[slots] = np.packbits(bits, axis=1)
        self.seen_until = max(self.seen_until, last_block + 1)
        return ack, repeats

    def heard(self) -> tuple[np.ndarray, np.ndarray]:
        """The identity last heard of each held block, and the verdict on it."""
        return _heard(self.state, self._progress, self.delivered, self.seen_until)

    def take_ready(self, at_least_until: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Identity, bits and state of the blocks that are next in order and have ended."""
        identity, slots, state = _take_ready(
            self.state, self._progress, self.delivered, self.seen_until, at_least_until
        )
        self.delivered = max(self.delivered + len(slots), at_least_until)
        if self._bytes is None or not len(slots):
            return None
        bits = np.unpackbits(self._bytes.take(slots, axis=0), axis=1, count=self._width)
        return identity, bits, state


@kernel
def _record(
    state: np.ndarray,
    progress: np.ndarray,
    identity: np.ndarray,
    passed: np.ndarray,
    delivered: int,
    rounds: int,
    persist: bool,
) -> tuple[np.ndarray, np.ndarray, int]:
    ack, slots = np.zeros(len(passed), np.uint8), np.zeros(len(passed), np.int64)
    repeats = 0
    for row in range(len(passed)):
        block, attempt, number = identity[0, row], identity[1, row], identity[2, row]
        slot = block % len(state)
        done = block < delivered or state[slot] == DECODED
        later = attempt * rounds + number > progress[slot, 0] * rounds + progress[slot, 1]
        ack[row] = done or passed[row]
        if done or not (passed[row] or later or state[slot] == UNSEEN):
            slots[row] = len(state)
            repeats += 1
            continue
        slots[row], progress[slot, 0], progress[slot, 1] = slot, attempt, number
        if passed[row]:
            state[slot] = DECODED
        else:
            state[slot] = DROPPED if number == rounds - 1 and not persist else FAILED
    return ack, slots, repeats


@kernel
def _heard(
    state: np.ndarray, progress: np.ndarray, first: int, end: int
) -> tuple[np.ndarray, np.ndarray]:
    identity, ack = np.zeros((3, max(end - first, 0)), np.int64), np.zeros(len(state), np.uint8)
    count = 0
    for block in range(first, end):
        slot = block % len(state)
        if state[slot] != UNSEEN:
            identity[0, count], identity[1, count] = block, progress[slot, 0]
            identity[2, count], ack[count] = progress[slot, 1], state[slot] == DECODED
            count += 1
    return identity[:, :count], ack[:count]


@kernel
def _take_ready(
    state: np.ndarray, progress: np.ndarray, first: int, end: int, at_least_until: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count = 0
    for block in range(first, end):
        if block >= at_least_until and state[block % len(state)] < DROPPED:
            break
        count += 1
    identity, slots = np.zeros((3, count), np.int64), np.zeros(count, np.int64)
    ended_as = np.zeros(count, np.uint8)
    for row in range(count):
        slot = (first + row) % len(state)
        identity[0, row], identity[1, row] = first + row, progress[slot, 0]
        identity[2, row], slots[row], ended_as[row] = progress[slot, 1], slot, state[slot]
        state[slot] = UNSEEN
    return identity, slots, ended_as
