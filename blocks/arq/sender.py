"""The sending half of a selective-repeat ARQ (Lin and Costello, Error Control Coding, ch. 22).

Each payload block in the window is DUE (its next frame should go), WAITING (for a verdict), ACKED
or DROPPED; `SenderWindow` holds those states. A NACK moves a block to its next round.

Time is counted in ticks of `timeout`. When the window stalls, the sender sends a poll, which
travels behind the frames. A frame that went before the poll and has no verdict in its answer was
lost, and only then is it sent again. docs/architecture.md lists the cases.
"""

import secrets
from collections import deque
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from ..contract import ACKS, BITS, Block, keys, merges, param
from ..contract.batch import Batch, Message, Note, meta_count, meta_value, most_blocks
from ..support.errors import BadBatch, RunError
from ..support.limits import MAX_ROUNDS, MAX_WINDOW
from .latency import LatencyHistogram
from .protocol import ANSWER, FLUSH, POLL, Header, check_window_size, slots_in
from .sender_window import ACKED, DUE, RESENDS, ROUND, SENT_TICK, WAITING, SenderWindow

_BATCHES_IN_WINDOW = 32  # retransmissions are collected up to this part of the window
_BATCHES_PAST_FIRST_ROUND = 4
_LONGEST_POLL_INTERVAL = 1.0
_TIMED_POLLS = 64
_TICKS_TO_STALL = 10
_COUNTS = ("blocks", "dropped", "acked_by_round", "sent_in_round", "restarts", "resent")
_LEAST_ATTEMPTS_TO_TIME_OUT = 10  # so that a pause is not taken for a long time of failures


class ArqSender(Block, role="sender", stateless=True):
    """Keeps a window of blocks, and sends each block's next round when it is NACKed.

    A timeout sends no samples, only a poll. The poll follows the frames through the link, so its
    answer shows which were really lost: a slow receiver never changes the counts. However
    many frames fall due at once, they leave in batches of about the size that the source makes.
    """

    inputs = {"in": BITS, "feedback": ACKS}
    outputs = {"out": BITS}

    rounds: int = param(6, "transmissions in one attempt, T", minimum=1, maximum=MAX_ROUNDS)
    window: int = param(4096, "blocks in flight; 1 is stop-and-wait", minimum=1, maximum=MAX_WINDOW)
    persist: bool = param(False, "start a block afresh after its last round, instead of dropping")
    timeout: float = param(0.02, "seconds without an answer before a poll", minimum=1e-4, live=True)
    patience: float = param(120.0, "seconds of unanswered polls, or of failures", minimum=0.1)
    hopeless_after: int = param(
        2000, "failed attempts in a row, or resends of a block, to give up at", minimum=1
    )

    def start(self) -> None:
        self._offered: Batch | None = None
        self._stream_meta: dict[str, Any] = {}
        self._run: int | None = None
        self._acked_by_round = np.zeros(self.rounds, np.int64)
        self._sent_in_round = [0] * self.rounds
        self._least_batch = self._most_frames = self.window // _BATCHES_IN_WINDOW or 1
        self._in_flight = SenderWindow(1, 1, 0, self.rounds, self.persist)
        self._in_flight.take_due(0, 1)  # these three load the kernels
        self._in_flight.take_verdicts(np.zeros((3, 0), np.int64), np.zeros(0, np.uint8))
        self._in_flight.release(0, self._acked_by_round)
        self._tick, self._next_tick_at = 0, 0.0
        self._floor_at_tick, self._stalled_ticks, self._verdicts_flow = -1, 0, False
        self._silence = self._polled_at = self._answer_seconds = 0.0
        self._unanswered: deque[tuple[int, float]] = deque(maxlen=_TIMED_POLLS)  # tick and time
        self._failures_in_a_row, self._progress_at = 0, self.clock()
        self._blocks = self._dropped = self._restarts = self._resent = self._polls = 0
        self._latency = LatencyHistogram()
        self._began: float | None = None
        self._seconds = 0.0
        self._flush_due = False

    def wants(self, port: str) -> bool:
        return port == "feedback" or self._offered is None

    def busy(self) -> bool:
        return self._offered is not None or self._in_flight.floor < self._in_flight.next

    def receive(self, port: str, batch: Batch) -> None:
        if port == "in":
            if len(batch):
                self._offer(batch)
        elif self._is_for_this_run(batch):
            if batch.width != 1:
                raise BadBatch(f"feedback has one item a frame, not {batch.width}")
            delivered = meta_count(batch, keys.DELIVERED, most=self._in_flight.next)
            self._take_verdicts(batch.identity, batch.data[:, 0])
            self._verdicts_flow = True
            self._release(delivered)

    def receive_note(self, port: str, note: Note) -> None:
        if port == "in" and note.kind == FLUSH:
            self._flush_due = True
        elif port == "in":
            self.emit(note)
        elif note.kind == ANSWER and self._is_for_this_run(note):
            self._take_answer(note)

    def step(self) -> float | None:
        if not self.busy():
            if self._flush_due:
                self._flush_due = False
                self._poll()
            return None
        ticking = self.clock() >= self._next_tick_at
        due = self._in_flight.count(DUE)
        overdue = False
        if due and self._should_retransmit(due, ticking):
            overdue = self._send_due() < due
        if not overdue:
            overdue = self._send_new()
        if ticking:
            self._on_tick()
        return 0.0 if overdue else max(self._next_tick_at - self.clock(), 0.0)

    @merges(
        *_COUNTS, window="same", in_flight="omit", latency_ms="omit", seconds="omit", polls="omit"
    )
    def report(self) -> dict[str, Any]:
        return {
            "blocks": self._blocks,
            "dropped": self._dropped,
            "acked_by_round": self._acked_by_round.tolist(),
            "sent_in_round": list(self._sent_in_round),
            "restarts": self._restarts,
            "resent": self._resent,
            "polls": self._polls,
            "in_flight": self._in_flight.next - self._in_flight.floor,
            "window": self.window,
            "latency_ms": self._latency.percentiles_ms(),
            "seconds": self._seconds,
        }

    def _should_retransmit(self, due: int, ticking: bool) -> bool:
        """Say whether to send the frames that are due now, or to collect more.

        Each round's frames make a batch, and a batch has a fixed cost. So they are collected
        while the receiver has plenty to do, or new blocks can give it plenty.
        """
        if self._offered is not None and 2 * self._in_flight.room > self.window:
            return ticking or due >= self._least_batch
        return ticking or due >= min(self._least_batch, self._in_flight.count(WAITING))

    def _is_for_this_run(self, feedback: Message) -> bool:
        return self._run is not None and meta_value(feedback, keys.RUN, int) == self._run

    def _offer(self, batch: Batch) -> None:
        if self._run is None or batch.meta.get(keys.STREAM) != self._stream_meta.get(keys.STREAM):
            # The source began a stream: whatever is left of the one before no longer matters.
            check_window_size(self.window, batch.width)
            first = int(batch.block[0])
            self._in_flight = SenderWindow(
                self.window, batch.width, first, self.rounds, self.persist
            )
            self._stream_meta = dict(batch.meta)
            self._run = secrets.randbits(61) if self._run is None else self._run + 1
        in_flight = self._in_flight
        if batch.width != in_flight.width:
            raise BadBatch(f"blocks of {in_flight.width} bits changed to {batch.width}")
        if (batch.block != np.arange(in_flight.next, in_flight.next + len(batch))).any():
            raise RunError(
                f"blocks must come numbered in order, but block {in_flight.next} did not"
            )
        self._offered = batch
        self._most_frames = min(max(self._most_frames, len(batch)), most_blocks(batch.width))

    def _meta(self) -> dict[str, Any]:
        header = Header(
            self._run or 0, self.window, self.rounds, self.persist, self._in_flight.floor
        )
        return self._stream_meta | header.as_meta()

    def _send_new(self) -> bool:
        """Send the first round of new blocks. Return whether more could go at once."""
        offered, room = self._offered, self._in_flight.room
        if offered is None or room < min(len(offered), self._least_batch):
            return False
        # Below the design SNR, new blocks would soon fill the receiver with soft bits.
        most_retransmitting = _BATCHES_PAST_FIRST_ROUND * most_blocks(offered.width)
        if (
            self.window - room > most_retransmitting
            and self._in_flight.count_past_first_round() > most_retransmitting
        ):
            return False
        count = min(room, self._most_frames)
        self._offered = offered.take(np.s_[count:]) if len(offered) > count else None
        bits, now = offered.data[:count], self.clock()
        if self._began is None:
            self._began = now
        self._in_flight.admit(bits, self._tick, now)
        identity = np.zeros((3, len(bits)), np.int64)
        identity[0] = offered.block[:count]
        self._send(Batch.of(bits, identity, {}, self._meta()))
        return count < min(room, len(offered))

    def _send_due(self) -> int:
        """Send the retransmissions that are due. Return their number."""
        identity, bits, counts = self._in_flight.take_due(self._tick, self._most_frames)
        meta = self._meta()
        for start, stop in pairwise(accumulate(filter(None, counts), initial=0)):
            self._send(Batch.of(bits[start:stop], identity[:, start:stop], {}, meta))
        return len(bits)

    def _send(self, frames: Batch) -> None:
        """Emit frames of one round."""
        self._sent_in_round[frames.round[0]] += len(frames)
        self.emit(frames)

    def _give_up(self, identity: np.ndarray) -> None:
        """End the attempts of these unsent frames, as a NACK of the last round would."""
        identity[2] = self.rounds - 1
        self._in_flight.progress[identity[0] % self.window, ROUND] = self.rounds - 1
        self._take_verdicts(identity, np.zeros(identity.shape[1], np.uint8))
        self._release(0)

    def _take_verdicts(self, identity: np.ndarray, ack: np.ndarray) -> None:
        sent_at, failed, attempts = self._in_flight.take_verdicts(identity, ack)
        self._restarts += failed
        self._failures_in_a_row += failed
        if len(sent_at):
            self._latency.add(self.clock() - sent_at)
            self._failures_in_a_row = 0
        if failed:
            self._fail_if_hopeless(attempts)

    def _fail_if_hopeless(self, attempts: int) -> None:
        # A restarted receiver has lost its soft bits, which can cost every open block an attempt.
        excused = self._in_flight.count(DUE) + self._in_flight.count(WAITING)
        hopeless = max(self._failures_in_a_row - excused, attempts) >= self.hopeless_after
        stuck = self.clock() - self._progress_at >= self.patience
        if hopeless or (stuck and attempts >= _LEAST_ATTEMPTS_TO_TIME_OUT):
            raise RunError(
                "the channel is too poor for this scheme: "
                f"{max(self._failures_in_a_row, attempts)} attempts in a row failed "
                f"all {self.rounds} rounds"
            )

    def _release(self, delivered: int) -> None:
        self._silence = 0.0
        count, dropped = self._in_flight.release(delivered, self._acked_by_round)
        if count:
            self._blocks += count
            self._dropped += dropped
            self._failures_in_a_row, self._progress_at = 0, self.clock()
            self._seconds = self._progress_at - (self._began or 0.0)

    def _on_tick(self) -> None:
        """Poll if a frame has been out for a whole tick; less often as the silence grows."""
        interval = max(self.timeout, min(self._silence / 4, _LONGEST_POLL_INTERVAL))
        self._next_tick_at = self.clock() + interval
        moved, self._floor_at_tick = (
            self._in_flight.floor != self._floor_at_tick,
            self._in_flight.floor,
        )
        self._stalled_ticks = 0 if moved else self._stalled_ticks + 1
        # While verdicts flow, the answer would mostly repeat them.
        stalled = self._stalled_ticks >= (_TICKS_TO_STALL if self._verdicts_flow else 1)
        self._verdicts_flow = False
        if stalled and self._in_flight.sent_before(self._tick):
            if self._silence >= self.patience:
                raise RunError(
                    f"no feedback for {self.patience:g} s: the receiver is stuck, or the data or "
                    "the feedback does not get through"
                )
            # Summed from intervals, so that a pause of this process is not held against the peer.
            self._silence += interval
            # Where answers take long, more polls would only ask the same again.
            if self.clock() >= self._polled_at + self._answer_seconds / 2:
                self._poll()
        self._tick += 1

    def _poll(self) -> None:
        self._polls += 1
        self._polled_at = self.clock()
        self._unanswered.append((self._tick, self._polled_at))
        awaited = np.packbits(self._in_flight.state == WAITING).tobytes()
        self.emit(Note(POLL, {**self._meta(), keys.TICK: self._tick, keys.AWAITED: awaited}))

    def _take_answer(self, note: Note) -> None:
        """Send again what went before the poll and still has no verdict."""
        in_flight = self._in_flight
        tick = meta_count(note, keys.TICK, most=self._tick)
        delivered = meta_count(note, keys.DELIVERED, most=in_flight.next)
        decoded = slots_in(note, keys.DECODED, self.window)
        while self._unanswered and self._unanswered[0][0] <= tick:
            seconds = self.clock() - self._unanswered.popleft()[1]
            self._answer_seconds = min(seconds, _LONGEST_POLL_INTERVAL)
        stale, self._verdicts_flow = delivered < in_flight.floor, False
        self._release(delivered)
        asked = in_flight.progress[:, SENT_TICK] < tick
        if self.persist and not stale:
            # An ACK that the receiver does not bear out was a NACK misread.
            denied = asked & (in_flight.state == ACKED) & ~decoded
            if denied.any():
                identity = in_flight.reopen(np.flatnonzero(denied))
                self._take_verdicts(identity, np.zeros(identity.shape[1], np.uint8))
        slots = np.flatnonzero(asked & (in_flight.state == WAITING))
        in_flight.state[slots] = DUE
        in_flight.progress[slots, RESENDS] += 1
        self._resent += len(slots)
        if in_flight.progress[slots, RESENDS].max(initial=0) >= self.hopeless_after:
            raise RunError(f"a frame was sent {self.hopeless_after} times and never arrived")
