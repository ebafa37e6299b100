"""The blocks that give samples to GNU Radio, or to any program that speaks as it does."""

from typing import Any

import numpy as np

from ...contract import NOTES, SAMPLES, Batch, Note, param
from ...endpoints.transfer import COMPLETE
from ...support.errors import RunError
from ..iq import IQ, rate_param
from .sockets import OUTWARD_ADDRESS, RETRY_SECONDS, StreamBlock

_TAIL_SAMPLES = 8192  # push a burst's end out of the filters of the other program
_FILL_SECONDS = 0.05
_LAST_SECONDS = 1.0


class GnuRadioSink(StreamBlock):
    """Sends the samples of its frames, end to end, to GNU Radio's ZMQ PULL Source or SUB Source.

    Nothing is dropped: an absent or slow reader holds the flowgraph back.
    """

    inputs = {"in": SAMPLES}
    outputs = {}

    address: str = param(OUTWARD_ADDRESS, "where the samples go")
    bind: bool = param(True, "listen at the address, instead of calling it")

    def check(self) -> None:
        self._check_address(self.address, self.bind)

    def _open_streams(self) -> None:
        self._writer = self._open_writer(self.address, self.bind)

    def wants(self, port: str) -> bool:
        return not self._writer.queue

    def busy(self) -> bool:
        return not self._writer.drained

    def receive(self, port: str, batch: Batch) -> None:
        self._check_samples(batch)
        self._writer.put(batch.data)

    def step(self) -> float | None:
        if self._writer.send():
            self._wait.restart()
        if self._is_out_of_patience(self._writer, self.address):
            raise RunError(self._nobody_took(self.address))
        return RETRY_SECONDS if self.busy() else None

    def report(self) -> dict[str, Any]:
        return {"samples": self._writer.sent}


class IqStreamSink(GnuRadioSink):
    """Gives complex64 samples to a ZMQ PULL Source, which connects. A slow one holds it back.

    With a `rate`, silence fills the time between bursts, since a radio must never run dry.
    """

    inputs = {"in": IQ}

    rate: float | None = rate_param()
    patience = 120.0

    _filled_until = 0.0  # the time at which a radio will have sent all that was put
    _needs_tail = _input_ended = False

    def busy(self) -> bool:
        return self._needs_tail or super().busy()

    def receive(self, port: str, batch: Batch) -> None:
        self._put(batch.data)
        self._needs_tail = True

    def end_of_input(self) -> None:
        self._input_ended = True

    def step(self) -> float | None:
        fill_rate = None if self._input_ended else self.rate
        if not self._writer.queue:
            if fill_rate and self._filled_until < self.clock() + _FILL_SECONDS:
                self._put(np.zeros(min(int(fill_rate * _FILL_SECONDS) + 1, 1 << 22), np.complex64))
            elif self._needs_tail and not fill_rate:
                self._put(np.zeros(_TAIL_SAMPLES, np.complex64))
            self._needs_tail = False
        return super().step() or (_FILL_SECONDS / 4 if fill_rate else None)

    def _put(self, samples: np.ndarray) -> None:
        self._writer.put(samples)
        if self.rate:
            self._filled_until = max(self._filled_until, self.clock()) + samples.size / self.rate


class IqLinkSink(IqStreamSink):
    """Gives out the samples at one end of a two-way transfer, as `IqStreamSink` does.

    Once `status` says that the file is complete, the other end may leave, so what it does not take
    is dropped.
    """

    inputs = {"in": IQ, "status": NOTES}

    _complete = False

    def wants(self, port: str) -> bool:
        return port == "status" or super().wants(port)

    def receive_note(self, port: str, note: Note) -> None:
        self._complete |= port == "status" and note.kind == COMPLETE

    def busy(self) -> bool:
        waited_enough = self._wait.seconds >= min(_LAST_SECONDS, self.patience / 2)
        return super().busy() and not (self._complete and waited_enough)

    def step(self) -> float | None:
        delay = super().step()
        if not self.busy():
            self._writer.queue.clear()
        return delay
