"""The blocks that give samples to GNU Radio, or to any program that speaks as it does."""

from typing import Any

import numpy as np

from ...contract.batch import Batch, Note
from ...contract.parameters import param
from ...contract.ports import NOTES, SAMPLES
from ...endpoints.transfer import COMPLETE
from ...support.errors import RunError
from ..iq import IQ, rate_param
from .sockets import OUTWARD_ADDRESS, PATIENCE_USED, RETRY_SECONDS, StreamBlock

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
        return not self._writer.queued

    def busy(self) -> bool:
        return not self._writer.drained

    def receive(self, port: str, batch: Batch) -> None:
        self._check_samples(batch)
        self._writer.put(batch.data)

    def step(self) -> float | None:
        if self._writer.send():
            self._wait.restart()
        self._wait.tick(self.busy())
        if not self.busy():
            return None
        self._warn_if_unread(self._writer, self.address)
        self._require_reader()
        return RETRY_SECONDS

    def report(self) -> dict[str, Any]:
        return {"samples": self._writer.sent}

    def _require_reader(self) -> None:
        if self._wait.seconds >= PATIENCE_USED * self.patience:
            reader = "PULL" if self.pattern == "push" else "SUB"
            raise RunError(
                f"nothing took samples at {self.address} for {self._wait.seconds:.3g} s: is a ZMQ "
                f"{reader} Source running there, and does just one end bind?"
            )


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
        if not self._writer.queued:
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

    _complete = _reader_left = False

    def wants(self, port: str) -> bool:
        return port == "status" or self._reader_left or super().wants(port)

    def busy(self) -> bool:
        return not self._reader_left and super().busy()

    def receive(self, port: str, batch: Batch) -> None:
        if not self._reader_left:
            super().receive(port, batch)

    def receive_note(self, port: str, note: Note) -> None:
        self._complete |= port == "status" and note.kind == COMPLETE

    def _require_reader(self) -> None:
        if self._complete:
            self._reader_left = self._wait.seconds >= _LAST_SECONDS
        else:
            super()._require_reader()
