"""Another program as the channel of the link."""

import logging
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...contract.batch import Batch, Message, Note
from ...contract.parameters import param
from ...contract.ports import SAMPLES
from ...modem.side_information import told_esn0_db
from ...support.errors import RunError
from ..streams.stream import INWARD_ADDRESS, OUTWARD_ADDRESS, RETRY_SECONDS, StreamBlock
from .flush import Flush
from .framing import Framer

log = logging.getLogger("polarharq")

_SEGMENTS_UNDER_WAY = 4
_SILENT_SECONDS = 2.0
_MOST_WAITING_MESSAGES = 1024
# The ARQ sender may have the same patience, but this block knows the cause, so it speaks first.
_PATIENCE_USED = 0.9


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
        self._framer = Framer(self._writer.put, self.item_type == "complex64")
        self._flush = Flush()
        self._queue: deque[Message] = deque()
        self._queued_symbols = self._symbols = 0
        self._said_waiting = False
        self._mark_progress()

    def wake_on(self) -> Sequence[Any]:
        return [self._reader.socket]

    def wants(self, port: str) -> bool:
        return self._queued_symbols < self.segment and len(self._queue) < _MOST_WAITING_MESSAGES

    def busy(self) -> bool:
        return bool(self._queue) or self._framer.under_way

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
        now, framer, flush = self.clock(), self._framer, self._flush
        marked = framer.preamble_symbols
        self._take_returned(now)
        self._send_queued()
        more_follows = framer.estimate is not None and self._queued_symbols >= self.segment
        if framer.preamble_symbols > marked and not more_follows:
            framer.pad(flush.length)
        if self._writer.send():
            flush.sent(now)
        elif framer.under_way and not self._writer.queued and now >= flush.due:
            framer.pad(flush.push(now))
            self._writer.send()
        self._count_waiting(self.busy())
        if not self.busy():
            return None
        if self._waited >= _PATIENCE_USED * self.patience:
            raise RunError(self._diagnosis())
        if self._waited >= _SILENT_SECONDS and not (self._writer.sent or self._said_waiting):
            log.warning("waiting for GNU Radio to take samples at %s", self.out_address)
            self._said_waiting = True
        return RETRY_SECONDS if self._writer.queued else max(flush.due - now, 0.0)

    def report(self) -> dict[str, Any]:
        framer = self._framer
        extra = framer.preamble_symbols + framer.flush_symbols
        share = extra / self._symbols if self._symbols else 0.0
        remark = f"{100 * share:.2f} % more symbols for preambles and flushes, not counted above"
        if framer.realignments:
            remark += f"; {framer.realignments} realignments lost {framer.lost_frames} frames"
        if framer.gain_jumps > 1:
            remark += f"; gain or phase jumped {framer.gain_jumps} times: a frequency offset?"
        report: dict[str, Any] = {
            "symbols": self._symbols,
            "preamble_symbols": framer.preamble_symbols,
            "flush_symbols": framer.flush_symbols,
            "overhead": share,
            "realignments": framer.realignments,
            "lost_frames": framer.lost_frames,
            "gain_jumps": framer.gain_jumps,
        }
        if (estimate := framer.estimate) is not None:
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
        awaited = self._framer.under_way
        for message in self._framer.take(samples):
            self.emit(message)
            if isinstance(message, Batch):
                self._mark_progress()
        if awaited and not self._framer.under_way and self._framer.estimate is not None:
            self._flush.emptied(self._framer.held)

    def _send_queued(self) -> None:
        framer = self._framer
        while self._queue:
            if isinstance(self._queue[0], Note) and not framer.under_way:
                self.emit(self._queue.popleft())
            elif framer.estimate is None:
                framer.align()
                return
            elif not framer.under_way or self._has_full_segment():
                framer.send(self._next_segment())
            else:
                return  # small batches gather meanwhile, and then share one marker

    def _has_full_segment(self) -> bool:
        room = self._framer.held < _SEGMENTS_UNDER_WAY * self.segment + self._flush.length
        return room and self._queued_symbols >= self.segment

    def _next_segment(self) -> list[Message]:
        """Frames until the segment is full, and the notes among and just after them."""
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
        self._restart_waiting()
        self._at_progress = self._writer.sent, self._reader.count, self._framer.realignments

    def _diagnosis(self) -> str:
        now = self._writer.sent, self._reader.count, self._framer.realignments
        sent, returned, losses = (
            new - old for new, old in zip(now, self._at_progress, strict=True)
        )
        waited = f"{_PATIENCE_USED * self.patience:.3g} s"
        if losses > 1:
            return (
                f"the alignment was lost {losses} times in {waited}, and no frame got through: the "
                "other program drops samples, or has a clock or frequency offset"
            )
        if returned and self._framer.held and not losses:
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
