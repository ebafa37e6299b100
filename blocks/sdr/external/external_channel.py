"""The block that makes another program the channel of the link.

Such a program holds its last samples back, so filler follows the last marker. If the program still
falls silent too early, ever more filler is sent, after ever longer pauses. Both shrink again
whenever all frames have come back.
"""

from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...contract import SAMPLES, Batch, Message, Note, param
from ...modem.side_information import told_esn0_db
from ...support.errors import RunError
from ..streams.sockets import INWARD_ADDRESS, OUTWARD_ADDRESS, RETRY_SECONDS, StreamBlock
from .alignment import Aligner

_SEGMENTS_UNDER_WAY = 4
_MOST_WAITING_MESSAGES = 1024
_LEAST_FILLER, _MOST_FILLER = 32, 1 << 15
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.01, 0.2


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
    segment: int = param(1 << 16, "samples between two markers", minimum=256, maximum=1 << 20)

    def check(self) -> None:
        self._check_address(self.out_address, self.out_bind)
        self._check_address(self.in_address, self.in_bind)

    def _open_streams(self) -> None:
        self._writer = self._open_writer(self.out_address, self.out_bind)
        self._reader = self._open_reader(self.in_address, self.in_bind)
        self._aligner = Aligner(self._writer.put)
        self._filler, self._pause, self._active_at = _LEAST_FILLER, _SHORTEST_PAUSE, 0.0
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
        self._queue.append(note)

    def step(self) -> float | None:
        now, aligner = self.clock(), self._aligner
        self._take_returned(now)
        self._send_queued()
        if aligner.under_way and not self._writer.queue and now >= self._active_at + self._pause:
            self._filler = min(2 * self._filler, _MOST_FILLER)
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            aligner.pad(self._filler)
        if self._writer.send():
            self._active_at = now
        if self._is_out_of_patience(self._writer, self.out_address):
            raise RunError(self._diagnosis())
        if not self.busy():
            return None
        return RETRY_SECONDS if self._writer.queue else max(self._active_at + self._pause - now, 0)

    def report(self) -> dict[str, Any]:
        counts = self._aligner.counts
        extra = counts["preamble_symbols"] + counts["flush_symbols"]
        share = extra / self._symbols if self._symbols else 0.0
        report: dict[str, Any] = counts | {"symbols": self._symbols, "overhead": share}
        remark = f"{100 * share:.2f} % more symbols for preambles and flushes, not counted above"
        if counts["realignments"]:
            remark += "; {realignments} realignments lost {lost_frames} frames"
        if counts["gain_jumps"] > 1:
            remark += "; gain or phase jumped {gain_jumps} times: a frequency offset?"
        if estimate := self._aligner.estimate:
            gain, phase = abs(estimate.gain), float(np.angle(estimate.gain, deg=True))
            report |= {"esn0_db": estimate.esn0_db, "gain": gain, "phase_degrees": phase}
            remark = (
                f"Es/N0 {estimate.esn0_db:z.1f} dB, gain {gain:.3g}, phase {phase:z.0f}°; {remark}"
            )
        return report | {"remark": remark.format(**counts)}

    def _take_returned(self, now: float) -> None:
        if not len(samples := self._reader.read()):
            return
        self._active_at, aligner = now, self._aligner
        messages = aligner.take(samples)
        for message in messages:
            self.emit(message)
        if any(isinstance(message, Batch) for message in messages):
            self._mark_progress()
            if not aligner.under_way:  # the program holds back no more than it has now
                self._filler = min(
                    max(self._filler // 2, aligner.held + _LEAST_FILLER), self._filler
                )
                self._pause = max(0.9 * self._pause, _SHORTEST_PAUSE)

    def _send_queued(self) -> None:
        """Send segments while there is room. Small batches gather meanwhile, to share a marker."""
        aligner = self._aligner
        while self._queue:
            room = (
                aligner.estimate
                and aligner.held < _SEGMENTS_UNDER_WAY * self.segment + self._filler
            )
            if aligner.under_way and not (room and self._queued_symbols >= self.segment):
                return
            if isinstance(self._queue[0], Note) and not aligner.under_way:
                self.emit(self._queue.popleft())
            elif aligner.estimate is None:
                aligner.pad()
            else:
                aligner.send(self._next_segment())
                if self._queued_symbols < self.segment:
                    aligner.pad(self._filler)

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

    def _progress(self) -> np.ndarray:
        return np.array(
            [self._writer.sent, self._reader.count, self._aligner.counts["realignments"]]
        )

    def _mark_progress(self) -> None:
        self._wait.restart()
        self._last_progress = self._progress()

    def _diagnosis(self) -> str:
        """Say why no frame has come back, by what has happened since the last one did."""
        sent, returned, losses = self._progress() - self._last_progress
        came, waited = (
            f"{returned} samples came from {self.in_address}",
            f"{self._wait.seconds:.3g} s",
        )
        if losses > 1:
            return (
                f"the alignment was lost {losses} times in {waited}, and no frame got through: the "
                "other program drops samples, or has a clock or frequency offset"
            )
        if returned and self._aligner.held and not losses:
            return f"only {came} in {waited}: if that is just slow, raise patience or lower segment"
        if self._writer.queue or not (sent or returned):
            return self._nobody_took(self.out_address)
        if returned:
            return (
                f"{came} in {waited}, but no preamble: the other program must return what it gets, "
                "above about -15 dB, with the same item type and no clock or frequency offset"
            )
        return (
            f"samples were taken, but none came back from {self.in_address} in {waited}: check the "
            "address, that just one end binds it, and that item type and Pass Tags match"
        )
