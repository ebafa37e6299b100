"""The sender's record of the blocks in flight. Block b has slot b modulo the window."""

import numpy as np

from ..kernels.jit import kernel

FREE, DUE, WAITING, ACKED, DROPPED = range(5)
ATTEMPT, ROUND, SENT_TICK, RESENDS = range(4)
_BATCHES_AT_ONCE = 4


class SenderWindow:
    """Holds the blocks from `floor` up to `next`, each with a state and a row of `progress`."""

    def __init__(self, size: int, width: int, first: int, rounds: int, persist: bool) -> None:
        self.size, self.rounds, self.persist = size, rounds, persist
        self.floor = self.next = first
        self.width = width
        self._bytes = np.empty((size, -(-width // 8)), np.uint8)  # packed, to stay in the cache
        self.state = np.zeros(size, np.uint8)
        self.progress = np.zeros((size, 4), np.int64)
        self._first_sent = np.zeros(size)

    @property
    def room(self) -> int:
        return self.floor + self.size - self.next

    def count(self, state: int) -> int:
        return int(np.count_nonzero(self.state == state))

    def count_past_first_round(self) -> int:
        """Count the open blocks beyond their first round, whose soft bits the receiver holds."""
        is_open = (self.state == DUE) | (self.state == WAITING)
        return int(np.count_nonzero(self.progress[is_open, ROUND]))

    def sent_before(self, tick: int) -> bool:
        """Say whether the last frame of any block still held went out before this tick."""
        return bool(((self.progress[:, SENT_TICK] < tick) & (self.state != FREE)).any())

    def awaits(self, identity: np.ndarray) -> np.ndarray:
        """Say of each frame whether it is the last one sent of its block, and has no verdict."""
        blocks, slots = identity[0], identity[0] % self.size
        in_window = (self.floor <= blocks) & (blocks < self.next)
        is_last = (self.progress[slots, : ROUND + 1] == identity[1:].T).all(axis=1)
        return in_window & is_last & (self.state[slots] == WAITING)

    def admit(self, bits: np.ndarray, tick: int, now: float) -> None:
        """Take new blocks, whose first round is being sent."""
        while len(bits):
            first = self.next % self.size
            part, bits = bits[: self.size - first], bits[self.size - first :]
            slots = slice(first, first + len(part))
            self._bytes[slots] = np.packbits(part, axis=1)
            self.state[slots] = WAITING
            self.progress[slots] = 0
            self.progress[slots, SENT_TICK] = tick
            self._first_sent[slots] = now
            self.next += len(part)

    def take_due(self, tick: int, most: int) -> tuple[np.ndarray, np.ndarray, list[int]]:
        """Take the frames that are due: identity and bits by round, and each round's count.

        The oldest blocks come first: `most` of any round, and a few times that in all.
        """
        counts = np.zeros(self.rounds, np.int64)
        blocks = np.empty(_BATCHES_AT_ONCE * most, np.int64)
        total = _take_due(
            self.state, self.progress, self.floor, self.next, tick, most, counts, blocks
        )
        progress = self.progress.take(blocks[:total] % self.size, axis=0)
        identity = np.array([blocks[:total], progress[:, ATTEMPT], progress[:, ROUND]])
        identity = identity.take(identity[2].argsort(kind="stable"), axis=1)
        packed = self._bytes.take(identity[0] % self.size, axis=0)
        return identity, np.unpackbits(packed, axis=1, count=self.width), counts.tolist()

    def take_verdicts(self, identity: np.ndarray, ack: np.ndarray) -> tuple[np.ndarray, int, int]:
        """Apply ACKs and NACKs.

        Returns when the newly ACKed blocks were first sent, the number of attempts that failed,
        and the highest attempt that this began.
        """
        sent_at = np.empty(len(ack))
        acked, failed_attempts, highest_attempt = _take_verdicts(
            self.state,
            self.progress,
            self._first_sent,
            np.ascontiguousarray(identity),
            np.ascontiguousarray(ack),
            self.floor,
            self.next,
            self.rounds,
            self.persist,
            sent_at,
        )
        return sent_at[:acked], failed_attempts, highest_attempt

    def reopen(self, slots: np.ndarray) -> np.ndarray:
        """Wait anew for a verdict on these slots. Returns the identity of their last frames."""
        self.state[slots] = WAITING
        blocks = self.floor + (slots - self.floor) % self.size
        return np.vstack([blocks, self.progress[slots, ATTEMPT], self.progress[slots, ROUND]])

    def release(self, delivered: int, acked_by_round: np.ndarray) -> tuple[int, int]:
        """Move the floor over finished blocks. Returns their count, and that of the dropped."""
        count, dropped = _release(
            self.state,
            self.progress,
            self.floor,
            self.next,
            delivered,
            self.persist,
            acked_by_round,
        )
        self.floor += count
        return count, dropped


@kernel
def _take_due(
    state: np.ndarray,
    progress: np.ndarray,
    floor: int,
    end: int,
    tick: int,
    most: int,
    counts: np.ndarray,
    blocks: np.ndarray,
) -> int:
    slot, total = floor % len(state), 0
    for block in range(floor, end):
        if state[slot] == DUE and counts[progress[slot, ROUND]] < most:
            counts[progress[slot, ROUND]] += 1
            state[slot], progress[slot, SENT_TICK], blocks[total] = WAITING, tick, block
            total += 1
            if total == len(blocks):
                break
        slot = slot + 1 if slot + 1 < len(state) else 0
    return total


@kernel
def _take_verdicts(
    state: np.ndarray,
    progress: np.ndarray,
    first_sent: np.ndarray,
    identity: np.ndarray,
    ack: np.ndarray,
    floor: int,
    end: int,
    rounds: int,
    persist: bool,
    sent_at: np.ndarray,
) -> tuple[int, int, int]:
    acked = failed_attempts = highest_attempt = 0
    for row in range(len(ack)):
        block, attempt, number = identity[0, row], identity[1, row], identity[2, row]
        slot = block % len(state)
        if not floor <= block < end or state[slot] >= ACKED:
            continue
        # Only a verdict on the round last sent counts, so late and repeated ones do no harm.
        # A persisting sender takes any ACK, since it checks them later.
        current = attempt == progress[slot, ATTEMPT] and number == progress[slot, ROUND]
        if ack[row] and (current or persist):
            state[slot], sent_at[acked] = ACKED, first_sent[slot]
            acked += 1
        elif not current or state[slot] != WAITING:
            continue
        elif number < rounds - 1:
            state[slot], progress[slot, ROUND] = DUE, number + 1
        elif persist:
            state[slot], progress[slot, ATTEMPT], progress[slot, ROUND] = DUE, attempt + 1, 0
            failed_attempts += 1
            highest_attempt = max(highest_attempt, attempt + 1)
        else:
            state[slot] = DROPPED
    return acked, failed_attempts, highest_attempt


@kernel
def _release(
    state: np.ndarray,
    progress: np.ndarray,
    floor: int,
    end: int,
    delivered: int,
    persist: bool,
    acked_by_round: np.ndarray,
) -> tuple[int, int]:
    dropped = 0
    for block in range(floor, end):
        slot = block % len(state)
        # A persisting sender frees only what the receiver has passed on, as an ACK may be false.
        # A measuring one goes by the verdicts as it read them, and by nothing else.
        if (block >= delivered) if persist else (state[slot] < ACKED):
            return block - floor, dropped
        if state[slot] == DROPPED:
            dropped += 1
        else:
            acked_by_round[progress[slot, ROUND]] += 1
        state[slot] = FREE
    return end - floor, dropped
