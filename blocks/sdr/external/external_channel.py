"""Another program as the channel of the link."""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...contract.batch import Batch, Message, Note
from ...contract.parameters import param
from ...contract.ports import SAMPLES
from ...modem.side_information import told_esn0_db
from ...support.errors import RunError
from ..streams.sockets import (
    INWARD_ADDRESS,
    OUTWARD_ADDRESS,
    PATIENCE_USED,
    RETRY_SECONDS,
    StreamBlock,
)
from .alignment import Aligner
from .flush import Flush

_SEGMENTS_UNDER_WAY = 4
_MOST_WAITING_MESSAGES = 1024


class ExternalChannel(StreamBlock, role="channel"):
    """Sends the samples through another program, such as GNU Radio, and frames what comes back.

    The program must return a sample for each that it gets. Its delay, gain, constant phase and
    noise are measured; frames leave with unit gain, and with the Es/N0 in their meta.
    """

    inputs = {"in": SAMPLES}
    outputs = {"out": SAMPLES}

    out_address: str = param(OUTWARD_ADDRESS, "where the other program takes our samples")
    in_address: str = param(INWARD_ADDRESS, "where it returns them")
    out_bind: bool = param(True, "listen at out_address, instead of calling it")
    in_bind: bool = param(False, "listen at in_address, instead of calling it")
    segment: int = param(
        1 << 16, "samples between two checks of the alignment", minimum=256, maximum=1 << 20
    )

    def check(self) -> None:
        self._check_address(self.out_address, self.out_bind)
        self._check_address(self.in_address, self.in_bind)

    def _open_streams(self) -> None:
        self._writer = self._open_writer(self.out_address, self.out_bind)
        self._reader = self._open_reader(self.in_address, self.in_bind)
        self._aligner = Aligner(self._writer.put, self.item_type == "complex64")
        self._flush = Flush()
        self._queue: deque[Message] = deque()
        self._queued_symbols = self._symbols = 0
        self._mark_progress()

    def wake_on(self) -> Sequence[Any]:
        return [self._reader.socket]

    def wants(self, port: str) -> bool:
        return self._queued_symbols < self.segment and len(self._queue) < _MOST_WAITING_MESSAGES

    def busy(self) -> bool:
        return bool(self._queue) or self._aligner.under_way

    def receive(self, port: str, batch: Batch) -> None:
        self._check_samples(batch)
        told_esn0_db(batch)  # refused now, rather than when the frames are back
        if batch.data.size:
            self._queue.append(batch)
            self._queued_symbols += batch.data.size

    def receive_note(self, port: str, note: Note) -> None:
        if self.busy():
            self._queue.append(note)
        else:
            self.emit(note)

    def step(self) -> float | None:
        now, aligner, flush = self.clock(), self._aligner, self._flush
        marked = aligner.preamble_symbols
        self._take_returned(now)
        self._send_queued()
        more_follows = aligner.estimate is not None and self._queued_symbols >= self.segment
        if aligner.preamble_symbols > marked and not more_follows:
            aligner.pad(flush.length)
        if self._writer.send():
            flush.sent(now)
        elif aligner.under_way and not self._writer.queued and now >= flush.due:
            aligner.pad(flush.push(now))
            self._writer.send()
        self._wait.tick(self.busy())
        if not self.busy():
            return None
        if self._wait.seconds >= PATIENCE_USED * self.patience:
            raise RunError(self._diagnosis())
        self._warn_if_unread(self._writer, self.out_address)
        return RETRY_SECONDS if self._writer.queued else max(flush.due - now, 0.0)

    def report(self) -> dict[str, Any]:
        aligner = self._aligner
        extra = aligner.preamble_symbols + aligner.flush_symbols
        share = extra / self._symbols if self._symbols else 0.0
        remark = f"{100 * share:.2f} % more symbols for preambles and flushes, not counted above"
        if aligner.realignments:
            remark += f"; {aligner.realignments} realignments lost {aligner.lost_frames} frames"
        if aligner.gain_jumps > 1:
            remark += f"; gain or phase jumped {aligner.gain_jumps} times: a frequency offset?"
        report: dict[str, Any] = {
            "symbols": self._symbols,
            "preamble_symbols": aligner.preamble_symbols,
            "flush_symbols": aligner.flush_symbols,
            "overhead": share,
            "realignments": aligner.realignments,
            "lost_frames": aligner.lost_frames,
            "gain_jumps": aligner.gain_jumps,
        }
        if (estimate := aligner.estimate) is not None:
            gain, phase = abs(estimate.gain), float(np.angle(estimate.gain, deg=True))
            report |= {"esn0_db": estimate.esn0_db, "gain": gain, "phase_degrees": phase}
            measured = f"Es/N0 {estimate.esn0_db:z.1f} dB, gain {gain:.3g}, phase {phase:z.0f}°"
            remark = f"{measured}; {remark}"
        return report | {"remark": remark}

    def _take_returned(self, now: float) -> None:
        samples = self._reader.read()
        if not len(samples):
            return
        self._flush.returned(now, len(samples))
        awaited = self._aligner.under_way
        for message in self._aligner.take(samples):
            self.emit(message)
            if isinstance(message, Batch):
                self._mark_progress()
        if awaited and not self._aligner.under_way and self._aligner.estimate is not None:
            self._flush.emptied(self._aligner.held)

    def _send_queued(self) -> None:
        aligner = self._aligner
        while self._queue:
            if isinstance(self._queue[0], Note) and not aligner.under_way:
                self.emit(self._queue.popleft())
            elif aligner.estimate is None:
                aligner.align()
                return
            elif not aligner.under_way or self._has_full_segment():
                aligner.send(self._next_segment())
            else:
                return  # small batches gather meanwhile, and then share one marker

    def _has_full_segment(self) -> bool:
        room = self._aligner.held < _SEGMENTS_UNDER_WAY * self.segment + self._flush.length
        return room and self._queued_symbols >= self.segment

    def _next_segment(self) -> list[Message]:
        """Take frames until the segment is full, and the notes among and just after them."""
        messages: list[Message] = []
        room = self.segment
        while self._queue and (room > 0 or isinstance(self._queue[0], Note)):
            message = self._queue.popleft()
            if isinstance(message, Batch):
                count = -(-room // message.width)
                if count < len(message):
                    self._queue.appendleft(message.take(np.s_[count:]))
                    message = message.take(np.s_[:count])
                room -= message.data.size
            messages.append(message)
        self._queued_symbols -= self.segment - room
        self._symbols += self.segment - room
        return messages

    def _mark_progress(self) -> None:
        self._wait.restart()
        self._at_progress = self._writer.sent, self._reader.count, self._aligner.realignments

    def _diagnosis(self) -> str:
        """Say why no frame has come back, by what has happened since the last one did."""
        now = self._writer.sent, self._reader.count, self._aligner.realignments
        sent, returned, losses = (
            new - old for new, old in zip(now, self._at_progress, strict=True)
        )
        waited = f"{PATIENCE_USED * self.patience:.3g} s"
        if losses > 1:
            return (
                f"the alignment was lost {losses} times in {waited}, and no frame got through: the "
                "other program drops samples, or has a clock or frequency offset"
            )
        if returned and self._aligner.held and not losses:
            return (
                f"only {returned} samples came from {self.in_address} in {waited}: if the other "
                "program is just slow, raise patience or lower segment"
            )
        if returned and not self._writer.queued:
            return (
                f"{returned} samples came from {self.in_address} in {waited}, but no preamble: the "
                "other program must return what it gets, above about -15 dB, with the same item "
                "type and with no clock or frequency offset"
            )
        if sent and not self._writer.queued:
            return (
                f"samples were taken at {self.out_address}, but none came back from "
                f"{self.in_address} in {waited}: check that address, that just one end binds it, "
                "and that item type and Pass Tags match"
            )
        return (
            f"nothing took samples at {self.out_address} for {waited}: is the GNU Radio flowgraph "
            "running, with a ZMQ source for that address, and does just one end bind?"
        )
