"""The receiving half of the selective-repeat ARQ: verdicts, answers to polls, delivery in order.

It needs no settings, since every frame and poll carries the sender's `Header`.
"""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..contract import ACKS, BITS, Block, keys, merges, param
from ..contract.batch import Batch, Message, Note, meta_count, most_blocks
from ..support.errors import BadBatch
from ..support.limits import MAX_FEEDBACK_BITS
from .protocol import ANSWER, POLL, SENT_ROUNDS, Header, slots_in
from .receiver_window import DECODED, DROPPED, ReceiverWindow

_REMEMBERED_RUNS = 256


class ArqReceiver(Block, role="receiver", stateless=True):
    """Answers each decoded frame with ACK or NACK, and delivers every block once, in order.

    Frames need a column `ok`; their other columns go back with the feedback. Delivered blocks have
    the round in which they ended, `ok`, and `abandoned` if the sender stopped before the last
    round. Window and rounds are learnt from the sender.

    With `count_rounds`, the blocks of a sender that does not persist also have `sent_rounds`. That
    is more than the round in which a block ended, plus 1, if its ACK was misread.
    """

    inputs = {"in": BITS}
    outputs = {"out": BITS, "feedback": ACKS}

    count_rounds: bool = param(
        False, "hold each block until the sender is done with it, to add the column sent_rounds"
    )

    def start(self) -> None:
        # A whole window can end with one frame. It waits here as packed batches, with their width.
        self._backlog: deque[tuple[Batch, int]] = deque()
        self._held: ReceiverWindow | None = None
        self._past_runs: deque[int] = deque(maxlen=_REMEMBERED_RUNS)
        self._meta: Mapping[str, Any] = {}
        self._duplicates = self._stale = self._feedback_bits = 0
        trial = ReceiverWindow(Header(0, 1, 1, False, 0))  # to load the kernels
        trial.record(np.zeros((3, 1), np.int64), np.zeros((1, 1), np.uint8), np.ones(1, bool))
        trial.take_ended(0, True)

    def wants(self, port: str) -> bool:
        return not self._backlog

    def busy(self) -> bool:
        return bool(self._backlog)

    def step(self) -> float | None:
        if self._backlog:
            packed, width = self._backlog.popleft()
            self.emit(packed.replace(np.unpackbits(packed.data, axis=1, count=width)))
        return 0.0 if self._backlog else None

    def receive(self, port: str, batch: Batch) -> None:
        columns = dict(batch.columns)
        passed = columns.pop("ok", None)
        if passed is None or passed.ndim != 1 or passed.dtype.kind not in "biu":
            raise BadBatch("the frames have no column 'ok': put a CrcCheck before this block")
        held = self._window_for(batch)
        if held is None or not len(batch):
            return
        ack, repeats = held.record(batch.identity, batch.data, passed)
        self._duplicates += repeats
        self._meta = batch.meta
        self._feedback_bits += len(ack)
        if keys.FEEDBACK_BITS in batch.meta:
            ack = self._follow_policy(held, batch, columns, ack)
        if not self._counts_rounds(held):
            self._deliver(held)
        self.emit(Batch.of(ack[:, None], batch.identity, columns, _status(held, batch)), "feedback")

    def receive_note(self, port: str, note: Note) -> None:
        if note.kind != POLL:
            self.emit(note)
            return
        tick = meta_count(note, keys.TICK)
        held = self._window_for(note)
        if held is None:
            return
        # A measuring sender needs a verdict on every block that it holds, delivered or not.
        first = held.delivered if held.header.persist else meta_count(note, keys.FLOOR)
        window = held.header.window
        awaited = slots_in(note, keys.AWAITED, window) if keys.AWAITED in note.meta else None
        identity, ack = held.heard(first, awaited)
        meta = _status(held, note) | {keys.TICK: tick}
        if len(ack):
            self.emit(
                Batch.of(ack[:, None], identity, held.kept(identity, keys.REPORT), meta), "feedback"
            )
        decoded = np.packbits(held.state == DECODED).tobytes()
        self.emit(Note(ANSWER, meta | {keys.DECODED: decoded}), "feedback")

    def end_of_input(self) -> None:
        if self._held is not None and not self._held.header.persist:
            self._deliver(self._held, at_least_until=self._held.seen_until)

    @merges("duplicates", "stale", "feedback_bits")
    def report(self) -> dict[str, Any]:
        counts = {"duplicates": self._duplicates, "stale": self._stale}
        return counts | {"feedback_bits": self._feedback_bits}

    def _follow_policy(
        self, held: ReceiverWindow, batch: Batch, columns: dict[str, np.ndarray], ack: np.ndarray
    ) -> np.ndarray:
        """Keep the reports for polls and the symbols for the meter. Return the verdicts to send."""
        shapes = {keys.REPORT: (), keys.ROUND_SYMBOLS: (held.header.rounds,), keys.EARLY_ACK: ()}
        for name in shapes.keys() & columns.keys():
            if columns[name].shape[1:] != shapes[name] or columns[name].dtype.kind not in "biu":
                raise BadBatch(f"its column {name!r} has the wrong shape or type")
            held.keep(batch.identity, name, columns[name])
        ack = (ack | (columns.get(keys.EARLY_ACK, 0) != 0)).astype(np.uint8)
        size = meta_count(batch, keys.FEEDBACK_BITS, most=MAX_FEEDBACK_BITS)
        self._feedback_bits += size * int(np.count_nonzero(ack == 0))
        return ack

    def _window_for(self, message: Message) -> ReceiverWindow | None:
        """Return the window, updated by the message's header, or None if its run is over."""
        header, held = Header.of(message), self._held
        if held is None or header.run != held.header.run:
            # A sender counts its runs, so one that was never seen is known to be over too.
            overtaken = held is not None and 0 < held.header.run - header.run <= _REMEMBERED_RUNS
            if overtaken or header.run in self._past_runs:
                self._stale += 1
                return None
            if held is not None:
                self._past_runs.append(held.header.run)
            held = self._held = ReceiverWindow(header)
        elif header[:-1] != held.header[:-1]:
            raise BadBatch("the window or the rounds changed within a run")
        if header.floor > held.delivered:
            self._deliver(held, at_least_until=header.floor)
        return held

    def _counts_rounds(self, held: ReceiverWindow) -> bool:
        return self.count_rounds and not held.header.persist

    def _deliver(self, held: ReceiverWindow, at_least_until: int = 0) -> None:
        counting = self._counts_rounds(held)
        ended = held.take_ended(at_least_until, and_ready=not counting)
        if ended is None:
            return
        columns = {"ok": ended.state == DECODED, "abandoned": ended.state < DROPPED}
        columns |= held.kept(ended.identity, keys.ROUND_SYMBOLS)
        if counting:
            columns[SENT_ROUNDS] = ended.rounds_heard
        count, most = len(ended.state), most_blocks(held.width)
        if count <= most and not self._backlog:
            bits = np.unpackbits(ended.packed_bits, axis=1, count=held.width)
            self.emit(Batch.of(bits, ended.identity, columns, self._meta))
            return
        packed = Batch.of(ended.packed_bits, ended.identity, columns, self._meta)
        for first in range(0, count, most):
            self._backlog.append((packed.take(np.s_[first : first + most]), held.width))


def _status(held: ReceiverWindow, answered: Message) -> dict[str, Any]:
    status: dict[str, Any] = {keys.RUN: held.header.run, keys.DELIVERED: held.delivered}
    if keys.FEEDBACK_BITS in answered.meta:
        status[keys.FEEDBACK_BITS] = answered.meta[keys.FEEDBACK_BITS]
    return status
